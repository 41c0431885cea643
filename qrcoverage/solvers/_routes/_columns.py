"""Find the columns of X that are linear combinations of earlier ones."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from qrcoverage._base import EPSILON, Array
from qrcoverage.solvers._active_set import LAPACK_BLOCK, Indices
from qrcoverage.solvers._data import REDUNDANT, middle, typical_size

_FAR_FROM_ZERO = 4  # typical deviations. A column whose median is nearer to 0 loses under a digit if it is not centred.
_LARGE_ENTRY = 4  # in scaled columns. Rows are left alone up to twice this, which few Gaussian rows reach.
_BLOCK_ROWS = 4096  # enough that factoring R again with each block adds little


@dataclass(frozen=True)
class Redundancy:
    """The redundant columns of X, and the relations that make them so.

    Attributes:
        relations: For each redundant column, a row of d + 1 numbers whose product with every row (1, X_i) is zero.
        sizes: The root mean square of each column of (1, X).
    """

    columns: Indices
    relations: Array
    sizes: Array

    def is_broken_by(self, row: Array) -> bool:
        """Return whether a multiple of (1, x) breaks a relation, and so lies outside the span of the rows of X."""
        seen = self.sizes > 0
        typical = np.abs(row[seen] / self.sizes[seen]).max(initial=0.0) * self.sizes
        return bool((np.abs(self.relations @ row) > 10 * REDUNDANT * (np.abs(self.relations) @ typical)).any())


def robust_frame(X: Array, has_intercept: bool) -> tuple[Array, Array]:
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


def centred_design(X: Array, centre: Array, has_intercept: bool) -> Array:
    """Return X − centre as a new matrix, behind a column of ones if there is an intercept."""
    A = np.empty((X.shape[0], X.shape[1] + has_intercept))
    A[:, :has_intercept] = 1.0
    np.subtract(X, centre, out=A[:, has_intercept:])
    return A


def level_rows(A: Array) -> Array:
    """Divide each large row of A, in place, by a power of two near its largest entry. Return the divisors."""
    largest = np.maximum(A.max(axis=1, initial=0.0), -A.min(axis=1, initial=0.0))
    divisors: Array = np.exp2(np.floor(np.log2(np.maximum(largest / _LARGE_ENTRY, 1.0))))
    A /= divisors[:, None]
    return divisors


def triangular_factor(A: Array) -> Array:
    """Return the R of A = QR, taking the rows in blocks so that A is never copied whole."""
    n, p = A.shape
    R, block = np.empty((0, p)), max(4 * p, _BLOCK_ROWS)
    for start in range(0, n, block):
        R = np.triu(lapack.dgeqrf(np.vstack([R, A[start : start + block]]), lwork=LAPACK_BLOCK * max(p, 1))[0][:p])
    return R


def find_redundancy(X: Array, has_intercept: bool, among: Indices) -> Redundancy:
    """Go through the columns `among` in order, and drop each that the ones kept so far explain.

    A column is explained if what is left of it is below `REDUNDANT`, or is no more than the rounding error of the
    stored numbers. Rows are levelled first, so that one huge row cannot make all the columns look alike.
    """
    candidates = X if among.size == X.shape[1] else X[:, among]
    centre, scale = robust_frame(candidates, has_intercept)
    A = centred_design(candidates, centre, has_intercept)
    A[:, has_intercept:] /= scale
    divisors = level_rows(A)
    R = triangular_factor(A)
    norms = np.linalg.norm(R, axis=0)
    stored = norms.copy()
    stored[has_intercept:] += np.abs(centre) / scale * np.linalg.norm(1 / divisors)

    p = A.shape[1]
    kept: list[int] = []
    null_vectors, dropped = [], []
    Q, T = np.zeros((p, R.shape[0])), np.zeros((p, p))
    for j in range(p):
        k, rest, along = len(kept), R[:, j], np.zeros(len(kept))
        for _ in range(2):
            part = Q[:k] @ rest
            rest, along = rest - part @ Q[:k], along + part
        null = np.zeros(p)
        null[j] = 1.0
        null[kept] = -solve_triangular(T[:k, :k], along, check_finite=False)
        left = np.linalg.norm(rest)
        if left <= max(REDUNDANT * norms[j], 4 * EPSILON * np.abs(null) @ stored):
            dropped.append(j - has_intercept)
            null_vectors.append(null)
        else:
            Q[k], T[:k, k], T[k, k] = rest / left, along, left
            kept.append(j)

    nulls = np.reshape(null_vectors, (len(dropped), p))
    slopes = nulls[:, has_intercept:] / scale
    relations = np.zeros((len(dropped), 1 + X.shape[1]))
    relations[:, 0] = nulls[:, :has_intercept].sum(axis=1) - slopes @ centre
    relations[:, 1 + among] = slopes
    sizes = np.concatenate([[float(has_intercept)], np.hypot.reduce(X, axis=0) / np.sqrt(X.shape[0])])
    return Redundancy(among[dropped], relations, sizes)
