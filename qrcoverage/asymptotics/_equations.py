"""The saddle-point conditions, reduced to three equations in (β0, M_u, κ).

    E η = 0 (dropped for a fixed intercept),    M_u² = E(θ − B)²,    p = γ·E prox′.

The unknowns are x = ((β0 − anchor)/unit, log M_u, log κ), where the anchor is about the τ-quantile of the noise and
the unit is the spread of Z. The last two equations are taken in logarithms too, which makes the whole system close
to linear over the sixty orders of magnitude that it has to span.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from qrcoverage.asymptotics._loss_side import DualMoments, Residual, dual_moments
from qrcoverage.asymptotics._penalty_side import PenaltySide
from qrcoverage.model._checks import Array, Mask
from qrcoverage.model._law import Law, blocks

# M_u and κ can be as small as e^(−10¹¹). The equations hold them at this share of the noise's spread, where they no
# longer affect anything, and their true values are read off the penalty's response afterwards.
LOG_FLOOR = np.log(1e-40)


class State(NamedTuple):
    """Everything that follows from one value of the unknowns. `response` stacks the log M_u and log κ asked for."""

    residual: Residual
    dual: DualMoments
    log_c: Array
    xi: Array
    response: Array


def quantile_and_spread(noise: Law, tau: Array) -> tuple[Array, Array]:
    """Return about the τ-quantile of the noise, and about τ(1−τ) over the density there."""
    around = np.clip(expit(logit(tau) + np.array([[-0.5], [0.0], [0.5]])), 1e-15, 1 - 1e-15)
    below, quantile, above = noise.rough_quantile(around)
    spread = above - below
    if not (spread > 0).all():  # beyond the last value of an array, or hard against the edge of a bounded law
        spread = np.where(spread > 0, spread, np.ptp(noise.rough_quantile(np.array([0.001, 0.999]))) or 1.0)
    return quantile, spread


@dataclass(frozen=True)
class Equations:
    """The equations at each of several points. For a fixed intercept, `anchor` is that intercept and x[0] stays 0."""

    gamma: Array
    tau: Array
    anchor: Array
    spread: Array
    is_fitted: bool
    noise: Law
    penalty: PenaltySide
    moments: Callable[[Law, Residual], DualMoments] = dual_moments

    @classmethod
    def build(cls, gamma: Array, tau: Array, intercept: Array | None, noise: Law, penalty: PenaltySide) -> Self:
        """Set up the equations for flat arrays of one length."""
        quantile, spread = quantile_and_spread(noise, tau)
        anchor = quantile if intercept is None else intercept
        return cls(gamma, tau, anchor, spread, intercept is None, noise, penalty)

    @property
    def size(self) -> int:
        """The number of points."""
        return self.gamma.size

    def take(self, index: NDArray[np.intp] | slice) -> Self:
        """Return the equations at the given points."""
        gamma, tau, anchor, spread = self.gamma[index], self.tau[index], self.anchor[index], self.spread[index]
        return replace(self, gamma=gamma, tau=tau, anchor=anchor, spread=spread, penalty=self.penalty.take(index))

    def blocks(self) -> list[slice]:
        """Split the points into runs that can be evaluated at once."""
        return blocks(self.size, max(self.noise.size, self.penalty.size, 8))

    def residual(self, x: Array) -> Residual:
        """Return the law of Z at x, which has the shape (3, points)."""
        M_u, kappa = np.exp(x[1:])
        return Residual(self.anchor, x[0] * np.hypot(M_u, self.spread), M_u, kappa, self.tau)

    def state(self, x: Array) -> State:
        """Pass x through the loss, and the outcome through the penalty."""
        residual = self.residual(x)
        dual = self.moments(self.noise, residual)
        has_features = self.gamma > 0
        gamma = np.where(has_features, self.gamma, 1)
        log_c, xi = np.where(has_features, dual.log_p - x[2] - np.log(gamma), 0), dual.M_eta / np.sqrt(gamma)
        return State(residual, dual, log_c, xi, np.where(has_features, self.penalty.response(log_c, xi), -np.inf))

    def mismatch(self, x: Array, state: State) -> Array:
        """Return how far each equation is from holding. Each mismatch rises with its own unknown."""
        mismatch = x.copy()
        mismatch[1:] -= np.logaddexp(state.response, np.log(self.spread) + LOG_FLOOR)
        if self.is_fitted:
            mismatch[0] = state.dual.imbalance
        return mismatch

    def __call__(self, x: Array) -> Array:
        """Return the three mismatches at x."""
        parts = self.blocks()
        if len(parts) > 1:
            return np.hstack([self.take(part)(x[:, part]) for part in parts])
        return self.mismatch(x, self.state(x))

    def imbalance(self, x: Array) -> Array:
        """Return the first mismatch alone, which does not involve the penalty."""
        parts = [self.moments(self.noise, self.take(part).residual(x[:, part])).imbalance for part in self.blocks()]
        return np.concatenate(parts)

    def is_on_floor(self, x: Array) -> Mask:
        """Tell, for M_u and κ, whether they are so small that only the penalty's response knows their value."""
        on_floor: Mask = x[1:] < np.log(self.spread) + LOG_FLOOR / 2
        return on_floor
