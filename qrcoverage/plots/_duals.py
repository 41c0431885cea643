"""Views of the dual variables: their limiting law, and their histogram in a simulation."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from qrcoverage._base import InvalidValueError, Remedy
from qrcoverage.asymptotics import DualLaw, Prediction
from qrcoverage.plots._drawing import (
    BELOW_LEGEND,
    BINS,
    GUIDE,
    POINTS,
    axes,
    draw_histogram,
    draw_law,
    legend,
    name_setting,
    next_series,
    require_drawable,
    require_one_point,
    setting_of,
)

if TYPE_CHECKING:
    from qrcoverage.validation import DualHistogram, Simulation

# If all but this probability at each end lies within this fraction of the range, only that part is drawn.
_UNSEEN, _CRAMPED = 1e-4, 0.3
_MARGIN = 0.22  # of the range, on each side, which leaves room for the masses that are written there


def plot_dual_law(
    prediction: Prediction | DualLaw, ax: Axes | None = None, *, label: str | None = None, **line: Any
) -> Axes:
    """Draw the limiting law of the duals for a single point: its density, its two atoms, and the covered part.

    At an extreme level the law keeps to one end of its range. Only that end is drawn, and the legend gives the rest.
    The other arguments are as in `plot_coverage`.
    """
    require_drawable("plot_dual_law", prediction)
    law = prediction.dual_law if isinstance(prediction, Prediction) else prediction
    require_one_point("prediction", law.atom_lower)
    ax, (lower, upper) = axes(ax), law.support()
    start, end = min(float(law.ppf(_UNSEEN)), 0.0), max(float(law.ppf(1 - _UNSEEN)), 0.0)
    if not 0 < end - start < _CRAMPED:
        start, end = lower, upper
    quantiles = np.clip(law.ppf(np.linspace(0, 1, POINTS // 2)[1:-1]), start, end)  # dense where the mass is
    t = np.unique(np.r_[np.linspace(start, end, POINTS), quantiles, 0])
    density, atoms = law.pdf(t), {lower: law.atom_lower, upper: law.atom_upper}

    series = next_series(ax, setting_of(prediction.to_dict()), "density in theory", label)
    curve = draw_law(ax, t, density, {at: mass for at, mass in atoms.items() if start <= at <= end}, series, line)
    if not series.number:
        words = f"with the left atom, $P(\\eta \\leq 0)$ = {law.cdf(0):.4f}"
        ax.fill_between(t, density, where=(t <= 0).tolist(), color=curve.get_color(), alpha=0.25, lw=0, label=words)
    for at, mass in atoms.items():
        if not start <= at <= end:
            ax.plot([], [], " ", label=f"off the axis: an atom of {mass:.2g} at {at:.6g}")
    return _finished(ax, start, end)


def plot_dual_histogram(histogram: "Simulation | DualHistogram", ax: Axes | None = None) -> Axes:
    """Draw simulated duals.

    Args:
        histogram: The result of `simulate` with `keep_duals=True`; call `plot_dual_law` on the same axes to add the
            theory. Or the `histogram` of a check, which has its theory with it.
        ax: The axes to draw on.
    """
    from qrcoverage.validation import DualHistogram

    require_drawable("plot_dual_histogram", histogram)
    words = f"simulation, n = {histogram.n:,}"
    if isinstance(histogram, DualHistogram):
        ax, ends = axes(ax), histogram.t[[0, -1]].tolist()
        draw_histogram(ax, histogram.edges, histogram.density, dict(zip(ends, histogram.atoms, strict=True)), words)
        atoms = dict(zip(ends, histogram.theory_atoms, strict=True))
        draw_law(ax, histogram.t, histogram.theory_density, atoms, next_series(ax, {}, "density in theory", None), {})
        return _finished(ax, *ends)

    if (duals := histogram.duals) is None:
        raise InvalidValueError("the simulation kept no duals", remedies=[Remedy("run it with {}", "keep_duals", True)])
    ax, lower, upper = axes(ax), histogram.tau - 1, histogram.tau
    counts, edges = np.histogram(duals[(lower < duals) & (duals < upper)], BINS, (lower, upper))
    atoms = {lower: float(histogram.atom_lower.mean()), upper: float(histogram.atom_upper.mean())}
    draw_histogram(ax, edges, counts / duals.size / np.diff(edges), atoms, words)
    name_setting(ax, setting_of(histogram.to_dict()))
    return _finished(ax, lower, upper)


def _finished(ax: Axes, start: float, end: float) -> Axes:
    margin = _MARGIN * (end - start)
    left, right = (start, end) if ax.get_autoscalex_on() else ax.get_xlim()
    ax.set(xlabel="dual variable $\\eta$", xlim=(min(left, start - margin), max(right, end + margin)))
    ax.axvline(0, ymax=BELOW_LEGEND, **GUIDE)
    legend(ax, loc="upper center", frameon=False)
    return ax
