"""The command `diagnose`."""

import shlex
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from qrcoverage._base import bound_side, find_copies, fraction_held, level, with_remarks
from qrcoverage.cli import _options as options
from qrcoverage.cli._from_files import _table_options as table
from qrcoverage.cli._output import picture, refuse_bad_picture, show, to_json
from qrcoverage.model import NoSolutionError


def diagnose(
    file: table.File,
    target: table.Target,
    tau: options.Tau = 0.9,
    groups: table.Groups = None,
    features: table.Features = None,
    drop: table.Drop = None,
    categories: table.Categories = None,
    sheet: table.SheetTitle = None,
    decimal: table.Decimal = None,
    dates: table.Dates = None,
    encoding: table.Encoding = None,
    first_year: table.FirstYear = None,
    missing: table.Missing = None,
    not_missing: table.NotMissing = None,
    json: options.Json = False,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the coverage against the rows.")] = None,
) -> None:
    """Say what a plain fit covers on your table."""
    from qrcoverage import _files, estimators
    from qrcoverage.estimators._internal import coverage_with_more_rows, outlook_in_words

    tau = level("--tau", tau)
    if plot is not None:
        refuse_bad_picture(plot, [file])
    reading = table.read_options(encoding, decimal, dates, first_year, missing, not_missing)
    roles = _files.ColumnRoles(target, features or (), drop or (), categories or (), groups)
    matrix = table.training_rows(file, sheet, reading, roles)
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
        from qrcoverage.plots import plot_diagnosis

        with picture(plot, f"A plain fit at $\\tau$ = {tau:g} with {record['d']:,} features") as ax:
            plot_diagnosis(found, ax, more_rows=dict(zip(sizes, coverages, strict=True)), tau=tau)
    table.report(matrix.sheet)

    remarks = [] if found else [record["advice"]]
    if sizes:
        remarks.append(outlook_in_words(tau, sizes, coverages))
    if record["correction"]:
        remarks.append(f"From the command line, `{_correcting_command(tau, groups)}` writes the corrected bound.")
    show(to_json(record) if json else with_remarks(repr(found) if found else "", remarks).lstrip())


def _without_a_plain_fit(n: int, d: int, tau: float) -> dict[str, Any]:
    """Return the fields of a diagnosis, with None for those that need a fit."""
    from qrcoverage.estimators import Diagnosis
    from qrcoverage.estimators._internal import BEST_CORRECTION, advice_without_plain_fit

    empty = dict.fromkeys([*(field.name for field in fields(Diagnosis)), "coverage_interval"])
    known = {"n": n, "d": d, "tau": tau, "gamma": (d + 1) / n}
    return empty | known | {"correction": BEST_CORRECTION, "advice": advice_without_plain_fit(n, d, tau)}


def _correcting_command(tau: float, groups: str | None) -> str:
    words = ["--side", bound_side(tau), "--confidence", f"{fraction_held(tau, tau):.10g}"]
    return shlex.join(["qrcoverage", "intervals", *words, *([] if groups is None else ["--groups", groups])])
