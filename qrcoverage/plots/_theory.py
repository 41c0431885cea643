"""Views of the theory over a range of γ and τ."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from qrcoverage.asymptotics import Prediction
from qrcoverage.plots._style import GUIDE, axes, legend, style

_AXIS_LABELS = {"gamma": "$\\gamma = d/n$", "tau": "level $\\tau$"}


def plot_coverage(prediction: Prediction, ax: Axes | None = None) -> Axes:
    """Draw coverage against γ, or against τ if only that varies, with a curve for each value of the other arguments.

    The target is dotted.
    """
    ax, frame = axes(ax), prediction.to_frame()
    x, other = ("tau", "gamma") if frame["gamma"].nunique() == 1 < frame["tau"].nunique() else ("gamma", "tau")
    varying = [name for name in ("l1", "l2", "intercept") if name in frame and frame[name].nunique() > 1]
    curves = frame.sort_values(x).groupby([other, *varying])
    for k, (key, curve) in enumerate(curves):
        label = ", ".join(f"{name} = {value:.4g}" for name, value in zip([f"$\\{other}$", *varying], key, strict=True))
        look = style(k, len(curves))
        marker = look.marker if len(curve) < 12 else None
        ax.plot(curve[x], curve["coverage"], color=look.color, linestyle=look.dashes, marker=marker, label=label)
    taus = np.unique(frame["tau"])
    if x == "tau":
        ax.plot(taus, taus, label="target", **GUIDE)
    else:
        for k, tau in enumerate(taus):
            ax.axhline(tau, label=None if k else "target", alpha=min(4 / taus.size, 1), **GUIDE)
    ax.set(xlabel=_AXIS_LABELS[x], ylabel="coverage, $P(Y \\leq$ prediction$)$")
    legend(ax)
    return ax


def plot_reach(
    tau: ArrayLike,
    level: ArrayLike,
    additive: ArrayLike,
    ax: Axes | None = None,
    *,
    largest_gamma: float = 1.0,
    heading: str = "Without a penalty",
) -> Axes:
    """Draw the (γ, τ) plane, shaded where each correction can reach the coverage τ. The legend goes below it.

    Args:
        tau: Increasing levels.
        level: `critical_gamma(tau)`.
        additive: `critical_gamma(tau, method="additive")`.
        ax: The axes to draw on.
        largest_gamma: Where the plane ends.
        heading: The start of the legend's title, which names the penalty that the two curves are for.
    """
    ax, tau = axes(ax), np.asarray(tau)
    for label, critical, k in (("additive adjustment", additive, 1), ("level adjustment", level, 0)):
        look, edge = style(k), np.minimum(critical, largest_gamma)
        fill = "none" if look.hatch else (look.color, 0.25)
        ax.fill_betweenx(tau, 0, edge, facecolor=fill, edgecolor=look.color, hatch=look.hatch[:2], label=label)
        ax.plot(edge, tau, color=look.color, linestyle=look.dashes)
    ax.set(xlabel=_AXIS_LABELS["gamma"], ylabel="target coverage $\\tau$")
    ax.set(xlim=(0, largest_gamma), ylim=(tau.min(), tau.max()))
    title = f"{heading}, the dual threshold works everywhere, and where marked:"
    ax.legend(
        title=title,
        title_fontsize="small",
        fontsize="small",
        ncols=2,
        frameon=False,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),
    )
    return ax
