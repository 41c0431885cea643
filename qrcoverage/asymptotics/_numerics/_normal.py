"""Truncated moments of a standard normal variable z, accurate in narrow windows and far out in the tails."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import erfcx, log_ndtr, ndtr

from qrcoverage._base._arguments import Array


def unit_rule(nodes: int) -> Array:
    """Return the nodes of the Gauss–Legendre rule on [0, 1], stacked on its weights."""
    return np.asarray((legendre.leggauss(nodes) + np.array([[1.0], [0.0]])) / 2)


_LOG_ROOT_2PI = np.log(2 * np.pi) / 2
_UNDERFLOW = 1e-280  # a smaller probability is about to lose digits, so its logarithm is computed directly
_LEAST_LOG_RATIO = -0.1  # two tails that are nearer than this belong to a narrow window, whose value is replaced
_LOG_OF_ZERO = -1e300  # finite, so that it can be subtracted from −∞

# Both tables go by the highest moment that is wanted, since each order loses more digits in the recurrences.
# Below this width, relative to the scale on which the density changes, a window is narrow: its recurrence would cancel,
# and the Gauss–Legendre rule is exact to rounding.
_NARROW = {2: (0.3, unit_rule(6)), 4: (3.0, unit_rule(14))}
# Past this many sds, so many terms of the continued fraction for a tail are exact to rounding.
_FAR = {2: (15, 14), 4: (6, 30)}


class Window(NamedTuple):
    """What t = (z − centre)/width does around the window from `start` to `end`.

    Attributes:
        below: P(t < start).
        above: P(t > end).
        powers: E[t^k; inside], for k from 0 up.
        log_inside: log P(inside), which keeps its digits where `powers[0]` underflows.
    """

    start: Array
    end: Array
    below: Array
    above: Array
    powers: list[Array]
    log_inside: Array

    def clipped(self, k: int) -> Array:
        """Return E clip(t, start, end)^k."""
        inside = self.powers[k] if k % 2 else np.maximum(self.powers[k], 0)
        start, end = (self.start, self.end) if k == 1 else (self.start**k, self.end**k)
        return end * self.above + start * self.below + inside

    def mixed(self, log_weight: Array) -> "Window":
        """Average over the components of a mixture, which lie along the last axis and share the window's ends."""
        parts = self.below, self.above, *self.powers
        if log_weight.size == 1:
            below, above, *powers = [part[:, 0] for part in parts]
        else:
            weight = np.exp(log_weight)
            below, above, *powers = [np.vecdot(weight, part) for part in parts]
        return Window(self.start[:, 0], self.end[:, 0], below, above, powers, log_mean(log_weight, self.log_inside))


def window(centre: Array, width: Array, start: Array, end: Array, order: Literal[2, 4] = 2) -> Window:
    """Describe z around a window, up to the moment of this order. The window must hold its centre, t = 0."""
    lower, upper = centre + start * width, centre + end * width
    # Only the smaller tail at each end is computed, since that keeps its relative accuracy.
    of_lower, of_upper = ndtr(-np.abs(lower)), ndtr(-np.abs(upper))
    is_left, is_right = upper < 0, lower > 0
    rest = 1 - of_lower
    below, above = np.where(is_right, rest, of_lower), np.where(is_left, 1 - of_upper, of_upper)
    inside = np.where(is_left | is_right, np.abs(of_upper - of_lower), rest - of_upper)
    log_inside = np.log(np.maximum(inside, _UNDERFLOW))
    if np.count_nonzero(far := inside < _UNDERFLOW):
        distances = np.abs([lower[far], upper[far]])
        log_inner, log_outer = log_ndtr(-distances.min(axis=0)), log_ndtr(-distances.max(axis=0))
        log_inside[far] = log_inner + np.log1p(-np.exp(np.minimum(log_outer - log_inner, _LEAST_LOG_RATIO)))

    # Each power follows from the two before it by parts. `shift` is the latest one times the width.
    at_lower, at_upper = density(lower), density(upper)
    shift = at_lower - at_upper - centre * inside
    powers = [inside, shift / width]
    for k in range(1, order):
        at_lower, at_upper = start * at_lower, end * at_upper
        shift = (k * powers[k - 1] - centre * shift) / width + at_lower - at_upper
        powers.append(shift / width)

    span, (least_width, (nodes, weights)) = end - start, _NARROW[order]
    if np.count_nonzero(narrow := span * width * (1 + np.abs(centre)) < least_width):
        c, w, first, length = ((part + np.zeros(narrow.shape))[narrow] for part in (centre, width, start, span))
        t = first + length * nodes[:, None]
        step = t * w
        integrand = np.exp(-step * (c + step / 2))  # the density, relative to that at the centre
        log_scale = np.log(length * w) - c**2 / 2 - _LOG_ROOT_2PI
        mass, scale = weights @ integrand, np.exp(log_scale)
        log_inside[narrow], inside[narrow] = log_scale + np.log(mass), scale * mass
        for power in powers[1:]:
            integrand *= t
            power[narrow] = scale * (weights @ integrand)
    return Window(start, end, below, above, powers, log_inside)


