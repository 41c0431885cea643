"""E f1(z1)·f2(z2) for two correlated standard normal variables, and any functions whose kinks are known."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.polynomial import legendre

from qrcoverage._base import EPSILON, Array, Index, blocks
from qrcoverage.asymptotics._numerics._normal import density

_NODES, _WEIGHTS = legendre.leggauss(8)  # few, since the cost is their square; the caller refines the panels
_REACH = 8.5  # the normal tail beyond this is below rounding
_PANELS = 10  # across that range, at the coarsest
_AROUND_KINK = np.array([-6.0, -2.5, 0.0, 2.5, 6.0])  # in units of the blur that the inner integral gives it

Kinked: TypeAlias = tuple[Callable[[Index, Array], Array], Array]
"""f(i, z) evaluates the functions numbered i, each on its own slice of z; and a row of kinks for each function."""


def normal_rule(kinks: Array, refinement: int) -> tuple[Array, Array]:
    """Return nodes and weights along the last axis, on panels that end at the `kinks`."""
    grid = np.linspace(-_REACH, _REACH, _PANELS * refinement + 1)
    knots = np.concatenate([np.broadcast_to(grid, (*kinks.shape[:-1], grid.size)), kinks], axis=-1)
    knots = np.sort(np.clip(knots, -_REACH, _REACH), axis=-1)
    half = np.diff(knots)[..., None] / 2
    z = knots[..., :-1, None] + half * (1 + _NODES)
    return z.reshape(*kinks.shape[:-1], -1), (half * _WEIGHTS * density(z)).reshape(*kinks.shape[:-1], -1)


def product_expectations(first: Kinked, second: Kinked, which: Index, angle: Array, refinement: int) -> Array:
    """Return E f1(z1)·f2(z2) for the pairs of functions numbered `which`, each at its own angle."""
    (f1, kinks1), (f2, kinks2) = first, second
    result = np.empty(which.size)
    for part in blocks(which.size, (_NODES.size * (_PANELS * refinement + kinks2.shape[1])) ** 2):
        i = which[part]
        cosine, sine = np.cos(angle[part])[:, None], np.maximum(np.sin(angle[part]), EPSILON)[:, None]
        blurred = (kinks2[i, :, None] + sine[..., None] * _AROUND_KINK).reshape(i.size, -1) / cosine
        z1, outer = normal_rule(np.hstack([kinks1[i], blurred]), refinement)
        centre = (cosine * z1)[..., None]
        rest, inner = normal_rule((kinks2[i, None] - centre) / sine[..., None], refinement)
        given = (inner * f2(i[:, None, None], centre + sine[..., None] * rest)).sum(axis=2)
        result[part] = (outer * f1(i[:, None], z1) * given).sum(axis=1)
    return result
