"""The equations of a fit to n draws from the rows of a table. Derived and observed, not proved.

Write ⟨·⟩ for the mean over the table, R for the Hessian of the ridge, and w for the mean of the fit. Row i has its own
κ_i and its own variance v_i of the fit. With Z_i = y_i − x_i·w + √v_i·g, η_i = clip(Z_i/κ_i, τ − 1, τ) and
p_i = P(τ − 1 < η_i < τ),

    H = n·⟨(p/κ)·x xᵀ⟩ + R,    G = n·⟨E η²·x xᵀ⟩,    n·⟨E η·x⟩ = R·w,
    κ_i = x_iᵀH⁻¹x_i,          v_i = x_iᵀH⁻¹G H⁻¹x_i.

For standard normal rows these are the paper's equations. An L1 penalty enters by expectation propagation.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qrcoverage._base import Array, beat, one_blas_thread
from qrcoverage.asymptotics._numerics import Step, anderson, density, window
from qrcoverage.asymptotics._population._expectation_propagation import (
    LEAST_RIDGE,
    MOST_CHANGE,
    Cavity,
    Coefficients,
    Quadratic,
    Sites,
    cavity_step,
)
from qrcoverage.asymptotics._population._population_rows import Coordinates, Responses

_TOLERANCE = 1e-6  # of the root mean square change in log κ, log v and the fitted values; the coverage errs by less
_LONGEST_MOVE = 1.5  # in the same root mean square; the linearisation is poor beyond a factor of about e^1.5
# A rare category is often absent from n rows, and no equation then holds its coefficient. As in `fit` it should be 0,
# so rare columns get a ridge of this many rows' worth. Any other free direction gets a weaker prior, which is centred
# on the first guess, give or take a typical residual. Together they move the coverage of other rows by about 1e-5.
_RARE_RIDGE, _PRIOR = 0.1, 0.005
_WINDOW_PARTS = 8  # a residual may move by this part of its window, of width κ, before the linearisation suffers
# At the start, each tail of a field selects at most so many slopes for each row, and with at most this probability.
_FIRST_SELECTED, _MOST_FIRST_TAIL = 0.25, 0.45


class RowFit(NamedTuple):
    """A solution: x_i·w, κ_i and v_i for each row, the moments of the coefficients, and `gain` = X·H⁻¹."""

    fitted: Array
    kappa: Array
    variance: Array
    coefficients: Coefficients
    gain: Array


@dataclass(frozen=True)
class RowEquations:
    """One point: n draws, a level, and a penalty l1·‖β‖₁ + l2·‖β‖² on the summed loss, in the user's units.

    The unknowns are log κ, log v and w, and with an L1 term also the `Cavity` of each slope.
    """

    coordinates: Coordinates
    responses: Responses
    n: float
    tau: float
    l1: float
    l2: float

    @one_blas_thread()
    def solve(self, start: Array | None = None) -> tuple[Array, RowFit] | None:
        """Return the unknowns and the solution, or None. `start` holds the unknowns of a nearby point."""
        with np.errstate(all="ignore"):
            found = None if start is None else anderson(self._step, start, _TOLERANCE, self._length)
            return found or anderson(self._step, self._first_guess(), _TOLERANCE, self._length)

    def _step(self, unknowns: Array) -> Step[RowFit]:
        """Pass the unknowns once through the equations, and return how they change."""
        beat()
        X = self.coordinates.X
        log_kappa, log_variance, w, cavity = self._split(unknowns)
        fitted, kappa, variance = X @ w, np.exp(log_kappa), np.exp(log_variance)

        loss = self._quadratic(w, fitted, kappa, variance)
        new = Coefficients.minimising(loss, Sites.matching(cavity, self._l1_weights) if self.l1 else None)
        gain = X @ new.inverse
        new_kappa = np.einsum("ij,ij->i", gain, X)  # x_iᵀH⁻¹x_i
        new_variance = np.einsum("ij,ij->i", gain @ new.gradient_covariance, gain)  # x_iᵀH⁻¹G H⁻¹x_i

        log_changes = np.log([new_kappa, new_variance]) - np.array([log_kappa, log_variance])
        log_changes = np.clip(log_changes, -MOST_CHANGE, MOST_CHANGE).ravel()
        shifts, damping = self._damped_shifts(new.mean - w, kappa, variance)
        change = np.concatenate([log_changes, damping * (new.mean - w)])
        residual = np.concatenate([log_changes, shifts]) / np.sqrt(len(X))
        if self.l1:
            cavity_change, cavity_residual = cavity_step(cavity, self._l1_weights, loss, new, damping)
            change, residual = np.r_[change, cavity_change], np.r_[residual, cavity_residual]
        return Step(change, residual, RowFit(fitted, kappa, variance, new, gain))

    def dual_moments(self, fitted: Array, kappa: Array, variance: Array) -> Array:
        """Return E η, E η² and p at each row."""
        tau, responses, table = self.tau, self.responses, np.empty((3, fitted.size))
        for rows in responses.blocks():
            mean, sd = responses.components(rows, fitted)
            sd = np.sqrt(sd**2 + variance[rows, None])
            part = window(-mean / sd, kappa[rows, None] / sd, np.array(1 - tau), np.array(tau))
            first = tau * part.above - (1 - tau) * part.below + part.first
            second = tau**2 * part.above + (1 - tau) ** 2 * part.below + np.maximum(part.second, 0)
            table[:, rows] = np.array([first, second, np.exp(part.log_inside)]) @ responses.weights
        return table

    def _quadratic(self, w: Array, fitted: Array, kappa: Array, variance: Array) -> Quadratic:
        """Return H, G and the right-hand side of Newton's step, H·w_new = H·w + n·⟨E η·x⟩ − R·w.

        The step is written for the new w itself, so that a coefficient near 0 keeps its digits.
        """
        X, unit = self.coordinates.X, self.coordinates.unit
        mean_eta, mean_square, inside = self.dual_moments(fitted, kappa, variance)
        draws = self.n / len(X)  # how often each row is drawn, on average
        prior = _PRIOR * min(self.tau, 1 - self.tau) / (unit * len(X))
        hessian = _weighted_gram(X, draws * inside / kappa + prior) + np.diag(self._ridge)
        descent = (draws * mean_eta + prior * (X @ self.coordinates.guess - fitted)) @ X - self._ridge * w
        return Quadratic(hessian, descent + hessian @ w, _weighted_gram(X, draws * mean_square + (prior * unit) ** 2))

    def _damped_shifts(self, move: Array, kappa: Array, variance: Array) -> tuple[Array, float]:
        """Measure a move of w at each row, in widths of that row's residual, and damp it to a root mean square of 1."""
        of_response = (self.responses.scale * self.responses.sds.min()) ** 2
        shifts = self.coordinates.X @ move / np.sqrt(variance + of_response + (kappa / _WINDOW_PARTS) ** 2)
        damping = 1 / max(float(np.sqrt(np.mean(shifts**2))), 1)
        return damping * shifts, damping

    @cached_property
    def _l1_weights(self) -> Array:
        return self.l1 / self.coordinates.scales[1:]

    @cached_property
    def _ridge(self) -> Array:
        """The diagonal of R."""
        scales, unit = self.coordinates.scales, self.coordinates.unit
        least = LEAST_RIDGE * self.l1 / scales + _RARE_RIDGE * min(self.tau, 1 - self.tau) * self.coordinates.rare
        return 2 * self.l2 / scales**2 + least / unit

    def _split(self, unknowns: Array) -> tuple[Array, Array, Array, Cavity]:
        N, columns = self.coordinates.X.shape
        log_kappa, log_variance, w, cavity = np.split(unknowns, [N, 2 * N, 2 * N + columns])
        return log_kappa, log_variance, w, Cavity(*np.split(cavity, 3))

    def _first_guess(self) -> Array:
        """Take the classical formulas for a normal noise, with κ and v in proportion to the leverage."""
        (X, _, w, unit, _), tau = self.coordinates, self.tau
        gamma = X.shape[1] / self.n
        interpolated = gamma / (1 + 2 * gamma) if self.l1 or self.l2 or gamma >= 1 else gamma
        coverage = tau - (tau - 0.5) * interpolated
        leverage = np.einsum("ij,ij->i", X, X) / X.shape[1]
        variance = unit**2 * 2 * interpolated / (1 - interpolated)
        noise_density = density(ndtri(coverage)) / np.sqrt(unit**2 + variance)
        w = w.copy()
        w[0] += np.median(self.responses.location - X @ w) + ndtri(coverage) * unit
        unknowns = [np.log(leverage * interpolated / noise_density), np.log(leverage * variance), w]
        if self.l1:
            # The fields start so narrow that no more slopes are selected than the rows can hold.
            tail = min(_FIRST_SELECTED / gamma, _MOST_FIRST_TAIL)
            field_sd = np.minimum(np.sqrt(self.n * tau * (1 - tau)), self._l1_weights / -ndtri(tail))
            precision = np.full(field_sd.size, self.n * noise_density)
            unknowns += Cavity(np.log(precision), np.zeros(field_sd.size), np.log(field_sd))
        return np.concatenate(unknowns)

    def _length(self, move: Array) -> float:
        log_kappa, log_variance, *_ = self._split(move)
        return float(np.sqrt(np.mean(log_kappa**2 + log_variance**2))) / _LONGEST_MOVE


def _weighted_gram(X: Array, weights: Array) -> Array:
    """Return Σ_i weights_i·x_i x_iᵀ for weights that are not negative."""
    scaled = X * np.sqrt(weights)[:, None]
    return scaled.T @ scaled
