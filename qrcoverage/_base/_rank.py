"""The one rule by which columns count as independent, in a table or in a covariance matrix."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular

from ._arguments import EPSILON, TINY, Array, Index

REDUNDANT = 1e-10  # a column is redundant if the earlier ones explain all but this fraction of its norm
_ACCURATE, _FAR_BETTER = 1e-7, 10  # a reciprocal condition number, and a ratio of two


class IndependentColumns(NamedTuple):
    """Independent columns that span a matrix A, with A[:, kept] = Qᵀ·T.

    Attributes:
        Q: Orthonormal rows.
        T: An upper triangular matrix.
        null_vectors: For each other column in turn, a row v with A·v = 0 that has a 1 in that column.
    """

    kept: Index
    Q: Array
    T: Array
    null_vectors: Array


def independent_columns(A: Array, stored: Array) -> IndependentColumns:
    """Keep the earliest columns that span A, unless later ones do so far more accurately. The first always stays.

    Neighbouring values of a smooth curve, for example, explain the distant ones only through huge coefficients.

    Args:
        A: The matrix.
        stored: For each column, the size of the numbers whose rounding errors it carries.
    """
    earliest = _in_order(A, stored)
    if not earliest.null_vectors.size or (accuracy := _reciprocal_condition(earliest.T)) > _ACCURATE:
        return earliest
    scaled = A / np.maximum(np.linalg.norm(A, axis=0), TINY)
    scaled[:, 0] *= 2
    order = qr(scaled, mode="r", pivoting=True)[1].astype(np.intp)
    kept, Q, T, null_vectors = _in_order(A[:, order], stored[order])
    if _reciprocal_condition(T) < _FAR_BETTER * accuracy:
        return earliest
    by_column = np.argsort(np.delete(order, kept))
    return IndependentColumns(order[kept], Q, T, null_vectors[by_column][:, np.argsort(order)])


def _reciprocal_condition(T: Array) -> float:
    return float(lapack.dtrcon(T / np.linalg.norm(T, axis=0))[0]) if T.size else 1.0


def _in_order(A: Array, stored: Array) -> IndependentColumns:
    """Go through the columns in order, and drop each that the ones kept so far explain.

    A column is explained if what is left of it is below `REDUNDANT`, or is no more than rounding. This is Gram–Schmidt
    done twice, since LAPACK cannot skip a column without reordering the others.
    """
    p, norms = A.shape[1], np.linalg.norm(A, axis=0)
    kept: list[int] = []
    null_vectors = []
    Q, T = np.zeros((p, A.shape[0])), np.zeros((p, p))
    for j in range(p):
        k, rest, along = len(kept), A[:, j], np.zeros(len(kept))
        for _ in range(2):
            part = Q[:k] @ rest
            rest, along = rest - part @ Q[:k], along + part
        null = np.zeros(p)
        null[j] = 1.0
        null[kept] = -solve_triangular(T[:k, :k], along, check_finite=False)
        left = np.linalg.norm(rest)
        if left <= max(REDUNDANT * norms[j], 4 * EPSILON * np.abs(null) @ stored):
            null_vectors.append(null)
        else:
            Q[k], T[:k, k], T[k, k] = rest / left, along, left
            kept.append(j)
    k = len(kept)
    return IndependentColumns(np.array(kept, dtype=np.intp), Q[:k], T[:k, :k], np.reshape(null_vectors, (p - k, p)))


def spectrum(correlation: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of a correlation matrix that are more than rounding errors, and their eigenvectors.

    The root of a rounding error is far above `REDUNDANT`, so it would pass for an independent column.
    """
    values, vectors = np.linalg.eigh(correlation)
    kept = values > values.size * EPSILON * values.max(initial=0)
    return values[kept], vectors[:, kept]
