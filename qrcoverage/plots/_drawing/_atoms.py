"""Laws with atoms. A density and a point mass have different units, so the atoms get an axis of their own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from qrcoverage._base import Array
from qrcoverage.plots._drawing._shared_axes import Series, draw_series, name_series
from qrcoverage.plots._drawing._style import HEADROOM, style

_ATOMS = "atoms"  # the gid of the markers whose height is a mass
_FLAT = 1e-3  # a density that stays below this is rounding beside its atoms, and must not set the scale
_MOST_NUMBERED = 3  # atoms that each get their mass written beside them


def draw_law(
    ax: Axes, t: Array, density: Array, atoms: Mapping[float, float], series: Series, line: Mapping[str, Any]
) -> Line2D:
    """Draw a density and the masses at some places, and return the density's line."""
    look = style(series.number)
    curve = draw_series(ax, t, density, series, {"color": look.color, "linestyle": look.dashes}, line)
    _make_room(ax, density)
    if atoms:
        is_alone = not (series.number or series.is_named)
        label = "atoms in theory (right axis)" if is_alone else None
        _mark_atoms(ax, atoms, marker=look.marker, color=curve.get_color(), label=label)
        _draw_stems(ax, atoms, curve, is_numbered=not series.number and len(atoms) <= _MOST_NUMBERED)
    name_series(ax)
    return curve


def draw_histogram(ax: Axes, edges: Array, density: Array, atoms: Mapping[float, float], label: str) -> None:
    """Draw simulated values: a histogram of those between the atoms, and a cross at the fraction on each atom."""
    ax.stairs(density, edges, fill=True, color="0.8", label=label)
    _make_room(ax, density)
    if atoms:
        _mark_atoms(ax, atoms, marker="x", color="black", markersize=9, zorder=5, label="atoms in simulation")


def _make_room(ax: Axes, density: Array) -> None:
    """Raise the top of the axes to hold this density. The top stands for a mass of 1, so the atoms move with it."""
    is_first = ax.get_autoscaley_on()
    before, highest = 0.0 if is_first else ax.get_ylim()[1], float(np.max(density, initial=0.0))
    top = max(before, HEADROOM * highest if highest > _FLAT else 0.0) or 1.0
    for markers in ax.lines:
        if markers.get_gid() == _ATOMS:
            markers.set_ydata(np.multiply(markers.get_ydata(), top / before))
    ax.set(ylim=(0, top), ylabel="density")


def _mark_atoms(ax: Axes, atoms: Mapping[float, float], **look: Any) -> None:
    if all(markers.get_gid() != _ATOMS for markers in ax.lines):
        to_mass_and_back = (lambda y: np.divide(y, ax.get_ylim()[1]), lambda mass: np.multiply(mass, ax.get_ylim()[1]))
        ax.secondary_yaxis("right", functions=to_mass_and_back).set_ylabel("mass of an atom")
    heights = ax.get_ylim()[1] * np.array(list(atoms.values()))
    ax.plot(list(atoms), heights, linestyle="", clip_on=False, gid=_ATOMS, **look)


def _draw_stems(ax: Axes, atoms: Mapping[float, float], curve: Line2D, is_numbered: bool) -> None:
    in_mass = ax.get_xaxis_transform()
    ax.vlines(list(atoms), 0, list(atoms.values()), color=curve.get_color(), linewidth=2.5, transform=in_mass)
    middle = np.mean(np.asarray(curve.get_xdata())[[0, -1]])
    for place, mass in atoms.items() if is_numbered else ():
        side, align = (-1, "right") if place < middle else (1, "left")
        ax.annotate(f"{mass:.3g}", (place, mass), (8 * side, 3), in_mass, "offset points", ha=align, fontsize="small")
