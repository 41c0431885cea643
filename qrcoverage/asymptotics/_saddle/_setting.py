"""A grid of questions to the theory: its arguments checked, broadcast and laid out flat, and which have an answer.

A fit that can pass through every row at no cost is not unique, and its program has no solution. The coefficients that
cost nothing form the set C on which r is least. As κ → ∞ every row is interpolated, η = Z/κ, and θ becomes the
projection of B + √γ·s·h onto C, where s² = Var Z = σ² + E(θ − B)². The rows can all be met if the coefficients that
then lie inside C outnumber them: γ·P(θ inside C) ≥ 1. With no penalty that is γ ≥ 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrcoverage._base._arguments import (
    EPSILON,
    TINY,
    Array,
    ArrayLike,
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
from qrcoverage.model import L1, ElasticNet, NoSolutionError, Penalty, ScaledPenalty
from qrcoverage.model._enough_rows import ADD_A_PENALTY, flat_interpolation
from qrcoverage.model._model import Model
from qrcoverage.model._penalties import as_penalty, closed_form, unscaled
from ._elastic_side import ElasticSide
from ._equations import Equations
from ._penalty_side import PenaltySide, Response
from ._prox_side import ProxSide, check_prox

MAX_POINTS = 1_000_000  # a Gaussian grid of this size takes seconds, and a few hundred megabytes
MAX_WORK = 50_000_000  # points times the components or quadrature nodes of the noise or the signal

_TOLERANCE = 1e-10  # in log s


@dataclass(frozen=True)
class ModelGrid:
    """A model at each point of a grid, before γ and τ are known.

    Attributes:
        shape: The shape to which the user's arguments broadcast.
        model: The model, in which a fixed intercept has an entry for each point. Its penalty only names the results.
        penalty_side: That penalty with the signal, as the equations need them, and with the strengths of each point.
    """

    shape: tuple[int, ...]
    model: Model
    penalty_side: PenaltySide

    @staticmethod
    def of(model: Model, **arguments: Any) -> ModelGrid:
        """Lay a model out on the grid to which it broadcasts with the other `arguments` of a question."""
        (penalty, factor), signal = unscaled(as_penalty(model.penalty)), model.signal
        strengths = closed_form(penalty)
        l1, l2 = (factor, factor) if strengths is None else (factor * strengths[0], factor * strengths[1])
        shape = grid_shape({**arguments, "intercept": model.intercept, "l1": l1, "l2": l2})
        side: PenaltySide
        if strengths is None:
            check_prox(penalty)
            side = ProxSide.of(signal, penalty, flat(factor, shape))
        else:
            second_moment = signal.moments[1] if np.count_nonzero(l2) and signal.has_moment(2) else 0.0
            side = ElasticSide(signal, flat(l1, shape), flat(l2, shape), second_moment)
        points, nodes = math.prod(shape), max(model.noise.size, side.size)
        if points > max(MAX_WORK // nodes, 1):
            raise InvalidValueError(
                f"the grid has {points:,} points, but with {nodes:,} terms in each expectation the limit is "
                f"{max(MAX_WORK // nodes, 1):,}",
                remedies=["solve it in parts", Remedy("use a {} with few components", "GaussianMixture")],
            )
        if model.intercept is not None:
            model = replace(model, intercept=flat(real_array("intercept", model.intercept), shape))
        return ModelGrid(shape, model, side)

    def at(self, gamma: Array, tau: Array) -> Setting:
        """Return the problems with this γ and τ at each point."""
        return Setting(self.shape, self.model, self.penalty_side, gamma, tau)

    def take(self, index: Index) -> ModelGrid:
        """Return the given points, as a flat grid."""
        model = self.model
        if model.intercept is not None:
            model = replace(model, intercept=model.intercept[index])
        return ModelGrid(index.shape, model, self.penalty_side.take(index))

    def flat(self, values: Array) -> Array:
        """Return an argument that took part in the shape of the grid, with an entry for each point."""
        return flat(values, self.shape)

    def shaped(self, values: NDArray[Any]) -> Number:
        """Return flat `values` in the shape of the user's arguments."""
        return shaped(values, self.shape)

    @property
    def shaped_model(self) -> Model:
        """The model with a fixed intercept in that shape, as a result reports it."""
        intercept = self.model.intercept
        return self.model if intercept is None else replace(self.model, intercept=self.shaped(intercept))

    def numbers(self, penalty: Penalty | None) -> dict[str, Number]:
        """Return the strengths of a result's `penalty` as they were solved for, and any fixed intercept, by name."""
        numbers = {}
        if (strengths := self.penalty_side.strengths) is not None:
            numbers["l1"], numbers["l2"] = strengths
        elif np.ndim(factor := unscaled(as_penalty(penalty))[1]):
            numbers["strength"] = flat(factor, self.shape)
        if self.model.intercept is not None:
            numbers["intercept"] = self.model.intercept
        return {name: self.shaped(values) for name, values in numbers.items()}

    def error_lacks_moment(self, order: int) -> Mask:
        """Tell where the signal lacks this moment, and the penalty may shrink it by more than a bounded amount."""
        strengths = self.penalty_side.strengths
        shrinks = ~self.penalty_side.is_absent if strengths is None else strengths[1] > 0
        return shrinks & (not self.model.signal.has_moment(order))

    def refuse_unsolvable(self) -> None:
        """Raise if the program has no solution at some point, whatever γ and τ are."""
        if self.error_lacks_moment(2).any():
            raise NoSolutionError(
                f"must have a finite variance under this penalty, got {self.model.signal}, for which the estimation "
                "error is unbounded",
                argument="signal",
                remedies=["use a signal with lighter tails", Remedy("a lasso alone, such as {}", "penalty", L1(0.1))],
            )


