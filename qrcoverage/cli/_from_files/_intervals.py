"""The command `intervals`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qrcoverage._base import Array, InvalidValueError, choice, level
from qrcoverage.cli import _options as options
from qrcoverage.cli._from_files import _table_options as table
from qrcoverage.cli._output import say, show_data

if TYPE_CHECKING:
    from qrcoverage._files import ModelMatrix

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


def intervals(
    file: table.File,
    target: table.Target,
    new: Annotated[Path, Option(metavar="FILE", help="The rows to predict. Their columns are found by name.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A .csv, .tsv, .xlsx or .parquet. By default, CSV is printed.")
    ] = None,
    confidence: Annotated[float, options.real(help="The fraction of new targets to cover.")] = 0.9,
    assurance: Annotated[
        float | None, options.real(help="The probability that the coverage is reached. By default it is on average.")
    ] = None,
    side: Annotated[
        str | None, Option(metavar="lower|upper", help="Write one bound, which holds at the level --confidence.")
    ] = None,
    groups: table.Groups = None,
    time: Annotated[
        str | None, Option(metavar="COLUMN", help="The date or time of each row, if new rows come later.")
    ] = None,
    method: Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(_METHODS)}.")] = "residual",
    features: table.Features = None,
    drop: table.Drop = None,
    categories: table.Categories = None,
    sheet: table.SheetTitle = None,
    new_sheet: Annotated[str | None, Option(metavar="TITLE", help="The sheet of --new.")] = None,
    decimal: table.Decimal = None,
    dates: table.Dates = None,
    encoding: table.Encoding = None,
    first_year: table.FirstYear = None,
    missing: table.Missing = None,
    not_missing: table.NotMissing = None,
    jobs: options.Jobs = 1,
) -> None:
    """Write prediction intervals for new rows."""
    from qrcoverage import _files

    method = _checked_method(method, groups, time, assurance)
    side = None if side is None else choice("--side", side.lower(), _SIDES)
    confidence, out = level("--confidence", confidence), None if str(out) == "-" else out
    if str(file) == str(new) == "-":
        raise InvalidValueError("only one of FILE and --new can be standard input")
    if out is not None:
        _files.refuse_bad_table_output(out, "--out", [file, new])
    reading = table.read_options(encoding, decimal, dates, first_year, missing, not_missing)
    roles = _files.ColumnRoles(target, features or (), drop or (), categories or (), groups, time)
    matrix = table.training_rows(file, sheet, reading, roles)
    matrix.suggest_groups()
    rows = _files.read_table(new, [term.name for term in matrix.terms], sheet=new_sheet, options=reading)
    if taken := [name for name in rows.names if name.casefold() in ([side] if side else _SIDES)]:
        raise InvalidValueError(
            f"{rows.source} has a column {taken[0]!r}, which is a name that the result needs", remedies=["rename it"]
        )
    X_new = matrix.new_rows(rows)

    bounds = _bounds(_estimator(method, time), matrix, X_new, side, confidence, assurance, jobs)
    if out is None:
        show_data(_files.delimited_text(rows, bounds).decode())
    else:
        _files.write_table(rows, bounds, out)
    table.report(matrix.sheet, rows)
    say(
        f"wrote {_files.counted(len(X_new), 'row')} with {100 * confidence:.10g}% "
        f"{f'{side} bounds' if side else 'intervals'} by {_METHODS[method]} to {out or 'standard output'}"
    )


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

    from qrcoverage import estimators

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
    from qrcoverage.estimators import IntervalRegressor

    groups = {} if matrix.groups is None else {"groups": matrix.groups}
    if side is None:
        model = IntervalRegressor(estimator, confidence, assurance, n_jobs=jobs).fit(matrix.X, matrix.y, **groups)
        return dict(zip(_SIDES, model.predict_interval(X_new).T, strict=True))
    if assurance is not None and confidence <= 0.5:  # the estimator would assure the other side
        raise InvalidValueError(f"--side with --assurance needs a --confidence above 0.5, got {confidence:g}")
    quantile = confidence if side == "upper" else round(1 - confidence, 15)  # so that 1 − 0.9 is 0.1
    settings = {"quantile": quantile, "assurance": assurance, "n_jobs": jobs}
    estimator.set_params(**{name: value for name, value in settings.items() if name in estimator.get_params()})
    return {side: estimator.fit(matrix.X, matrix.y, **groups).predict(X_new)}
