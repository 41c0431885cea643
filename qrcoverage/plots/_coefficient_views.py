"""Views of the fitted coefficients: their law, and what a penalty selects."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from qrcoverage._base import InvalidValueError, Remedy
from qrcoverage.asymptotics import CoefficientLaw, Prediction
from qrcoverage.plots._drawing import (
    BINS,
    POINTS,
    STRENGTHS,
    axes,
    curves,
    draw_curve,
    draw_histogram,
    draw_law,
    horizontal_argument,
    legend,
    name_series,
    name_setting,
    next_series,
    require_drawable,
    require_one_point,
    setting_of,
)

if TYPE_CHECKING:
    from qrcoverage.validation import Simulation

_TAIL = 0.005  # the fraction of the coefficients outside the atoms that lies beyond each end of the axis
_ATOM_DIGITS = 9  # coefficients that agree to these digits are the same value
_LEAST_ATOM = 0.005  # the fraction of simulated coefficients that must share a value for it to be drawn as an atom


def plot_coefficient_law(
    result: "Prediction | CoefficientLaw | Simulation", ax: Axes | None = None, *, label: str | None = None, **line: Any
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
    ax.set_xlabel("fitted coefficient $\\sqrt{d}\\,\\hat\\beta_j$")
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
    ax.set(xlabel="power, the fraction of true coefficients selected", ylabel="false discovery proportion", xlim=(0, 1))
    ax.set_ylim(0, None, auto=None)
    name_series(ax)
    legend(ax)
    return ax


def _draw_simulated(simulation: "Simulation", ax: Axes | None, label: str | None) -> Axes:
    if simulation.coef is None or not simulation.d:
        remedy = Remedy("run it with {}", "keep_coef", True)
        raise InvalidValueError("the simulation kept no coefficients", remedies=[remedy])
    values = np.round(np.sqrt(simulation.d) * simulation.coef.ravel(), _ATOM_DIGITS) + 0.0
    distinct, counts = np.unique(values, return_counts=True)
    is_atom = counts > max(_LEAST_ATOM * values.size, 1)
    atoms = dict(zip(distinct[is_atom].tolist(), (counts[is_atom] / values.size).tolist(), strict=True))
    rest = values[~np.isin(values, distinct[is_atom])]
    counts, edges = np.histogram(rest, BINS, _widened(*np.quantile(rest if rest.size else values, [_TAIL, 1 - _TAIL])))
    ax, words = axes(ax), f"simulation, n = {simulation.n:,}" if label is None else label
    draw_histogram(ax, edges, counts / values.size / np.diff(edges), atoms, words)
    name_setting(ax, setting_of(simulation.to_dict()))
    return ax


def _widened(low: float, high: float) -> tuple[float, float]:
    """Return the range, or one of unit length on each side if the law is a single atom."""
    return (low, high) if low < high else (low - 1, high + 1)
