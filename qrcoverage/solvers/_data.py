"""The rows that a fit is given, and robust measures of their size."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qrcoverage._base import Array, as_matrix, as_vector, as_weights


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


def middle(values: Array) -> float:
    """Return the entry of middle rank."""
    half = values.size // 2
    ordered = values.copy()
    ordered.partition(half)
    return float(ordered[half])


def typical_size(values: Array) -> float:
    """Return the median size of the non-zero entries, or 0 if there are none."""
    sizes = np.abs(values[values != 0])
    return middle(sizes) if sizes.size else 0.0


def checked_data(X: Any, y: object, sample_weight: object) -> Data:
    """Check a user's arguments. Rows of weight 0 are still there, and must be dropped before a solver sees them."""
    matrix = as_matrix(X)
    n = matrix.shape[0]
    if not n:
        raise ValueError(f"X must have at least one row, got shape {matrix.shape}")
    return Data(matrix, as_vector("y", y, n), as_weights(sample_weight, n))
