"""Whole figures, laid out from the single plots. They are made without pyplot, so they leave no state behind."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from qrcoverage.plots._convergence import plot_convergence
from qrcoverage.plots._drawing import require_drawable
from qrcoverage.plots._duals import plot_dual_histogram
from qrcoverage.plots._panels import plot_panel

if TYPE_CHECKING:
    from qrcoverage.validation import CheckResult, Experiment


def experiment_figure(experiment: "Experiment") -> Figure:
    """Return all panels of one of the paper's figures, with one legend."""
    require_drawable("experiment_figure", experiment)
    columns, rows = experiment.columns, len(experiment.panels) // experiment.columns
    figure = Figure(figsize=(max(5.0 * columns if columns < 3 else 12, 7), 1.2 + 3.1 * rows), layout="constrained")
    entries: dict[str, Artist] = {}
    for ax, panel in zip(figure.subplots(rows, columns, squeeze=False).flat, experiment.panels, strict=True):
        handles, labels = plot_panel(panel, ax, legend=False).get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if not ax.get_subplotspec().is_first_row():
            ax.set_title("")
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=2 if columns == 1 and len(entries) > 4 else 4,
        frameon=False,
    )
    figure.suptitle(f"Figure {experiment.figure}: {experiment.title}")
    return figure


def checks_figure(results: Sequence["CheckResult"]) -> Figure:
    """Return the dual histograms of these checks, and then the errors against n of those that have a rate."""
    results = list(results) if isinstance(results, Iterable) else [results]
    for result in results:
        require_drawable("checks_figure", result)
    histograms = [(result, result.histogram) for result in results if result.histogram is not None]
    converging = [result for result in results if any(math.isfinite(finding.rate) for finding in result.findings)]
    rows = max((len(histograms) + len(converging) + 1) // 2, 1)
    figure = Figure(figsize=(13, 0.4 + 3.3 * rows), layout="constrained")
    cells = figure.subfigures(rows, 2, squeeze=False).flat
    for (result, histogram), cell in zip(histograms, cells, strict=False):
        plot_dual_histogram(histogram, cell.subplots()).set_title(result.title)
    for result, cell in zip(converging or results, cells, strict=False):
        beyond = "" if result.within_theorem else " (beyond the theorem)"
        plot_convergence(result, cell.subplots()).set_title(f"{result.title}: {result.verdict}{beyond}")
    figure.suptitle(", ".join(dict.fromkeys(result.scenario for result in results)))
    return figure
