"""The signal's half of the program for a penalty that is known only by its value and its prox."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from qrcoverage._base import EPSILON, Array, Index, Mask
from qrcoverage.asymptotics._numerics import normal_expectations, upper_tail
from qrcoverage.asymptotics._saddle._limiting_penalties import Confined, Linear
from qrcoverage.asymptotics._saddle._penalty_side import ErrorMoments, Overlap, PenaltySide, Response
from qrcoverage.asymptotics._saddle._prox_integrals import ProxInput, prox_moments, prox_overlap
from qrcoverage.asymptotics._saddle._prox_probes import flat_values, needed_corners, slopes_at_infinity
from qrcoverage.model import Penalty
from qrcoverage.model._internal import ZERO, Law, flat_part

_ROUNDING = 2 * EPSILON  # relative; that of a prox with a closed form
_PROX_ACCURACY = 1e-9  # relative; the least that is asked of a prox that is found by iteration
_VALUE_NOISE, _LEAST_VALUE_NOISE = 1e-10, 1e-16  # relative and absolute errors in r(θ) that are not worth resolving
_REACH = 40.0  # no float is as small as the normal tail beyond this
_NODES = 100  # about how many a component costs, as far as the size of a block goes


@dataclass(frozen=True)
class ProxSide(PenaltySide):
    """factor·r by quadrature over X = B + (ξ/ω)·h, which is normal for each component of the signal."""

    signal: Law
    penalty: Penalty
    factor: Array
    corners: tuple[Array, Array]
    slopes: tuple[float, float]

    @classmethod
    def of(cls, signal: Law, penalty: Penalty, factor: Array) -> Self:
        """Study `penalty` once, for all points."""
        return cls(signal, penalty, factor, needed_corners(penalty, signal), slopes_at_infinity(penalty))

    @property
    def size(self) -> int:
        return _NODES * self.signal.size

    @property
    def is_absent(self) -> Mask:
        absent: Mask = self.factor == 0
        return absent

    def take(self, index: Index | slice) -> Self:
        return replace(self, factor=self.factor[index])

    def scaled(self, factor: Array) -> Self:
        return replace(self, factor=self.factor * factor)

    def strong_limit(self) -> tuple[Self, Array, Mask]:
        flat = flat_part(self.penalty)
        lower, upper = flat or (0.0, 0.0)
        unbounded_fraction = np.where(self.is_absent, 1, np.isinf([lower, upper]).mean())
        is_flat = self.is_absent | (flat is not None)
        return self.of(self.signal, Confined(lower, upper), self.factor), unbounded_fraction, is_flat

    def recession_limit(self) -> tuple[Self, Mask]:
        return self.of(ZERO, Linear(*self.slopes), self.factor), np.full(
            self.factor.size, np.isfinite(self.slopes).any()
        )

    def prox(self, x: Array, step: Array) -> Array:
        return np.where(self.is_absent, x, self.penalty.prox(x, np.broadcast_to(self.factor * step, x.shape)))

    def prox_kinks(self, step: Array) -> Array:
        b, subgradient = self.corners
        return b + np.outer(self.factor * step, subgradient)

    def atoms(self) -> Array:
        return flat_values(self.penalty)

    def response(self, log_omega: Array, xi: Array) -> Response:
        x = self._input(log_omega, xi)
        at_mean = x.theta(np.arange(x.m.size), np.zeros(x.m.size))

        def integrands(i: Index, z: Array) -> tuple[Array, Array]:
            theta = x.theta(i, z)
            error = theta - x.m[i] - x.s[i] ** 2 / x.sd[i] * z
            # Stein's identity, E prox′ = E[z·θ]/sd, spares the user a derivative.
            slope = (theta - at_mean[i]) * z / x.sd[i]
            rounding = _ROUNDING * (np.abs(x.m[i]) + np.abs(x.sd[i] * z)) * (theta != at_mean[i])
            rounding = np.minimum(rounding, _PROX_ACCURACY * np.abs(theta) + _ROUNDING * np.abs(x.m[i]))
            rounding_of_error = (2 * np.abs(error) + rounding) * (rounding + _ROUNDING * np.abs(x.m[i] - theta))
            return np.array([error**2, slope]), np.array([rounding_of_error, rounding * np.abs(z) / x.sd[i]])

        error, slope = normal_expectations(integrands, x.m.size, kinks=x.kinks(self.corners))
        log_error = np.log(x.average(error + (x.s * x.blur / x.sd) ** 2))
        log_kappa = np.log(np.maximum(x.average(slope), 0)) - x.log_omega
        # The quadrature stops at a smallest curvature. Below it, only a penalty with a finite slope v at infinity still
        # feels ω: where the noise ξ·h beats that slope, θ runs out to (ξ·h − v)/ω.
        log_ratio = log_omega - x.log_omega
        for v in (-self.slopes[0], self.slopes[1]):
            if np.isfinite(v) and log_ratio.any():
                log_tail, excess, variance = upper_tail(self.factor * v / xi)
                log_square = np.log(xi**2 * (excess**2 + variance) * -np.expm1(2 * log_ratio))
                log_error = np.logaddexp(log_error, log_tail + log_square - 2 * log_omega)
                log_kappa = np.logaddexp(log_kappa, log_tail + np.log(-np.expm1(log_ratio)) - log_omega)
        return Response(log_error / 2, log_kappa)

    def summary(self, log_omega: Array, xi: Array) -> tuple[Array, Array]:
        x = self._input(log_omega, xi)

        def value(i: Index, z: Array) -> tuple[Array, Array]:
            r = np.asarray(self.penalty.value(x.theta(i, z)), dtype=np.float64)
            r = np.where(x.is_penalised(i), r, 0)
            return r, _VALUE_NOISE * np.abs(r) + _LEAST_VALUE_NOISE

        rows = np.arange(x.m.size)
        lower, upper = (
            _switch(lambda z: x.theta(rows, z) >= 0, rows.size),
            _switch(lambda z: x.theta(rows, z) > 0, rows.size),
        )
        nonzero = np.minimum(x.average(ndtr(lower) + ndtr(-upper)), 1)
        return self.factor * x.average(normal_expectations(value, x.m.size, kinks=x.kinks(self.corners))[0]), nonzero

    def error_moments(self, log_omega: Array, xi: Array, reach: Array) -> ErrorMoments:
        return prox_moments(self._input(log_omega, xi), reach)

    def overlap(self, other: Self, log_omega: Array, xi: Array) -> Overlap:
        return prox_overlap(self.penalty, self.signal, np.array([self.factor, other.factor]), log_omega, xi)

    def _input(self, log_omega: Array, xi: Array) -> ProxInput:
        return ProxInput.of(self.penalty, self.signal, self.corners, self.factor[None], log_omega[None], xi[None])[0]


def _switch(is_past: Callable[[Array], Mask], count: int) -> Array:
    """Return, by bisection, where each of `count` monotone conditions on z turns true."""
    z = np.zeros(count)
    for half in _REACH / 2 * 0.5 ** np.arange(np.finfo(np.float64).nmant):
        z = z + np.where(is_past(z), -half, half)
    return z
