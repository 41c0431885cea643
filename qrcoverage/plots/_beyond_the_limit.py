"""Views of the results that go past the paper: the law of one fit's coverage, and intervals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qrcoverage.asymptotics import IntervalPrediction, SamplePrediction
from qrcoverage.plots._style import GUIDE, axes, legend, style

_SHOWN = 0.9995  # the share of the law that is drawn


def plot_coverage_law(sample: SamplePrediction, ax: Axes | None = None) -> Axes:
    """Draw the law of one fit's coverage over training sets, with its mean, its 90% range and the target."""
    if np.ndim(sample.coverage):
        raise ValueError(f"sample must be for a single point, got the shape {np.shape(sample.coverage)}")
    ax, color, (low, high) = axes(ax), style(0).color, sample.coverage_range(0.9)
    if sample.coverage_sd > 0:
        x = np.unique(np.r_[np.linspace(*sample.coverage_range(_SHOWN), 400), low, high])
        density, inside = sample.coverage_law.pdf(x), ((x >= low) & (x <= high)).tolist()
        ax.plot(x, density, color=color, label="density")
        label = f"90% of training sets: {low:.3f} to {high:.3f}"
        ax.fill_between(x, density, where=inside, color=color, alpha=0.25, linewidth=0, label=label)
        ax.set_ylim(0, 1.45 * min(density[np.isfinite(density)].max(), 4 / sample.coverage_sd))
    ax.axvline(sample.coverage, ymax=0.72, color=style(1).color, linestyle="--", label=f"mean: {sample.coverage:.3f}")
    ax.axvline(sample.tau, ymax=0.72, label=f"target: {sample.tau:g}", **GUIDE)
    ax.set(xlabel="coverage of one fit, $P(Y \\leq$ prediction$)$", ylabel="density over training sets")
    ax.legend(loc="upper center", ncols=2, frameon=False, fontsize="small")
    return ax


def plot_interval(prediction: IntervalPrediction, ax: Axes | None = None) -> Axes:
    """Draw an interval's coverage, and the chance that its ends cross, against γ.

    There is a colour for each value of the other arguments, and each target is a dotted line.
    """
    ax, frame = axes(ax), prediction.to_frame()
    varying = [name for name in ("l1", "l2") if name in frame and frame[name].nunique() > 1]
    groups = frame.sort_values("gamma").groupby(["lower_level", "upper_level", *varying])
    for k, ((lower, upper, *strengths), curve) in enumerate(groups):
        others = "".join(f", {name} = {value:g}" for name, value in zip(varying, strengths, strict=True))
        suffix = f", {lower:g} to {upper:g}{others}" if len(groups) > 1 else ""
        look: dict[str, Any] = {"color": style(k, len(groups)).color, "marker": style(k).marker, "markersize": 4}
        look["markevery"] = max(len(curve) // 8, 1)
        ax.plot(curve["gamma"], curve["coverage"], label=f"coverage{suffix}", **look)
        ax.plot(curve["gamma"], curve["crossing"], ls="--", mfc="white", label=f"ends cross{suffix}", **look)
    for k, target in enumerate((frame["upper_level"] - frame["lower_level"]).round(12).unique()):
        ax.axhline(target, label=None if k else "target", **GUIDE)
    ax.set(xlabel="$\\gamma = d/n$", ylabel="share of new rows", ylim=(-0.02, 1))
    legend(ax)
    return ax
