"""Rows x ~ N(0, Σ) with y = x·β + ε, and a fit to them with a ridge or no penalty. Derived and observed, not proved.

Every Gaussian row has the same κ and the same variance of the fit, so the loss enters through two numbers: its
curvature A = n·p/κ and the variance N = n·E η² of its gradient. Along a direction with the variance λ and the true
coefficient b, a ridge with the Hessian R keeps the fraction f = A·λ/(A·λ + R) of the unpenalised fit. Summing over the
directions, with f = 1 for the intercept,

    κ = Σ f / A,    M² = Σ λ·b²·(1 − f)² + (N/A²)·Σ f²,

where M is the root mean square error of the fit at a new row. These take the place of the last two of the paper's
three equations, so the solver of `predict` applies.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack, solve_triangular

from qrcoverage._base._arguments import Array, Index, Mask
from qrcoverage._base._display import frozen
from qrcoverage._base._rank import independent_columns, spectrum
from qrcoverage._base._summaries import correlations
from qrcoverage.asymptotics._saddle._equations import Equations
from qrcoverage.asymptotics._saddle._loss_side import ResidualLaw
from qrcoverage.asymptotics._saddle._penalty_side import Responder, Response
from qrcoverage.asymptotics._saddle._saddle_point import solve_equations
from qrcoverage.asymptotics._sample_size import MOST_ROWS
from qrcoverage.model._law import Law

_WELL_CONDITIONED = 1e-8  # the reciprocal condition number above which a Cholesky factor is accurate and of full rank
# The error of each eigenvalue is that of the largest. With sds further apart than this, the small ones would suffer.
_MOST_SD_RATIO = 100


class Directions(NamedTuple):
    """Uncorrelated combinations of the columns, which span everything that a fit can use.

    Attributes:
        vectors: A d × r matrix V, for which VᵀΣV is diagonal.
        variances: That diagonal.
        signal: The true coefficients of those combinations.
    """

    vectors: Array
    variances: Array
    signal: Array


class GaussianRows:
    """The covariance, the true coefficients and the noise. Each factorisation is made once, when it is first needed."""

    most_rows = MOST_ROWS

    def __init__(self, covariance: Array, coef: Array, noise: Law) -> None:
        self.covariance, self.coef, self.noise = frozen(covariance), frozen(coef), noise
        self.varying = np.flatnonzero(covariance.diagonal() > 0)
        self.sd = np.sqrt(covariance.diagonal()[self.varying])

    def __str__(self) -> str:
        return f"Gaussian rows with {self.coef.size:,} columns, and the noise {self.noise}"

    @property
    def sources(self) -> tuple[object, object]:
        """The noise and the signal, in forms that `predict` takes."""
        return self.noise.source, np.sqrt(self.coef.size) * self.coef

    def model_names(self) -> dict[str, str]:
        """Name the design, the noise and the signal, for a table of results."""
        correlation = np.abs(self.correlation - np.eye(self.sd.size)).max(initial=0)
        columns = f"correlations up to {correlation:.3g}" if correlation else "independent columns"
        signal_sd = np.sqrt(max(float(self.coef @ self.covariance @ self.coef), 0))
        return {
            "design": f"Gaussian rows with d = {self.coef.size:,} and {columns}",
            "noise": str(self.noise),
            "signal": f"{np.count_nonzero(self.coef):,} non-zero coefficients, and x·coef has the sd {signal_sd:.3g}",
        }

    @property
    def correlation(self) -> Array:
        """The correlation matrix of the columns that vary."""
        correlation = correlations(self.covariance[np.ix_(self.varying, self.varying)])[0]
        np.fill_diagonal(correlation, 1)
        return correlation

    @property
    def rank(self) -> int:
        """The number of independent columns."""
        return self.sd.size if self.is_well_conditioned else self.whitened.variances.size

    @property
    def is_well_conditioned(self) -> bool:
        """Whether the correlation matrix is far from singular."""
        return self._cholesky_factor is not None

    @cached_property
    def whitened(self) -> Directions:
        """The directions for a fit without a penalty, which like `fit` leaves out each redundant column."""
        triangle, kept, signal = self._root, np.arange(self.sd.size), self._root @ (self.sd * self.coef[self.varying])
        if not self.is_well_conditioned:
            kept, Q, triangle, _ = independent_columns(self._root, np.ones(self.sd.size))
            signal = Q @ signal
        vectors = np.zeros((self.coef.size, kept.size))
        if kept.size:
            vectors[self.varying[kept]] = solve_triangular(triangle, np.eye(kept.size)) / self.sd[kept, None]
        return Directions(vectors, np.ones(kept.size), signal)

    @cached_property
    def principal(self) -> Directions:
        """The eigenvectors of Σ, in which a ridge acts on each coefficient alone."""
        if self.is_well_conditioned and self.sd.max(initial=0) <= _MOST_SD_RATIO * self.sd.min(initial=np.inf):
            variances, axes = np.linalg.eigh(self.covariance[np.ix_(self.varying, self.varying)])
        else:
            axes, singular, _ = np.linalg.svd((self._root * self.sd).T, full_matrices=False)
            variances = singular**2
        kept = variances > 0
        vectors = np.zeros((self.coef.size, kept.sum()))
        vectors[self.varying] = axes[:, kept]
        return Directions(vectors, variances[kept], self.coef @ vectors)

    @cached_property
    def _root(self) -> Array:
        """A matrix A with AᵀA = `correlation`. If that is nearly singular, A spans what the rows of `simulate` span."""
        if self._cholesky_factor is not None:
            return self._cholesky_factor
        values, vectors = spectrum(self.correlation)
        return np.asarray((vectors * np.sqrt(values)).T)

    @cached_property
    def _cholesky_factor(self) -> Array | None:
        """The upper Cholesky factor of `correlation`, or None if that is nearly singular."""
        correlation = self.correlation
        if not correlation.size:
            return correlation
        factor, failed = lapack.dpotrf(correlation)
        is_accurate = not failed and lapack.dpocon(factor, np.linalg.norm(correlation, 1))[0] > _WELL_CONDITIONED
        return np.asarray(factor) if is_accurate else None


@dataclass(frozen=True)
class _Shrinkage(Responder):
    """The two sums, in the terms of `Equations`: with γ = columns/n, A = columns·ω and N = columns·ξ²."""

    directions: Directions
    ridge: float
    points: int = 1

    @property
    def size(self) -> int:
        return self.directions.variances.size + 1

    @property
    def is_absent(self) -> Mask:
        return np.full(self.points, not self.ridge)

    def take(self, index: Index | slice) -> Self:
        return type(self)(self.directions, self.ridge, np.arange(self.points)[index].size)

    def fractions(self, curvature: Array) -> tuple[Array, Array]:
        """Return f and 1 − f, with a row for each curvature A."""
        of_loss = np.outer(curvature, self.directions.variances)
        return of_loss / (of_loss + self.ridge), self.ridge / (of_loss + self.ridge)

    def response(self, log_omega: Array, xi: Array) -> Response:
        curvature = self.size * np.exp(log_omega)
        kept, lost = self.fractions(curvature)
        squared_bias = lost**2 @ (self.directions.variances * self.directions.signal**2)
        variance = self.size * (xi / curvature) ** 2 * (1 + (kept**2).sum(axis=1))
        return Response(np.log(squared_bias + variance) / 2, np.log((1 + kept.sum(axis=1)) / curvature))


class RidgeFit(NamedTuple):
    """A solution: the law of a new row's residual, A, N, and f and 1 − f for each direction."""

    residual: ResidualLaw
    directions: Directions
    curvature: float
    gradient_variance: float
    kept: Array
    lost: Array

    @classmethod
    def solve(cls, directions: Directions, noise: Law, n: float, tau: float, ridge: float) -> Self | None:
        """Solve the three equations for a ridge with the Hessian `ridge`. Return None if they do not converge."""
        shrinkage, level = _Shrinkage(directions, ridge), np.array([tau])
        gamma = np.array([shrinkage.size / n])
        equations = Equations(gamma, level, *noise.quantile_and_spread(level), True, noise, shrinkage)
        x, _, converged = solve_equations(equations)
        if not converged[0]:
            return None
        state = equations.state(x)
        curvature = shrinkage.size * np.exp(state.log_omega)
        (kept,), (lost,) = shrinkage.fractions(curvature)
        return cls(state.z, directions, curvature[0], n * state.dual.M_eta[0] ** 2, kept, lost)

    @property
    def fields(self) -> int:
        """The number of fields of expectation propagation, of which a ridge has none."""
        return 0

    def slopes(self) -> tuple[float, Array, Array, Array]:
        """Return M_u, and each slope's mean, standard deviation and probability of not being 0."""
        vectors, variances, signal = self.directions
        of_error = self.gradient_variance * (self.kept / self.curvature) ** 2  # the variance that each direction adds
        sd = np.sqrt(np.einsum("jk,jk,k->j", vectors, vectors, of_error / variances))
        M_u = np.sqrt(variances @ (self.lost * signal) ** 2 + of_error.sum())
        return M_u, vectors @ (self.kept * signal), sd, (sd > 0).astype(np.float64)

    def covariance_with(self, other: Self, cross: float, angles: Array) -> tuple[float, Array]:
        """Return the mean product of two fits' errors at a new row, given cross = n·E η1η2. There are no `angles`."""
        _, variances, signal = self.directions
        of_biases = (self.lost * other.lost) @ (variances * signal**2)
        of_noise = cross * (1 + self.kept @ other.kept) / (self.curvature * other.curvature)
        return float(of_biases + of_noise), angles
