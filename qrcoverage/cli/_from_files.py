"""The commands that read a user's table: `diagnose`, `intervals` and `slopes`."""

import shlex
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typer import Argument, Option

from qrcoverage import estimators, plots
from qrcoverage._base._arguments import Array, choice, level
from qrcoverage._base._copied_rows import find_copies
from qrcoverage._base._display import bound_side, fraction_held, with_remarks
from qrcoverage._base._refusals import ExplainedWarning, InvalidValueError, deferred, emit
from qrcoverage._base._tables import as_matrix
from qrcoverage.model import CoverageWarning, NoSolutionError
from . import _options as options
from ._output import picture, refuse_bad_picture, save, say, show, show_data, to_json

if TYPE_CHECKING:
    from qrcoverage._files._model_matrix import ModelMatrix
    from qrcoverage._files._sheet import Sheet
    from qrcoverage.inference import SlopeInference

Word = str | None
Words = list[str] | None
File = Annotated[Path, Argument(metavar="FILE", help="CSV, TSV, xlsx, xls, ods or Parquet; - for standard input.")]
Target = Annotated[str, Option(metavar="COLUMN", help="The column to predict, by name or by number from 1.")]
Groups = Annotated[Word, Option(metavar="COLUMN", help="The group of each row, if new rows come from new groups.")]

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}

_METHODS = {
    "residual": "ResidualQuantileRegressor",
    "level": "LevelAdjustedRegressor",
    "additive": "AdditiveAdjustedRegressor",
    "dual": "DualThresholdRegressor",
    "conformal": "SplitConformalRegressor",
    "penalty": "PenaltyAdjustedRegressor",
    "plain": "QuantileRegressor",
}
_ASSURED = ("residual", "level", "additive", "conformal")
_SIDES = ("lower", "upper")


@dataclass(frozen=True)
class TableFlags:
    """The flags that say which columns of a file to use, and how to read them."""

    features: Annotated[Words, Option(metavar="A,B", help="Use only these columns. May be repeated.")] = None
    drop: Annotated[Words, Option(metavar="A,B", help="Leave these columns out. May be repeated.")] = None
    categories: Annotated[Words, Option(metavar="A,B", help="Take these as categories, even if numbers.")] = None
    sheet: Annotated[Word, Option(metavar="TITLE", help="The sheet; by default the first with the target.")] = None
    decimal: Annotated[Word, Option(metavar="point|comma", help="The decimal mark, where a file leaves it open.")] = (
        None
    )
    dates: Annotated[Word, Option(metavar="dmy|mdy", help="The order in 01/02/2024, where a file leaves it open.")] = (
        None
    )
    encoding: Annotated[Word, Option(metavar="NAME", help="The code page, if neither Unicode nor Windows-1252.")] = None
    first_year: Annotated[
        int | None, Option(metavar="YEAR", help="The earliest year that a date such as 13/03/45 can mean.")
    ] = None
    missing: Annotated[Words, Option(metavar="A,B", help="More codes for a missing value, as in --missing=-999.")] = (
        None
    )
    not_missing: Annotated[Words, Option(metavar="A,B", help="Codes such as NA that are values in your table.")] = None

    def training_rows(
        self, file: Path, target: str, groups: Word = None, time: Word = None, weights: Word = None
    ) -> "ModelMatrix":
        """Read the training file, and turn it into X and y."""
        from qrcoverage._files._model_matrix import ColumnRoles, model_matrix
        from qrcoverage._files._read import read_table, release_memory
        from qrcoverage._files._sheet import ReadOptions

        if self.first_year is not None and not 1000 <= self.first_year <= 9999:
            raise InvalidValueError(f"--first-year must be a year of four digits, such as 1930, got {self.first_year}")
        reading = ReadOptions(
            self.encoding,
            None if self.decimal is None else _MARKS[choice("--decimal", self.decimal.lower(), _MARKS)],
            None if self.dates is None else choice("--dates", self.dates.lower(), ("dmy", "mdy")) == "dmy",
            self.first_year,
            _codes(self.missing),
            _codes(self.not_missing),
        )
        roles = ColumnRoles(target, self.features or (), self.drop or (), self.categories or (), groups, time, weights)
        matrix = model_matrix(read_table(file, [target], sheet=self.sheet, options=reading), roles)
        release_memory()
        return matrix


def _codes(items: Words) -> tuple[str, ...]:
    return tuple(code.strip() for item in items or () for code in item.split(","))


def _report(*sheets: "Sheet") -> None:
    """Say what was done with each file. It comes after the work, so that a mistake gets its one line alone."""
    for line in dict.fromkeys(f"{sheet.source}: {note}" for sheet in sheets for note in sheet.notes):  # each once
        say(line)


