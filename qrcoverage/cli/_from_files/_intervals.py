"""The command `intervals`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from qrcoverage._base import choice, level
from qrcoverage.cli import _options as options
from qrcoverage.cli._from_files import _table_options as table
from qrcoverage.cli._output import say, show_data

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


def intervals(
    file: table.File,
    target: table.Target,
    new: Annotated[Path, Option(metavar="FILE", help="The rows to predict. Their columns are found by name.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A .csv, .tsv, .xlsx or .parquet. By default, CSV is printed.")
    ] = None,
    confidence: Annotated[float, options.real(help="The share of new targets to cover.")] = 0.9,
    assurance: Annotated[
        float | None, options.real(help="The share of training sets that must cover it. By default, their mean must.")
    ] = None,
    groups: Annotated[
        str | None, Option(metavar="COLUMN", help="The family of each row, if new rows come from new families.")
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
    jobs: options.Jobs = 1,
) -> None:
    """Write prediction intervals for new rows."""
    from qrcoverage import _files, estimators

    method = _checked_method(method, groups, assurance)
    confidence, out = level("--confidence", confidence), None if str(out) == "-" else out
    if str(file) == str(new) == "-":
        raise ValueError("only one of FILE and --new can be standard input")
    if out is not None:
        _files.refuse_bad_output(out, "--out", [file, new], is_table=True)
    habits = table.habits(decimal, dates)
    training = _files.read_table(file, [target], sheet=sheet, encoding=encoding, habits=habits)
    matrix = _files.model_matrix(training, _files.Choice(target, features or (), drop or (), categories or (), groups))
    names = [term.name for term in matrix.terms]
    rows = _files.read_table(new, names, sheet=new_sheet, encoding=encoding, habits=habits)
    if taken := [name for name in rows.names if name.casefold() in ("lower", "upper")]:
        raise ValueError(f"{rows.source} has a column {taken[0]!r}, which is a name that the result needs; rename it")
    table.follow(rows, training)
    X_new = matrix.new_rows(rows)

    estimator = getattr(estimators, _METHODS[method])()
    model = estimators.IntervalRegressor(estimator, confidence, assurance, n_jobs=jobs)
    lower, upper = model.fit(matrix.X, matrix.y, groups=matrix.groups).predict_interval(X_new).T
    if out is None:
        show_data(_files.delimited_text(rows, {"lower": lower, "upper": upper}))
    else:
        _files.write_table(rows, {"lower": lower, "upper": upper}, out)
    table.report(training, rows)
    say(
        f"wrote {_files.counted(lower.size, 'row')} with {100 * confidence:.10g}% intervals by {_METHODS[method]} to "
        f"{out or 'standard output'}"
    )


def _checked_method(typed: str, groups: str | None, assurance: float | None) -> str:
    by_class = {name.lower(): method for method, name in _METHODS.items()}
    method = choice("--method", by_class.get(typed.lower(), typed.lower()), _METHODS)
    if groups is not None and method != "residual":
        raise ValueError(f"--groups needs --method residual, got --method {method}")
    if assurance is not None and method not in _ASSURED:
        raise ValueError(f"--assurance needs one of the methods {', '.join(_ASSURED)}, got --method {method}")
    return method
