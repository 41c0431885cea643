"""The view of one panel of the paper's experiments."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from qrcoverage.plots._drawing import GUIDE, axes, require_drawable, style

if TYPE_CHECKING:
    import pandas as pd

    from qrcoverage.validation import Panel

_TITLE_WIDTH = 50  # characters that fit above a panel


def plot_panel(panel: "Panel", ax: Axes | None = None, *, legend: bool = True) -> Axes:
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
    ax.set(xlabel=panel.x_label, ylabel=panel.y_label)
    ax.set_title(textwrap.fill(panel.title, _TITLE_WIDTH), fontsize="medium")
    if legend:
        ax.legend(fontsize="small")
    return ax


def _draw_boxes(ax: Axes, x: "pd.Series[float]", rows: "pd.DataFrame", width: float, k: int, label: str) -> None:
    look = style(k)
    ax.vlines(x, rows["p05"], rows["p95"], color=look.color, linewidth=1, zorder=1.5)
    box = (x, rows["p75"] - rows["p25"], width, rows["p25"])
    ax.bar(*box, color="white", zorder=2)
    ax.bar(*box, facecolor=(look.color, 0.3), edgecolor=look.color, hatch=look.hatch, zorder=2.5, label=label)
    ax.hlines(rows["median"], x - width / 2, x + width / 2, color="black", linewidth=1.5, zorder=3)
    ax.use_sticky_edges = False
