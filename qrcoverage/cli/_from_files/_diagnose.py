"""The command `diagnose`."""

import textwrap
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qrcoverage._base import Tabular, level
from qrcoverage.cli import _options as options
from qrcoverage.cli._from_files import _table_options as table
from qrcoverage.cli._output import picture, refuse_bad_picture, show, to_json
from qrcoverage.cli._sentences import fit_meaning
from qrcoverage.model import NoSolutionError

if TYPE_CHECKING:
    from qrcoverage.estimators import Diagnosis

_WIDTH = 88


def diagnose(
    file: table.File,
    target: table.Target,
    tau: options.Tau = 0.9,
    features: table.Features = None,
    drop: table.Drop = None,
    categories: table.Categories = None,
    sheet: table.SheetTitle = None,
    decimal: table.Decimal = None,
    dates: table.Dates = None,
    encoding: table.Encoding = None,
    json: options.Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the coverage against the rows.")] = None,
) -> None:
    """Say what a plain fit covers on your table."""
    from qrcoverage import _files, estimators
    from qrcoverage.estimators._internal import coverage_with_more_rows

    tau = level("--tau", tau)
    if plot is not None:
        refuse_bad_picture(plot, [file])
    training = _files.read_table(file, [target], sheet=sheet, encoding=encoding, habits=table.habits(decimal, dates))
    matrix = _files.model_matrix(training, _files.Choice(target, features or (), drop or (), categories or ()))
    (n, d), found = matrix.X.shape, None
    try:
        found = estimators.diagnose(matrix.X, matrix.y, tau)
        record = asdict(found) | {"coverage_interval": found.coverage_interval()}
    except NoSolutionError:
        record = dict.fromkeys([*(field.name for field in fields(estimators.Diagnosis)), "coverage_interval"])
        record |= _without_a_plain_fit(n, d, tau)
    sizes, coverages = coverage_with_more_rows(matrix.X, matrix.y, tau, found)
    record["more_rows"] = [{"n": size, "coverage": coverage} for size, coverage in zip(sizes, coverages, strict=True)]
    if plot is not None:
        from qrcoverage.plots import plot_diagnosis

        with picture(plot, f"A plain fit at $\\tau$ = {tau:g} with {record['d']:,} features") as ax:
            plot_diagnosis(found, ax, more_rows=dict(zip(sizes, coverages, strict=True)), tau=tau)
    table.report(training)
    show(to_json(record) if json else _text(record, found))


def _without_a_plain_fit(n: int, d: int, tau: float) -> dict[str, Any]:
    advice = (
        f"With {d:,} features and only {n:,} rows, a plain fit passes through every row and says nothing of new ones. "
        f"Use ResidualQuantileRegressor(quantile={tau:g}), which tunes a penalty, or keep fewer features."
    )
    return {
        "n": n,
        "d": d,
        "tau": tau,
        "gamma": (d + 1) / n,
        "correction": "ResidualQuantileRegressor",
        "advice": advice,
    }


def _text(record: dict[str, Any], found: "Diagnosis | None") -> str:
    tau, paragraphs = record["tau"], [fit_meaning(found)] if found else []
    if record["more_rows"]:
        held = [(row["coverage"] if tau >= 0.5 else 1 - row["coverage"], row["n"]) for row in record["more_rows"]]
        outlook = ", ".join(f"{share:.1%} with {n:,}" for share, n in held)
        paragraphs.append(f"With more rows, a plain fit is predicted to hold for about {outlook}.")
    paragraphs.append(record["advice"])
    if record["correction"] and tau != 0.5:
        paragraphs.append(
            f"From the command line, `qrcoverage intervals --confidence {abs(2 * tau - 1):.10g}` writes the corrected "
            f"bound as its column `{'upper' if tau > 0.5 else 'lower'}`."
        )
    paragraphs = [textwrap.fill(paragraph, _WIDTH, break_on_hyphens=False) for paragraph in paragraphs]
    return "\n\n".join([Tabular.__repr__(found), *paragraphs] if found else paragraphs)
