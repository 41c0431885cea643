"""The signal's half of the program in closed form, for the L1 and L2 penalties of Lemma B.1 and for their sum.

The results past the paper need the error in more detail. For a component N(m, s²) of the signal, let z be ω·B + ξ·h,
standardised. Then ē = E[θ − B | z] is linear in z on each of the two tails, and in the dead zone between them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from qrcoverage._base._arguments import TINY, Array, Index, Mask
from qrcoverage.asymptotics._numerics._normal import density, linear_moments, log_mean, tail_moments, upper_tail, window
from qrcoverage.asymptotics._numerics._quadrature import Ramp, ramp_remainder, shared_angle
from qrcoverage.model._law import Law
from qrcoverage.model._mixture import ZERO
from ._penalty_side import ErrorMoments, Overlap, PenaltySide, Response

_HALF = np.array(0.5)  # the dead zone is symmetric about its centre
_LEAST_LOG_OMEGA = -300.0  # ω² must not underflow; by then ω·B is nothing beside ξ·h

_SIGNS = np.array([1.0, -1.0])[:, None, None]


@dataclass(frozen=True)
class ElasticSide(PenaltySide):
    """r(b) = λ1·|b| + λ2·b² in closed form: θ = soft(V, λ1)/(ω + 2λ2), with V = ω·B + ξ·h."""

    signal: Law
    l1: Array
    l2: Array
    signal_second_moment: float

    @cached_property
    def _has_l1(self) -> bool:
        return bool(np.count_nonzero(self.l1))

    def _log_divisor(self, log_omega: Array) -> Array:
        """Return log(ω + 2λ2). `logaddexp` is among the slowest steps of an evaluation, so only a ridge pays for it."""
        return np.logaddexp(log_omega, np.log(2 * self.l2)) if np.count_nonzero(self.l2) else log_omega

    @property
    def size(self) -> int:
        return self.signal.size if self._has_l1 else 1

    @property
    def is_absent(self) -> Mask:
        absent: Mask = (self.l1 == 0) & (self.l2 == 0)
        return absent

    @property
    def strengths(self) -> tuple[Array, Array]:
        return self.l1, self.l2

    def strong_limit(self) -> tuple[Self, Array, Mask]:
        return self, np.ones(self.l1.size), self.is_absent

    def recession_limit(self) -> tuple[Self, Mask]:
        return replace(self, signal=ZERO), self.l2 == 0

    def take(self, index: Index | slice) -> Self:
        return type(self)(self.signal, self.l1[index], self.l2[index], self.signal_second_moment)

    def scaled(self, factor: Array) -> Self:
        return replace(self, l1=self.l1 * factor, l2=self.l2 * factor)

    def prox(self, x: Array, step: Array) -> Array:
        return np.asarray((x - np.clip(x, -self.l1 * step, self.l1 * step)) / (1 + 2 * self.l2 * step))

    def prox_kinks(self, step: Array) -> Array:
        return np.outer(self.l1 * step, [-1.0, 1.0])

    def atoms(self) -> Array:
        return np.zeros(int(self._has_l1))

    def response(self, log_omega: Array, xi: Array) -> Response:
        log_divisor = self._log_divisor(log_omega)
        if not self._has_l1:
            return Response(np.log(xi**2 + 4 * self.signal_second_moment * self.l2**2) / 2 - log_divisor, -log_divisor)
        log_weight, omega, m, s, sd_v = self._components(log_omega, xi)
        l1, l2, xi = self.l1[:, None], self.l2[:, None], xi[:, None]
        # Given z = (V − ω·m)/sd_v, B is normal with mean m + slope·z. Past the threshold, (ω + 2λ2)·(θ − E[B | z]) is
        # linear in z with slope k.
        slope, k = omega * s**2 / sd_v, (xi**2 - 2 * l2 * omega * s**2) / sd_v
        signed_m, of_noise = np.array([m, -m]), (xi / sd_v) ** 2  # the fraction of the variance of V that is ξ·h
        t = (l1 - omega * signed_m) / sd_v
        log_tail, excess, variance = upper_tail(t)
        at_edge = -(omega + 2 * l2) * (signed_m * of_noise + slope * l1 / sd_v)
        hazard = np.exp(-t * t / 2 - log_tail) / np.sqrt(2 * np.pi)
        tail_mean = np.where(t > 0, at_edge + k * excess, k * hazard - l1 - 2 * l2 * signed_m)
        log_active = np.logaddexp(*(log_tail + np.log(tail_mean**2 + k**2 * variance))) - 2 * log_divisor[:, None]

        width = np.maximum(2 * l1 / sd_v, TINY)
        dead = window(-omega * m / sd_v, width, -_HALF, _HALF)
        level, rise = m * of_noise, slope * width
        removed = level**2 * dead.powers[0] + rise * (2 * level * dead.powers[1] + rise * dead.powers[2])
        log_rest = np.log(np.maximum(removed, 0) + (s * xi / sd_v) ** 2)
        log_error = log_mean(log_weight, np.logaddexp(log_active, log_rest))
        return Response(log_error / 2, log_mean(log_weight, np.logaddexp(*log_tail)) - log_divisor)

    def summary(self, log_omega: Array, xi: Array) -> tuple[Array, Array]:
        log_divisor = self._log_divisor(log_omega)
        if not self._has_l1:
            second_moment = np.exp(2 * log_omega) * self.signal_second_moment + xi**2
            return np.exp(np.log(self.l2 * second_moment) - 2 * log_divisor), np.ones_like(xi)
        log_weight, omega, m, _, sd_v = self._components(log_omega, xi)
        l1, l2 = self.l1[:, None], self.l2[:, None]
        log_tail, excess, variance = upper_tail((l1 - omega * np.array([m, -m])) / sd_v)
        log_scale = np.log(sd_v) - log_divisor[:, None]
        log_mass = log_weight + log_tail
        value = np.exp(log_mass + log_scale + np.log(l1 * excess))
        value += np.exp(log_mass + 2 * log_scale + np.log(l2 * (excess**2 + variance)))
        penalty_value = np.where((self.l1 == 0) | self.signal.has_moment(1), value.sum(axis=(0, 2)), np.inf)
        return penalty_value, np.minimum(np.exp(log_mass).sum(axis=(0, 2)), 1)

    def error_moments(self, log_omega: Array, xi: Array, reach: Array) -> ErrorMoments:
        f = self._threshold(log_omega, xi)
        if not self._has_l1:
            return _ridge_moments(f, self.signal, self.signal_second_moment, reach)
        return _soft_moments(f, self.signal, reach)

    def overlap(self, other: Self, log_omega: Array, xi: Array) -> Overlap:
        first, second = self._threshold(log_omega[0], xi[0]), other._threshold(log_omega[1], xi[1])
        if not (self._has_l1 or other._has_l1):
            return _ridge_overlap(first, second, self.signal_second_moment)
        return _soft_overlap(first, second, self.signal)

    def _threshold(self, log_omega: Array, xi: Array) -> SoftThreshold:
        omega = np.exp(np.maximum(log_omega, _LEAST_LOG_OMEGA))
        return SoftThreshold(self.l1[:, None], self.l2[:, None], omega[:, None], xi[:, None])

    def _components(self, log_omega: Array, xi: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Return, for each component N(m, s²) of the signal, its log weight, ω, m, s and the sd of V."""
        omega, zero = np.exp(np.maximum(log_omega, _LEAST_LOG_OMEGA)), np.zeros_like(xi)
        log_weight, m, s = self.signal.components(
            zero, zero, (self.l1 / omega)[:, None] * np.array([-1, 1]), xi / omega
        )
        return log_weight, omega[:, None], m, s, np.hypot(omega[:, None] * s, xi[:, None])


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
    dead = linear_moments(-level, -rise * width, np.array(window(-f.omega * m / sd, width, -_HALF, _HALF, 4).powers))
    return _Pieces(tails.sum(axis=1), dead, (t * density(t)).sum(axis=0), ze.sum(axis=0), Ramp(-t[1], t[0], width))


