"""A fit to Gaussian rows with an L1 term, by expectation propagation. Derived and observed, not proved.

Let S be the correlation matrix of the columns, bordered by a 1 for the intercept, and let u be the mean of the slopes
less the true ones. As for a table, but with one κ for all rows, Z = ε − w_0 + M·g and η = clip(Z/κ, τ − 1, τ). Then

    H = n·(p/κ)·S + R,    G = n·E η²·S,    E η = 0,    n·(p/κ)·S·u + R·w = 0 for the slopes,
    κ = tr(S·H⁻¹),        M² = uᵀS u + tr(S·H⁻¹G H⁻¹),

and the sites of expectation propagation add to H, G and the equation for the slopes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from qrcoverage._base import Array, beat, one_blas_thread
from qrcoverage.asymptotics._numerics import Step, anderson
from qrcoverage.asymptotics._population._expectation_propagation import (
    LEAST_RIDGE,
    MOST_CHANGE,
    Cavity,
    Coefficients,
    Quadratic,
    Sites,
    cavity_step,
    with_paired_sites,
)
from qrcoverage.asymptotics._population._gaussian_rows import GaussianRows
from qrcoverage.asymptotics._saddle import ResidualLaw, Setting, dual_moments, quantile_and_spread, saddle_point
from qrcoverage.model import ElasticNet

_TOLERANCE = 1e-7  # of the change in the unknowns; it leaves six digits of the answers
# If columns are redundant, each gets this fraction of independent variance. Less would drown the tolerance in rounding.
_JITTER = 1e-7


class LassoFit(NamedTuple):
    """A solution, in standardised columns: the law of a new row's residual, S, u, and the moments of the fit."""

    residual: ResidualLaw
    rows: GaussianRows
    S: Array
    bias: Array
    coefficients: Coefficients

    @property
    def fields(self) -> int:
        """The number of fields of expectation propagation."""
        return self.rows.sd.size

    @property
    def squared_bias(self) -> float:
        """uᵀS u."""
        return max(float(self.bias @ self.S @ self.bias), 0)

    def covariance(self) -> Array:
        """Return C = H⁻¹G H⁻¹."""
        return self.coefficients.inverse @ self.coefficients.gradient_covariance @ self.coefficients.inverse

    def slopes(self) -> tuple[float, Array, Array, Array]:
        """Return M_u, and each slope's mean, standard deviation and probability of not being 0."""
        assert self.coefficients.sites is not None
        C, sd = self.covariance()[1:, 1:], self.rows.sd
        table = np.zeros((3, self.rows.coef.size))
        table[:, self.rows.varying] = (
            self.coefficients.mean[1:] / sd,
            np.sqrt(C.diagonal()) / sd,
            self.coefficients.sites.selected,
        )
        return np.sqrt(self.squared_bias + np.vdot(self.S[1:, 1:], C)), *table

    def covariance_with(self, other: Self, cross: float, angles: Array) -> tuple[float, Array]:
        """Return the mean product of two fits' errors at a new row, given cross = n·E η1η2.

        The fields of the two fits are correlated at the given `angles`. Their implied correlations are returned too.
        """
        one, two = self.coefficients, other.coefficients
        G, correlations = with_paired_sites(one, two, cross * self.S, angles)
        return float(self.bias @ self.S @ other.bias + np.vdot(self.S, one.inverse @ G @ two.inverse)), correlations