def diagnose(
    file: File,
    target: Target,
    tau: options.Tau = 0.9,
    groups: Groups = None,
    *,
    table: TableFlags,
    json: options.Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the coverage against the rows.")] = None,
) -> None:
    """Say what a plain fit covers on your table."""
    from qrcoverage.estimators._diagnose import coverage_with_more_rows, outlook_in_words

    tau = level("--tau", tau)
    if plot is not None:
        refuse_bad_picture(plot, [file])
    matrix = table.training_rows(file, target, groups)
    matrix.suggest_groups()
    record: dict[str, Any]
    try:
        found = estimators.diagnose(matrix.X, matrix.y, tau, groups=matrix.groups)
        record = found.to_dict() | {"coverage_interval": found.coverage_interval()}
    except NoSolutionError:
        distinct_rows = matrix.y.size - find_copies(matrix.X.to_numpy(), matrix.y).surplus
        found, record = None, _without_a_plain_fit(distinct_rows, matrix.X.shape[1], tau)
    sizes, coverages = coverage_with_more_rows(matrix.X, matrix.y, tau, found)
    record["more_rows"] = [{"n": size, "coverage": coverage} for size, coverage in zip(sizes, coverages, strict=True)]
    if plot is not None:
        with picture(plot, f"A plain fit at $\\tau$ = {tau:g} with {record['d']:,} features") as ax:
            plots.plot_diagnosis(found, ax, more_rows=dict(zip(sizes, coverages, strict=True)), tau=tau)
    _report(matrix.sheet)

    remarks = [] if found else [record["advice"]]
    if sizes:
        remarks.append(outlook_in_words(tau, sizes, coverages))
    if record["correction"]:
        remarks.append(f"From the command line, `{_correcting_command(tau, groups)}` writes the corrected bound.")
    show(to_json(record) if json else with_remarks(repr(found) if found else "", remarks).lstrip())


def _without_a_plain_fit(n: int, d: int, tau: float) -> dict[str, Any]:
    """Return the fields of a diagnosis, with None for those that need a fit."""
    from qrcoverage.estimators._diagnose import BEST_CORRECTION, advice_without_plain_fit

    empty = dict.fromkeys([*(field.name for field in fields(estimators.Diagnosis)), "coverage_interval"])
    known = {"n": n, "d": d, "tau": tau, "gamma": (d + 1) / n}
    return empty | known | {"correction": BEST_CORRECTION, "advice": advice_without_plain_fit(n, d, tau)}


def _correcting_command(tau: float, groups: str | None) -> str:
    words = ["--side", bound_side(tau), "--confidence", f"{fraction_held(tau, tau):.10g}"]
    return shlex.join(["qrcoverage", "intervals", *words, *([] if groups is None else ["--groups", groups])])


def intervals(
    file: File,
    target: Target,
    new: Annotated[Path, Option(metavar="FILE", help="The rows to predict. Their columns are found by name.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A .csv, .tsv, .xlsx or .parquet. By default, CSV is printed.")
    ] = None,
    confidence: Annotated[float, options.real(help="The fraction of new targets to cover.")] = 0.9,
    assurance: Annotated[
        float | None, options.real(help="The probability that the coverage is reached. By default it is on average.")
    ] = None,
    side: Annotated[
        Word, Option(metavar="lower|upper", help="Write one bound, which holds at the level --confidence.")
    ] = None,
    groups: Groups = None,
    time: Annotated[
        Word, Option(metavar="COLUMN", help="The date or time of each row, if new rows come later.")
    ] = None,
    method: Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(_METHODS)}.")] = "residual",
    *,
    table: TableFlags,
    new_sheet: Annotated[Word, Option(metavar="TITLE", help="The sheet of --new.")] = None,
    jobs: options.Jobs = 1,
) -> None:
    """Write prediction intervals for new rows."""
    from qrcoverage._files._read import read_table
    from qrcoverage._files._sheet import counted
    from qrcoverage._files._writing import delimited_text, refuse_bad_table_output, write_table

    method = _checked_method(method, groups, time, assurance)
    side = None if side is None else choice("--side", side.lower(), _SIDES)
    confidence, out = level("--confidence", confidence), None if str(out) == "-" else out
    if str(file) == str(new) == "-":
        raise InvalidValueError("only one of FILE and --new can be standard input")
    if out is not None:
        refuse_bad_table_output(out, "--out", [file, new])
    matrix = table.training_rows(file, target, groups, time)
    matrix.suggest_groups()
    rows = read_table(new, [term.name for term in matrix.terms], sheet=new_sheet, options=matrix.sheet.options)
    if taken := [name for name in rows.names if name.casefold() in ([side] if side else _SIDES)]:
        raise InvalidValueError(
            f"{rows.source} has a column {taken[0]!r}, which is a name that the result needs", remedies=["rename it"]
        )
    X_new = matrix.new_rows(rows)

    with deferred() as raised:
        bounds = _bounds(_estimator(method, time), matrix, X_new, side, confidence, assurance, jobs)
    if out is None:
        show_data(delimited_text(rows, bounds).decode())
    else:
        write_table(rows, bounds, out)
    _report(matrix.sheet, rows)
    _pass_on(raised, rows)
    say(
        f"wrote {counted(len(X_new), 'row')} with {100 * confidence:.10g}% "
        f"{f'{side} bounds' if side else 'intervals'} by {_METHODS[method]} to {out or 'standard output'}"
    )


