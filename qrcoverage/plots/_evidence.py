"""Views of the checks and of the paper's experiments, one at a time and as whole figures."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._axes import axes, label_axes, new_entry, tick_sizes
from ._drawing import GUIDE, require_drawable, set_title, style
from ._laws import plot_dual_histogram

if TYPE_CHECKING:
    import pandas as pd

    from qrcoverage.validation import CheckResult, Experiment, Panel

_TITLE_WIDTH = 50  # characters that fit above a panel


def plot_convergence(result: CheckResult, ax: Axes | None = None) -> Axes:
    """Draw the root mean square error of each quantity of a check against n, beside a slope of 1/√n."""
    require_drawable("plot_convergence", result)
    ax = axes(ax)
    shown = [finding for finding in result.findings if np.isfinite(finding.rate)]
    if not shown:
        ax.text(0.5, 0.5, result.note or "no rate: the error is zero at some n", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return ax
    for k, finding in enumerate(shown, len(ax.lines)):
        look, label = style(k), new_entry(ax, f"{finding.quantity} ({finding.rate:.2f})")
        fill = "white" if k >= 6 else look.color
        ax.loglog(
            finding.sizes,
            finding.rms_errors,
            color=look.color,
            marker=look.marker,
            markerfacecolor=fill,
            linestyle=look.dashes,
            label=label,
        )
    n = np.array(shown[0].sizes)
    ax.loglog(
        n, 1.5 * max(finding.rms_errors[0] for finding in shown) * np.sqrt(n[0] / n), label="$1/\\sqrt{n}$", **GUIDE
    )
    tick_sizes(ax, n.tolist())
    label_axes(ax, "n", "root mean square error of a trial")
    ax.legend(
        title="quantity (slope)",
        fontsize="x-small",
        title_fontsize="x-small",
        loc="center left",
        bbox_to_anchor=(1, 0.5),
    )
    return ax


def plot_panel(panel: Panel, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw one panel of an `Experiment`: the simulation as boxes or points, and the theory over it as lines.

    A box spans the quartiles, with whiskers from the 5th to the 95th percentile. A bar is a 95% interval of the mean.
    Curves are at the true x, and so are the first method and any points that have a curve. The other methods stand to
    either side. A grey band is the predicted range of the whiskers.
    """
    require_drawable("plot_panel", panel)
    ax, summary = axes(ax), panel.summary
    methods, ticks = list(summary["method"].unique()), np.unique(summary["x"])
    room = np.diff(ticks).min() * (0.8 if panel.kind == "box" else 0.3) / max(len(methods), 2)
    for k, method in enumerate(methods):
        rows, look = summary[summary["method"] == method], style(k)
        curve = panel.theory[panel.theory["method"] == method]
        is_on_curve = len(curve) > 0 and panel.kind == "mean"
        place = (k + 1) // 2 * (1 if k % 2 else -1)  # 0, 1, −1, 2, −2, ...
        x = rows["x"] + (0 if is_on_curve else place * room)
        if panel.kind == "box":
            _draw_boxes(ax, x, rows, 0.85 * room, k, method)
        else:
            finite = np.isfinite(rows["mean"])
            ax.errorbar(
                x[finite], rows["mean"][finite], rows["ci95"][finite], color=look.color, marker=look.marker,
                markersize=5, linestyle="none", elinewidth=1, label=method,
            )  # fmt: skip
        if len(curve):
            label = "theory" if len(methods) == 1 else f"{method}, theory"
            color = look.color if panel.kind == "mean" and len(methods) > 1 else "black"
            line = (curve["x"], curve["theory"])
            ax.plot(*line, color=color, linestyle=look.dashes, linewidth=1.3, zorder=4, label=label)
        if "theory_p05" in curve and curve["theory_p05"].notna().any():
            ends = (curve["x"], curve["theory_p05"], curve["theory_p95"])
            label = f"{label}: 5% to 95%"
            ax.fill_between(*ends, facecolor="0.92", edgecolor="0.6", linewidth=0.6, zorder=0.5, label=label)
    if panel.target is not None:
        ax.axhline(panel.target, label="target", **GUIDE)
    ax.set_xticks(ticks[:: 2 if ticks.size > 8 else 1])
    label_axes(ax, panel.x_label, panel.y_label)
    set_title(ax, textwrap.fill(panel.title, _TITLE_WIDTH), "medium")
    if legend:
        ax.legend(fontsize="small")
    return ax


def _draw_boxes(ax: Axes, x: pd.Series[float], rows: pd.DataFrame, width: float, k: int, label: str) -> None:
    look = style(k)
    ax.vlines(x, rows["p05"], rows["p95"], color=look.color, linewidth=1, zorder=1.5)
    box = (x, rows["p75"] - rows["p25"], width, rows["p25"])
    ax.bar(*box, color="white", zorder=2)
    ax.bar(*box, facecolor=(look.color, 0.3), edgecolor=look.color, hatch=look.hatch, zorder=2.5, label=label)
    ax.hlines(rows["median"], x - width / 2, x + width / 2, color="black", linewidth=1.5, zorder=3)
    ax.use_sticky_edges = False


def experiment_figure(experiment: Experiment) -> Figure:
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


def checks_figure(results: Sequence[CheckResult]) -> Figure:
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
