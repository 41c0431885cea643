"""The law of one fit's coverage over training sets, in theory or in simulation."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from qrcoverage._base import Array
from qrcoverage.asymptotics import SamplePrediction
from qrcoverage.plots._drawing import (
    BELOW_LEGEND,
    HEADROOM,
    POINTS,
    Series,
    axes,
    draw_series,
    legend,
    mark_target,
    name_series,
    next_series,
    require_drawable,
    require_one_point,
    setting_of,
    style,
)

if TYPE_CHECKING:
    from qrcoverage.validation import EstimatorSimulation, IntervalSimulation, Simulation

_SHOWN = 0.9995  # the probability of the part of a law that is drawn
_LONGEST_NAME = 48  # characters of an estimator, which fit in half of the legend
_TALLEST = 4  # the axis holds a density up to this over the standard deviation: ten times the peak of a normal law


def plot_coverage_law(
    sample: "SamplePrediction | Simulation | IntervalSimulation | EstimatorSimulation",
    ax: Axes | None = None,
    *,
    label: str | None = None,
    **line: Any,
) -> Axes:
    """Draw the law of one fit's coverage over training sets, with its mean and the target.

    A result of `predict_sample` is drawn as a density with its 90% range, and one of `simulate` as a histogram. Call
    it again with the same axes to compare them, or to compare estimators. The other arguments are as in
    `plot_coverage`.
    """
    require_drawable("plot_coverage_law", sample)
    if isinstance(sample, SamplePrediction):
        require_one_point("sample", sample.coverage)
    ax, fields = axes(ax), sample.to_dict()
    setting = setting_of(fields, without=("gamma",))
    lowest_top = 0.0 if ax.get_autoscaley_on() else ax.get_ylim()[1]
    if isinstance(sample, SamplePrediction):
        curve, highest = _draw_density(ax, sample, next_series(ax, setting, "density in theory", label), line)
    else:
        heading = textwrap.shorten(fields.get("estimator", "plain fit"), _LONGEST_NAME, placeholder=" ...")
        curve, highest = _draw_trials(ax, sample.coverage, next_series(ax, setting, heading, label), line)

    mean = float(np.mean(sample.coverage))
    ax.axvline(mean, ymax=BELOW_LEGEND, color=curve.get_color(), linestyle="--", linewidth=1, label=f"mean: {mean:.3f}")
    target = fields["tau"] if "tau" in fields else fields["upper_level"] - fields["lower_level"]
    mark_target(ax, ax.axvline(target, ymax=BELOW_LEGEND), f"target: {target:g}")
    ax.set(xlabel="coverage of one fit", ylabel="density over training sets")
    ax.set_ylim(0, max(lowest_top, HEADROOM * highest) or 1.0)
    name_series(ax)
    legend(ax, loc="upper center", ncols=2, frameon=False)
    return ax


def _draw_density(ax: Axes, sample: SamplePrediction, series: Series, line: Mapping[str, Any]) -> tuple[Line2D, float]:
    """Draw the predicted law, and return its line and the height that must be in view."""
    look = {"color": style(series.number).color}
    if not sample.coverage_sd > 0:
        return draw_series(ax, [], [], series, look, line), 0.0
    low, high = sample.coverage_range(0.9)
    x = np.union1d(np.linspace(*sample.coverage_range(_SHOWN), POINTS), [low, high])
    density = sample.coverage_law.pdf(x)
    curve = draw_series(ax, x, density, series, look, line)
    inside, words = ((x >= low) & (x <= high)).tolist(), f"90% of training sets: {low:.3f} to {high:.3f}"
    ax.fill_between(x, density, where=inside, color=curve.get_color(), alpha=0.25, linewidth=0, label=words)
    return curve, min(density[np.isfinite(density)].max(), _TALLEST / sample.coverage_sd)


def _draw_trials(ax: Axes, coverage: Array, series: Series, line: Mapping[str, Any]) -> tuple[Line2D, float]:
    """Draw the histogram of the trials, and return its outline and its height."""
    density, edges = np.histogram(coverage, "rice", density=True)
    x, y = np.repeat(edges, 2), np.r_[0, np.repeat(density, 2), 0]
    look = style(series.number)
    outline = draw_series(ax, x, y, series, {"color": look.color}, line)
    color = outline.get_color()
    ax.fill_between(x, y, facecolor=(color, 0.15), edgecolor=(color, 0.5), linewidth=0, hatch=look.hatch[:2])
    return outline, density.max()
