"""The command `slopes`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
from typer import Option

from qrcoverage._base import level
from qrcoverage.cli import _options as options
from qrcoverage.cli._from_files import _table_options as table
from qrcoverage.cli._output import refuse_bad_picture, save, show, to_json

if TYPE_CHECKING:
    from qrcoverage.inference import JointTest, SlopeInference


def slopes(
    file: table.File,
    target: table.Target,
    tau: options.Tau = 0.9,
    confidence: Annotated[float, options.real(help="The level of the confidence intervals.")] = 0.95,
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
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the slopes with their intervals.")] = None,
    jobs: options.Jobs = 1,
) -> None:
    """Test the slopes of a fit to your table."""
    from qrcoverage import _files
    from qrcoverage.inference import slope_inference

    tau, confidence = level("--tau", tau), level("--confidence", confidence)
    if plot is not None:
        refuse_bad_picture(plot, [file])
    reading = table.read_options(encoding, decimal, dates, first_year, missing, not_missing)
    roles = _files.ColumnRoles(target, features or (), drop or (), categories or ())
    matrix = table.training_rows(file, sheet, reading, roles)
    matrix.explain_slopes()
    result = slope_inference(matrix.X, matrix.y, tau, confidence_level=confidence, n_jobs=jobs)
    tests = {
        name: result.joint_test(dummies)
        for name, dummies in matrix.categorical_columns.items()
        if not result.redundant[dummies].all()
    }
    record = {name: np.asarray(value).tolist() for name, value in result.to_dict().items()}
    record["joint_tests"] = {name: test.to_dict() for name, test in tests.items()}
    if plot is not None:
        _draw(result, plot)
    table.report(matrix.sheet)
    show(to_json(record) if json else "\n\n".join(filter(None, [repr(result), _joint_table(tests)])))


def _draw(result: "SlopeInference", path: Path) -> None:
    from matplotlib.figure import Figure

    from qrcoverage.plots import plot_slopes

    # A file's columns have different units, so only slopes per standard deviation fit on one axis.
    ax = plot_slopes(result, (figure := Figure(layout="constrained")).subplots(), per_sd=True)
    figure.set_size_inches(6.8, 1.6 + 0.22 * len(ax.get_yticks()))  # a line of text for each name, and the frame
    save(figure, path)


def _joint_table(tests: dict[str, "JointTest"]) -> str:
    """Return a line for each categorical column, or nothing if there is none."""
    from qrcoverage.inference._internal import pvalue_text

    if not tests:
        return ""
    width = max(map(len, tests))
    lines = [
        "Each categorical column as a whole: F tests that all its slopes are 0",
        f"  {'':{width}}   df        F      P>F",
    ]
    for name, test in tests.items():
        flag = "  drives spread" * test.drives_spread
        lines.append(f"  {name:{width}}  {test.df[0]:3}  {test.statistic:7.2f}  {pvalue_text(test.pvalue):>7}{flag}")
    return "\n".join(lines)
