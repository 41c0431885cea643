"""Well-scaled coordinates for the coefficients, without the columns that are linear combinations of earlier ones."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import blas, lapack

from qrcoverage._base._arguments import Array, Index
from qrcoverage._base._display import frozen
from qrcoverage._base._rank import REDUNDANT, independent_columns
from ._active_set._basis import LAPACK_BLOCK
from ._active_set._compile import compiled
from ._task import middle, typical_size

_FAR_FROM_ZERO = 4  # typical deviations. A column whose median is nearer to 0 loses under a digit if it is not centred.
_LARGE_ENTRY = 4  # in scaled columns. Rows are left alone up to twice this, which few Gaussian rows reach.
_BLOCK_ROWS = 4096  # enough that factoring R again with each block adds little

_VARIES = 1e-7  # a column that varies by less than this fraction of its mean may be a constant and rounding errors
_WELL_CONDITIONED = 1e-5  # AᵀA squares the condition number, and this leaves six digits in its Cholesky factor
_NEARLY_ORTHOGONAL = 0.5  # if this fraction of each column lies outside the span of the earlier ones, none is mixed
_ONE = frozen(np.ones(1))


@dataclass(frozen=True)
class Redundancy:
    """The redundant columns of X, and the relations that make them so.

    Attributes:
        relations: For each redundant column, a row of d + 1 numbers whose product with every row (1, X_i) is zero.
        sizes: The root mean square of each column of (1, X).
    """

    columns: Index
    relations: Array
    sizes: Array

    def is_broken_by(self, row: Array) -> bool:
        """Return whether a multiple of (1, x) breaks a relation, and so lies outside the span of the rows of X."""
        seen = self.sizes > 0
        typical = np.abs(row[seen] / self.sizes[seen]).max(initial=0.0) * self.sizes
        return bool((np.abs(self.relations @ row) > 10 * REDUNDANT * (np.abs(self.relations) @ typical)).any())


def _robust_frame(X: Array, has_intercept: bool) -> tuple[Array, Array]:
    """Return a centre and a scale for each column that outliers do not move.

    Only a column far from 0 is centred. So a dummy keeps its zeros, and a huge coefficient on it stays out of the
    other rows and of the intercept.
    """
    centre, scale = np.zeros(X.shape[1]), np.ones(X.shape[1])
    for j, column in enumerate(X.T):
        median = middle(column)
        if has_intercept and abs(median) > _FAR_FROM_ZERO * typical_size(column - median):
            centre[j] = median
        scale[j] = typical_size(column - centre[j]) or 1.0
    return centre, scale


def _centred_design(X: Array, centre: Array, has_intercept: bool) -> Array:
    """Return X − centre as a new matrix, behind a column of ones if there is an intercept."""
    A = np.empty((X.shape[0], X.shape[1] + has_intercept))
    A[:, :has_intercept] = 1.0
    np.subtract(X, centre, out=A[:, has_intercept:])
    return A


def _level_rows(A: Array) -> Array:
    """Divide each large row of A, in place, by a power of two near its largest entry. Return the divisors."""
    largest = np.maximum(A.max(axis=1, initial=0.0), -A.min(axis=1, initial=0.0))
    divisors: Array = np.exp2(np.floor(np.log2(np.maximum(largest / _LARGE_ENTRY, 1.0))))
    A /= divisors[:, None]
    return divisors


def _triangular_factor(A: Array) -> Array:
    """Return the R of A = QR, taking the rows in blocks so that A is never copied whole."""
    n, p = A.shape
    R, block = np.empty((0, p)), max(4 * p, _BLOCK_ROWS)
    for start in range(0, n, block):
        R = np.triu(lapack.dgeqrf(np.vstack([R, A[start : start + block]]), lwork=LAPACK_BLOCK * max(p, 1))[0][:p])
    return R


def _find_redundancy(X: Array, has_intercept: bool, among: Index) -> Redundancy:
    """Find the redundant columns `among` those of X. Rows are levelled, so that a huge one cannot make all alike."""
    candidates = X if among.size == X.shape[1] else X[:, among]
    centre, scale = _robust_frame(candidates, has_intercept)
    A = _centred_design(candidates, centre, has_intercept)
    A[:, has_intercept:] /= scale
    divisors = _level_rows(A)
    R = _triangular_factor(A)
    stored = np.linalg.norm(R, axis=0)
    stored[has_intercept:] += np.abs(centre) / scale * np.linalg.norm(1 / divisors)

    kept, _, _, nulls = independent_columns(R, stored)
    dropped = np.delete(np.arange(A.shape[1]), kept) - has_intercept
    slopes = nulls[:, has_intercept:] / scale
    relations = np.zeros((len(dropped), 1 + X.shape[1]))
    relations[:, 0] = nulls[:, :has_intercept].sum(axis=1) - slopes @ centre
    relations[:, 1 + among] = slopes
    sizes = np.concatenate([[float(has_intercept)], np.hypot.reduce(X, axis=0) / np.sqrt(X.shape[0])])
    return Redundancy(among[dropped], relations, sizes)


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
    kept: Index | slice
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


def standard_coordinates(X: Array, has_intercept: bool, free: Index, least_scale: Array) -> Coordinates:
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

    redundancy = _find_redundancy(X, has_intercept, free)
    kept = np.delete(np.arange(d), redundancy.columns)
    A = np.ascontiguousarray(np.delete(A, redundancy.columns + has_intercept, axis=1))
    R = np.asfortranarray(_triangular_factor(A) / np.sqrt(n)) if A.size and free.size == d else None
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


def robust_coordinates(X: Array, has_intercept: bool, free: Index, least_scale: Array) -> Coordinates:
    """Scale by medians, level the rows and mix no columns, so that huge entries cannot drown the others."""
    centre, scale = _robust_frame(X, has_intercept)
    scale = np.hypot(scale, least_scale)
    redundancy = _find_redundancy(X, has_intercept, free) if free.size else None
    kept = np.delete(np.arange(X.shape[1]), redundancy.columns if redundancy else [])
    A = _centred_design(X[:, kept], centre[kept], has_intercept)
    A[:, has_intercept:] /= scale[kept]
    return Coordinates(A, has_intercept, centre, scale, kept, redundancy, divisors=_level_rows(A))


def _divide(A: Array, R: Array) -> Array:
    """Return A·R⁻¹, in the memory of A."""
    return np.asarray(blas.dtrsm(1.0, R, A.T, trans_a=True, overwrite_b=True).T)
