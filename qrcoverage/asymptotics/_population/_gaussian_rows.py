"""Rows x ~ N(0, Σ) with y = x·β + ε, and the factorisations of Σ that their equations need."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from qrcoverage._base import EPSILON, Array, Index, frozen
from qrcoverage.asymptotics._finite_sample import MOST_ROWS
from qrcoverage.model._internal import Law

# A column is redundant if the earlier ones explain all but this fraction of its variance. A covariance holds only half
# the digits of its rows, so the threshold is coarser than that of `fit`.
_REDUNDANT = 1e-8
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
        correlation = self.covariance[np.ix_(self.varying, self.varying)] / self.sd / self.sd[:, None]
        np.fill_diagonal(correlation, 1)
        return correlation

    @property
    def rank(self) -> int:
        """The number of independent columns."""
        return self._cholesky[1].size

    @cached_property
    def whitened(self) -> Directions:
        """The directions for a fit without a penalty, which like `fit` leaves out each redundant column."""
        factor, kept = self._cholesky
        vectors = np.zeros((self.coef.size, kept.size))
        if kept.size:
            inverse = solve_triangular(factor[kept], np.eye(kept.size), lower=True)
            vectors[self.varying[kept]] = inverse.T / self.sd[kept, None]
        return Directions(vectors, np.ones(kept.size), (self.sd * self.coef[self.varying]) @ factor)

    @cached_property
    def principal(self) -> Directions:
        """The eigenvectors of Σ, in which a ridge acts on each coefficient alone."""
        if self.sd.max(initial=0) > _MOST_SD_RATIO * self.sd.min(initial=np.inf):
            axes, singular, _ = np.linalg.svd(self.sd[:, None] * self._cholesky[0], full_matrices=False)
            variances, kept = singular**2, singular > 0
        else:
            variances, axes = np.linalg.eigh(self.covariance[np.ix_(self.varying, self.varying)])
            kept = variances > self.sd.size * EPSILON * variances.max(initial=0)  # the rule of `matrix_rank`
        vectors = np.zeros((self.coef.size, kept.sum()))
        vectors[self.varying] = axes[:, kept]
        return Directions(vectors, variances[kept], self.coef @ vectors)

    @cached_property
    def _cholesky(self) -> tuple[Array, Index]:
        """A factor L with L·Lᵀ = `correlation`, and the columns that the earlier ones do not explain."""
        correlation = self.correlation
        try:
            factor = np.linalg.cholesky(correlation)
            if (factor.diagonal() ** 2 > _REDUNDANT).all():
                return np.asarray(factor), np.arange(self.sd.size)
        except np.linalg.LinAlgError:
            pass
        # LAPACK cannot skip a column without reordering the others.
        factor, kept = np.zeros_like(correlation), list[int]()
        for j in range(self.sd.size):
            unexplained = correlation[j:, j] - factor[j:, : len(kept)] @ factor[j, : len(kept)]
            if unexplained[0] > _REDUNDANT:
                factor[j:, len(kept)] = unexplained / np.sqrt(unexplained[0])
                kept.append(j)
        return factor[:, : len(kept)].copy(), np.array(kept, dtype=np.intp)
