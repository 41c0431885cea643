"""Expectations over two standard normal variables z1 and z2.

Their correlation is always given as its angle, arccos ρ, which keeps its digits when the two all but coincide.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtr, owens_t

from qrcoverage._base import EPSILON, TINY, Array, blocks

_REACH = 38.0  # no float is as small as the normal tail beyond this
_LEAST_ANGLE = 1e-8  # a cosine cannot tell a smaller angle from 0
# Plackett's integral is taken in log(angle), with this rule on each panel of length 1 or less.
_NODES, _WEIGHTS = (legendre.leggauss(14) + np.array([[1.0], [0.0]])) / 2
_SAME = 16 * EPSILON  # a cosine this near to 1 is 1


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
        for part in blocks(chosen.size, count * _NODES.size):
            i = np.unravel_index(chosen[part], angle.shape)
            remainder[i] = _plackett([column[i] for column in parts], angle[i], lowest[i], count)
    return remainder


def _plackett(ramps: list[Array], angle: Array, lowest: Array, panels: int) -> Array:
    a_start, a_end, a_width, b_start, b_end, b_width = ramps
    mirrored = angle > np.pi / 2
    b_start, b_end = np.where(mirrored, -b_end, b_start), np.where(mirrored, -b_start, b_end)
    length = np.log(np.pi / 2) - lowest
    psi = np.exp(lowest + length * ((np.arange(panels)[:, None] + _NODES).reshape(-1, 1) / panels))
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
    integral: Array = np.tile(_WEIGHTS, panels) @ integrand * length / (2 * np.pi * panels)
    return np.where(mirrored, -integral, integral)
