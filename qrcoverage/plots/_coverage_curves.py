"""The predicted coverage of a bound or an interval, as a curve against one of its arguments."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qrcoverage.asymptotics import (
    IntervalPrediction,
    PopulationInterval,
    PopulationPrediction,
    Prediction,
    SamplePrediction,
    predict_interval,
)
from qrcoverage.plots._drawing import (
    COVERAGE_LABEL,
    MARK,
    STRENGTHS,
    axes,
    curves,
    draw_curve,
    horizontal_argument,
    legend,
    mark_target,
    mark_target_coverage,
    name_series,
    require_drawable,
    set_horizontal_axis,
    style,
)

_POINTS = 49  # of the curve that is drawn through a single interval
_LARGEST_GAMMA = 0.95  # of that curve, since without a penalty the fit ends at γ = 1
_ROOM = 1.5  # with a penalty it goes at least this far past the interval's own γ
_MARKERS = 8  # on each of an interval's two curves, which have one colour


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
    set_horizontal_axis(ax, frame, x)
    ax.set_ylabel("bias, coverage $-\\;\\tau$" if bias else COVERAGE_LABEL)
    name_series(ax)
    legend(ax)
    return ax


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
    set_horizontal_axis(ax, frame, "n")
    ax.set_ylabel("coverage")
    name_series(ax)
    legend(ax)
    return ax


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
    ax = axes(ax)
    if isinstance(prediction, IntervalPrediction) and prediction.method is None and not np.ndim(prediction.coverage):
        plot_interval(_through(prediction), ax, against=against, label=label, **line)
        marks = ax.plot([prediction.gamma] * 2, [prediction.coverage, prediction.crossing], **MARK)
        marks[0].set_label(f"$\\gamma$ = {prediction.gamma:.4g}")
        legend(ax)
        return ax

    frame = prediction.to_frame()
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
    set_horizontal_axis(ax, frame, x)
    ax.set(ylabel="fraction of new rows", ylim=(-0.02, 1))
    name_series(ax)
    legend(ax)
    return ax


def _through(point: IntervalPrediction) -> IntervalPrediction:
    """Return the same interval over a range of γ that holds its own."""
    fit = point.lower
    gammas = np.linspace(0, max(_LARGEST_GAMMA, point.gamma if fit.penalty is None else _ROOM * point.gamma), _POINTS)
    laws: dict[str, Any] = {"penalty": fit.penalty, "noise": fit.noise, "signal": fit.signal}
    return predict_interval(gammas, point.lower_level, point.upper_level, on_error="nan", **laws)
