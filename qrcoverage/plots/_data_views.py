"""Views of the results for a user's own table: its slopes, its diagnosis, and the coverage of its rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from qrcoverage._base._arguments import Array
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage.asymptotics import PopulationInterval, PopulationPrediction
from ._axes import axes, label_axis, named_rows, new_entry, show_range, tick_sizes
from ._drawing import (
    AXIS_LABELS,
    COVERAGE_LABEL,
    FRACTION,
    GUIDE,
    ON_FRAME,
    draw_series,
    finished,
    mark_target,
    mark_target_coverage,
    name_series,
    next_series,
    require_drawable,
    setting_of,
    style,
)

if TYPE_CHECKING:
    from qrcoverage.estimators import Diagnosis
    from qrcoverage.inference import SlopeInference

_MOST_LABELS = 40  # more names than this overlap, so only every so many are written
_ROW_HEIGHT, _FRAME_HEIGHT = 0.2, 1.4  # inches of a new figure: for a line of small text, and for all the rest
_MARGIN = 0.12  # of the range of the finite ends, so that an infinite end runs visibly past them
_SHIFTS = (0, 0.25, -0.25, 0.125, -0.125)  # from its row, for each result on the same axes
_FLAGGED = "drives the spread: may undercover"


def plot_slopes(
    result: SlopeInference, ax: Axes | None = None, *, columns: object = None, per_sd: bool = False
) -> Axes:
    """Draw each slope with its confidence interval. An infinite end is an arrow at the edge.

    Args:
        result: The result of `slope_inference`, whose `confidence_level` is used.
        ax: The axes to draw on. Several results can share them, and a column of the same name keeps its row.
        columns: The names or positions of the columns, from top to bottom. By default all that are not redundant.
        per_sd: Whether to multiply each slope by the standard deviation of its column, so that units do not matter.
    """
    require_drawable("plot_slopes", result)
    if columns is None:
        shown = np.flatnonzero(~result.redundant)
        interval = np.array(result.confidence_interval())[:, shown]
    else:
        shown = np.array(result._positions(columns))
        interval = np.array(result.confidence_interval(columns=columns))
    unit = result.column_sd[shown] if per_sd else 1.0
    coef, (low, high) = result.coef[shown] * unit, interval * unit
    is_new, ax = ax is None, axes(ax)
    if is_new:
        ax.figure.set_figheight(_FRAME_HEIGHT + _ROW_HEIGHT * min(shown.size, _MOST_LABELS))  # type: ignore[union-attr]

    words = f"$\\tau$ = {result.tau:g}, with its {100 * result.confidence_level:.10g}% interval"
    series, what = next_series(ax, {}, words, None), "slope per standard deviation" if per_sd else "slope"
    rows = np.array(named_rows(ax, (_plain_text(result.terms[j]) for j in shown), _MOST_LABELS), dtype=np.float64)
    rows += _SHIFTS[series.number % len(_SHIFTS)]
    left, right = show_range(ax, "x", *_limits(coef, low, high))

    flagged, size = result.drives_spread[shown], 5 if shown.size <= _MOST_LABELS else 2.5
    own = style(series.number + bool(series.number))  # the second style is that of the first plot's flagged slopes
    of_flagged = style(1)._replace(color=own.color) if series.number else style(1)
    for group, look in ((~flagged, own._replace(dashes="-")), (flagged, of_flagged)):
        ends = np.maximum(low[group], left), np.minimum(high[group], right)
        ax.hlines(rows[group], *ends, color=look.color, linestyle=look.dashes)
        points: dict[str, Any] = {"marker": look.marker, "linestyle": "", "color": look.color, "markersize": size}
        if group is not flagged:
            draw_series(ax, coef[group], rows[group], series, points, {})
        elif flagged.any():
            ax.plot(coef[group], rows[group], label=new_entry(ax, _FLAGGED), **points)
        for end, edge, arrow in ((low, left, "<"), (high, right, ">")):
            unbounded = rows[group & np.isinf(end)]
            ax.plot(np.full(unbounded.size, edge), unbounded, arrow, color=look.color, markersize=size, **ON_FRAME)
    ax.axvline(0, **GUIDE)

    label_axis(ax, "x", f"{what} at {words}", what)
    if series.number:
        name_series(ax)
    if series.number or flagged.any():
        ax.legend(fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    return ax


def plot_slope_against_tau(
    results: Iterable[SlopeInference],
    column: object,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    **line: Any,
) -> Axes:
    """Draw one slope against τ, with a band of its confidence intervals. The band holds at each τ, and not jointly.

    Args:
        results: The results of `slope_inference` for the same data at several levels τ.
        column: The name or the position of the column.
        ax: The axes to draw on. Several columns can share them.
        label: The entry in the legend.
        **line: Keywords for matplotlib's `plot`.
    """
    ordered = _at_several_levels(results)
    first = ordered[0]
    j, *others = first._positions([column], "column")
    if others:
        raise InvalidValueError(f"must be one level of {column!r}, such as {first.terms[j]!r}", argument="column")
    if first.redundant[j]:
        raise InvalidValueError(f"is {first.terms[j]!r}, which is redundant and so has no slope", argument="column")
    taus, coef = np.array([(result.tau, result.coef[j]) for result in ordered]).T
    low, high = np.hstack([result.confidence_interval(columns=[column]) for result in ordered])

    ax, flagged = axes(ax), any(result.drives_spread[j] for result in ordered)
    name = _plain_text(first.terms[j])
    series = next_series(ax, {}, f"fitted slope of {name}", label)
    look, (bottom, top) = style(series.number or flagged), show_range(ax, "y", *_limits(coef, low, high))
    band = f"{100 * first.confidence_level:.10g}% interval at each $\\tau$" + f" ({_FLAGGED})" * flagged
    curve = draw_series(ax, taus, coef, series, {"color": look.color, "marker": look.marker, "markersize": 4}, line)
    name_series(ax)
    color, band = curve.get_color(), new_entry(ax, band)
    ax.fill_between(taus, np.maximum(low, bottom), np.minimum(high, top), color=color, alpha=0.2, label=band)
    for end, edge, arrow in ((low, bottom, "v"), (high, top, "^")):
        ax.plot(taus[np.isinf(end)], np.full(np.isinf(end).sum(), edge), arrow, color=color, **ON_FRAME)
    ax.axhline(0, **GUIDE)
    label_axis(ax, "x", "quantile level, $\\tau$")
    label_axis(ax, "y", f"slope of {name}", "slope")
    ax.legend(fontsize="small")
    return ax


def _at_several_levels(results: Any) -> list[SlopeInference]:
    """Return results for one table in the order of τ."""
    listed = list(results) if isinstance(results, Iterable) else [results]
    for result in listed:
        require_drawable("plot_slope_against_tau", result)
    if len({result.tau for result in listed}) < 2:
        remedy = "pass [slope_inference(X, y, tau) for tau in taus]"
        raise InvalidValueError("must hold at least two levels of tau", argument="results", remedies=[remedy])
    if len({(result.terms, result.n, result.confidence_level) for result in listed}) > 1:
        raise InvalidValueError("must all have the same rows, columns and confidence_level", argument="results")
    return sorted(listed, key=lambda result: result.tau)


def _limits(*values: Array) -> tuple[float, float]:
    """Return the limits of an axis that shows 0 and every finite value."""
    shown = np.concatenate([[0.0], *values])
    least, most = shown[np.isfinite(shown)].min(), shown[np.isfinite(shown)].max()
    margin = _MARGIN * (most - least or 1.0)
    return least - margin, most + margin


def _plain_text(name: str) -> str:
    """Keep Matplotlib from reading a column's name as a formula."""
    return name.replace("$", r"\$")


