"""The arguments that every question to the theory shares: checked, broadcast and laid out as flat arrays.

The coefficients that cost nothing form the set C on which r is least. As κ → ∞ every row is interpolated, η = Z/κ, and
θ becomes the projection of B + √γ·s·h onto C, where s² = Var Z = σ² + E(θ − B)². The rows can all be met if the
coefficients that then lie inside C outnumber them: γ·P(θ inside C) ≥ 1. With no penalty that is γ ≥ 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qrcoverage._base._arguments import (
    EPSILON,
    TINY,
    Array,
    Index,
    Mask,
    Number,
    choice,
    levels,
    non_negative,
    real_array,
)
from qrcoverage._base._display import frozen
from qrcoverage._base._refusals import InvalidValueError, Remedy
from qrcoverage._base._roots import increasing_root
from qrcoverage.asymptotics._saddle._elastic_side import ElasticSide
from qrcoverage.asymptotics._saddle._equations import Equations
from qrcoverage.asymptotics._saddle._penalty_side import PenaltySide, Response
from qrcoverage.asymptotics._saddle._prox_side import ProxSide, check_prox
from qrcoverage.model import L1, NoSolutionError, Penalty
from qrcoverage.model._enough_rows import ADD_A_PENALTY, flat_interpolation
from qrcoverage.model._law import Law
from qrcoverage.model._model import as_noise, as_signal
from qrcoverage.model._penalties import as_penalty, unscaled

MAX_POINTS = 1_000_000  # a Gaussian grid of this size takes seconds, and a few hundred megabytes
MAX_WORK = 50_000_000  # points times the components or quadrature nodes of the noise or the signal

_TOLERANCE = 1e-10  # in log s


@dataclass(frozen=True)
class Setting:
    """A grid of problems."""

    shape: tuple[int, ...]
    gamma: Array
    tau: Array
    intercept: Array | None
    noise: Law
    signal: Law
    penalty: PenaltySide

    @classmethod
    def parse(
        cls,
        gamma: ArrayLike,
        tau: ArrayLike,
        penalty: Penalty | None,
        noise: object,
        signal: object,
        intercept: ArrayLike | None = None,
        **others: Array,
    ) -> Self:
        """Check and broadcast a user's arguments. The `others` only take part in the shape of the grid."""
        penalty, factor = unscaled(as_penalty(penalty))
        strengths = penalty.strengths()
        l1, l2 = (factor, factor) if strengths is None else (factor * strengths[0], factor * strengths[1])
        shape = grid_shape({"gamma": gamma, "tau": tau, "intercept": intercept, "l1": l1, "l2": l2, **others})

        def flat(array: Array | float) -> Array:
            return (array + np.zeros(shape)).ravel()

        gamma, tau = flat(non_negative("gamma", gamma)), flat(levels("tau", tau))
        intercept = None if intercept is None else flat(real_array("intercept", intercept))
        noise, signal = as_noise(noise), as_signal(signal)
        side: PenaltySide
        if strengths is None:
            check_prox(penalty)
            side = ProxSide.of(signal, penalty, flat(factor))
        else:
            side = ElasticSide(
                signal, flat(l1), flat(l2), signal.moments[1] if np.any(l2) and signal.has_moment(2) else 0.0
            )
        nodes = max(noise.size, side.size)
        if gamma.size > max(MAX_WORK // nodes, 1):
            raise InvalidValueError(
                f"the grid has {gamma.size:,} points, but with {nodes:,} terms in each expectation the limit is "
                f"{max(MAX_WORK // nodes, 1):,}",
                remedies=["solve it in parts", Remedy("use a {} with few components", "GaussianMixture")],
            )
        return cls(shape, gamma, tau, intercept, noise, signal, side)

    def take(self, index: Index) -> Self:
        """Return the given points, as a flat grid."""
        return replace(
            self,
            shape=index.shape,
            gamma=self.gamma[index],
            tau=self.tau[index],
            intercept=None if self.intercept is None else self.intercept[index],
            penalty=self.penalty.take(index),
        )

    def equations(self) -> Equations:
        """Return the saddle-point equations at every point."""
        quantile, spread = self.noise.quantile_and_spread(self.tau)
        anchor = quantile if self.intercept is None else self.intercept
        return Equations(self.gamma, self.tau, anchor, spread, self.intercept is None, self.noise, self.penalty)

    @cached_property
    def interpolates(self) -> Mask:
        """Where many fits pass through every row at no cost."""
        return interpolates(self.gamma, self.penalty, self._noise_square)

    def _noise_square(self, points: Index) -> Array:
        if not self.noise.has_moment(2):
            return np.full(points.size, np.inf)
        mean, second_moment = self.noise.moments
        distance = np.zeros(points.size) if self.intercept is None else self.intercept[points] - mean
        return np.maximum(max(second_moment - mean**2, EPSILON * second_moment) + distance**2, TINY)

    def error_lacks_moment(self, order: int) -> Mask:
        """Tell where the signal lacks this moment, and the penalty may shrink it by more than a bounded amount."""
        strengths = self.penalty.strengths
        shrinks = ~self.penalty.is_absent if strengths is None else strengths[1] > 0
        return shrinks & (not self.signal.has_moment(order))

    @property
    def is_solvable(self) -> Mask:
        """Where the program has a solution."""
        return ~(self.error_lacks_moment(2) | self.interpolates)

    def refuse_unsolvable(self) -> None:
        """Raise if the program has no solution at some point."""
        if self.error_lacks_moment(2).any():
            raise NoSolutionError(
                f"must have a finite variance under this penalty, got {self.signal}, for which the estimation error "
                "is unbounded",
                argument="signal",
                remedies=["use a signal with lighter tails", Remedy("a lasso alone, such as {}", "penalty", L1(0.1))],
            )
        if self.interpolates.any():
            point = int(np.argmax(self.interpolates))
            if not self.penalty.is_absent[point]:
                raise flat_interpolation(self.describe(point))
            raise NoSolutionError(
                f"must be below 1 without a penalty, got {self.gamma[point]:g}: with d ≥ n the fit passes through "
                "every row and has no limit",
                argument="gamma",
                remedies=[ADD_A_PENALTY],
            )

    def flat(self, values: Array) -> Array:
        """Return an argument that took part in the shape of the grid, with an entry for each point."""
        return np.broadcast_to(values, self.shape).ravel()

    def shaped(self, values: NDArray[Any]) -> Number:
        """Return flat `values` in the shape of the user's arguments."""
        return frozen(values.reshape(self.shape)) if self.shape else values.item()

    def law_names(self) -> dict[str, str]:
        """Name the noise and the signal, for a table."""
        return {"noise": str(self.noise), "signal": str(self.signal)}

    def describe(self, point: int) -> str:
        """Name one point, for a message."""
        fixed = "" if self.intercept is None else f", intercept = {self.intercept[point]:.10g}"
        return f"gamma = {self.gamma[point]:.10g}, tau = {self.tau[point]:.10g}{fixed}"


def raises(on_error: str) -> bool:
    """Check the `on_error` argument, and tell whether it asks for an exception."""
    return choice("on_error", on_error, ("raise", "nan")) == "raise"


def grid_shape(arguments: dict[str, Any]) -> tuple[int, ...]:
    """Return the shape to which the named arguments broadcast."""
    try:
        shapes = {name: shape for name, value in arguments.items() if (shape := np.shape(value))}
    except ValueError:
        raise InvalidValueError(f"each of {', '.join(arguments)} must be a number or a rectangular array") from None
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        found = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InvalidValueError(
            f"the arguments must broadcast together, got the shapes {found}",
            remedies=[Remedy("for every combination, give each its own axis, as in gamma[:, None]", "array")],
        ) from None
    if math.prod(shape) > MAX_POINTS:
        raise InvalidValueError(
            f"the grid has {math.prod(shape):,} points, but the limit is {MAX_POINTS:,}", remedies=["solve it in parts"]
        )
    return shape


def interpolates(gamma: Array, penalty: PenaltySide, noise_square: Callable[[Index], Array]) -> Mask:
    """Tell where the fit interpolates. `noise_square` gives σ², the mean square of ε − β0, at the points asked for."""
    found = np.zeros(gamma.size, dtype=bool)
    points = np.flatnonzero(gamma >= 1)
    if not points.size:
        return found
    confined, unbounded_fraction, is_flat = penalty.take(points).strong_limit()
    # P(θ inside C) tends to that fraction as s grows.
    found[points] = is_flat & (gamma[points] * unbounded_fraction >= 1)
    j = np.flatnonzero(is_flat & ~found[points])
    j = j[np.isfinite(noise_square(points[j]))] if j.size else j
    if j.size:
        confined, gamma, log_square = confined.take(j), gamma[points[j]], np.log(noise_square(points[j]))

        def response(log_s: Array, i: Index) -> Response:
            return confined.take(i).response(np.zeros(i.size), np.sqrt(gamma[i]) * np.exp(log_s))

        def excess(log_s: Array, i: Index) -> Array:
            return log_s - np.logaddexp(log_square[i], 2 * response(log_s, i).log_M_u) / 2

        with np.errstate(all="ignore"):
            log_s = increasing_root(excess, log_square / 2, 1.0, _TOLERANCE, doublings=7)
            found[points[j]] = gamma * np.exp(response(log_s, np.arange(j.size)).log_kappa) >= 1
    return found