def _pass_on(raised: list[ExplainedWarning], rows: "Sheet") -> None:
    """Give the estimator's warnings. One about far rows names their lines in the file, and not their positions in X."""
    for warning in raised:
        if isinstance(warning, CoverageWarning) and (far := warning._far_rows) is not None:
            say(f"warning: {far.warning(f'at {rows.places(far.rows)} of {rows.source}')}")
        else:
            emit(warning)


def _checked_method(typed: str, groups: str | None, time: str | None, assurance: float | None) -> str:
    by_class = {name.lower(): method for method, name in _METHODS.items()}
    method = choice("--method", by_class.get(typed.lower(), typed.lower()), _METHODS)
    for flag, column in (("--groups", groups), ("--time", time)):
        if column is not None and method != "residual":
            raise InvalidValueError(f"{flag} needs --method residual, got --method {method}")
    if assurance is not None and method not in _ASSURED:
        raise InvalidValueError(f"--assurance needs one of the methods {', '.join(_ASSURED)}, got --method {method}")
    return method


def _estimator(method: str, time: str | None) -> Any:
    from sklearn.model_selection import TimeSeriesSplit

    estimator = getattr(estimators, _METHODS[method])()
    return estimator if time is None else estimator.set_params(cv=TimeSeriesSplit())


def _bounds(
    estimator: Any,
    matrix: "ModelMatrix",
    X_new: Any,
    side: str | None,
    confidence: float,
    assurance: float | None,
    jobs: int,
) -> dict[str, Array]:
    """Fit to the training rows, and return the bound on that side, or both, under the names of their columns."""
    groups = {} if matrix.groups is None else {"groups": matrix.groups}
    if side is None:
        model = estimators.IntervalRegressor(estimator, confidence, assurance, n_jobs=jobs).fit(
            matrix.X, matrix.y, **groups
        )
        return dict(zip(_SIDES, model.predict_interval(X_new).T, strict=True))
    if assurance is not None and confidence <= 0.5:  # the estimator would assure the other side
        raise InvalidValueError(f"--side with --assurance needs a --confidence above 0.5, got {confidence:g}")
    quantile = confidence if side == "upper" else round(1 - confidence, 15)  # so that 1 − 0.9 is 0.1
    settings = {"quantile": quantile, "assurance": assurance, "n_jobs": jobs}
    estimator.set_params(**{name: value for name, value in settings.items() if name in estimator.get_params()})
    return {side: estimator.fit(matrix.X, matrix.y, **groups).predict(X_new)}


def slopes(
    file: File,
    target: Target,
    tau: options.Tau = 0.9,
    confidence: Annotated[float, options.real(help="The level of the confidence intervals.")] = 0.95,
    groups: Annotated[Word, Option(metavar="COLUMN", help="The cluster of each row, such as its school.")] = None,
    weights: Annotated[Word, Option(metavar="COLUMN", help="The survey weight of each row.")] = None,
    *,
    table: TableFlags,
    json: options.Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the slopes with their intervals.")] = None,
    jobs: options.Jobs = 1,
) -> None:
    """Test the slopes of a fit to your table."""
    from qrcoverage.inference._factors import Features
    from qrcoverage.inference._slope_inference import infer_slopes

    tau, confidence = level("--tau", tau), level("--confidence", confidence)
    if plot is not None:
        refuse_bad_picture(plot, [file])
    matrix = table.training_rows(file, target, groups, weights=weights)
    matrix.explain_slopes()
    features = Features(as_matrix(matrix.X), tuple(matrix.X.columns), matrix.factors)
    result = infer_slopes(features, matrix.y, tau, matrix.groups, matrix.weights, confidence, jobs, None)
    text = (
        to_json({name: np.asarray(value).tolist() for name, value in result.to_dict().items()})
        if json
        else repr(result)
    )
    if plot is not None:
        _draw(result, plot)
    _report(matrix.sheet)
    show(text)


def _draw(result: "SlopeInference", path: Path) -> None:
    from matplotlib.figure import Figure

    # A file's columns have different units, so only slopes per standard deviation fit on one axis.
    ax = plots.plot_slopes(result, (figure := Figure(layout="constrained")).subplots(), per_sd=True)
    figure.set_size_inches(6.8, 1.6 + 0.22 * len(ax.get_yticks()))  # a line of text for each name, and the frame
    save(figure, path)
