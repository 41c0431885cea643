"""Views of the predicted coverage: against an argument, over training sets, and where each correction reaches it."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from qrcoverage._base._arguments import Array, ArrayLike, brief, levels
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage.asymptotics import (
    IntervalPrediction,
    PopulationInterval,
    PopulationPrediction,
    Prediction,
    SamplePrediction,
    critical_gamma,
    predict_interval,
)
from ._axes import axes, label_axes, label_axis, new_entry, show_range
from ._drawing import (
    AXIS_LABELS,
    BELOW_LEGEND,
    COVERAGE_LABEL,
    FRACTION,
    HEADROOM,
    MARK,
    POINTS,
    STRENGTHS,
    Series,
    curves,
    draw_curve,
    draw_series,
    finished,
    horizontal_argument,
    legend,
    mark_target,
    mark_target_coverage,
    name_setting,
    next_series,
    require_drawable,
    require_one_point,
    set_horizontal_axis,
    setting_of,
    style,
)

if TYPE_CHECKING:
    from qrcoverage.validation import EstimatorSimulation, IntervalSimulation, Simulation

_POINTS = 49  # of the curve that is drawn through a single interval
_LARGEST_GAMMA = 0.95  # of that curve, since without a penalty the fit ends at γ = 1
_ROOM = 1.5  # with a penalty it goes at least this far past the interval's own γ
_MARKERS = 8  # on each of an interval's two curves, which have one colour

_SHOWN = 0.9995  # the probability of the part of a law that is drawn
_LONGEST_NAME = 48  # characters of an estimator, which fit in half of the legend
_TALLEST = 4  # the axis holds a density up to this over the standard deviation: ten times the peak of a normal law

_LEVELS = 41  # along an edge, which is smooth
_LEAST_LEVEL, _MOST_LEVEL = 0.5001, 0.9995  # the median needs no correction, and the edges reach γ = 0 at τ = 1
_ROOM_PAST_MARK = 1.25  # the plane ends this far past the setting, if a penalty lets it go past γ = 1


def plot_coverage(
    prediction: Prediction | SamplePrediction | PopulationPrediction,
    ax: Axes | None = None,
    *,
    against: str | None = None,
    bias: bool = False,
    label: str | None = None,
    **line: Any,
) -> Axes:
    """Draw the coverage against the argument that varies, with a curve for each value of the other arguments.

    Call it again with the same axes to add more curves. The legend names what sets each curve apart, and the title
    what they have in common. The target is dotted.

    Args:
        prediction: A grid from `predict`, `predict_sample` or `Population.predict`.
        ax: The axes to draw on. By default there is a new figure.
        against: The column of the prediction's frame to put on the horizontal axis. By default it is the first that
            varies of `gamma`, `n`, `d`, `tau`, a strength and `intercept`.
        bias: Whether to draw the coverage less τ.
        label: The entry in the legend.
        **line: Keywords for matplotlib's `plot`, such as `color` or `linewidth`.

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> gamma = np.linspace(0, 0.8, 41)
        >>> ax = qc.plots.plot_coverage(qc.predict(gamma, 0.9), bias=True)
        >>> ax = qc.plots.plot_coverage(qc.predict(gamma, 0.9, penalty=qc.L2(0.1)), ax, bias=True)
    """
    require_drawable("plot_coverage", prediction)
    frame = prediction.to_frame()
    x = horizontal_argument(frame, ["gamma", "n", "d", "tau", *STRENGTHS, "intercept"], against)
    frame["bias"] = frame["coverage"] - frame["tau"]
    ax = axes(ax)
    for curve in curves(ax, prediction.to_dict(), frame, x, label, heading="gamma" if x == "tau" else "tau"):
        draw_curve(ax, curve, x, "bias" if bias else "coverage", line)

    if bias:
        mark_target(ax, ax.axhline(0), "no bias")
    elif x == "tau":
        taus = np.unique(frame["tau"])
        mark_target(ax, ax.plot(taus, taus)[0])
    else:
        mark_target_coverage(ax, frame)
    set_horizontal_axis(ax, x)
    if bias:
        label_axis(ax, "y", "bias, coverage $-\\;\\tau$")
    else:
        label_axis(ax, "y", COVERAGE_LABEL, FRACTION)
    return finished(ax)


def plot_coverage_against_n(
    prediction: PopulationPrediction | PopulationInterval | SamplePrediction,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    **line: Any,
) -> Axes:
    """Draw the coverage of a bound or an interval against n. The rest is as in `plot_coverage`."""
    require_drawable("plot_coverage_against_n", prediction)
    ax, frame = axes(ax), prediction.to_frame()
    for curve in curves(ax, prediction.to_dict(), frame, "n", label, heading="tau" if "tau" in frame else "levels"):
        draw_curve(ax, curve, "n", "coverage", line)
    mark_target_coverage(ax, frame)
    set_horizontal_axis(ax, "n")
    label_axis(ax, "y", "coverage", FRACTION)
    return finished(ax)


def plot_interval(
    prediction: IntervalPrediction | PopulationInterval,
    ax: Axes | None = None,
    *,
    against: str | None = None,
    label: str | None = None,
    **line: Any,
) -> Axes:
    """Draw an interval's coverage, and the chance that its ends cross. The arguments are as in `plot_coverage`.

    A single point from `predict_interval` is marked on the curves against γ that pass through it.
    """
    require_drawable("plot_interval", prediction)
    if isinstance(prediction, IntervalPrediction) and prediction.method is None and not np.ndim(prediction.coverage):
        ax = plot_interval(_through(prediction), ax, against=against, label=label, **line)
        marks = ax.plot([prediction.gamma] * 2, [prediction.coverage, prediction.crossing], **MARK)
        marks[0].set_label(f"$\\gamma$ = {prediction.gamma:.4g}")
        legend(ax)
        return ax

    ax, frame = axes(ax), prediction.to_frame()
    x = horizontal_argument(frame, ["gamma", "n", *STRENGTHS], against)
    for curve in curves(ax, prediction.to_dict(), frame, x, label, heading="levels"):
        marked = {
            "marker": style(curve.series.number).marker,
            "markersize": 4,
            "markevery": max(len(curve.points) // _MARKERS, 1),
        }
        draw_curve(ax, curve.of("coverage", **marked, linestyle="-"), x, "coverage", line)
        draw_curve(ax, curve.of("ends cross", **marked, linestyle="--", markerfacecolor="white"), x, "crossing", line)
    mark_target_coverage(ax, frame)
    set_horizontal_axis(ax, x)
    label_axis(ax, "y", FRACTION)
    show_range(ax, "y", -0.02, 1)
    return finished(ax)


def _through(point: IntervalPrediction) -> IntervalPrediction:
    """Return the same interval over a range of γ that holds its own."""
    gammas = np.linspace(0, max(_LARGEST_GAMMA, point.gamma if point.penalty is None else _ROOM * point.gamma), _POINTS)
    return predict_interval(gammas, point.lower_level, point.upper_level, on_error="nan", **point._model.keywords)


def plot_coverage_law(
    sample: SamplePrediction | Simulation | IntervalSimulation | EstimatorSimulation,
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
    if isinstance(sample, SamplePrediction):
        curve, highest = _draw_density(ax, sample, next_series(ax, setting, "density in theory", label), line)
    else:
        heading = textwrap.shorten(fields.get("estimator", "plain fit"), _LONGEST_NAME, placeholder=" ...")
        curve, highest = _draw_trials(ax, sample.coverage, next_series(ax, setting, heading, label), line)

    mean = float(np.mean(sample.coverage))
    ax.axvline(mean, ymax=BELOW_LEGEND, color=curve.get_color(), linestyle="--", linewidth=1, label=f"mean: {mean:.3f}")
    target = fields["tau"] if "tau" in fields else fields["upper_level"] - fields["lower_level"]
    mark_target(ax, ax.axvline(target, ymax=BELOW_LEGEND), f"target: {target:g}")
    label_axes(ax, "coverage of one fit", "density over training sets")
    show_range(ax, "y", 0, HEADROOM * highest or 1.0)
    return finished(ax, loc="upper center", ncols=2, frameon=False)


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
    earlier = len(ax.collections)
    heading = "In each setting" if earlier else heading
    for label, critical, k in (("additive adjustment", additive, 1), ("level adjustment", level, 0)):
        look, edge, entry = style(k + earlier), np.minimum(critical, largest_gamma), new_entry(ax, label)
        fill = "none" if look.hatch else (look.color, 0.25)
        ax.fill_betweenx(tau, 0, edge, facecolor=fill, edgecolor=look.color, hatch=look.hatch[:2], label=entry)
        ax.plot(edge, tau, color=look.color, linestyle=look.dashes)
    label_axis(ax, "x", AXIS_LABELS["gamma"])
    label_axis(ax, "y", "target coverage $\\tau$")
    show_range(ax, "x", 0, largest_gamma)
    show_range(ax, "y", tau.min(), tau.max())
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
        critical_gamma(taus, method=method, **prediction._model.keywords) for method in ("level", "additive")
    )
    largest = 1.0 if penalty is None else max(_ROOM_PAST_MARK * gamma, 1.0)
    heading = "Without a penalty" if penalty is None else "With this penalty"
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
    is_alone = len(ax.texts) == 1
    name_setting(ax, setting_of(prediction.to_dict(), without=("gamma", "tau")) if is_alone else {})
    return ax
