"""Many Gaussian expectations at once, of functions whose kinks are not known in advance."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from qrcoverage.asymptotics._normal import density
from qrcoverage.model._checks import Array
from qrcoverage.model._errors import ConvergenceError

# Clenshaw–Curtis rules of 25 and 13 points. They include the ends of a panel, so no kink can hide beside one.
_NODES = chebyshev.chebpts2(25)
_KNOTS = np.array([-38.0, -26, -18, -12, -8, -5, -2.5, 0, 2.5, 5, 8, 12, 18, 26, 38])
_TOLERANCE = 1e-12
_MAX_HALVINGS = 60
_MAX_OPEN_PANELS = 400  # for each integral


def _weights(nodes: Array) -> Array:
    integrals = [2 / (1 - k**2) if k % 2 == 0 else 0 for k in range(nodes.size)]
    return np.asarray(np.linalg.solve(chebyshev.chebvander(nodes, nodes.size - 1).T, integrals), dtype=np.float64)


_FINE, _COARSE = _weights(_NODES), _weights(_NODES[::2])


def normal_expectations(f: Callable[[NDArray[np.intp], Array], tuple[Array, Array]], count: int) -> Array:
    """Return E f_i(z) for i < count and a standard normal z, by halving panels until each is exact to 1e-12.

    `f(i, z)` takes a column of indices and a row of abscissae for each. It returns the values, stacked along a new
    first axis if there are several integrands, and a bound on their rounding error.
    """
    owner = np.repeat(np.arange(count), _KNOTS.size - 1)
    middle, half = np.tile((_KNOTS[1:] + _KNOTS[:-1]) / 2, count), np.tile(np.diff(_KNOTS) / 2, count)
    total: Array | float = 0.0
    size: Array | float = 0.0

    def by_owner(panels: Array) -> Array:
        return np.array([np.bincount(owner, row, count) for row in panels])

    for halving in range(_MAX_HALVINGS + 1):
        z = middle[:, None] + half[:, None] * _NODES
        values, rounding = (part.reshape(-1, *z.shape) * (density(z) * half[:, None]) for part in f(owner[:, None], z))
        fine, magnitude = values @ _FINE, np.abs(values) @ _FINE
        allowed = _TOLERANCE * (size + by_owner(magnitude))[:, owner] + 2 * rounding @ _FINE + 1e-300
        is_open = (np.abs(fine - values[..., ::2] @ _COARSE) > allowed).any(axis=0) & (halving < _MAX_HALVINGS)
        total, size = total + by_owner(np.where(is_open, 0, fine)), size + by_owner(np.where(is_open, 0, magnitude))
        if not is_open.any():
            break
        if is_open.sum() > _MAX_OPEN_PANELS * count:
            raise ConvergenceError("a function is too rough to integrate; is it computed to full double precision?")
        owner, half = np.tile(owner[is_open], 2), np.tile(half[is_open] / 2, 2)
        middle = np.tile(middle[is_open], 2) + half * np.repeat([-1, 1], is_open.sum())
    return np.asarray(total)