def _soft_moments(f: SoftThreshold, signal: Law, reach: Array) -> ErrorMoments:
    """Return `PenaltySide.error_moments` for the elastic net."""
    zero, slope = np.zeros(reach.size), f.omega / (f.omega + 2 * f.l2)
    log_weight, m, s = signal.components(zero, zero, f.kinks, f.blur)
    active, dead, z2, ze, _ = _pieces(f, m, s)
    with_slope = [slope * part for part in (active[0], slope * active[0], z2, ze, active[2])]
    given_z = [*with_slope, active[2] + dead[2], active[4] + dead[4]]
    return ErrorMoments.of(f.blur[:, 0], np.exp(log_weight), m, s, reach, given_z)


def _ridge_moments(f: SoftThreshold, signal: Law, second_moment: float, reach: Array) -> ErrorMoments:
    """Return the same for λ1 = 0, where e = (ξ·h − 2λ2·B)/(ω + 2λ2) needs only two moments of the signal."""
    divisor = (f.omega + 2 * f.l2)[:, 0]
    slope, noise_gain, shrinkage = f.omega[:, 0] / divisor, f.xi[:, 0] / divisor, 2 * f.l2[:, 0] / divisor
    bias = shrinkage**2 * second_moment
    fourth = (
        3 * noise_gain**4 + 6 * noise_gain**2 * bias + (shrinkage**4 * signal.fourth_moment(reach) if f.l2.any() else 0)
    )
    second = noise_gain**2 + bias
    return ErrorMoments(f.blur[:, 0], slope, slope**2, 0 * slope, slope * noise_gain, slope * second, second, fourth)


def _ridge_overlap(first: SoftThreshold, second: SoftThreshold, second_moment: float) -> Overlap:
    """Return `PenaltySide.overlap` for λ1 = 0."""
    divisors = (first.omega + 2 * first.l2) * (second.omega + 2 * second.l2)
    noise_gains, biases = (
        (first.xi * second.xi / divisors)[:, 0],
        (4 * first.l2 * second.l2 * second_moment / divisors)[:, 0],
    )
    return lambda angle, i: noise_gains[i] * np.cos(angle) + biases[i]


def _soft_overlap(first: SoftThreshold, second: SoftThreshold, signal: Law) -> Overlap:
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
