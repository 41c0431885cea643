"""The conditions for a saddle point of the paper's program (B.2), reduced to three equations in (β0, M_u, κ).

    E η = 0 (dropped for a fixed intercept, Theorem 4.2),    M_u² = E(θ − B)²,    p = γ·E prox′.

The other two conditions, M_η² = E η² (Lemma B.11) and ρ2 = p·M_u/κ, remove M_η and ρ2. Lemmas B.9 and B.10 show that
the solution is unique.

The unknowns are x = ((β0 − anchor)/unit, log M_u, log κ), where the anchor is about the τ-quantile of the noise and
the unit is the spread of Z. The last two equations are taken in logarithms too, which makes the whole system close
to linear over the sixty orders of magnitude that it has to span.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from qrcoverage._base._arguments import Array, Index, Mask
from qrcoverage._base._running import beat, blocks
from qrcoverage.asymptotics._numerics._systems import forward_differences
from qrcoverage.model._law import Law
from ._loss_side import DualMoments, ResidualLaw, dual_moments
from ._penalty_side import Responder

# M_u and κ can be as small as e^(−10¹¹). The equations hold them at this fraction of the noise's spread, where they no
# longer affect anything, and their true values are read off the penalty's response afterwards.
LOG_FLOOR = np.log(1e-40)
DIFFERENCE = 1e-6  # the step of a difference quotient: it leaves six digits of a slope, even under a noisy quadrature
_FLAT, _BALANCED = 1e-15, 1e-12  # a change in the first mismatch, and a value of it, that are only rounding
_FEW_COMPONENTS = 32  # with up to so many, a point costs about as much as the calls to NumPy around it
_LARGE_GRID = 16  # points from which on a coarse rule saves more than its second pass costs
_NEAR = 2e-3  # below this mismatch the error of the coarse rule would slow Newton's method down


class State(NamedTuple):
    """Everything that follows from one value of the unknowns. `response` stacks the log M_u and log κ asked for."""

    z: ResidualLaw
    dual: DualMoments
    log_omega: Array
    response: Array


@dataclass(frozen=True)
class Equations:
    """The equations at each of several points. For a fixed intercept, `anchor` is that intercept and x[0] stays 0."""

    gamma: Array
    tau: Array
    anchor: Array
    spread: Array
    is_fitted: bool
    noise: Law
    penalty: Responder
    moments: Callable[[Law, ResidualLaw], DualMoments] = dual_moments

    @property
    def size(self) -> int:
        """The number of points."""
        return self.gamma.size

    def take(self, index: Index | slice) -> Self:
        """Return the equations at the given points."""
        gamma, tau, anchor, spread = self.gamma[index], self.tau[index], self.anchor[index], self.spread[index]
        return type(self)(
            gamma, tau, anchor, spread, self.is_fitted, self.noise, self.penalty.take(index), self.moments
        )

    @cached_property
    def blocks(self) -> list[slice]:
        """The runs of points that can be evaluated at once. A large noise splits them further by itself."""
        return blocks(self.size, max(min(self.noise.size, _FEW_COMPONENTS), self.penalty.size))

    def residual_law(self, x: Array) -> ResidualLaw:
        """Return the law of Z at x, which has the shape (3, points)."""
        M_u, kappa = np.exp(x[1:])
        return ResidualLaw(self.anchor, x[0] * np.hypot(M_u, self.spread), M_u, kappa, self.tau)

    def state(self, x: Array) -> State:
        """Pass x through the loss, and the outcome through the penalty."""
        beat()
        z = self.residual_law(x)
        dual = self.moments(self.noise, z)
        has_features, log_gamma, root_gamma = self._aspect_ratio
        log_omega, xi = np.where(has_features, dual.log_p - x[2] - log_gamma, 0), dual.M_eta / root_gamma
        return State(z, dual, log_omega, np.where(has_features, self.penalty.response(log_omega, xi), -np.inf))

    @cached_property
    def _aspect_ratio(self) -> tuple[Mask, Array, Array]:
        """Where γ is positive, and there its logarithm and its square root."""
        has_features = self.gamma > 0
        gamma = np.where(has_features, self.gamma, 1)
        return has_features, np.log(gamma), np.sqrt(gamma)

    @cached_property
    def _log_floor(self) -> Array:
        return np.asarray(np.log(self.spread) + LOG_FLOOR)

    def mismatch(self, x: Array, state: State) -> Array:
        """Return how far each equation is from holding. Each mismatch rises with its own unknown."""
        mismatch = x.copy()
        mismatch[1:] -= np.logaddexp(state.response, self._log_floor)
        if self.is_fitted:
            mismatch[0] = state.dual.imbalance
        return mismatch

    def __call__(self, x: Array) -> Array:
        """Return the three mismatches at x."""
        if len(self.blocks) > 1:
            return np.hstack([self.take(part)(x[:, part]) for part in self.blocks])
        return self.mismatch(x, self.state(x))

    def linearise(self, x: Array) -> tuple[Array, Array]:
        """Return the mismatches at x, and their Jacobian by forward differences."""
        M_u, h = np.exp(x[1]), np.full(x.shape, DIFFERENCE)
        h[0] *= np.hypot(M_u, np.minimum(self.noise.finest_scale, self.spread)) / np.hypot(M_u, self.spread)
        mismatch, jacobian = forward_differences(self._four_copies, x, h)
        if (
            self._four_copies.noise is not self.noise
            and (near := np.flatnonzero(np.abs(mismatch).max(axis=0) < _NEAR)).size
        ):
            mismatch[:, near] = self.take(near)(x[:, near])
        # Where the noise has no mass around β0, as between two values of an array, any β0 in the gap is a solution.
        if np.count_nonzero(is_flat := np.abs(jacobian[0, 0]) * h[0] < _FLAT):
            in_gap = is_flat & (np.abs(mismatch[0]) < _BALANCED) & (x[2] < x[1] + 1)
            mismatch[0, in_gap], jacobian[0][:, in_gap] = 0, np.eye(3, 1)
        return mismatch, jacobian

    @cached_property
    def _four_copies(self) -> Self:
        """The equations for a difference quotient. For a large grid, a coarse rule over the noise is good enough."""
        copies = self.take(np.arange(4 * self.size) % self.size)
        is_costly = self.noise.can_condense and self.size >= _LARGE_GRID and self.penalty.size <= _FEW_COMPONENTS
        return replace(copies, noise=self.noise.coarse) if is_costly else copies

    def imbalance(self, x: Array) -> Array:
        """Return the first mismatch alone, which does not involve the penalty."""
        parts = [self.moments(self.noise, self.take(part).residual_law(x[:, part])).imbalance for part in self.blocks]
        return np.concatenate(parts)

    def is_on_floor(self, x: Array) -> Mask:
        """Tell, for M_u and κ, whether they are so small that only the penalty's response knows their value."""
        on_floor: Mask = x[1:] < self._log_floor - LOG_FLOOR / 2
        return on_floor
