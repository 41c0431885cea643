"""Truncated moments of a standard normal variable z, accurate in narrow windows and far out in the tails."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import erfcx, log_ndtr, ndtr

from qrcoverage._base import Array

_LOG_ROOT_2PI = np.log(2 * np.pi) / 2
# Below this width, relative to the scale on which the density changes, differences of the cdf would cancel and a
# six-point Gauss–Legendre rule is exact to rounding.
_NARROW = 0.3
_NODES, _WEIGHTS = (legendre.leggauss(6) + np.array([[1.0], [0.0]])) / 2
_UNDERFLOW = 1e-280  # a smaller probability is about to lose digits, so its logarithm is computed directly
_LEAST_LOG_RATIO = -0.1  # two tails that are nearer than this belong to a narrow window, whose value is replaced
_FAR, _FRACTION_TERMS = 15, 14  # past this many sds, so many terms of the continued fraction are exact to rounding
_LOG_OF_ZERO = -1e300  # finite, so that it can be subtracted from −∞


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
