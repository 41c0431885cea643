"""The signal's half of the program: expectations over θ, the limit in law of √d·β̂_j.

With the curvature c = p/(γκ) and the pull ξ = M_η/√γ, θ = prox_r(B + (ξ/c)·h; 1/c) is the minimiser of
r(b) + c·(b − B)²/2 − ξ·h·b. Everything is returned as a logarithm, since a strong L1 leaves P(θ ≠ 0) = e^(−10¹¹).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from qrcoverage.asymptotics._normal import beyond, log_mean, window
from qrcoverage.model._checks import Array, Mask
from qrcoverage.model._law import Law

_HALF = np.array(0.5)


class Response(NamedTuple):
    """The values of M_u and κ that the penalty answers with: M_u² = E(θ − B)² and κ = E prox′/c."""

    log_M_u: Array
    log_kappa: Array


class PenaltySide(ABC):
    """A penalty and a signal, for each of several points."""

    @property
    @abstractmethod
    def size(self) -> int:
        """About how many terms an expectation has."""

    @abstractmethod
    def scaled(self, factor: Array) -> Self:
        """Return the same with factor·r in place of r."""

    @abstractmethod
    def take(self, index: NDArray[np.intp] | slice) -> Self:
        """Return the given points."""

    @abstractmethod
    def response(self, log_c: Array, xi: Array) -> Response:
        """Return what the equations ask of M_u and κ."""

    @abstractmethod
    def summary(self, log_c: Array, xi: Array) -> tuple[Array, Array]:
        """Return E r(θ) and P(θ ≠ 0)."""

    @property
    @abstractmethod
    def is_absent(self) -> Mask:
        """Where r is known to be zero."""


@dataclass(frozen=True)
class ElasticSide(PenaltySide):
    """r(b) = λ1·|b| + λ2·b² in closed form: θ = soft(V, λ1)/(c + 2λ2), with V = c·B + ξ·h."""

    signal: Law
    l1: Array
    l2: Array
    signal_second_moment: float

    @property
    def size(self) -> int:
        return self.signal.size if self.l1.any() else 1

    @property
    def is_absent(self) -> Mask:
        absent: Mask = (self.l1 == 0) & (self.l2 == 0)
        return absent

    def take(self, index: NDArray[np.intp] | slice) -> Self:
        return replace(self, l1=self.l1[index], l2=self.l2[index])

    def scaled(self, factor: Array) -> Self:
        return replace(self, l1=self.l1 * factor, l2=self.l2 * factor)

    def response(self, log_c: Array, xi: Array) -> Response:
        log_divisor = np.logaddexp(log_c, np.log(2 * self.l2))
        if not self.l1.any():
            return Response(np.log(xi**2 + 4 * self.l2**2 * self.signal_second_moment) / 2 - log_divisor, -log_divisor)
        log_weight, c, m, s, sd_v = self._components(log_c, xi)
        l1, l2, xi = self.l1[:, None], self.l2[:, None], xi[:, None]
        # Given z = (V − c·m)/sd_v, B is normal with mean m + slope·z. Past the threshold, (c + 2λ2)·(θ − E[B | z]) is
        # linear in z with slope k.
        slope, k = c * s**2 / sd_v, (xi**2 - 2 * l2 * c * s**2) / sd_v
        signed_m = np.array([m, -m])
        t = (l1 - c * signed_m) / sd_v
        log_tail, excess, variance = beyond(t)
        at_edge = -(c + 2 * l2) * (signed_m * (xi / sd_v) ** 2 + slope * l1 / sd_v)
        hazard = np.exp(-t * t / 2 - log_tail) / np.sqrt(2 * np.pi)
        tail_mean = np.where(t > 0, at_edge + k * excess, k * hazard - l1 - 2 * l2 * signed_m)
        log_active = np.logaddexp(*(log_tail + np.log(tail_mean**2 + k**2 * variance))) - 2 * log_divisor[:, None]

        width = np.maximum(2 * l1 / sd_v, 1e-300)
        dead = window(-c * m / sd_v, width, _HALF, _HALF)
        level, rise = m * (xi / sd_v) ** 2, slope * width
        removed = level**2 * np.exp(dead.log_inside) + rise * (2 * level * dead.first + rise * dead.second)
        log_rest = np.log(np.maximum(removed, 0) + (s * xi / sd_v) ** 2)
        log_error = log_mean(log_weight, np.logaddexp(log_active, log_rest))
        return Response(log_error / 2, log_mean(log_weight, np.logaddexp(*log_tail)) - log_divisor)

    def summary(self, log_c: Array, xi: Array) -> tuple[Array, Array]:
        log_divisor = np.logaddexp(log_c, np.log(2 * self.l2))
        if not self.l1.any():
            second_moment = np.exp(2 * log_c) * self.signal_second_moment + xi**2
            return np.exp(np.log(self.l2 * second_moment) - 2 * log_divisor), np.ones_like(xi)
        log_weight, c, m, _, sd_v = self._components(log_c, xi)
        l1, l2 = self.l1[:, None], self.l2[:, None]
        log_tail, excess, variance = beyond((l1 - c * np.array([m, -m])) / sd_v)
        log_scale = np.log(sd_v) - log_divisor[:, None]
        log_mass = log_weight + log_tail
        value = np.exp(log_mass + log_scale + np.log(l1 * excess))
        value += np.exp(log_mass + 2 * log_scale + np.log(l2 * (excess**2 + variance)))
        paid = np.where((self.l1 == 0) | self.signal.has_moment(1), value.sum(axis=(0, 2)), np.inf)
        return paid, np.minimum(np.exp(log_mass).sum(axis=(0, 2)), 1)

    def _components(self, log_c: Array, xi: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Return, for each component N(m, s²) of the signal, its log weight, c, m, s and the sd of V."""
        c, zero = np.exp(np.maximum(log_c, -300)), np.zeros_like(xi)
        log_weight, m, s = self.signal.components(zero, zero, (self.l1 / c)[:, None] * np.array([-1, 1]), xi / c)
        return log_weight, c[:, None], m, s, np.hypot(c[:, None] * s, xi[:, None])
