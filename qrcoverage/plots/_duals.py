"""Views of the dual law. A density and a point mass have different units, so the atoms get an axis of their own."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from qrcoverage._base import Array
from qrcoverage.asymptotics import DualLaw, Prediction
from qrcoverage.plots._style import GUIDE, axes, style

if TYPE_CHECKING:
    from qrcoverage.validation import DualHistogram


def plot_dual_law(prediction: Prediction | DualLaw, ax: Axes | None = None) -> Axes:
    """Draw P_η for a single point: its density, its two atoms, and the part that counts as covered."""
    law = prediction.dual_law if isinstance(prediction, Prediction) else prediction
    if np.ndim(law.atom_lower):
        raise ValueError(f"prediction must be for a single point, got the shape {np.shape(law.atom_lower)}")
    ax, (lower, upper) = axes(ax), law.support()
    t = np.unique(np.r_[np.linspace(lower, upper, 400), law.ppf(np.linspace(0.001, 0.999, 200)), 0])
    density = law.pdf(t)
    label = f"with the left atom, $P(\\eta \\leq 0)$ = {law.cdf(0):.4f}"
    ax.fill_between(t, density, where=(t <= 0).tolist(), color=style(0).color, alpha=0.25, linewidth=0, label=label)
    _draw_law(ax, t, density, (law.atom_lower, law.atom_upper))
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


def _draw_law(ax: Axes, t: Array, density: Array, atoms: tuple[float, float], highest: float = 0.0) -> float:
    """Draw the law, and return the height on the density's axis that stands for a mass of 1."""
    highest = max(float(density.max()), highest)
    top = 1.45 * highest if highest > 1e-3 else 1.0
    ends, heights, color = t[[0, -1]], top * np.array(atoms), style(1).color
    ax.plot(t, density, color=style(0).color, label="density in theory")
    ax.vlines(ends, 0, heights, color=color, linewidth=2.5)
    ax.plot(ends, heights, "o", color=color, clip_on=False, label="atoms in theory (right axis)")
    for end, height, mass, side in zip(ends, heights, atoms, (-1, 1), strict=True):
        align = "right" if side < 0 else "left"
        ax.annotate(f"{mass:.3g}", (end, height), (7 * side, 3), textcoords="offset points", ha=align, fontsize="small")
    ax.set(xlabel="dual variable $\\eta$", ylabel="density", xlim=(t[0] - 0.22, t[-1] + 0.22), ylim=(0, top))
    ax.secondary_yaxis("right", functions=(lambda y: np.divide(y, top), lambda m: np.multiply(m, top))).set_ylabel(
        "mass of an atom"
    )
    return top
