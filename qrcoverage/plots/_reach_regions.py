"""Where in the (γ, τ) plane each correction can reach its target."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from qrcoverage._base import InvalidValueError, brief, levels
from qrcoverage.asymptotics import Prediction, critical_gamma
from qrcoverage.plots._drawing import (
    AXIS_LABELS,
    MARK,
    axes,
    name_setting,
    require_drawable,
    require_one_point,
    setting_of,
    style,
)

_LEVELS = 41  # along an edge, which is smooth
_LEAST_LEVEL, _MOST_LEVEL = 0.5001, 0.9995  # the median needs no correction, and the edges reach γ = 0 at τ = 1
_ROOM = 1.25  # the plane ends this far past the setting, if a penalty lets it go past γ = 1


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
    tau = levels("tau", tau)
    for name, critical in (("level", level), ("additive", additive)):
        if np.shape(critical) != tau.shape or np.asarray(critical).dtype.kind not in "iuf":
            problem = f"must hold the critical_gamma of each level in tau, got {brief(critical)}"
            raise InvalidValueError(problem, argument=name)
    ax = axes(ax)
    for label, critical, k in (("additive adjustment", additive, 1), ("level adjustment", level, 0)):
        look, edge = style(k), np.minimum(critical, largest_gamma)
        fill = "none" if look.hatch else (look.color, 0.25)
        ax.fill_betweenx(tau, 0, edge, facecolor=fill, edgecolor=look.color, hatch=look.hatch[:2], label=label)
        ax.plot(edge, tau, color=look.color, linestyle=look.dashes)
    ax.set(xlabel=AXIS_LABELS["gamma"], ylabel="target coverage $\\tau$")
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


def plot_reach_around(prediction: Prediction, ax: Axes | None = None) -> Axes:
    """Draw `plot_reach` for the penalty, noise and signal of a single prediction, and mark its own γ and τ."""
    require_drawable("plot_reach_around", prediction)
    require_one_point("prediction", prediction.gamma)
    gamma, tau, penalty = prediction.gamma, prediction.tau, prediction.penalty
    upper = np.linspace(_LEAST_LEVEL, max(_MOST_LEVEL, tau, 1 - tau), _LEVELS)
    # The level itself is among them, so that the mark falls on the right side of each edge.
    taus = np.union1d(upper if tau >= 0.5 else 1 - upper, [tau] if tau != 0.5 else [])
    level, additive = (
        critical_gamma(taus, method=method, penalty=penalty, noise=prediction.noise, signal=prediction.signal)
        for method in ("level", "additive")
    )
    largest, heading = (1.0, "Without a penalty") if penalty is None else (max(_ROOM * gamma, 1.0), "With this penalty")
    ax = plot_reach(taus, level, additive, ax, largest_gamma=largest, heading=heading)

    ax.plot(gamma, tau, **MARK)
    is_right, is_high = gamma > largest / 2, tau > taus.mean()
    ax.annotate(
        "your setting",
        (gamma, tau),
        (-12 if is_right else 12, -10 if is_high else 10),
        textcoords="offset points",
        ha="right" if is_right else "left",
        va="center",
        bbox={"color": "white", "pad": 1},
    )
    name_setting(ax, setting_of(prediction.to_dict(), without=("gamma", "tau")))
    return ax
