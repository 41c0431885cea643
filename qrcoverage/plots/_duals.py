"""Views of the dual law. A density and a point mass have different units, so the atoms get an axis of their own."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from qrcoverage._base import Array
from qrcoverage.asymptotics import DualLaw, Prediction
from qrcoverage.plots._style import GUIDE, axes, style

if TYPE_CHECKING:
    from qrcoverage.validation import DualHistogram

_UNSEEN, _CRAMPED = 1e-4, 0.3  # if all but this much at each end lies in this share of the range, the rest is cut off


def plot_dual_law(prediction: Prediction | DualLaw, ax: Axes | None = None) -> Axes:
    """Draw P_η for a single point: its density, its two atoms, and the part that counts as covered.

    At an extreme level the law keeps to one end of its range. Only that end is drawn, and the legend gives the rest.
    """
    law = prediction.dual_law if isinstance(prediction, Prediction) else prediction
    if np.ndim(law.atom_lower):
        raise ValueError(f"prediction must be for a single point, got the shape {np.shape(law.atom_lower)}")
    ax, (lower, upper) = axes(ax), law.support()
    start, end = min(float(law.ppf(_UNSEEN)), 0.0), max(float(law.ppf(1 - _UNSEEN)), 0.0)
    if not 0 < end - start < _CRAMPED:
        start, end = lower, upper
    t = np.unique(np.r_[np.linspace(start, end, 400), np.clip(law.ppf(np.linspace(0.001, 0.999, 200)), start, end), 0])
    density = law.pdf(t)
    label = f"with the left atom, $P(\\eta \\leq 0)$ = {law.cdf(0):.4f}"
    ax.fill_between(t, density, where=(t <= 0).tolist(), color=style(0).color, alpha=0.25, linewidth=0, label=label)
    _draw_law(ax, t, density, (law.atom_lower if start == lower else None, law.atom_upper if end == upper else None))
    for place, mass in ((lower, law.atom_lower), (upper, law.atom_upper)):
        if not start <= place <= end:
            ax.plot([], [], " ", label=f"off the axis: an atom of {mass:.2g} at {place:.6g}")
    ax.axvline(0, ymax=0.72, **GUIDE)
    ax.legend(loc="upper center", frameon=False, fontsize="small")
    return ax


def plot_dual_histogram(histogram: "DualHistogram", ax: Axes | None = None) -> Axes:
    """Draw simulated duals over their limiting law, from `CheckResult.histogram`."""
    ax = axes(ax)
    ax.stairs(histogram.density, histogram.edges, fill=True, color="0.8", label=f"simulation, n = {histogram.n}")
    top = _draw_law(ax, histogram.t, histogram.theory_density, histogram.theory_atoms, histogram.density.max())
    ends = histogram.t[[0, -1]]
    ax.plot(
        ends, top * np.array(histogram.atoms), "kx", markersize=9, zorder=5, clip_on=False, label="atoms in simulation"
    )
    ax.legend(loc="upper center", frameon=False, fontsize="small")
    return ax


def _draw_law(
    ax: Axes, t: Array, density: Array, atoms: tuple[float | None, float | None], highest: float = 0.0
) -> float:
    """Draw the law, and return the height on the density's axis that stands for a mass of 1."""
    highest = max(float(density.max()), highest)
    top = 1.45 * highest if highest > 1e-3 else 1.0
    shown = [k for k, mass in enumerate(atoms) if mass is not None]
    masses, margin = np.array([atoms[k] for k in shown]), 0.22 * (t[-1] - t[0])
    ends, heights, color = t[[0, -1]][shown], top * masses, style(1).color
    ax.plot(t, density, color=style(0).color, label="density in theory")
    ax.vlines(ends, 0, heights, color=color, linewidth=2.5)
    ax.plot(ends, heights, "o", color=color, clip_on=False, label="atoms in theory (right axis)")
    for end, height, mass, side in zip(ends, heights, masses, (2 * k - 1 for k in shown), strict=True):
        align = "right" if side < 0 else "left"
        ax.annotate(f"{mass:.3g}", (end, height), (7 * side, 3), textcoords="offset points", ha=align, fontsize="small")
    ax.set(xlabel="dual variable $\\eta$", ylabel="density", xlim=(t[0] - margin, t[-1] + margin), ylim=(0, top))
    ax.secondary_yaxis("right", functions=(lambda y: np.divide(y, top), lambda m: np.multiply(m, top))).set_ylabel(
        "mass of an atom"
    )
    return top
