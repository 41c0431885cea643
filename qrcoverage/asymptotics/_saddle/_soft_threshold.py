"""The error of a soft-thresholded coefficient, in more detail than the saddle point needs. These go past the paper.

For a component N(m, s²) of the signal, let z be V = ω·B + ξ·h, standardised. Then ē = E[θ − B | z] is linear in z on
each of the two tails, and in the dead zone between them.
"""

from typing import NamedTuple

import numpy as np

from qrcoverage._base import TINY, Array, Index
from qrcoverage.asymptotics._numerics import (
    Ramp,
    density,
    interval_moments,
    linear_moments,
    ramp_remainder,
    shared_angle,
    tail_moments,
)
from qrcoverage.asymptotics._saddle._penalty_side import ErrorMoments, Overlap
from qrcoverage.model._internal import Law

_HALF = np.array(0.5)  # the dead zone is symmetric about its centre
_SIGNS = np.array([1.0, -1.0])[:, None, None]


class SoftThreshold(NamedTuple):
    """θ = soft(ω·B + ξ·h, λ1)/(ω + 2λ2). Each field is a column, with a row for each point."""

    l1: Array
    l2: Array
    omega: Array
    xi: Array

    @property
    def kinks(self) -> Array:
        """The two values of B + (ξ/ω)·h at which θ leaves 0."""
        return np.asarray(np.hstack([-self.l1, self.l1]) / self.omega)

    @property
    def blur(self) -> Array:
        """ξ/ω."""
        return np.asarray(self.xi / self.omega)


class _Pieces(NamedTuple):
    """Moments 0 to 4 of ē over both tails and over the dead zone; and E(z² − 1) and E z·ē over the tails."""

    active: Array
    dead: Array
    z2: Array
    ze: Array
    zone: Ramp


def _pieces(f: SoftThreshold, m: Array, s: Array) -> _Pieces:
    sd, divisor = np.hypot(f.omega * s, f.xi), f.omega + 2 * f.l2
    level, rise = m * (f.xi / sd) ** 2, f.omega * s**2 / sd
    # The left tail is the right one of the mirrored signal. Each is measured from its mode, max(t, 0).
    t = (f.l1 - f.omega * _SIGNS * m) / sd
    x = tail_moments(t)
    at_mode = np.where(t > 0, -(_SIGNS * level + rise * f.l1 / sd), -(f.l1 + 2 * f.l2 * _SIGNS * m) / divisor)
    slope = (f.xi**2 - 2 * f.l2 * f.omega * s**2) / (sd * divisor)
    tails = linear_moments(at_mode, slope, x)
    ze = np.maximum(t, 0) * tails[1] + at_mode * x[1] + slope * x[2]
    tails[1::2] *= _SIGNS

    width = np.maximum(2 * f.l1 / sd, TINY)
    dead = linear_moments(-level, -rise * width, interval_moments(-f.omega * m / sd, width, -_HALF, _HALF).powers)
    return _Pieces(tails.sum(axis=1), dead, (t * density(t)).sum(axis=0), ze.sum(axis=0), Ramp(-t[1], t[0], width))


def soft_moments(f: SoftThreshold, signal: Law, reach: Array) -> ErrorMoments:
    """Return `PenaltySide.error_moments` for the elastic net."""
    zero, slope = np.zeros(reach.size), f.omega / (f.omega + 2 * f.l2)
    log_weight, m, s = signal.components(zero, zero, f.kinks, f.blur)
    active, dead, z2, ze, _ = _pieces(f, m, s)
    with_slope = [slope * part for part in (active[0], slope * active[0], z2, ze, active[2])]
    given_z = [*with_slope, active[2] + dead[2], active[4] + dead[4]]
    return ErrorMoments.of(f.blur[:, 0], np.exp(log_weight), m, s, reach, given_z)


def ridge_moments(f: SoftThreshold, signal: Law, second_moment: float, reach: Array) -> ErrorMoments:
    """Return the same for λ1 = 0, where e = (ξ·h − 2λ2·B)/(ω + 2λ2) needs only two moments of the signal."""
    divisor = (f.omega + 2 * f.l2)[:, 0]
    slope, noise_gain, shrinkage = f.omega[:, 0] / divisor, f.xi[:, 0] / divisor, 2 * f.l2[:, 0] / divisor
    bias = shrinkage**2 * second_moment
    fourth = (
        3 * noise_gain**4 + 6 * noise_gain**2 * bias + (shrinkage**4 * signal.fourth_moment(reach) if f.l2.any() else 0)
    )
    second = noise_gain**2 + bias
    return ErrorMoments(f.blur[:, 0], slope, slope**2, 0 * slope, slope * noise_gain, slope * second, second, fourth)


def ridge_overlap(first: SoftThreshold, second: SoftThreshold, second_moment: float) -> Overlap:
    """Return `PenaltySide.overlap` for λ1 = 0."""
    divisors = (first.omega + 2 * first.l2) * (second.omega + 2 * second.l2)
    noise_gains, biases = (
        (first.xi * second.xi / divisors)[:, 0],
        (4 * first.l2 * second.l2 * second_moment / divisors)[:, 0],
    )
    return lambda angle, i: noise_gains[i] * np.cos(angle) + biases[i]


def soft_overlap(first: SoftThreshold, second: SoftThreshold, signal: Law) -> Overlap:
    """Return `PenaltySide.overlap` for the elastic net.

    Each error is its mean, a part that is linear in h and B, and a rest that is uncorrelated with all linear parts.
    No two of these cancel, whether the signal is far above the error or the threshold far above the signal.
    """
    zero = np.zeros(len(first.xi))
    blurs = np.repeat(np.hstack([first.blur, second.blur]), 2, axis=1)
    log_weight, m, s = np.broadcast_arrays(
        *signal.components(zero, zero, np.hstack([first.kinks, second.kinks]), blurs)
    )
    weight, zones = np.exp(log_weight), []
    mean, noise_gain, shrinkage, scale = np.ones((4, *m.shape))
    for f in (first, second):
        pieces, divisor = _pieces(f, m, s), f.omega + 2 * f.l2
        mean *= pieces.active[1] + pieces.dead[1]
        noise_gain *= pieces.active[0] * f.xi / divisor
        shrinkage *= s * (pieces.dead[0] + pieces.active[0] * 2 * f.l2 / divisor)
        scale *= np.hypot(f.omega * s, f.xi) / divisor
        zones.append(np.array(pieces.zone))
    constant, linear = (weight * (mean + shrinkage)).sum(axis=1), (weight * noise_gain).sum(axis=1)

    def overlap(angle: Array, i: Index) -> Array:
        between = shared_angle(s[i], first.blur[i], second.blur[i], angle[:, None])
        rest = ramp_remainder(Ramp(*zones[0][:, i]), Ramp(*zones[1][:, i]), between)
        total: Array = constant[i] + linear[i] * np.cos(angle) + (weight[i] * scale[i] * rest).sum(axis=1)
        return total

    return overlap
