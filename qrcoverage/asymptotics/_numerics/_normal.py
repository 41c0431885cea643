"""Truncated moments of a standard normal variable z, accurate in narrow windows and far out in the tails."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import erfcx, log_ndtr, ndtr

from qrcoverage._base._arguments import Array

_LOG_ROOT_2PI = np.log(2 * np.pi) / 2
# Below this width, relative to the scale on which the density changes, differences of the cdf would cancel and a
# six-point Gauss–Legendre rule is exact to rounding.
_NARROW = 0.3
_NODES, _WEIGHTS = (legendre.leggauss(6) + np.array([[1.0], [0.0]])) / 2
_UNDERFLOW = 1e-280  # a smaller probability is about to lose digits, so its logarithm is computed directly
_LEAST_LOG_RATIO = -0.1  # two tails that are nearer than this belong to a narrow window, whose value is replaced
_FAR, _FRACTION_TERMS = 15, 14  # past this many sds, so many terms of the continued fraction are exact to rounding
_LOG_OF_ZERO = -1e300  # finite, so that it can be subtracted from −∞

ORDERS = 5  # the powers 0 to 4, since the variance of a square needs the fourth
# Below this width, relative to the scale on which the density changes, the recurrence would cancel, and a twelve-point
# Gauss–Legendre rule is exact to rounding.
_LESS_NARROW = 3.0
_MORE_NODES, _MORE_WEIGHTS = (legendre.leggauss(12) + np.array([[1.0], [0.0]])) / 2
# The recurrence for a tail beyond t loses a factor t^8 of its accuracy. Past this t, so many terms of the continued
# fraction are exact to rounding.
_LESS_FAR, _MORE_TERMS = 6, 30


class Window(NamedTuple):
    """What z does around a window. `first` and `second` are E[t; inside] and E[t²; inside], t = (z − centre)/width."""

    below: Array
    above: Array
    log_inside: Array
    first: Array
    second: Array


def window(centre: Array, width: Array, left: Array, right: Array) -> Window:
    """Describe z around the window from centre − left·width to centre + right·width, where left + right = 1."""
    lower, upper = centre - left * width, centre + right * width
    # Only the smaller tail at each end is computed, since that keeps its relative accuracy.
    of_lower, of_upper = ndtr(-np.abs(lower)), ndtr(-np.abs(upper))
    is_left, is_right = upper < 0, lower > 0
    below, above = np.where(is_right, 1 - of_lower, of_lower), np.where(is_left, 1 - of_upper, of_upper)
    inside = np.where(is_left | is_right, np.abs(of_upper - of_lower), 1 - of_lower - of_upper)
    log_inside = np.log(np.maximum(inside, _UNDERFLOW))
    at_lower, at_upper = density(lower), density(upper)
    shift = at_lower - at_upper - centre * inside
    first = shift / width
    second = ((inside - centre * shift) / width - left * at_lower - right * at_upper) / width

    if np.count_nonzero(far := inside < _UNDERFLOW):
        distances = np.abs([lower[far], upper[far]])
        log_inner, log_outer = log_ndtr(-distances.min(axis=0)), log_ndtr(-distances.max(axis=0))
        log_inside[far] = log_inner + np.log1p(-np.exp(np.minimum(log_outer - log_inner, _LEAST_LOG_RATIO)))
    if np.count_nonzero(narrow := width * (1 + np.abs(centre)) < _NARROW):
        c, w, start = ((part + np.zeros(narrow.shape))[narrow] for part in (centre, width, left))
        t = _NODES[:, None] - start
        step = t * w
        relative = np.exp(-step * (c + step / 2))
        log_scale = np.log(w) - c**2 / 2 - _LOG_ROOT_2PI
        scale = np.exp(log_scale)
        log_inside[narrow] = log_scale + np.log(_WEIGHTS @ relative)
        first[narrow] = scale * (_WEIGHTS @ (relative * t))
        second[narrow] = scale * (_WEIGHTS @ (relative * t * t))
    return Window(below, above, log_inside, first, second)


def density(z: Array) -> Array:
    """Return φ(z)."""
    phi: Array = np.exp(-0.5 * z * z - _LOG_ROOT_2PI)
    return phi


def upper_tail(t: Array) -> tuple[Array, Array, Array]:
    """Return log P(z > t), and the mean excess E[z − t | z > t] and variance Var[z | z > t] of that tail."""
    hazard = np.sqrt(2 / np.pi) / erfcx(t / np.sqrt(2))
    excess = hazard - t
    variance = 1 - hazard * excess
    far = t > _FAR
    if np.count_nonzero(far):
        # Both differences cancel here. Laplace's continued fraction for the Mills ratio gives them directly.
        x = t[far]
        tail = np.zeros_like(x)
        for k in range(_FRACTION_TERMS, 1, -1):
            tail = k / (x + tail)
        excess[far] = mean = 1 / (x + tail)
        variance[far] = mean * (tail - mean)
    return log_ndtr(-t), excess, variance


def log_mean(log_weight: Array, log_value: Array) -> Array:
    """Return log Σ exp(log_weight + log_value) along the last axis. SciPy's version costs more than a Newton step."""
    terms = log_weight + log_value
    if terms.shape[-1] == 1:
        return terms[..., 0]
    peak = np.maximum(terms.max(axis=-1), _LOG_OF_ZERO)
    total: Array = peak + np.log(np.exp(terms - peak[..., None]).sum(axis=-1))
    return total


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

    narrow = (hi - lo) * width * (1 + np.maximum(np.abs(lower), np.abs(upper))) < _LESS_NARROW
    if narrow.any():
        span = (hi - lo)[narrow]
        t = lo[narrow] + span * _MORE_NODES[:, None]
        z = centre[narrow] + width[narrow] * t
        integrands = np.array([np.ones_like(t), t, t * t, t * t * t, (t * t) ** 2, z, z * t, z * z - 1])
        table[:, narrow] = _MORE_WEIGHTS @ (integrands * density(z)) * span * width[narrow]
    return IntervalMoments(table[:ORDERS], table[ORDERS], table[ORDERS + 1], table[ORDERS + 2], width * ends)


def tail_moments(t: Array) -> Array:
    """Return E[x^k; z > t] for k from 0 to 4, stacked, where x = z − max(t, 0) is measured from the tail's mode."""
    mode, at_edge = np.maximum(t, 0), density(t)
    edge = np.where(at_edge > 0, t - mode, 0)
    moments = [ndtr(-t)]
    for k in range(ORDERS - 1):
        moments.append(edge**k * at_edge + k * moments[k - 1] - mode * moments[k])
    table = np.array(moments)

    far = t > _LESS_FAR
    if far.any():
        ratios = [np.zeros(far.sum())]
        for k in range(_MORE_TERMS, 0, -1):  # E x^k / E x^(k−1), by Laplace's continued fraction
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
