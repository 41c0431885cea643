"""The rows that a fit is given, and robust measures of their size."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qrcoverage._base import Array, InvalidValueError, as_matrix, as_vector, as_weights

# A column is redundant if less than this fraction of it lies outside the span of the columns before it.
REDUNDANT = 1e-10


@dataclass(frozen=True)
class Data:
    """Rows and their weights. The arrays may be the user's, so they are only read."""

    X: Array
    y: Array
    weights: Array

    @cached_property
    def abs_X(self) -> Array:
        """|X|, which bounds the rounding errors of products with X."""
        return np.abs(self.X)

    @cached_property
    def y_centre(self) -> float:
        """A typical y."""
        return middle(self.y)

    @cached_property
    def y_spread(self) -> float:
        """A typical distance of y from its centre, or of y from 0 if it is constant. Always positive."""
        return typical_size(self.y - self.y_centre) or abs(self.y_centre) or 1.0

    def rank(self, has_intercept: bool) -> int:
        """Return the rank of X with any column of ones, to the tolerance at which a column counts as redundant."""
        if has_intercept not in self._ranks:
            A = self.X - self.X[0] if has_intercept else self.X.copy()
            for axis in (0, 1):  # neither the units of a column nor one huge row may hide the others
                largest = np.abs(A).max(axis=axis, keepdims=True)
                A /= np.where(largest > 0, largest, 1.0)
            self._ranks[has_intercept] = has_intercept + int(np.linalg.matrix_rank(A, rtol=REDUNDANT / 10))
        return self._ranks[has_intercept]

    @cached_property
    def _ranks(self) -> dict[bool, int]:
        return {}


def middle(values: Array) -> float:
    """Return the entry of middle rank."""
    half = values.size // 2
    ordered = values.copy()
    ordered.partition(half)
    return float(ordered[half])


def typical_size(values: Array) -> float:
    """Return the median size of the non-zero entries, or 0 if there are none."""
    sizes, count = np.abs(values), np.count_nonzero(values)
    rank = values.size - count + count // 2
    if not count:
        return 0.0
    sizes.partition(rank)
    return float(sizes[rank])


def checked_data(X: Any, y: object, sample_weight: object) -> Data:
    """Check a user's arguments. Rows of weight 0 are still there, and must be dropped before a solver sees them."""
    matrix = as_matrix(X)
    n = matrix.shape[0]
    if not n:
        raise InvalidValueError(f"must have at least one row, got shape {matrix.shape}", argument="X")
    return Data(matrix, as_vector("y", y, n), as_weights(sample_weight, n))