@dataclass(frozen=True)
class Setting(ModelGrid):
    """A grid of problems: a model with a γ and a τ at each point."""

    gamma: Array
    tau: Array

    @staticmethod
    def parse(gamma: ArrayLike, tau: ArrayLike, model: Model) -> Setting:
        """Check a user's γ and τ, and broadcast them with the model."""
        grid = ModelGrid.of(model, gamma=gamma, tau=tau)
        return grid.at(grid.flat(non_negative("gamma", gamma)), grid.flat(levels("tau", tau)))

    def take(self, index: Index) -> Setting:
        return super().take(index).at(self.gamma[index], self.tau[index])

    def equations(self) -> Equations:
        """Return the saddle-point equations at every point."""
        noise, intercept = self.model.noise, self.model.intercept
        quantile, spread = noise.quantile_and_spread(self.tau)
        anchor = quantile if intercept is None else intercept
        return Equations(self.gamma, self.tau, anchor, spread, intercept is None, noise, self.penalty_side)

    @cached_property
    def interpolates(self) -> Mask:
        """Where many fits pass through every row at no cost."""
        return interpolates(self.gamma, self.penalty_side, self._noise_square)

    def _noise_square(self, points: Index) -> Array:
        noise, intercept = self.model.noise, self.model.intercept
        if not noise.has_moment(2):
            return np.full(points.size, np.inf)
        mean, second_moment = noise.moments
        distance = np.zeros(points.size) if intercept is None else intercept[points] - mean
        return np.maximum(max(second_moment - mean**2, EPSILON * second_moment) + distance**2, TINY)

    @property
    def is_solvable(self) -> Mask:
        """Where the program has a solution."""
        return ~(self.error_lacks_moment(2) | self.interpolates)

    def refuse_unsolvable(self) -> None:
        """Raise if the program has no solution at some point."""
        super().refuse_unsolvable()
        if self.interpolates.any():
            point = int(np.argmax(self.interpolates))
            if not self.penalty_side.is_absent[point]:
                raise flat_interpolation(self.describe(point))
            raise NoSolutionError(
                f"must be below 1 without a penalty, got {self.gamma[point]:g}: with d ≥ n the fit passes through "
                "every row and has no limit",
                argument="gamma",
                remedies=[ADD_A_PENALTY],
            )

    def describe(self, point: int) -> str:
        """Name one point, for a message."""
        fixed = "" if self.model.intercept is None else f", intercept = {self.model.intercept[point]:.10g}"
        return f"gamma = {self.gamma[point]:.10g}, tau = {self.tau[point]:.10g}{fixed}"

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "model" not in state:  # up to version 0.2 its parts were kept apart, and the penalty only as its side
            side = state["penalty_side"] = state.pop("penalty")
            if side.strengths is None:
                penalty: Penalty = ScaledPenalty(side.penalty, shaped(side.factor, state["shape"]))
            else:
                penalty = ElasticNet(*(shaped(strength, state["shape"]) for strength in side.strengths))
            given = None if side.is_absent.all() else penalty
            state["model"] = Model(given, state.pop("noise"), state.pop("signal"), state.pop("intercept"))
        vars(self).update(state)


def raises(on_error: str) -> bool:
    """Check the `on_error` argument, and tell whether it asks for an exception."""
    return choice("on_error", on_error, ("raise", "nan")) == "raise"


def flat(values: Array | float, shape: tuple[int, ...]) -> Array:
    """Return a copy of an argument with an entry for each point of a grid."""
    return (values + np.zeros(shape)).ravel()


def shaped(values: NDArray[Any], shape: tuple[int, ...]) -> Number:
    """Give the first axis of flat `values` the shape of a grid. They become read-only, or a single number."""
    values = values.reshape(shape + values.shape[1:])
    return frozen(values) if values.ndim else values.item()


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
