"""What one fit, or two, to Gaussian rows do at a new row. Derived and observed, not proved.

A ridge is solved in `_gaussian_rows.py`, and a fit with an L1 term here, by expectation propagation. Let S be the
correlation matrix of the columns, bordered by a 1 for the intercept, and let u be the mean of the slopes less the true
ones. As for a table, but with one κ for all rows, Z = ε − w_0 + M·g and η = clip(Z/κ, τ − 1, τ). Then

    H = n·(p/κ)·S + R,    G = n·E η²·S,    E η = 0,    n·(p/κ)·S·u + R·w = 0 for the slopes,
    κ = tr(S·H⁻¹),        M² = uᵀS u + tr(S·H⁻¹G H⁻¹),

and the sites of expectation propagation add to H, G and the equation for the slopes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, TypeVar

import numpy as np
from scipy.linalg import block_diag

from qrcoverage._base._arguments import Array
from qrcoverage._base._refusals import Remedy, warn
from qrcoverage._base._running import beat, one_blas_thread
from qrcoverage.asymptotics._numerics._quadrature import angle_of
from qrcoverage.asymptotics._numerics._systems import Step, anderson
from qrcoverage.asymptotics._saddle._loss_side import ResidualLaw, dual_moments
from qrcoverage.asymptotics._saddle._saddle_point import saddle_point
from qrcoverage.asymptotics._saddle._setting import Setting
from qrcoverage.asymptotics._two_fits import between, dual_product
from qrcoverage.model import ElasticNet, QRCoverageWarning
from qrcoverage.model._model import Model, as_signal
from ._expectation_propagation import (
    LEAST_RIDGE,
    MOST_CHANGE,
    Cavity,
    Coefficients,
    Quadratic,
    Sites,
    cavity_step,
    with_paired_sites,
)
from ._gaussian_rows import GaussianRows, RidgeFit
from ._population_prediction import Answers, Point

_TOLERANCE = 1e-7  # of the change in the unknowns; it leaves six digits of the answers
# Nearly redundant columns each get this fraction of independent variance. Less would drown the tolerance in rounding.
_JITTER = 1e-7
# Beyond these, simulation shows an M_u that is off by over 10%, or a slope's sd that is off by over a half: the
# relative sd of the residuals' scale, the gain of one slope, and the probability that a dominant one is selected.
_MOST_SCALE_SD, _MOST_GAIN, _SELDOM = 0.25, 0.35, 0.002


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

    def is_unstable(self, fit: LassoFit) -> bool:
        """Tell whether the error of a few strong slopes rules the residuals, so that the fit is far from normal.

        The equations hold the curvature of the loss fixed, but it falls as the residuals spread. So a training set that
        shrinks such a slope more also pulls on it less. This feedback divides a fluctuation by 1 − gain.
        """
        assert fit.coefficients.sites is not None
        z, selected = fit.residual, fit.coefficients.sites.selected
        variance = z.M_u[0] ** 2 + self.rows.noise.robust_sd**2  # of a residual
        curvature = self.n * np.exp(dual_moments(self.rows.noise, z).log_p[0]) / z.kappa[0]
        slope = fit.S @ fit.bias / variance  # of the logarithm of the residuals' scale, in the coefficients
        gain = curvature * variance * (slope @ fit.coefficients.inverse @ slope)
        if slope @ fit.covariance() @ slope > (_MOST_SCALE_SD * max(1 - gain, 0)) ** 2:
            return True
        share = (fit.bias * slope)[1:]  # of the variance, and the gain of that slope alone while it is selected
        return bool(((share * selected > _MOST_GAIN) | ((share > 2 * _MOST_GAIN) & (selected > _SELDOM))).any())

    def _first_guess(self) -> Array:
        """Solve the paper's program, as if the columns were independent and had one variance."""
        d, typical_sd = self.rows.sd.size, np.median(self.rows.sd)
        penalty = ElasticNet(self.l1 / typical_sd / np.sqrt(d), self.l2 / typical_sd**2 / d)
        model = Model(penalty, self.rows.noise, as_signal(np.sqrt(d) * self._signal[1:]))
        limit = saddle_point(Setting.parse(d / self.n, self.tau, model), strict=False)
        curvature, gradient_sd = d * np.exp(limit.log_omega), np.sqrt(self.n) * limit.M_eta
        M = np.hypot(np.exp(limit.log_M_u), gradient_sd / curvature)  # the second terms are those of the intercept
        kappa = np.exp(limit.log_kappa) + 1 / curvature
        cavity = Cavity(np.full(d, np.log(curvature)), curvature * self._signal[1:], np.full(d, np.log(gradient_sd)))
        return np.concatenate([limit.offset, np.log(M), np.log(kappa), *cavity])

    @cached_property
    def _S(self) -> Array:
        jitter = 0 if self.rows.is_well_conditioned else _JITTER
        return np.asarray(block_diag(1.0, self.rows.correlation + jitter * np.eye(self.rows.sd.size)))

    @cached_property
    def _signal(self) -> Array:
        """The true coefficients of the standardised columns. The intercept is measured from its own mean."""
        return np.asarray(np.r_[0, self.rows.sd * self.rows.coef[self.rows.varying]])

    @cached_property
    def _noise_scale(self) -> tuple[Array, Array]:
        return self.rows.noise.quantile_and_spread(np.array([self.tau]))

    @cached_property
    def _l1_weights(self) -> Array:
        return self.l1 / self.rows.sd

    @cached_property
    def _ridge(self) -> Array:
        """The diagonal of R."""
        unit = np.hypot(self._noise_scale[1], np.linalg.norm(self._signal))
        return np.asarray(np.r_[0, 2 * self.l2 / self.rows.sd**2 + LEAST_RIDGE * self._l1_weights / unit])


