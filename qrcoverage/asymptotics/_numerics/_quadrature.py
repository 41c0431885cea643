"""Expectations over one standard normal variable or over two, of functions that have kinks.

The correlation of z1 and z2 is always given as its angle, arccos ρ, which keeps its digits when they all but coincide.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import ndtr, owens_t

from qrcoverage._base._arguments import EPSILON, TINY, Array, Index
from qrcoverage._base._running import blocks
from ._normal import density, unit_rule

# Clenshaw–Curtis rules of 25 and 13 points. They include the ends of a panel, so no kink can hide beside one.
_NODES = chebyshev.chebpts2(25)
# The outer panels hold 1e-15 of the mass. They are halved only if nothing larger lies within them, as under a lasso.
_KNOTS = np.array([-38.0, -8, -5, -2.5, 0, 2.5, 5, 8, 38])
_TOLERANCE = 1e-12  # relative; a difference quotient with a step of 1e-6 then keeps six digits
_MAX_HALVINGS = 60  # a panel is then narrower than the spacing of floats
_MAX_OPEN_PANELS = 200  # for each integral; kinks keep a few open, and only noise keeps this many
_MOST_NOISE = 1e-7  # relative; the accuracy that is promised of a coverage
_ENTRIES = 4 * _NODES.size  # about what an integrand holds at once for each panel

_REACH = 38.0  # no float is as small as the normal tail beyond this
_LEAST_ANGLE = 1e-8  # a cosine cannot tell a smaller angle from 0
# Plackett's integral is taken in log(angle), with this rule on each panel of length 1 or less.
_ANGLE_NODES, _ANGLE_WEIGHTS = unit_rule(14)
_SAME = 16 * EPSILON  # a cosine this near to 1 is 1

_RULE_NODES, _RULE_WEIGHTS = legendre.leggauss(8)  # few, since the cost is their square; the caller refines the panels
_RULE_REACH = 8.5  # the normal tail beyond this is below rounding
_PANELS = 10  # across that range, at the coarsest
_AROUND_KINK = np.array([-6.0, -2.5, 0.0, 2.5, 6.0])  # in units of the blur that the inner integral gives it

Kinked: TypeAlias = tuple[Callable[[Index, Array], Array], Array]
"""f(i, z) evaluates the functions numbered i, each on its own slice of z; and a row of kinks for each function."""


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


def angle_of(cosine: Array) -> Array:
    """Return the angle of a correlation that may have been rounded past ±1."""
    return np.asarray(np.arccos(np.where(cosine > 1 - _SAME, 1, np.maximum(cosine, -1))))


def shared_angle(common: Array, first: Array, second: Array, angle: Array) -> Array:
    """Return the angle between common·z + first·z1 and common·z + second·z2, where z is independent of z1 and z2."""
    scale1, scale2 = np.hypot(common, first), np.hypot(common, second)
    a, b, u, v = common / scale1, common / scale2, first / scale1, second / scale2
    sine = np.sqrt((b * u - a * v) ** 2 + 4 * a * b * u * v * np.sin(angle / 2) ** 2 + (u * v * np.sin(angle)) ** 2)
    shared: Array = np.arctan2(sine, a * b + u * v * np.cos(angle))
    return shared


def below_and_above(h: Array, k: Array, angle: Array) -> Array:
    """Return P(z1 ≤ h and z2 > k), by Owen's formula."""
    h, k = (np.where(np.abs(x) < TINY**0.5, TINY**0.5, np.clip(x, -_REACH, _REACH)) for x in (h, k))
    angle = np.clip(angle, TINY**0.25, np.pi)
    sine, gap = np.sin(angle), 2 * np.sin(angle / 2) ** 2
    owen = owens_t(h, (k - h + h * gap) / (h * sine)) + owens_t(k, (h - k + k * gap) / (k * sine))
    probability: Array = (ndtr(h) - ndtr(k)) / 2 + owen + ((h < 0) != (k < 0)) / 2
    return np.clip(probability, 0, np.minimum(ndtr(h), ndtr(-k)))


class Ramp(NamedTuple):
    """The function clip(z, start, end). `width` is end − start, with the digits that the subtraction would lose."""

    start: Array
    end: Array
    width: Array

    def within_reach(self) -> "Ramp":
        """Return the ramp that differs from this one only where z never goes."""
        start, end = np.clip(self.start, -_REACH, _REACH), np.clip(self.end, -_REACH, _REACH)
        return Ramp(start, end, np.where((start == self.start) & (end == self.end), self.width, end - start))