def plot_diagnosis(
    diagnosis: Diagnosis | None,
    ax: Axes | None = None,
    *,
    more_rows: Mapping[int, float] | None = None,
    tau: float | None = None,
) -> Axes:
    """Draw a fit's leave-one-out coverage with its 95% interval, beside the target.

    Args:
        diagnosis: The result of `diagnose`, or None where there is no plain fit.
        ax: The axes to draw on.
        more_rows: The coverage that is predicted at other numbers of rows, as by `Population.predict`.
        tau: The target, if there is no diagnosis.
    """
    if diagnosis is not None:
        require_drawable("plot_diagnosis", diagnosis)
    ax, more_rows = axes(ax), more_rows or {}
    sizes = [*([diagnosis.n] if diagnosis else []), *more_rows]
    earlier = len(ax.get_legend_handles_labels()[1])  # so that a second plot has colours of its own
    if diagnosis:
        tau, (low, high), measured = diagnosis.tau, diagnosis.coverage_interval(), diagnosis.loo_coverage
        label = new_entry(ax, f"this fit: {measured:.3f}, with its 95% interval")
        ax.errorbar(
            sizes[0],
            measured,
            [[measured - low], [high - measured]],
            fmt="s",
            color=style(earlier + 1).color,
            capsize=4,
            label=label,
        )
    if more_rows:
        label = new_entry(ax, "predicted with more rows")
        ax.plot(list(more_rows), list(more_rows.values()), "o-", color=style(earlier).color, label=label)
    if tau is not None:
        mark_target(ax, ax.axhline(tau), f"target: {tau:g}")
    label_axis(ax, "x", AXIS_LABELS["n"])
    label_axis(ax, "y", COVERAGE_LABEL, FRACTION)
    tick_sizes(ax, sizes)
    ax.margins(0.1)
    ax.legend(fontsize="small")
    return ax


def plot_row_coverage(
    prediction: PopulationPrediction | PopulationInterval,
    ax: Axes | None = None,
    *,
    by: object = "leverage",
    groups: int = 10,
    label: str | None = None,
    **line: Any,
) -> Axes:
    """Draw the coverage against leverage or a column, in the groups of `coverage_by`, for a single point.

    `label` and the line's keywords are as in `plot_coverage`.
    """
    require_drawable("plot_row_coverage", prediction)
    table, ax = prediction.coverage_by(by, groups), axes(ax)
    series = next_series(ax, setting_of(prediction.to_dict()), "a group of rows", label)
    look = {"color": style(series.number).color, "marker": style(series.number).marker}
    curve = draw_series(ax, table["median"], table["coverage"], series, look, line)
    words = f"all rows: {prediction.coverage:.3f}"
    ax.axhline(prediction.coverage, color=curve.get_color(), linestyle="--", linewidth=1, label=words)
    mark_target_coverage(ax, prediction.to_frame())
    name = by if isinstance(by, str) else f"column {by!s}" if np.isscalar(by) else getattr(by, "name", None) or "value"
    label_axis(ax, "x", f"{name}, median of the group")
    label_axis(ax, "y", "coverage", FRACTION)
    return finished(ax)
