"""The measures by which bounds and intervals are compared. Each accepts infinite bounds."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from qrcoverage._base._arguments import Array, ArrayLike, Mask, choice, level
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._tables import as_matrix, as_vector, as_weights
from qrcoverage.model import pinball_loss


def empirical_coverage(y: ArrayLike, bounds: ArrayLike) -> float:
    """Return the fraction of targets that the bounds cover. A target on a bound is covered.

    Args:
        y: The n targets.
        bounds: n predicted quantiles, which cover y ≤ bound; or n rows of (lower, upper).

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> qc.empirical_coverage([1, 2, 3, 4], [[0, 1], [0, 1], [0, np.inf], [5, 6]])
        0.5

    See also:
        `interval_length` and `multiaccuracy_error` measure the other qualities of an interval.
    """
    return float(_covered(y, bounds).mean())


def interval_length(intervals: ArrayLike, summary: Literal["median", "mean"] = "median") -> float:
    """Return the median or the mean of max(upper − lower, 0). An unbounded interval has an infinite length.

    Args:
        intervals: n rows of (lower, upper).
        summary: "median", as in the paper, or "mean".

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> qc.interval_length([[0, 1], [0, 3], [0, np.inf]])
        3.0

    See also:
        `empirical_coverage` says whether the intervals are long enough.
    """
    summarise = np.median if choice("summary", summary, ("median", "mean")) == "median" else np.mean
    lower, upper = _ends("intervals", intervals, None)
    return float(summarise(np.subtract(upper, lower, out=np.zeros(lower.size), where=upper > lower)))


def multiaccuracy_error(X: Any, y: ArrayLike, bounds: ArrayLike, target: float) -> float:
    """Return max_j |mean(X_j·(covered − target))| / mean|X_j|: the worst imbalance of the coverage along a feature.

    The value depends on where each feature has its origin; the paper centres them. A column of zeros is skipped.

    Args:
        X: The n × d features.
        y: The n targets.
        bounds: As for `empirical_coverage`.
        target: The coverage that the bounds aim at, such as 0.9.

    Examples:
        >>> import qrcoverage as qc
        >>> qc.multiaccuracy_error([[-1], [-1], [1], [1]], [0, 0, 2, 2], [1, 1, 1, 1], 0.5)
        0.5

    See also:
        `LevelAdjustedRegressor` chooses its penalty by this error.
    """
    matrix, covered = as_matrix(X), _covered(y, bounds)
    if matrix.shape[0] != covered.size:
        raise InvalidValueError(
            f"must have one row for each of the {covered.size} targets, got shape {matrix.shape}", argument="X"
        )
    return largest_imbalance(matrix, np.abs(matrix).sum(axis=0), covered.astype(float) - level("target", target))


def largest_imbalance(X: Array, column_sums: Array, errors: Array) -> float:
    """Return the multiaccuracy error, given the sums of |X| down its columns and covered − target for each row."""
    used = column_sums > 0
    return float((np.abs(errors @ X)[used] / column_sums[used]).max(initial=0.0))


def mean_pinball(y: ArrayLike, bounds: Array, tau: float, sample_weight: ArrayLike | None) -> float:
    """Return the weighted mean of ℓ_τ(y − bound), in which a row of weight 0 plays no part."""
    targets, weights = as_vector("y", y, bounds.size), as_weights(sample_weight, bounds.size)
    used = weights > 0
    return float(np.average(pinball_loss(targets[used] - bounds[used], tau), weights=weights[used]))


def _covered(y: ArrayLike, bounds: ArrayLike) -> Mask:
    targets = as_vector("y", y)
    if not targets.size:
        raise InvalidValueError("must have at least one entry, got none", argument="y")
    if np.ndim(bounds) == 1:
        return targets <= as_vector("bounds", bounds, targets.size, finite=False)
    lower, upper = _ends("bounds", bounds, targets.size)
    return (lower <= targets) & (targets <= upper)


def _ends(name: str, intervals: ArrayLike, n: int | None) -> tuple[Array, Array]:
    table = np.asarray(intervals)
    if table.ndim != 2 or table.shape[1] != 2 or not table.size:
        raise InvalidValueError(
            f"must have shape (rows, 2), with at least one row, got shape {table.shape}", argument=name
        )
    return as_vector(name, table[:, 0], n, finite=False), as_vector(name, table[:, 1], n, finite=False)