def ramp_remainder(first: Ramp, second: Ramp, angle: Array) -> Array:
    """Return the covariance of two ramps, less that of their linear parts, ρ·P(z1 on its ramp)·P(z2 on its ramp).

    By Price's theorem the second derivative of the covariance in ρ is the joint density φ2, summed with signs over the
    four pairs of kinks. So the remainder is ∫ (ρ − r)·ΣΣ ±φ2(r) dr from 0 to ρ.
    """
    angle, *parts = np.broadcast_arrays(angle, *first.within_reach(), *second.within_reach())
    remainder = np.zeros(angle.shape)
    # A ramp is a straight line, or flat, for all z unless it has a kink within reach.
    bent = [(np.minimum(np.abs(a), np.abs(b)) < _REACH) & (width > 0) for a, b, width in (parts[:3], parts[3:])]
    lowest = np.log(np.maximum(np.minimum(angle, np.pi - angle), _LEAST_ANGLE))
    panels = np.where(bent[0] & bent[1], np.ceil(np.log(np.pi / 2) - lowest), 0)
    for count in np.unique(panels[panels > 0]).astype(int):
        chosen = np.flatnonzero(panels == count)
        for part in blocks(chosen.size, count * _ANGLE_NODES.size):
            i = np.unravel_index(chosen[part], angle.shape)
            remainder[i] = _plackett([column[i] for column in parts], angle[i], lowest[i], count)
    return remainder


def _plackett(ramps: list[Array], angle: Array, lowest: Array, panels: int) -> Array:
    a_start, a_end, a_width, b_start, b_end, b_width = ramps
    mirrored = angle > np.pi / 2
    b_start, b_end = np.where(mirrored, -b_end, b_start), np.where(mirrored, -b_start, b_end)
    length = np.log(np.pi / 2) - lowest
    psi = np.exp(lowest + length * ((np.arange(panels)[:, None] + _ANGLE_NODES).reshape(-1, 1) / panels))
    gap = 2 * np.sin(psi / 2) ** 2  # 1 − r
    variance = gap * (2 - gap)

    # The four densities nearly cancel if a ramp is narrow. So they are taken relative to the greatest, by expm1.
    a, b = np.array([a_start, a_start, a_end, a_end])[:, None], np.array([b_start, b_end, b_start, b_end])[:, None]
    exponents = -((a - b) ** 2 + 2 * gap * a * b) / (2 * variance)
    corner = exponents.argmax(axis=0)
    from_a_end, from_b_end = corner >= 2, corner % 2 == 1
    a, da = np.where(from_a_end, a_end, a_start), np.where(from_a_end, -a_width, a_width)
    b, db = np.where(from_b_end, b_end, b_start), np.where(from_b_end, -b_width, b_width)
    along_a = np.minimum(-da * (a - b + gap * b + da / 2) / variance, 0)
    along_b = np.minimum(-db * (b - a + gap * a + db / 2) / variance, 0)
    across = (1 - gap) * da * db / variance
    both = np.exp(np.minimum(along_a + along_b + np.maximum(across, 0), 0)) * np.expm1(-np.abs(across))
    signed_sum = np.sign(da * db) * (np.expm1(along_a) * np.expm1(along_b) - np.sign(across) * both)

    integrand = (gap - 2 * np.sin(np.exp(lowest) / 2) ** 2) * np.exp(exponents.max(axis=0)) * signed_sum * psi
    integral: Array = np.tile(_ANGLE_WEIGHTS, panels) @ integrand * length / (2 * np.pi * panels)
    return np.where(mirrored, -integral, integral)


def normal_rule(kinks: Array, refinement: int) -> tuple[Array, Array]:
    """Return nodes and weights along the last axis, on panels that end at the `kinks`."""
    grid = np.linspace(-_RULE_REACH, _RULE_REACH, _PANELS * refinement + 1)
    knots = np.concatenate([np.broadcast_to(grid, (*kinks.shape[:-1], grid.size)), kinks], axis=-1)
    knots = np.sort(np.clip(knots, -_RULE_REACH, _RULE_REACH), axis=-1)
    half = np.diff(knots)[..., None] / 2
    z = knots[..., :-1, None] + half * (1 + _RULE_NODES)
    return z.reshape(*kinks.shape[:-1], -1), (half * _RULE_WEIGHTS * density(z)).reshape(*kinks.shape[:-1], -1)


def product_expectations(first: Kinked, second: Kinked, which: Index, angle: Array, refinement: int) -> Array:
    """Return E f1(z1)·f2(z2) for the pairs of functions numbered `which`, each at its own angle."""
    (f1, kinks1), (f2, kinks2) = first, second
    result = np.empty(which.size)
    for part in blocks(which.size, (_RULE_NODES.size * (_PANELS * refinement + kinks2.shape[1])) ** 2):
        i = which[part]
        cosine, sine = np.cos(angle[part])[:, None], np.maximum(np.sin(angle[part]), EPSILON)[:, None]
        blurred = (kinks2[i, :, None] + sine[..., None] * _AROUND_KINK).reshape(i.size, -1) / cosine
        z1, outer = normal_rule(np.hstack([kinks1[i], blurred]), refinement)
        centre = (cosine * z1)[..., None]
        rest, inner = normal_rule((kinks2[i, None] - centre) / sine[..., None], refinement)
        given = (inner * f2(i[:, None, None], centre + sine[..., None] * rest)).sum(axis=2)
        result[part] = (outer * f1(i[:, None], z1) * given).sum(axis=1)
    return result