def window_slopes(centre: Array, width: Array, around: Window) -> tuple[Array, Array, Array, Array]:
    """Return the means of z, z·t and z² − 1 inside a window, and the derivative of its probability in log `width`."""
    lower, upper = centre + around.start * width, centre + around.end * width
    at_lower, at_upper, (inside, first, second, *_) = density(lower), density(upper), around.powers
    ends = around.end * at_upper - around.start * at_lower
    by_parts = at_lower - at_upper, inside / width - ends, lower * at_lower - upper * at_upper
    # Those differences cancel in a narrow window, where z = centre + width·t gives the same from the powers.
    z, zt = centre * inside + width * first, centre * first + width * second
    is_narrow = width * (1 + np.abs(centre)) < _NARROW[4][0]
    z, zt, z2 = np.where(is_narrow, (z, zt, centre * z + width * zt - inside), by_parts)
    return z, zt, z2, width * ends


def density(z: Array) -> Array:
    """Return φ(z)."""
    phi: Array = np.exp(-0.5 * z * z - _LOG_ROOT_2PI)
    return phi


def upper_tail(t: Array) -> tuple[Array, Array, Array]:
    """Return log P(z > t), and the mean excess E[z − t | z > t] and variance Var[z | z > t] of that tail."""
    hazard = np.sqrt(2 / np.pi) / erfcx(t / np.sqrt(2))
    excess = hazard - t
    variance = 1 - hazard * excess
    if np.count_nonzero(far := t > _FAR[2][0]):  # both differences cancel there
        first, second = _tail_ratios(t[far], order=2)
        excess[far], variance[far] = first, first * (second - first)
    return log_ndtr(-t), excess, variance


def tail_moments(t: Array) -> Array:
    """Return E[x^k; z > t] for k from 0 to 4, stacked, where x = z − max(t, 0) is measured from the tail's mode."""
    mode, at_edge = np.maximum(t, 0), density(t)
    edge = np.where(at_edge > 0, t - mode, 0)
    moments = [ndtr(-t)]
    for k in range(4):
        moments.append(edge**k * at_edge + k * moments[k - 1] - mode * moments[k])
    table = np.array(moments)
    if (far := t > _FAR[4][0]).any():  # the recurrence loses a factor t^8 of its accuracy
        table[1:, far] = table[0, far] * np.cumprod(_tail_ratios(t[far], order=4), axis=0)
    return table


def _tail_ratios(t: Array, order: int) -> list[Array]:
    """Return E x^k / E x^(k−1) over z > t for k from 1 to `order`, where x = z − t, by Laplace's continued fraction."""
    ratios = [np.zeros_like(t)]
    for k in range(_FAR[order][1], 0, -1):
        ratios.append(k / (t + ratios[-1]))
    return ratios[::-1][:order]


def log_mean(log_weight: Array, log_value: Array) -> Array:
    """Return log Σ exp(log_weight + log_value) along the last axis. SciPy's version costs more than a Newton step."""
    terms = log_weight + log_value
    if terms.shape[-1] == 1:
        return terms[..., 0]
    peak = np.maximum(terms.max(axis=-1), _LOG_OF_ZERO)
    total: Array = peak + np.log(np.exp(terms - peak[..., None]).sum(axis=-1))
    return total


def linear_moments(constant: Array, slope: Array, powers: Array) -> Array:
    """Return E(constant + slope·x)^k for each k, given E x^k. An event of probability 0 adds nothing, however large."""
    table = powers
    moments = [table[0]]
    for _ in range(1, len(powers)):
        table = constant * table[:-1] + slope * table[1:]
        moments.append(table[0])
    return np.where(powers[0] > 0, moments, 0)
