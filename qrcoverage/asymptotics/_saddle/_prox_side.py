"""The signal's half of the program for a penalty known only by its value and its prox, and the probing of those."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtr

from qrcoverage._base._arguments import EPSILON, Array, ArrayLike, Index, Mask
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError, Remedy
from qrcoverage._base._roots import first_true
from qrcoverage.asymptotics._numerics._normal import upper_tail
from qrcoverage.asymptotics._numerics._quadrature import (
    normal_expectations,
    normal_rule,
    panel_slopes,
    product_expectations,
    shared_angle,
)
from qrcoverage.model import Penalty
from qrcoverage.model._enough_rows import flat_part
from qrcoverage.model._law import Law
from qrcoverage.model._mixture import ZERO
from ._penalty_side import ErrorMoments, Overlap, PenaltySide, Response

_ROUNDING = 2 * EPSILON  # relative; that of a prox with a closed form
_PROX_ACCURACY = 1e-9  # relative; the least that is asked of a prox that is found by iteration
_VALUE_NOISE, _LEAST_VALUE_NOISE = 1e-10, 1e-16  # relative and absolute errors in r(θ) that are not worth resolving
_REACH = 40.0  # no float is as small as the normal tail beyond this
_NODES = 100  # about how many a component costs, as far as the size of a block goes

LEAST_LOG_OMEGA = -200.0  # the prox is never asked for a step above 1e87, whose square a user's formula may take
_COARSER = 1e3  # a slope that is read off values loses three digits, and a spread needs no more than six
_REFINEMENTS, _RULE_TOLERANCE = (1, 2, 4, 8), 1e-7  # of the product rule, until it gives E e² to this accuracy

_MAX_CORNERS = 200  # each adds panels to every integral; more than this are the noise of an inexact prox
# Where a prox is tried: from −74 to 74, and under a weak, a middling and a strong penalty.
_TRIAL_POINTS, _TRIAL_STEPS = np.sinh(np.linspace(-5, 5, 24)), np.array([0.01, 0.7, 30.0])
_NEARBY = np.array([-1e-3, 1e-3])
# What a tangent may exceed r by: a hundred times the error of a prox that is found by iteration, and that of a value.
_PROX_SLACK, _VALUE_SLACK, _LEAST_DISTANCE = 1e-7, 1e-9, 1e-6
_KNOTS = np.exp(np.arange(-60, 61) / 2 + 0.1)  # kinks are looked for from 1e-13 to 1e13
_ROUGHNESS = 1e-14  # relative; a polynomial fits a smooth piece more closely than this
_SAME_KINK = 1e-9  # relative; one kink can be found twice, this close together
_SMOOTH_HALVINGS, _MOST_HALVINGS = 6, 50  # a smooth piece is fitted by the first, and floats run out at the second
# Slopes are read at two distances, in powers of two so that nothing rounds. One that still grows there is infinite.
_FAR_STEPS, _STEEPEST, _SETTLED, _FLAT = np.array([[2.0**40], [2.0**80]]), 2.0**20, 1e-6, 1e-9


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
        return cls(signal, penalty, factor, needed_corners(penalty, signal), _slopes_at_infinity(penalty))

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
        return _flat_values(self.penalty)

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

        # θ ≠ 0 where z lies beyond some distance, to the left or to the right.
        rows, sides = np.tile(np.arange(x.m.size), 2), np.repeat([-1.0, 1.0], x.m.size)
        distances = first_true(lambda z: sides * x.theta(rows, sides * z) > 0, rows.size, _REACH)
        nonzero = np.minimum(x.average(ndtr(-distances).reshape(2, -1).sum(axis=0)), 1)
        return self.factor * x.average(normal_expectations(value, x.m.size, kinks=x.kinks(self.corners))[0]), nonzero

    def error_moments(self, log_omega: Array, xi: Array, reach: Array) -> ErrorMoments:
        return _prox_moments(self._input(log_omega, xi), reach)

    def overlap(self, other: Self, log_omega: Array, xi: Array) -> Overlap:
        return _prox_overlap(self.penalty, self.signal, np.array([self.factor, other.factor]), log_omega, xi)

    def _input(self, log_omega: Array, xi: Array) -> ProxInput:
        return ProxInput.of(self.penalty, self.signal, self.corners, self.factor[None], log_omega[None], xi[None])[0]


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


def _prox_moments(x: ProxInput, reach: Array) -> ErrorMoments:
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


def _prox_overlap(penalty: Penalty, signal: Law, factor: Array, log_omega: Array, xi: Array) -> Overlap:
    """Return `PenaltySide.overlap`, split as in `_soft_overlap`. It is NaN if the prox is too rough to integrate."""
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


def check_prox(penalty: Penalty) -> None:
    """Raise unless `prox` is the proximal map of `value` at some trial points, since a mismatch would go unseen."""
    x, step = np.broadcast_arrays(_TRIAL_POINTS[:, None], _TRIAL_STEPS)
    name = type(penalty).__name__
    try:
        b = np.asarray(penalty.prox(x.copy(), step.copy()), dtype=np.float64)
        value = np.asarray(penalty.value(b), dtype=np.float64)
        several = np.size(penalty.value(np.zeros(1))) > 1
    except (TypeError, ValueError) as error:
        raise InvalidTypeError(
            f"must accept NumPy arrays in {name}.prox(x, step) and .value(b), but raised: {error}", argument="penalty"
        ) from error
    if several:
        raise InvalidTypeError(
            f"must have a single strength, and this {name} has several",
            argument="penalty",
            remedies=[Remedy("for an array, use {}(penalty, array)", "ScaledPenalty")],
        )
    if b.shape != x.shape or value.shape != x.shape or not np.isfinite(b + value).all():
        raise InvalidValueError(
            f"must return one finite number for each entry that {name}.prox and .value are given", argument="penalty"
        )
    # (x − b)/step must be a subgradient at b: its tangent lies under r, both nearby and at the other trial points.
    others = np.concatenate([b[..., None] + _NEARBY, np.broadcast_to(b.ravel(), (*b.shape, b.size))], 2)
    rise = ((x - b) / step)[..., None] * (others - b[..., None])
    with np.errstate(all="ignore"):
        excess = np.asarray(penalty.value(others)) - value[..., None] - rise
    slack = _PROX_SLACK * ((1 + np.abs(x)) / step)[..., None] * (np.abs(others - b[..., None]) + _LEAST_DISTANCE)
    wrong = (excess < -slack - _VALUE_SLACK * (np.abs(value[..., None]) + np.abs(rise))).any(axis=2)
    if wrong.any():
        raise InvalidValueError(
            f"is inconsistent: {name}.prox({x[wrong][0]:.4g}, {step[wrong][0]:g}) = {b[wrong][0]:.6g} is not the "
            "proximal map of a convex value(b)",
            argument="penalty",
            remedies=["return argmin_b value(b) + (x − b)²/(2·step)"],
        )


def needed_corners(penalty: Penalty, signal: Law) -> tuple[Array, Array]:
    """Return the `corners` for an integral over the signal. A mixture can do without, but is slower then."""
    found = corners(penalty)
    if found is None and signal.exact_mixture is not None:
        return np.zeros(0), np.zeros(0)
    if found is None:
        raise InvalidValueError(
            f"must have a prox that is exact to rounding and has at most {_MAX_CORNERS} kinks to be used with a "
            f"scipy.stats signal, and {type(penalty).__name__} has not",
            argument="penalty",
            remedies=[Remedy("give the signal as a {} instead", "GaussianMixture")],
        )
    return found


def corners(penalty: Penalty) -> tuple[Array, Array] | None:
    """Return the points (b, v) at which the graph of the subdifferential, v ∈ ∂r(b), is not smooth.

    The prox has its kinks at b + step·v for every step, so they are found once, at step 1, by halving the panels on
    which no polynomial fits it. The result is None for a prox that is too rough.
    """
    t = chebyshev.chebpts2(16)
    to_last_coefficients = np.linalg.inv(chebyshev.chebvander(t, 15))[-3:].T
    # Knots in an irrational ratio, because a kink exactly on a knot would go unseen, and kinks favour round numbers.
    knots = _KNOTS
    middle, half = np.outer([-1, 1], (knots[1:] + knots[:-1]) / 2).ravel(), np.tile(np.diff(knots) / 2, 2)
    found = [np.zeros(1)]
    for halving in range(_MOST_HALVINGS):
        x = middle[:, None] + half[:, None] * t
        rough = np.abs(penalty.prox(x, np.ones_like(x)) @ to_last_coefficients).max(axis=1) > _ROUGHNESS * np.abs(
            middle
        )
        if halving > _SMOOTH_HALVINGS:
            ended = ~rough.reshape(2, -1).any(axis=0)
            found.append(middle.reshape(2, -1).mean(axis=0)[ended])
        if not 0 < rough.sum() <= 10 * _MAX_CORNERS:
            break
        half = np.tile(half[rough] / 2, 2)
        middle = np.tile(middle[rough], 2) + half * np.repeat([-1, 1], rough.sum())
    x = np.concatenate(found)
    if rough.any() or x.size > _MAX_CORNERS:
        return None
    b = np.asarray(penalty.prox(x, np.ones_like(x)), dtype=np.float64)
    return b, x - b


def _flat_values(penalty: Penalty) -> Array:
    """Return the values on which the prox is flat between two of its kinks: the kinks and the bounds of r itself."""
    b, subgradient = corners(penalty) or (np.zeros(1), np.zeros(1))
    kinks = np.unique(np.r_[-_KNOTS[-1], b + subgradient, _KNOTS[-1]])
    is_wide = np.diff(kinks) > _SAME_KINK * np.abs(kinks[1:])
    x = (kinks[:-1] + np.diff(kinks) * np.array([[1 / 3], [2 / 3]]))[:, is_wide]
    left, right = penalty.prox(x, np.ones_like(x))
    return np.asarray(np.unique(left[left == right]) + 0.0)


def _slopes_at_infinity(penalty: Penalty) -> tuple[float, float]:
    """Return the limits of r′(b) as b → ∓∞, read off the prox, whose value cannot overflow."""
    step = _FAR_STEPS * np.ones(2)
    x = step * np.array([-1, 1]) * _STEEPEST
    with np.errstate(all="ignore"):
        near, far = (x - penalty.prox(x, step)) / step
    settled = (np.abs(far - near) <= _SETTLED * np.abs(far) + _FLAT) & (np.abs(far) < _STEEPEST / 2)
    lower, upper = np.where(settled, far, [-np.inf, np.inf])
    return lower, upper


@dataclass(frozen=True)
class Confined(Penalty):
    """The constraint lower ≤ b ≤ upper."""

    lower: float
    upper: float

    def value(self, b: ArrayLike) -> Array:
        return np.where(self.prox(b, 1) == b, 0, np.inf)

    def prox(self, x: ArrayLike, step: ArrayLike) -> Array:
        return np.clip(np.asarray(x, dtype=np.float64), self.lower, self.upper)


@dataclass(frozen=True)
class Linear(Penalty):
    """The penalty with the slope `lower` left of zero and `upper` right of it. Either may be infinite."""

    lower: float
    upper: float

    def value(self, b: ArrayLike) -> Array:
        b = np.asarray(b, dtype=np.float64)
        r: Array = b * np.where(b > 0, self.upper, np.where(b < 0, self.lower, 0))
        return r

    def prox(self, x: ArrayLike, step: ArrayLike) -> Array:
        x, step = np.asarray(x, dtype=np.float64), np.asarray(step, dtype=np.float64)
        b: Array = x - np.clip(x, self.lower * step, self.upper * step)
        return b
