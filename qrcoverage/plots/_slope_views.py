"""Views of the confidence intervals for slopes."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from qrcoverage._base import Array, InvalidValueError, column_positions
from qrcoverage.plots._drawing import GUIDE, axes, draw_series, next_series, require_drawable, style

if TYPE_CHECKING:
    from qrcoverage.inference import SlopeInference

_MOST_LABELS = 40  # more names than this overlap, so only every so many are written
_ROW_HEIGHT, _FRAME_HEIGHT = 0.2, 1.4  # inches of a new figure: for a line of small text, and for all the rest
_MARGIN = 0.12  # of the range of the finite ends, so that an infinite end runs visibly past them
_FLAGGED = "drives the spread: may undercover"


def plot_slopes(
    result: "SlopeInference", ax: Axes | None = None, *, columns: object = None, per_sd: bool = False
) -> Axes:
    """Draw each slope with its confidence interval. An infinite end is an arrow at the edge.

    Args:
        result: The result of `slope_inference`, whose `confidence_level` is used.
        ax: The axes to draw on.
        columns: The names or positions of the columns, from top to bottom. By default all that are not redundant.
        per_sd: Whether to multiply each slope by the standard deviation of its column, so that units do not matter.
    """
    require_drawable("plot_slopes", result)
    if columns is None:
        shown = np.flatnonzero(~result.redundant)
        interval = np.array(result.confidence_interval())[:, shown]
    else:
        shown = np.array(_positions(result, "columns", columns))
        interval = np.array(result.confidence_interval(columns=columns))
    unit = result.column_sd[shown] if per_sd else 1.0
    coef, (low, high) = result.coef[shown] * unit, interval * unit
    is_new, ax, rows = ax is None, axes(ax), np.arange(shown.size)
    if is_new:
        ax.figure.set_figheight(_FRAME_HEIGHT + _ROW_HEIGHT * min(shown.size, _MOST_LABELS))  # type: ignore[union-attr]

    left, right = _limits(coef, low, high)
    flagged, size = result.drives_spread[shown], 5 if shown.size <= _MOST_LABELS else 2.5
    for k, (group, label) in enumerate([(~flagged, None), (flagged, _FLAGGED)]):
        look = style(k)
        ends = np.maximum(low[group], left), np.minimum(high[group], right)
        ax.hlines(rows[group], *ends, color=look.color, linestyle=look.dashes)
        ax.plot(coef[group], rows[group], look.marker, color=look.color, markersize=size, label=label)
        for end, edge, arrow in ((low, left, "<"), (high, right, ">")):
            unbounded = rows[group & np.isinf(end)]
            ax.plot(np.full(unbounded.size, edge), unbounded, arrow, color=look.color, markersize=size, clip_on=False)
    ax.axvline(0, **GUIDE)

    labelled = rows[:: -(-shown.size // _MOST_LABELS)]
    ax.set_yticks(labelled, [_plain_text(result.terms[j]) for j in shown[labelled]], fontsize="small")
    what = "slope per standard deviation" if per_sd else "slope"
    xlabel = f"{what} at $\\tau$ = {result.tau:g}, with its {100 * result.confidence_level:.10g}% interval"
    ax.set(xlabel=xlabel, xlim=(left, right), ylim=(shown.size - 0.5, -0.5))
    if flagged.any():
        ax.legend(fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    return ax


def plot_slope_against_tau(
    results: Iterable["SlopeInference"],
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
    (j,) = _positions(first, "column", [column])
    if first.redundant[j]:
        raise InvalidValueError(f"is {first.terms[j]!r}, which is redundant and so has no slope", argument="column")
    taus, coef = np.array([(result.tau, result.coef[j]) for result in ordered]).T
    low, high = np.hstack([result.confidence_interval(columns=[column]) for result in ordered])

    ax, flagged = axes(ax), any(result.drives_spread[j] for result in ordered)
    series, name = next_series(ax, {}, "", label), _plain_text(first.terms[j])
    look, (bottom, top) = style(series.number or flagged), _limits(coef, low, high)
    if series.number:
        bottom, top = min(bottom, ax.get_ylim()[0]), max(top, ax.get_ylim()[1])
    band = f"{100 * first.confidence_level:.10g}% interval at each $\\tau$" + f" ({_FLAGGED})" * flagged
    curve = draw_series(ax, taus, coef, series, {"color": look.color, "marker": look.marker, "markersize": 4}, line)
    curve.set_label(label or f"fitted slope of {name}")
    color = curve.get_color()
    ax.fill_between(taus, np.maximum(low, bottom), np.minimum(high, top), color=color, alpha=0.2, label=band)
    for end, edge, arrow in ((low, bottom, "v"), (high, top, "^")):
        ax.plot(taus[np.isinf(end)], np.full(np.isinf(end).sum(), edge), arrow, color=color, clip_on=False)
    ax.axhline(0, **GUIDE)
    ax.set(
        xlabel="quantile level, $\\tau$", ylabel="slope" if series.number else f"slope of {name}", ylim=(bottom, top)
    )
    ax.legend(fontsize="small")
    return ax


def _at_several_levels(results: Any) -> list["SlopeInference"]:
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


def _positions(result: "SlopeInference", name: str, columns: object) -> list[int]:
    return column_positions(name, columns, result.feature_names or result.terms, result.coef.size)


def _limits(*values: Array) -> tuple[float, float]:
    """Return the limits of an axis that shows 0 and every finite value."""
    shown = np.concatenate([[0.0], *values])
    least, most = shown[np.isfinite(shown)].min(), shown[np.isfinite(shown)].max()
    margin = _MARGIN * (most - least or 1.0)
    return least - margin, most + margin


def _plain_text(name: str) -> str:
    """Keep Matplotlib from reading a column's name as a formula."""
    return name.replace("$", r"\$")
