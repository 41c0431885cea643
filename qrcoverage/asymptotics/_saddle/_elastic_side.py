"""The signal's half of the program in closed form, for the L1 and L2 penalties of Lemma B.1 and for their sum."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from qrcoverage._base import TINY, Array, Index, Mask
from qrcoverage.asymptotics._numerics import log_mean, upper_tail, window
from qrcoverage.asymptotics._saddle._penalty_side import ErrorMoments, Overlap, PenaltySide, Response
from qrcoverage.asymptotics._saddle._soft_threshold import (
    SoftThreshold,
    ridge_moments,
    ridge_overlap,
    soft_moments,
    soft_overlap,
)
from qrcoverage.model._internal import ZERO, Law

_HALF = np.array(0.5)  # the dead zone is symmetric about its centre
_LEAST_LOG_OMEGA = -300.0  # ω² must not underflow; by then ω·B is nothing beside ξ·h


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
        log_divisor = np.logaddexp(log_omega, np.log(2 * self.l2))
        if not self._has_l1:
            return Response(np.log(xi**2 + 4 * self.l2**2 * self.signal_second_moment) / 2 - log_divisor, -log_divisor)
        log_weight, omega, m, s, sd_v = self._components(log_omega, xi)
        l1, l2, xi = self.l1[:, None], self.l2[:, None], xi[:, None]
        # Given z = (V − ω·m)/sd_v, B is normal with mean m + slope·z. Past the threshold, (ω + 2λ2)·(θ − E[B | z]) is
        # linear in z with slope k.
        slope, k = omega * s**2 / sd_v, (xi**2 - 2 * l2 * omega * s**2) / sd_v
        signed_m = np.array([m, -m])
        t = (l1 - omega * signed_m) / sd_v
        log_tail, excess, variance = upper_tail(t)
        at_edge = -(omega + 2 * l2) * (signed_m * (xi / sd_v) ** 2 + slope * l1 / sd_v)
        hazard = np.exp(-t * t / 2 - log_tail) / np.sqrt(2 * np.pi)
        tail_mean = np.where(t > 0, at_edge + k * excess, k * hazard - l1 - 2 * l2 * signed_m)
        log_active = np.logaddexp(*(log_tail + np.log(tail_mean**2 + k**2 * variance))) - 2 * log_divisor[:, None]

        width = np.maximum(2 * l1 / sd_v, TINY)
        dead = window(-omega * m / sd_v, width, _HALF, _HALF)
        level, rise = m * (xi / sd_v) ** 2, slope * width
        removed = level**2 * np.exp(dead.log_inside) + rise * (2 * level * dead.first + rise * dead.second)
        log_rest = np.log(np.maximum(removed, 0) + (s * xi / sd_v) ** 2)
        log_error = log_mean(log_weight, np.logaddexp(log_active, log_rest))
        return Response(log_error / 2, log_mean(log_weight, np.logaddexp(*log_tail)) - log_divisor)

    def summary(self, log_omega: Array, xi: Array) -> tuple[Array, Array]:
        log_divisor = np.logaddexp(log_omega, np.log(2 * self.l2))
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
            return ridge_moments(f, self.signal, self.signal_second_moment, reach)
        return soft_moments(f, self.signal, reach)

    def overlap(self, other: Self, log_omega: Array, xi: Array) -> Overlap:
        first, second = self._threshold(log_omega[0], xi[0]), other._threshold(log_omega[1], xi[1])
        if not (self._has_l1 or other._has_l1):
            return ridge_overlap(first, second, self.signal_second_moment)
        return soft_overlap(first, second, self.signal)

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