_Fit = TypeVar("_Fit", RidgeFit, LassoFit)
_PAIR_TOLERANCE = 1e-8  # of the change in the correlations, which unlike their angles stay well conditioned near 1


class GaussianSolver:
    """The `PointSolver` for Gaussian rows."""

    def __init__(self, rows: GaussianRows) -> None:
        self._rows = rows
        self._unstable: list[Point] = []

    def one_level(self, point: Point) -> Answers:
        """Return the coverage, M_u, and the moments of each slope."""
        (fit,) = self._lasso_fits(point) if self._has_sites(point) else self._ridge_fits(point)
        z, (M_u, mean, sd, nonzero) = fit.residual, fit.slopes()
        return {
            "coverage": self._rows.noise.blurred(z.anchor, z.offset, z.M_u)[0][0],
            "nonzero_share": nonzero.mean(),
            "M_u": M_u,
            "coef_mean": mean,
            "coef_sd": sd,
            "nonzero_probability": nonzero,
        }

    def two_levels(self, point: Point) -> Answers:
        """Return what the interval between the two fits does."""
        if self._has_sites(point):
            return self._interval(point, self._lasso_fits(point))
        return self._interval(point, self._ridge_fits(point))

    def extra_fields(self, levels: int) -> dict[str, tuple[int, ...]]:
        """Return the shapes of M_u and of the vectors over the columns, which an interval does not have."""
        vectors = dict.fromkeys(("coef_mean", "coef_sd", "nonzero_probability"), self._rows.coef.shape)
        return {"M_u": (), **vectors} if levels == 1 else {}

    def warn_of_limits(self, *, coverage_only: bool = False) -> None:
        """Warn if a lasso was unstable at any of the points so far."""
        if self._unstable and not coverage_only:
            warn(
                f"at {self._unstable[0]} the lasso is near the strength that removes a strong coefficient. The "
                "coverage holds, but M_u, the length and the figures for single coefficients may be far off",
                QRCoverageWarning,
                remedies=[Remedy("{} gives the real figures", "simulate")],
            )

    def _has_sites(self, point: Point) -> bool:
        return bool(point.penalty.l1 and self._rows.varying.size)

    def _ridge_fits(self, point: Point) -> list[RidgeFit]:
        rows = self._rows
        if not point.is_penalised:
            point.refuse_undetermined(rows.rank)
        directions = rows.principal if point.is_penalised else rows.whitened
        ridge = 2 * point.weights(rows.coef.size)[1]
        return _converged(point, [RidgeFit.solve(directions, rows.noise, point.n, tau, ridge) for tau in point.taus])

    def _lasso_fits(self, point: Point) -> list[LassoFit]:
        l1, l2 = point.weights(self._rows.coef.size)
        equations = [LassoEquations(self._rows, point.n, tau, l1, l2) for tau in point.taus]
        fits = _converged(point, [level.solve() for level in equations])
        if any(map(LassoEquations.is_unstable, equations, fits)):
            self._unstable.append(point)
        return fits

    def _interval(self, point: Point, fits: list[_Fit]) -> Answers:
        """Find the angle between the errors of the two fits, as `predict_interval` does, and describe a new row."""
        (lower, upper), noise = fits, self._rows.noise
        duals, norms = dual_product(noise, lower.residual, upper.residual), lower.residual.M_u * upper.residual.M_u
        weights = np.r_[1, np.full(lower.fields, max(lower.fields, 1) ** -0.5)]

        def step(correlations: Array) -> Step[None]:
            of_errors, of_fields = np.split(angle_of(correlations), [1])
            cross = point.n * duals(of_errors, np.arange(1))[0]
            covariance, field_correlations = lower.covariance_with(upper, cross, of_fields)
            change = np.clip(np.r_[covariance / norms, field_correlations], -1, 1) - correlations
            return Step(change, change * weights, None)

        with np.errstate(all="ignore"):
            found = anderson(step, np.zeros(weights.size), _PAIR_TOLERANCE, lambda move: float(np.abs(move).max()))
        if found is None:
            raise point.not_converged()
        anchors, offsets, errors, *_ = np.stack([lower.residual, upper.residual], axis=1)
        row = between(noise, anchors, offsets, errors, angle_of(found[0][:1]))
        return {
            "coverage": min(row.in_order[0] + row.reversed[0], 1),
            "unswapped_coverage": row.in_order[0],
            "crossing": row.crossing[0],
            "length": row.length[0],
        }


def _converged(point: Point, fits: list[_Fit | None]) -> list[_Fit]:
    found = [fit for fit in fits if fit is not None]
    if len(found) < len(fits):
        raise point.not_converged()
    return found
