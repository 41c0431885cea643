"""Views of the dual variables and of the fitted coefficients: their limiting laws, beside those of a simulation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from qrcoverage._base._refusals import InvalidValueError, Remedy
from qrcoverage.asymptotics import CoefficientLaw, DualLaw, Prediction
from ._axes import axes, label_axes, label_axis, show_range
from ._drawing import (
    BELOW_LEGEND,
    BINS,
    GUIDE,
    POINTS,
    STRENGTHS,
    curves,
    draw_curve,
    draw_histogram,
    draw_law,
    finished,
    horizontal_argument,
    legend,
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

_TAIL = 0.005  # the fraction of the coefficients outside the atoms that lies beyond each end of the axis
_ATOM_DIGITS = 9  # coefficients that agree to these digits are the same value
_LEAST_ATOM = 0.005  # the fraction of simulated coefficients that must share a value for it to be drawn as an atom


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
    return _with_dual_axis(ax, start, end)


def plot_dual_histogram(histogram: Simulation | DualHistogram, ax: Axes | None = None) -> Axes:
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
        atoms = dict(zip(ends, histogram.atoms, strict=True))
        draw_histogram(ax, histogram.edges, histogram.density, atoms, next_series(ax, {}, words, None))
        atoms = dict(zip(ends, histogram.theory_atoms, strict=True))
        draw_law(ax, histogram.t, histogram.theory_density, atoms, next_series(ax, {}, "density in theory", None), {})
        return _with_dual_axis(ax, *ends)

    if (duals := histogram.duals) is None:
        raise InvalidValueError("the simulation kept no duals", remedies=[Remedy("run it with {}", "keep_duals", True)])
    ax, lower, upper = axes(ax), histogram.tau - 1, histogram.tau
    counts, edges = np.histogram(duals[(lower < duals) & (duals < upper)], BINS, (lower, upper))
    atoms = {lower: float(histogram.atom_lower.mean()), upper: float(histogram.atom_upper.mean())}
    series = next_series(ax, setting_of(histogram.to_dict()), words, None)
    draw_histogram(ax, edges, counts / duals.size / np.diff(edges), atoms, series)
    return _with_dual_axis(ax, lower, upper)


def _with_dual_axis(ax: Axes, start: float, end: float) -> Axes:
    margin = _MARGIN * (end - start)
    show_range(ax, "x", start - margin, end + margin)
    label_axis(ax, "x", "dual variable $\\eta$")
    ax.axvline(0, ymax=BELOW_LEGEND, **GUIDE)
    legend(ax, loc="upper center", frameon=False)
    return ax


def plot_coefficient_law(
    result: Prediction | CoefficientLaw | Simulation, ax: Axes | None = None, *, label: str | None = None, **line: Any
) -> Axes:
    """Draw the law of a fitted coefficient √d·β̂_j, with any atom that the penalty makes.

    A prediction is drawn as a density, and a simulation with `keep_coef=True` as a histogram. Call it with each on the
    same axes to compare them. The other arguments are as in `plot_coverage`.

    Examples:
        >>> import qrcoverage as qc
        >>> trials = qc.simulate(200, 60, 0.9, penalty=qc.L1(0.3), trials=20, keep_coef=True)
        >>> ax = qc.plots.plot_coefficient_law(trials)
        >>> ax = qc.plots.plot_coefficient_law(qc.predict(0.3, 0.9, penalty=qc.L1(0.3)), ax)
    """
    require_drawable("plot_coefficient_law", result)
    if isinstance(result, Prediction | CoefficientLaw):
        law = result.coefficient_law if isinstance(result, Prediction) else result
        require_one_point("result", law.atom_zero)
        ax, atoms = axes(ax), {at: mass for at, mass in law.atoms.items() if mass > 0}
        tail = _TAIL * (1 - sum(atoms.values())) or _TAIL
        ends = [*law.ppf([tail, 1 - tail]), *atoms]
        t = np.linspace(*(_widened(min(ends), max(ends))), POINTS)
        draw_law(ax, t, law.pdf(t), atoms, next_series(ax, setting_of(law.to_dict()), "density in theory", label), line)
    else:
        if line:
            raise InvalidValueError(f"a histogram takes no keywords of a line, got {', '.join(line)}")
        ax = _draw_simulated(result, ax, label)
    label_axis(ax, "x", "fitted coefficient $\\sqrt{d}\\,\\hat\\beta_j$")
    legend(ax, loc="upper right", frameon=False)
    return ax


def plot_selection_tradeoff(
    prediction: Prediction | CoefficientLaw, ax: Axes | None = None, *, label: str | None = None, **line: Any
) -> Axes:
    """Draw the false discovery proportion against the power, as the strength of the penalty varies.

    There is a curve for each value of the other arguments, as in `plot_coverage`. The signal must be sparse.

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> sparse = qc.GaussianMixture([0.8, 0.2], [0, 0], [0, 3])
        >>> p = qc.predict(0.3, [[0.5], [0.9]], penalty=qc.L1(np.geomspace(0.02, 3, 30)), signal=sparse)
        >>> ax = qc.plots.plot_selection_tradeoff(p)
    """
    require_drawable("plot_selection_tradeoff", prediction)
    law = prediction.coefficient_law if isinstance(prediction, Prediction) else prediction
    fields, frame = law.to_dict(), law.to_frame()
    if not any(name in frame and frame[name].nunique() > 1 for name in STRENGTHS):
        problem = "must have a penalty with several strengths, such as L1(np.geomspace(0.02, 3, 40))"
        raise InvalidValueError(problem, argument="prediction")
    _ = law.power, law.false_positive_rate  # which say why, if the signal leaves them undefined
    ax, strength = axes(ax), horizontal_argument(frame, STRENGTHS)
    for curve in curves(ax, fields, frame, strength, label, heading="tau"):
        draw_curve(ax, curve, "power", "false_discovery_proportion", line)
    label_axes(ax, "power, the fraction of true coefficients selected", "false discovery proportion")
    show_range(ax, "x", 0, 1)
    show_range(ax, "y", 0, ax.get_ylim()[1])
    return finished(ax)


def _draw_simulated(simulation: Simulation, ax: Axes | None, label: str | None) -> Axes:
    if simulation.coef is None or not simulation.d:
        remedy = Remedy("run it with {}", "keep_coef", True)
        raise InvalidValueError("the simulation kept no coefficients", remedies=[remedy])
    values = np.round(np.sqrt(simulation.d) * simulation.coef.ravel(), _ATOM_DIGITS) + 0.0
    distinct, counts = np.unique(values, return_counts=True)
    is_atom = counts > max(_LEAST_ATOM * values.size, 1)
    atoms = dict(zip(distinct[is_atom].tolist(), (counts[is_atom] / values.size).tolist(), strict=True))
    rest = values[~np.isin(values, distinct[is_atom])]
    counts, edges = np.histogram(rest, BINS, _widened(*np.quantile(rest if rest.size else values, [_TAIL, 1 - _TAIL])))
    ax = axes(ax)
    series = next_series(ax, setting_of(simulation.to_dict()), f"simulation, n = {simulation.n:,}", label)
    draw_histogram(ax, edges, counts / values.size / np.diff(edges), atoms, series)
    return ax


def _widened(low: float, high: float) -> tuple[float, float]:
    """Return the range, or one of unit length on each side if the law is a single atom."""
    return (low, high) if low < high else (low - 1, high + 1)
