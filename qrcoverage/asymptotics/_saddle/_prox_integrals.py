"""The input of a user's prox, and the integrals over it that go past the saddle point."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qrcoverage._base import EPSILON, Array, Index, Mask
from qrcoverage.asymptotics._numerics import (
    normal_expectations,
    normal_rule,
    panel_slopes,
    product_expectations,
    shared_angle,
)
from qrcoverage.asymptotics._saddle._penalty_side import ErrorMoments, Overlap
from qrcoverage.asymptotics._saddle._prox_probes import corners
from qrcoverage.model import Penalty
from qrcoverage.model._internal import Law

LEAST_LOG_OMEGA = -200.0  # the prox is never asked for a step above 1e87, whose square a user's formula may take
_COARSER = 1e3  # a slope that is read off values loses three digits, and a spread needs no more than six
_REFINEMENTS, _RULE_TOLERANCE = (1, 2, 4, 8), 1e-7  # of the product rule, until it gives E e² to this accuracy


@dataclass(frozen=True)
class ProxInput:
    """The input X = m + sd·z of the prox, for each point and each component N(m, s²) of the signal, in flat arrays."""

    penalty: Penalty
    log_omega: Array
    weight: Array
    m: Array
    s: Array
    blur: Array
    step: Array
    sd: Array

    @classmethod
    def of(
        cls, penalty: Penalty, signal: Law, corners: tuple[Array, Array], factor: Array, log_omega: Array, xi: Array
    ) -> list[Self]:
        """Return the input for each row of the last three arguments. All share the same components."""
        log_omega = np.maximum(log_omega, LEAST_LOG_OMEGA)
        steps, blurs = factor * np.exp(-log_omega), xi * np.exp(-log_omega)
        (b, subgradient), zero = corners, np.zeros(xi.shape[1])
        kinks = np.hstack(list(b + steps[..., None] * subgradient))
        log_weight, m, s = signal.components(zero, zero, kinks, np.repeat(blurs.T, max(b.size, 1), axis=1))
        inputs = []
        for row in range(len(xi)):
            weight, *parts = np.broadcast_arrays(np.exp(log_weight), m, s, blurs[row, :, None], steps[row, :, None])
            mean, sd, blur, step = map(np.ravel, parts)
            inputs.append(cls(penalty, log_omega[row], weight, mean, sd, blur, step, np.hypot(sd, blur)))
        return inputs

    def theta(self, i: Index, z: Array) -> Array:
        """Return the prox of the inputs numbered i."""
        x, step = self.m[i] + self.sd[i] * z, np.broadcast_to(self.step[i], z.shape)
        return np.where(self.is_penalised(i), self.penalty.prox(x, step), x)

    def kinks(self, corners: tuple[Array, Array]) -> Array:
        """Return, for each input, the z at which the prox reaches each of the corners."""
        return (corners[0] + self.step[:, None] * corners[1] - self.m[:, None]) / self.sd[:, None]

    def is_penalised(self, i: Index) -> Mask:
        """Tell where there is a penalty. A factor of 0 removes a constraint too, although its prox ignores the step."""
        return self.step[i] > 0

    def average(self, values: Array) -> Array:
        """Return the mean over the components, for each point."""
        mean: Array = (self.weight * values.reshape(self.weight.shape)).sum(axis=1)
        return mean


def prox_moments(x: ProxInput, reach: Array) -> ErrorMoments:
    """Return `PenaltySide.error_moments`. The slope of the prox is that of its polynomial on each panel."""

    def integrands(i: Index, z: Array) -> tuple[Array, Array]:
        theta = x.theta(i, z)
        error = theta - x.m[i] - x.s[i] ** 2 / x.sd[i] * z
        slope, gain = panel_slopes(theta, z)
        slope = np.clip(slope / x.sd[i], 0, 1)
        inputs = np.abs(x.m[i]) + x.sd[i] * np.abs(z)
        rounding = 2 * EPSILON * (np.abs(theta) + inputs * slope).max(axis=1, keepdims=True)
        of_slope, of_error = np.minimum(rounding * gain / x.sd[i], 1), rounding + EPSILON * np.abs(x.m[i])
        factors, size = np.array([np.ones_like(z), slope, z * z - 1, z * error, error**2]), np.abs(error) + of_error
        noise = 2 * np.abs(factors) * of_slope
        noise[3:] += slope * of_error * np.array([np.abs(z), 2 * size])
        return np.vstack([factors * slope, [error**2, error**4]]), np.vstack(
            [noise, [2 * size, 4 * size**3] * of_error]
        )

    shape = x.weight.shape
    given_z = list(normal_expectations(integrands, x.m.size, _COARSER).reshape(-1, *shape))
    return ErrorMoments.of(
        x.blur.reshape(shape)[:, 0], x.weight, x.m.reshape(shape), x.s.reshape(shape), reach, given_z
    )


def prox_overlap(penalty: Penalty, signal: Law, factor: Array, log_omega: Array, xi: Array) -> Overlap:
    """Return `PenaltySide.overlap`, split as in `soft_overlap`. It is NaN if the prox is too rough to integrate."""
    found = corners(penalty) or (np.zeros(0), np.zeros(0))
    inputs = ProxInput.of(penalty, signal, found, factor, log_omega, xi)
    first, second = inputs
    for refinement in _REFINEMENTS:
        parts = [_Split(x, found, refinement) for x in inputs]
        if (is_accurate := parts[0].is_accurate & parts[1].is_accurate).all():
            break
    a, b = parts
    constant = first.average(a.mean * b.mean + (1 - a.slope) * (1 - b.slope) * first.s**2)
    linear = np.where(is_accurate, first.average(a.slope * first.blur * (b.slope * second.blur)), np.nan)
    numbers = np.arange(first.m.size).reshape(first.weight.shape)
    # Cauchy and Schwarz bound what a component can add. Most of those of a SciPy signal are far from any kink.
    bound = first.weight * np.sqrt(a.rest_square * b.rest_square).reshape(numbers.shape)
    matters = bound > EPSILON * np.sqrt(a.second * b.second)[:, None]

    def overlap(angle: Array, i: Index) -> Array:
        point, component = np.nonzero(matters[i])
        j = numbers[i[point], component]
        between = shared_angle(first.s[j], first.blur[j], second.blur[j], angle[point])
        rest = product_expectations((a.rest, a.kinks), (b.rest, b.kinks), j, between, refinement)
        total: Array = constant[i] + linear[i] * np.cos(angle)
        return total + np.bincount(point, first.weight.ravel()[j] * rest, i.size)

    return overlap


class _Split:
    """θ − m = mean + slope·sd·z + rest(z) for each component, and whether a rule of this refinement resolves it."""

    def __init__(self, x: ProxInput, corners: tuple[Array, Array], refinement: int) -> None:
        self._x, every = x, np.arange(x.m.size)[:, None]
        self.kinks = x.kinks(corners)
        seconds = []
        for fineness in (2 * refinement + 1, refinement):
            z, weights = normal_rule(self.kinks, fineness)
            error = x.theta(every, z) - x.m[:, None]
            self.mean = (weights * error).sum(axis=1)
            self.slope = (weights * z * (error - self.mean[:, None])).sum(axis=1) / x.sd
            self.rest_square = (weights * self.rest(every, z) ** 2).sum(axis=1)
            linear = (self.slope * x.blur) ** 2 + ((1 - self.slope) * x.s) ** 2
            seconds.append(x.average(self.mean**2 + linear + self.rest_square))
        self.second = seconds[0]
        self.is_accurate = np.abs(seconds[1] - seconds[0]) <= _RULE_TOLERANCE * seconds[0]

    def rest(self, i: Index, z: Array) -> Array:
        x = self._x
        rest: Array = x.theta(i, z) - x.m[i] - self.mean[i] - self.slope[i] * x.sd[i] * z
        return rest
