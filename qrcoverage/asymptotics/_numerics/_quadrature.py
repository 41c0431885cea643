"""Many Gaussian expectations at once, of functions whose kinks are not known in advance."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from qrcoverage._base import TINY, Array, Index, blocks
from qrcoverage.asymptotics._numerics._normal import density

# Clenshaw–Curtis rules of 25 and 13 points. They include the ends of a panel, so no kink can hide beside one.
_NODES = chebyshev.chebpts2(25)
# The outer panels hold 1e-15 of the mass. They are halved only if nothing larger lies within them, as under a lasso.
_KNOTS = np.array([-38.0, -8, -5, -2.5, 0, 2.5, 5, 8, 38])
_TOLERANCE = 1e-12  # relative; a difference quotient with a step of 1e-6 then keeps six digits
_MAX_HALVINGS = 60  # a panel is then narrower than the spacing of floats
_MAX_OPEN_PANELS = 200  # for each integral; kinks keep a few open, and only noise keeps this many
_MOST_NOISE = 1e-7  # relative; the accuracy that is promised of a coverage
_ENTRIES = 4 * _NODES.size  # about what an integrand holds at once for each panel


def _weights(nodes: Array) -> Array:
    integrals = [2 / (1 - k**2) if k % 2 == 0 else 0 for k in range(nodes.size)]
    return np.asarray(np.linalg.solve(chebyshev.chebvander(nodes, nodes.size - 1).T, integrals), dtype=np.float64)


_FINE, _COARSE = _weights(_NODES), _weights(_NODES[::2])
_DIFFERENTIATE = chebyshev.chebval(_NODES, chebyshev.chebder(np.linalg.inv(chebyshev.chebvander(_NODES, 24)))).T


def panel_slopes(values: Array, z: Array) -> tuple[Array, Array]:
    """Differentiate values on the rows of abscissae that an integrand is given. Return also the gain in their noise."""
    half = np.maximum((z[:, -1:] - z[:, :1]) / 2, TINY)
    return (values - values[:, :1]) @ _DIFFERENTIATE.T / half, np.abs(_DIFFERENTIATE).sum(axis=1) / half


def normal_expectations(
    f: Callable[[Index, Array], tuple[Array, Array]], count: int, coarser: float = 1.0, kinks: Array | None = None
) -> Array:
    """Return E f_i(z) for i < count and a standard normal z, by halving panels until each is exact to 1e-12.

    `f(i, z)` takes a column of indices and a row of abscissae for each. It returns the values, stacked along a new
    first axis if there are several integrands, and a bound on their rounding error. An integral whose values are too
    noisy to give it to 1e-7 is NaN. Both tolerances can be made `coarser` by a factor. A row of `kinks` for each
    integral, where some are known, spares the halvings that would find them.
    """
    knots = np.tile(_KNOTS, (count, 1))
    if kinks is not None:
        knots = np.sort(np.hstack([knots, np.clip(np.nan_to_num(kinks), _KNOTS[0], _KNOTS[-1])]), axis=1)
    owner, place = np.nonzero(np.diff(knots) > 0)
    middle, half = (knots[owner, place + 1] + knots[owner, place]) / 2, np.diff(knots)[owner, place] / 2
    total = size = doubt = np.zeros((1, count))

    def by_owner(panels: Array) -> Array:
        return np.array([np.bincount(owner, row, count) for row in panels])

    def integrate(part: slice) -> Array:
        z = middle[part, None] + half[part, None] * _NODES
        scale = density(z) * half[part, None]
        values, rounding = (found.reshape(-1, *z.shape) * scale for found in f(owner[part, None], z))
        fine = values @ _FINE
        error = np.maximum(np.abs(fine - values[..., ::2] @ _COARSE) - 2 * (rounding @ _FINE) - TINY, 0)
        return np.array([fine, np.abs(values) @ _FINE, error])

    for halving in range(_MAX_HALVINGS + 1):
        fine, magnitude, error = np.concatenate([integrate(part) for part in blocks(owner.size, _ENTRIES)], axis=2)
        is_open = (error > coarser * _TOLERANCE * (size + by_owner(magnitude))[:, owner]).any(axis=0)
        # Noise, as in a prox that is found by iteration, keeps every panel open. It is given up on, and counted.
        is_open &= (np.bincount(owner, is_open, count) <= _MAX_OPEN_PANELS)[owner] & (halving < _MAX_HALVINGS)
        closed = [by_owner(np.where(is_open, 0, part)) for part in (fine, magnitude, error)]
        total, size, doubt = total + closed[0], size + closed[1], doubt + closed[2]
        if not is_open.any():
            break
        owner, half = np.tile(owner[is_open], 2), np.tile(half[is_open] / 2, 2)
        middle = np.tile(middle[is_open], 2) + half * np.repeat([-1, 1], is_open.sum())
    return np.where(doubt <= coarser * _MOST_NOISE * size, total, np.nan)
