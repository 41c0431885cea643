"""Well-scaled coordinates for the coefficients, and the maps to and from the user's units."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import blas, lapack

from qrcoverage._base import Array, frozen
from qrcoverage.solvers._active_set import Indices, compiled
from qrcoverage.solvers._routes._columns import (
    Redundancy,
    centred_design,
    find_redundancy,
    level_rows,
    robust_frame,
    triangular_factor,
)

_VARIES = 1e-7  # a column that varies by less than this fraction of its mean may be a constant and rounding errors
_WELL_CONDITIONED = 1e-5  # AᵀA squares the condition number, and this leaves six digits in its Cholesky factor
_NEARLY_ORTHOGONAL = 0.5  # if this fraction of each column lies outside the span of the earlier ones, none is mixed
_ONE = frozen(np.ones(1))


@dataclass(slots=True)
class Coordinates:
    """The matrix A = D⁻¹·(1, (X[:, kept] − centre)/scale)·R⁻¹, without the ones if the intercept is fixed.

    Attributes:
        R: An upper triangular matrix that makes the columns orthogonal, or None for the identity.
        divisors: The diagonal of D, or a single 1.
        gram: AᵀA, if it came for free.
    """

    A: Array
    has_intercept: bool
    centre: Array
    scale: Array
    kept: Indices | slice
    redundancy: Redundancy | None = None
    R: Array | None = None
    divisors: Array = field(default_factory=_ONE.view)
    gram: Array | None = None

    def coefficients(self, w: Array, noise: float) -> tuple[float, Array]:
        """Return the (β0, β) whose predictions are D·A·w. A redundant column gets 0, as does mere `noise`."""
        v = w.copy() if self.R is None else blas.dtrsv(self.R, w)
        v[np.abs(v) <= noise] = 0.0
        beta = np.zeros(self.centre.size)
        beta[self.kept] = v[self.has_intercept :] / self.scale[self.kept]
        return (float(v[0] - self.centre.dot(beta)) if self.has_intercept else 0.0), beta

    def functional(self, row: Array) -> Array:
        """Return the vector whose product with w is row·(β0, β)."""
        slopes = ((row[1:] - row[0] * self.centre) / self.scale)[self.kept]
        v = np.concatenate([row[: self.has_intercept], slopes])
        return v if self.R is None else np.asarray(blas.dtrsv(self.R, v, trans=True))


def standard_coordinates(X: Array, has_intercept: bool, free: Indices, least_scale: Array) -> Coordinates:
    """Centre and scale the columns, and drop the redundant ones among the `free`, which have no penalty.

    If all are free, they are also decorrelated. `least_scale` keeps a strongly penalised column small, so that no
    curvature is huge.
    """
    n, d = X.shape
    A, centre, scale = np.empty((n, d + has_intercept)), np.zeros(d), np.zeros(d)
    A[:, has_intercept:] = X
    all_vary = _standardise(A, least_scale, centre, scale)
    if not free.size:
        return Coordinates(A, has_intercept, centre, scale, slice(None))

    if free.size == d:
        gram = A.T @ A
        R, failed = lapack.dpotrf(gram / n)
        if not failed and all_vary:
            if min(R.diagonal().tolist()) > _NEARLY_ORTHOGONAL:
                return Coordinates(A, has_intercept, centre, scale, slice(None), gram=gram)
            if lapack.dtrcon(R)[0] > _WELL_CONDITIONED:
                return Coordinates(_divide(A, R), has_intercept, centre, scale, slice(None), R=R)

    redundancy = find_redundancy(X, has_intercept, free)
    kept = np.delete(np.arange(d), redundancy.columns)
    A = np.ascontiguousarray(np.delete(A, redundancy.columns + has_intercept, axis=1))
    R = np.asfortranarray(triangular_factor(A) / np.sqrt(n)) if A.size and free.size == d else None
    return Coordinates(A if R is None else _divide(A, R), has_intercept, centre, scale, kept, redundancy, R)


@compiled
def _standardise(A: Array, least_scale: Array, centre: Array, scale: Array) -> bool:
    """Standardise the last d columns of A in place, and fill in `centre` and `scale`, which start as d zeros.

    If A has one more column, that becomes the intercept. Otherwise the columns are scaled but not centred.

    Returns:
        Whether every column varies by more than rounding errors could explain.
    """
    n, d = A.shape[0], centre.size
    first, weight, all_vary = A.shape[1] - d, 1 / n, True
    for i in range(n * first):
        A[i, 0], row = 1.0, A[i, first:]
        for j in range(d):
            centre[j] += weight * row[j]
    for i in range(n):
        row = A[i, first:]
        for j in range(d):
            scale[j] += (row[j] - centre[j]) ** 2
    for j in range(d):
        spread = math.sqrt(scale[j] / n)
        all_vary &= spread > _VARIES * abs(centre[j])
        scale[j] = math.hypot(spread, least_scale[j]) or 1.0
    for i in range(n):
        row = A[i, first:]
        for j in range(d):
            row[j] = (row[j] - centre[j]) / scale[j]
    return all_vary


def robust_coordinates(X: Array, has_intercept: bool, free: Indices, least_scale: Array) -> Coordinates:
    """Scale by medians, level the rows and mix no columns, so that huge entries cannot drown the others."""
    centre, scale = robust_frame(X, has_intercept)
    scale = np.hypot(scale, least_scale)
    redundancy = find_redundancy(X, has_intercept, free) if free.size else None
    kept = np.delete(np.arange(X.shape[1]), redundancy.columns if redundancy else [])
    A = centred_design(X[:, kept], centre[kept], has_intercept)
    A[:, has_intercept:] /= scale[kept]
    return Coordinates(A, has_intercept, centre, scale, kept, redundancy, divisors=level_rows(A))


def _divide(A: Array, R: Array) -> Array:
    """Return A·R⁻¹, in the memory of A."""
    return np.asarray(blas.dtrsm(1.0, R, A.T, trans_a=True, overwrite_b=True).T)
