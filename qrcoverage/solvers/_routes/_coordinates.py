"""Well-scaled coordinates for the coefficients, and the maps to and from the user's units."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from qrcoverage._base import Array
from qrcoverage.solvers._active_set import Indices
from qrcoverage.solvers._routes._columns import (
    Redundancy,
    centred_design,
    find_redundancy,
    level_rows,
    robust_frame,
    triangular_factor,
)

_VARIES = 1e-7  # a column that varies by less than this share of its mean may be a constant and rounding errors
_WELL_CONDITIONED = 1e-5  # AᵀA squares the condition number, and this leaves six digits in its Cholesky factor


@dataclass(frozen=True)
class Coordinates:
    """The matrix A = D⁻¹·(1, (X[:, kept] − centre)/scale)·R⁻¹, without the ones if the intercept is fixed.

    Attributes:
        R: An upper triangular matrix that makes the columns orthogonal, or None for the identity.
        divisors: The diagonal of D, or 1.
        gram: AᵀA, if it came for free.
    """

    A: Array
    has_intercept: bool
    centre: Array
    scale: Array
    kept: Indices | slice
    redundancy: Redundancy | None = None
    R: Array | None = None
    divisors: Array | float = 1.0
    gram: Array | None = None

    def coefficients(self, w: Array, noise: float) -> tuple[float, Array]:
        """Return the (β0, β) whose predictions are D·A·w. A redundant column gets 0, as does mere `noise`."""
        v = w if self.R is None else blas.dtrsv(self.R, w)
        v = np.where(np.abs(v) > noise, v, 0.0)
        beta = np.zeros(self.centre.size)
        beta[self.kept] = v[self.has_intercept :] / self.scale[self.kept]
        return (float(v[0] - self.centre @ beta) if self.has_intercept else 0.0), beta

    def functional(self, row: Array) -> Array:
        """Return the vector whose product with w is row·(β0, β)."""
        slopes = ((row[1:] - row[0] * self.centre) / self.scale)[self.kept]
        v = np.concatenate([row[: self.has_intercept], slopes])
        return v if self.R is None else np.asarray(blas.dtrsv(self.R, v, trans=True))


def standard_coordinates(X: Array, has_intercept: bool, penalised: bool, least_scale: float) -> Coordinates:
    """Centre and scale the columns. Without a penalty, also drop redundant ones and decorrelate the rest.

    `least_scale` keeps a strongly penalised column small, so that no curvature is huge.
    """
    n, d = X.shape
    centre = np.full(n, 1 / n) @ X if has_intercept else np.zeros(d)
    A = centred_design(X, centre, has_intercept)
    spread = np.sqrt(np.einsum("ij,ij->j", A, A) / n)
    varies = spread[has_intercept:] > _VARIES * np.abs(centre)
    scale = np.hypot(spread, least_scale)
    scale[:has_intercept] = 1.0
    scale[scale == 0] = 1.0
    A *= 1 / scale
    scale = scale[has_intercept:]
    if penalised or not A.size:
        return Coordinates(A, has_intercept, centre, scale, slice(None))

    gram = A.T @ A
    R, failed = lapack.dpotrf(gram / n)
    if not failed and varies.all():
        if R.diagonal().min() > 0.5:
            return Coordinates(A, has_intercept, centre, scale, slice(None), gram=gram)
        if lapack.dtrcon(R)[0] > _WELL_CONDITIONED:
            return Coordinates(_divide(A, R), has_intercept, centre, scale, slice(None), R=R)

    redundancy = find_redundancy(X, has_intercept)
    kept = np.delete(np.arange(d), redundancy.columns)
    A = np.ascontiguousarray(np.delete(A, redundancy.columns + has_intercept, axis=1))
    R = np.asfortranarray(triangular_factor(A) / np.sqrt(n)) if A.size else None
    return Coordinates(A if R is None else _divide(A, R), has_intercept, centre, scale, kept, redundancy, R)


def robust_coordinates(X: Array, has_intercept: bool, penalised: bool, least_scale: float) -> Coordinates:
    """Scale by medians, level the rows and mix no columns, so that huge entries cannot drown the others."""
    centre, scale = robust_frame(X, has_intercept)
    scale = np.hypot(scale, least_scale)
    redundancy = None if penalised else find_redundancy(X, has_intercept)
    kept = np.delete(np.arange(X.shape[1]), redundancy.columns if redundancy else [])
    A = centred_design(X[:, kept], centre[kept], has_intercept)
    A[:, has_intercept:] /= scale[kept]
    return Coordinates(A, has_intercept, centre, scale, kept, redundancy, divisors=level_rows(A))


def _divide(A: Array, R: Array) -> Array:
    """Return A·R⁻¹, in the memory of A."""
    return np.asarray(blas.dtrsm(1.0, R, A.T, trans_a=True, overwrite_b=True).T)
