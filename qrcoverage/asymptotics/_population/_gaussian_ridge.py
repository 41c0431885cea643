"""A fit to Gaussian rows with a ridge or no penalty. Derived and observed, not proved.

Every Gaussian row has the same κ and the same variance of the fit, so the loss enters through two numbers: its
curvature A = n·p/κ and the variance N = n·E η² of its gradient. Along a direction with the variance λ and the true
coefficient b, a ridge with the Hessian R keeps the fraction f = A·λ/(A·λ + R) of the unpenalised fit. Summing over the
directions, with f = 1 for the intercept,

    κ = Σ f / A,    M² = Σ λ·b²·(1 − f)² + (N/A²)·Σ f²,

where M is the root mean square error of the fit at a new row. These take the place of the last two of the paper's
three equations, so the solver of `predict` applies.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from qrcoverage._base import Array, Index, Mask
from qrcoverage.asymptotics._population._gaussian_rows import Directions
from qrcoverage.asymptotics._saddle import (
    Equations,
    ResidualLaw,
    Responder,
    Response,
    quantile_and_spread,
    solve_equations,
)
from qrcoverage.model._internal import Law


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
        equations = Equations(gamma, level, *quantile_and_spread(noise, level), True, noise, shrinkage)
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
