"""Moments up to the fourth of a standard normal z, over an interval and over a tail."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtr

from qrcoverage._base import Array
from qrcoverage.asymptotics._numerics._normal import density

ORDERS = 5  # the powers 0 to 4, since the variance of a square needs the fourth
# Below this width, relative to the scale on which the density changes, the recurrence would cancel, and a twelve-point
# Gauss–Legendre rule is exact to rounding.
_NARROW = 3.0
_NODES, _WEIGHTS = (legendre.leggauss(12) + np.array([[1.0], [0.0]])) / 2
# The recurrence for a tail beyond t loses a factor t^8 of its accuracy. Past this t, so many terms of the continued
# fraction are exact to rounding.
_FAR, _FRACTION_TERMS = 6, 30


class IntervalMoments(NamedTuple):
    """Expectations over the event lo < t < hi, where z = centre + width·t.

    Attributes:
        powers: E t^k for k from 0 to 4, stacked.
        z: E z.
        zt: E z·t.
        z2: E(z² − 1).
        widening: The derivative of the probability in log `width`.
    """

    powers: Array
    z: Array
    zt: Array
    z2: Array
    widening: Array


def interval_moments(centre: Array, width: Array, lo: Array, hi: Array) -> IntervalMoments:
    """Return the moments, by parts from the density at the two ends, or by quadrature in a narrow interval."""
    centre, width, lo, hi = np.broadcast_arrays(centre, width, lo, hi)
    lower, upper = centre + lo * width, centre + hi * width
    at_lower, at_upper = density(lower), density(upper)
    mass = ndtr(np.minimum(upper, -lower)) - ndtr(np.minimum(lower, -upper))
    powers = [mass]
    for k in range(ORDERS - 1):
        times_z = lo**k * at_lower - hi**k * at_upper + k * powers[k - 1] / width
        powers.append((times_z - centre * powers[k]) / width)
    ends = hi * at_upper - lo * at_lower
    table = np.array([*powers, at_lower - at_upper, mass / width - ends, lower * at_lower - upper * at_upper])

    narrow = (hi - lo) * width * (1 + np.maximum(np.abs(lower), np.abs(upper))) < _NARROW
    if narrow.any():
        span = (hi - lo)[narrow]
        t = lo[narrow] + span * _NODES[:, None]
        z = centre[narrow] + width[narrow] * t
        integrands = np.array([np.ones_like(t), t, t * t, t * t * t, (t * t) ** 2, z, z * t, z * z - 1])
        table[:, narrow] = _WEIGHTS @ (integrands * density(z)) * span * width[narrow]
    return IntervalMoments(table[:ORDERS], table[ORDERS], table[ORDERS + 1], table[ORDERS + 2], width * ends)


def tail_moments(t: Array) -> Array:
    """Return E[x^k; z > t] for k from 0 to 4, stacked, where x = z − max(t, 0) is measured from the tail's mode."""
    mode, at_edge = np.maximum(t, 0), density(t)
    edge = np.where(at_edge > 0, t - mode, 0)
    moments = [ndtr(-t)]
    for k in range(ORDERS - 1):
        moments.append(edge**k * at_edge + k * moments[k - 1] - mode * moments[k])
    table = np.array(moments)

    far = t > _FAR
    if far.any():
        ratios = [np.zeros(far.sum())]
        for k in range(_FRACTION_TERMS, 0, -1):  # E x^k / E x^(k−1), by Laplace's continued fraction
            ratios.append(k / (t[far] + ratios[-1]))
        table[1:, far] = table[0, far] * np.cumprod(ratios[:-ORDERS:-1], axis=0)
    return table


def linear_moments(constant: Array, slope: Array, powers: Array) -> Array:
    """Return E(constant + slope·x)^k for each k, given E x^k. An event of probability 0 adds nothing, however large."""
    table = powers
    moments = [table[0]]
    for _ in range(1, len(powers)):
        table = constant * table[:-1] + slope * table[1:]
        moments.append(table[0])
    return np.where(powers[0] > 0, moments, 0)
