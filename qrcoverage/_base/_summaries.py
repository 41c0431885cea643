"""Summaries of weighted data: quantiles, a robust scale, and standardised columns."""

from typing import Any, NamedTuple

import numpy as np

from ._arguments import Array, Mask

SUM_ROUNDING = 1e-11  # a running sum of weights that is this close to a level has reached it
_CONSTANT = 1e-14  # a column that varies by less than this fraction of its mean varies only by rounding
_SCALE_LEVEL, _SCALE_FACTOR = 0.75, 0.7  # for Gaussian noise, 0.7 times this quantile of |r| is the mean of |r|


def weighted_quantile(values: Array, weights: Array, level: float) -> Any:
    """Return the least value with a weight of at least `level` at or below it, for a vector or for each column.

    The weights must sum to 1.
    """
    order = np.argsort(values, axis=0)
    below = np.sum(np.cumsum(weights[order], axis=0) < level - SUM_ROUNDING, axis=0)
    place = np.minimum(below, weights.size - 1)
    return np.take_along_axis(values, np.take_along_axis(order, place[None], axis=0), axis=0)[0]


def weighted_median(values: Array, weights: Array) -> float:
    """Return the midpoint of the lower and the upper weighted median. The weights must sum to 1."""
    return float(weighted_quantile(values, weights, 0.5) - weighted_quantile(-values, weights, 0.5)) / 2


def robust_scale(values: Array, weights: Array) -> float:
    """Estimate the mean distance from the median in a way that outliers do not move. It is 0 only for a constant."""
    distances = np.abs(values - weighted_median(values, weights))
    return float(_SCALE_FACTOR * weighted_quantile(distances, weights, _SCALE_LEVEL) or weights @ distances)


class CentredColumns(NamedTuple):
    """The columns of a matrix less their means.

    Attributes:
        deviations: The centred columns. One that does not vary is exactly 0.
        mean: The mean of each column.
        sd: Its standard deviation, or 0 if it does not vary.
        varies: Whether it varies by more than rounding. A column with a NaN does not.
    """

    deviations: Array
    mean: Array
    sd: Array
    varies: Mask

    def standardised(self) -> Array:
        """Return the columns with mean 0 and variance 1. One that does not vary stays 0."""
        return self.deviations / np.where(self.varies, self.sd, 1)


def centred_columns(X: Array, weights: Array | None = None) -> CentredColumns:
    """Centre the columns of X and measure their spread, with positive weights on the rows if any are given."""
    weights = np.full(len(X), 1 / len(X)) if weights is None else weights / weights.sum()
    mean = weights @ X
    deviations = X - mean
    deviations -= weights @ deviations  # the first mean is off by a rounding error, which a small spread magnifies
    largest = np.maximum(deviations.max(axis=0), -deviations.min(axis=0))
    varies = largest > _CONSTANT * np.abs(mean)
    deviations[:, ~varies] = 0.0
    largest[~varies] = 1.0
    squares = deviations / largest  # in this unit the squares neither overflow nor underflow
    squares *= squares
    return CentredColumns(deviations, mean, largest * np.sqrt(weights @ squares), varies)


def correlations(covariance: Array) -> tuple[Array, Array]:
    """Return the covariance of the standardised columns, and their sds. A column with no variance is left as it is."""
    sd = np.sqrt(covariance.diagonal())
    divisor = np.where(sd > 0, sd, 1)
    return covariance / divisor / divisor[:, None], sd


def squared_norms(rows: Array) -> Array:
    """Return the sum of squares of each row."""
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
