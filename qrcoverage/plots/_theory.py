"""Views of the theory over a range of γ and τ."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from qrcoverage.asymptotics import Prediction
from qrcoverage.plots._style import GUIDE, axes, style


def plot_coverage(prediction: Prediction, ax: Axes | None = None) -> Axes:
    """Draw coverage against γ, with a curve for each value of the other arguments, and each τ as a dotted line."""
    ax, frame = axes(ax), prediction.to_frame()
    varying = [name for name in ("l1", "l2", "intercept") if name in frame and frame[name].nunique() > 1]
    for k, (key, curve) in enumerate(frame.sort_values("gamma").groupby(["tau", *varying])):
        label = ", ".join(f"{name} = {value:g}" for name, value in zip(["$\\tau$", *varying], key, strict=True))
        look, marker = style(k), style(k).marker if len(curve) < 12 else None
        ax.plot(curve["gamma"], curve["coverage"], color=look.color, linestyle=look.dashes, marker=marker, label=label)
    for k, tau in enumerate(frame["tau"].unique()):
        ax.axhline(tau, label=None if k else "target", **GUIDE)
    ax.set(xlabel="$\\gamma = d/n$", ylabel="coverage, $P(Y \\leq$ prediction$)$")
    ax.legend(fontsize="small")
    return ax


def plot_reach(tau: ArrayLike, level: ArrayLike, additive: ArrayLike, ax: Axes | None = None) -> Axes:
    """Draw the (γ, τ) plane, shaded where each unpenalised correction can reach the coverage τ.

    Args:
        tau: Increasing levels.
        level: `critical_gamma(tau)`.
        additive: `critical_gamma(tau, method="additive")`.
        ax: The axes to draw on.
    """
    ax, tau = axes(ax), np.asarray(tau)
    ax.fill_betweenx(tau, 0, 1, facecolor="white", edgecolor="0.6", label="the dual threshold")
    regions = (("and the additive adjustment", additive, 1), ("and the level adjustment too", level, 0))
    for label, critical, k in regions:
        look, edge = style(k), np.minimum(critical, 1)
        ax.fill_betweenx(tau, 0, edge, color="white")
        ax.fill_betweenx(
            tau, 0, edge, facecolor=(look.color, 0.25), edgecolor=look.color, hatch=look.hatch[:2], label=label
        )
        ax.plot(edge, tau, color=look.color, linestyle=look.dashes)
    ax.set(xlabel="$\\gamma = d/n$", ylabel="target coverage $\\tau$", xlim=(0, 1), ylim=(tau.min(), tau.max()))
    ax.legend(
        title="Without a penalty, these work:",
        loc="upper right" if tau.max() > 0.5 else "lower right",
        fontsize="small",
    )
    return ax
