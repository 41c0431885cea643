"""The signal's half of the program for a penalty that is known only by its value and its prox."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from qrcoverage.asymptotics._normal import beyond
from qrcoverage.asymptotics._own_penalty import corners, slopes_at_infinity
from qrcoverage.asymptotics._penalty_side import PenaltySide, Response
from qrcoverage.asymptotics._quadrature import normal_expectations
from qrcoverage.model._checks import Array, Mask
from qrcoverage.model._law import Law
from qrcoverage.model._penalties import Penalty

_ROUNDING = 2 * np.finfo(np.float64).eps
_LOG_SMALLEST_CURVATURE = -200.0


@dataclass(frozen=True)
class ProxSide(PenaltySide):
    """factor·r by quadrature over X = B + (ξ/c)·h, which is normal for each component of the signal."""

    signal: Law
    penalty: Penalty
    factor: Array
    corners: tuple[Array, Array]
    slopes: tuple[float, float]

    @classmethod
    def of(cls, signal: Law, penalty: Penalty, factor: Array) -> Self:
        """Study `penalty` once, for all points."""
        return cls(signal, penalty, factor, corners(penalty, signal), slopes_at_infinity(penalty))

    @property
    def size(self) -> int:
        return 100 * self.signal.size

    @property
    def is_absent(self) -> Mask:
        absent: Mask = self.factor == 0
        return absent

    def take(self, index: NDArray[np.intp] | slice) -> Self:
        return replace(self, factor=self.factor[index])

    def scaled(self, factor: Array) -> Self:
        return replace(self, factor=self.factor * factor)

    def response(self, log_c: Array, xi: Array) -> Response:
        x = _Input(self, log_c, xi)
        at_mean = x.theta(np.arange(x.m.size), np.zeros(x.m.size))

        def integrands(i: NDArray[np.intp], z: Array) -> tuple[Array, Array]:
            theta = x.theta(i, z)
            error = theta - x.m[i] - x.s[i] ** 2 / x.sd[i] * z
            # Stein's identity, E prox′ = E[z·θ]/sd, spares the user a derivative.
            slope = (theta - at_mean[i]) * z / x.sd[i]
            rounding = _ROUNDING * (np.abs(x.m[i]) + np.abs(x.sd[i] * z)) * (theta != at_mean[i])
            rounding = np.minimum(rounding, 1e-9 * np.abs(theta) + _ROUNDING * np.abs(x.m[i]))
            rounding_of_error = (2 * np.abs(error) + rounding) * (rounding + _ROUNDING * np.abs(x.m[i] - theta))
            return np.array([error**2, slope]), np.array([rounding_of_error, rounding * np.abs(z) / x.sd[i]])

        error, slope = normal_expectations(integrands, x.m.size)
        log_error = np.log(x.average(error + (x.s * x.blur / x.sd) ** 2))
        log_kappa = np.log(np.maximum(x.average(slope), 0)) - x.log_c
        # The quadrature stops at a smallest curvature. Below it, only a penalty with a finite slope v at infinity still
        # feels c: where the pull ξ·h beats that slope, θ runs out to (ξ·h − v)/c.
        log_ratio = log_c - x.log_c
        for v in (-self.slopes[0], self.slopes[1]):
            if np.isfinite(v) and log_ratio.any():
                log_tail, excess, variance = beyond(self.factor * v / xi)
                log_square = np.log(xi**2 * (excess**2 + variance) * -np.expm1(2 * log_ratio))
                log_error = np.logaddexp(log_error, log_tail + log_square - 2 * log_c)
                log_kappa = np.logaddexp(log_kappa, log_tail + np.log(-np.expm1(log_ratio)) - log_c)
        return Response(log_error / 2, log_kappa)

    def summary(self, log_c: Array, xi: Array) -> tuple[Array, Array]:
        x = _Input(self, log_c, xi)

        def value(i: NDArray[np.intp], z: Array) -> tuple[Array, Array]:
            r = np.asarray(self.penalty.value(x.theta(i, z)), dtype=np.float64)
            return r, 1e-10 * np.abs(r) + 1e-16

        rows = np.arange(x.m.size)
        lower, upper = (
            _switch(lambda z: x.theta(rows, z) >= 0, rows.size),
            _switch(lambda z: x.theta(rows, z) > 0, rows.size),
        )
        nonzero = np.minimum(x.average(ndtr(lower) + ndtr(-upper)), 1)
        return self.factor * x.average(normal_expectations(value, x.m.size)[0]), nonzero


class _Input:
    """The input X = m + sd·z of the prox, for each point and each component N(m, s²) of the signal, in flat arrays."""

    def __init__(self, side: ProxSide, log_c: Array, xi: Array) -> None:
        self._penalty, self.log_c = side.penalty, np.maximum(log_c, _LOG_SMALLEST_CURVATURE)
        step = np.exp(-self.log_c)
        b, subgradient = side.corners
        kinks, zero = b + (side.factor * step)[:, None] * subgradient, np.zeros_like(xi)
        log_weight, m, s = side.signal.components(zero, zero, kinks, xi * step)
        self._weight, m, s, blur, step = np.broadcast_arrays(
            np.exp(log_weight), m, s, (xi * step)[:, None], (side.factor * step)[:, None]
        )
        self.m, self.s, self.blur, self._step = m.ravel(), s.ravel(), blur.ravel(), step.ravel()
        self.sd = np.hypot(self.s, self.blur)

    def theta(self, i: NDArray[np.intp], z: Array) -> Array:
        step = np.broadcast_to(self._step[i], z.shape)
        return np.asarray(self._penalty.prox(self.m[i] + self.sd[i] * z, step), dtype=np.float64)

    def average(self, values: Array) -> Array:
        mean: Array = (self._weight * values.reshape(self._weight.shape)).sum(axis=1)
        return mean


def _switch(is_past: Callable[[Array], Mask], count: int) -> Array:
    """Return, by bisection on [−40, 40], where each of `count` monotone conditions on z turns true."""
    z = np.zeros(count)
    for half in 20 * 0.5 ** np.arange(52):
        z = z + np.where(is_past(z), -half, half)
    return z