@dataclass(frozen=True)
class LassoEquations:
    """One point: n draws, a level, and a penalty l1·‖β‖₁ + l2·‖β‖² on the summed loss, in the user's units.

    The unknowns are w_0 less the τ-quantile of the noise, log M, log κ, and the `Cavity` of each slope.
    """

    rows: GaussianRows
    n: float
    tau: float
    l1: float
    l2: float

    @one_blas_thread()
    def solve(self) -> LassoFit | None:
        """Return the solution, or None if the iteration does not converge."""
        with np.errstate(all="ignore"):
            found = anderson(self._step, self._first_guess(), _TOLERANCE, lambda move: float(np.hypot(*move[1:3])))
        return found and found[1]

    def _step(self, unknowns: Array) -> Step[LassoFit]:
        """Pass the unknowns once through the equations, and return how they change."""
        beat()
        S, (quantile, spread), cavity = self._S, self._noise_scale, Cavity(*np.split(unknowns[3:], 3))
        offset, M, kappa = unknowns[:1], np.exp(unknowns[1:2]), np.exp(unknowns[2:3])
        residual = ResidualLaw(quantile, offset, M, kappa, np.array([self.tau]))
        dual = dual_moments(self.rows.noise, residual)
        density = np.exp(dual.log_p) / kappa  # p/κ, which is also the rate at which E η falls as w_0 rises

        loss = Quadratic(
            hessian=self.n * density * S + np.diag(self._ridge),
            right=self.n * density * (S @ self._signal),
            gradient_covariance=self.n * dual.M_eta**2 * S,
        )
        new = Coefficients.minimising(loss, Sites.matching(cavity, self._l1_weights))
        fit = LassoFit(residual, self.rows, S, new.mean - self._signal, new)
        new_M = np.sqrt(fit.squared_bias + np.vdot(S, fit.covariance()))
        new_kappa = np.vdot(S, new.inverse)

        unit = np.hypot(M, spread)[0]
        shift = np.clip(dual.mean / density / unit, -1, 1)  # Newton's step for E η = 0
        log_changes = np.clip(np.log([new_M, new_kappa]) - unknowns[1:3], -MOST_CHANGE, MOST_CHANGE)
        cavity_change, cavity_residual = cavity_step(cavity, self._l1_weights, loss, new, damping=1.0)
        return Step(np.r_[shift * unit, log_changes, cavity_change], np.r_[shift, log_changes, cavity_residual], fit)

    def _first_guess(self) -> Array:
        """Solve the paper's program, as if the columns were independent and had one variance."""
        d, typical_sd = self.rows.sd.size, np.median(self.rows.sd)
        penalty = ElasticNet(self.l1 / typical_sd / np.sqrt(d), self.l2 / typical_sd**2 / d)
        setting = Setting.parse(d / self.n, self.tau, penalty, self.rows.noise, np.sqrt(d) * self._signal[1:])
        limit = saddle_point(setting, strict=False)
        curvature, gradient_sd = d * np.exp(limit.log_omega), np.sqrt(self.n) * limit.M_eta
        M = np.hypot(np.exp(limit.log_M_u), gradient_sd / curvature)  # the second terms are those of the intercept
        kappa = np.exp(limit.log_kappa) + 1 / curvature
        cavity = Cavity(np.full(d, np.log(curvature)), curvature * self._signal[1:], np.full(d, np.log(gradient_sd)))
        return np.concatenate([limit.offset, np.log(M), np.log(kappa), *cavity])

    @cached_property
    def _S(self) -> Array:
        d = self.rows.sd.size
        return np.asarray(block_diag(1.0, self.rows.correlation + _JITTER * (self.rows.rank < d) * np.eye(d)))

    @cached_property
    def _signal(self) -> Array:
        """The true coefficients of the standardised columns. The intercept is measured from its own mean."""
        return np.asarray(np.r_[0, self.rows.sd * self.rows.coef[self.rows.varying]])

    @cached_property
    def _noise_scale(self) -> tuple[Array, Array]:
        return quantile_and_spread(self.rows.noise, np.array([self.tau]))

    @cached_property
    def _l1_weights(self) -> Array:
        return self.l1 / self.rows.sd

    @cached_property
    def _ridge(self) -> Array:
        """The diagonal of R."""
        unit = np.hypot(self._noise_scale[1], np.linalg.norm(self._signal))
        return np.asarray(np.r_[0, 2 * self.l2 / self.rows.sd**2 + LEAST_RIDGE * self._l1_weights / unit])
