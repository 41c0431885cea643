"""Count the rows that repeat another in all but rounding or a few columns, as when two exports of a table are joined.

They leak into a held-out fold as exact copies do. They cannot be merged, since their features differ, so the user is
asked for groups.
"""

from collections.abc import Callable

import numpy as np

from qrcoverage._base._types import Array, Index

# Two values agree within this fraction of their column's spread, which allows for single precision or four decimals.
_TOLERANCE = 1e-4
_CHANCE_NEIGHBOURS = 0.01  # in a long table the tolerance of y shrinks, until about this fraction agree by chance
_MOST_COLUMNS = 0.7  # the fraction of the features that must agree
_CONTROL_LAG = 7  # rows this far apart in the order of y have much the same y, but are not copies of one another
_MARGIN = 3  # neighbours must agree this many times as often as those rows do
_FEWEST_PAIRS = 10  # below this, a ratio of counts is noise
_MOST_PAIRS = 2000  # a sample of this many pairs estimates a fraction to about 0.01
MANY_COPIES = 0.05
"""A smaller fraction of copied rows cannot move the coverage by more than about a point."""


def count_near_copies(features: Callable[[], Array], y: Array) -> int:
    """Estimate how many rows are near copies of another, or return 0 if they are few or may be due to chance.

    The rows are sorted by y. A near copy then follows its original, and agrees with it in y and in most features.

    Args:
        features: Returns the features, in which NaN equals NaN. It is called only if many targets agree.
        y: The targets.
    """
    n, ordered = y.size, np.sort(y)
    spread = ordered[3 * n // 4] - ordered[n // 4] if n else 0.0
    places = np.flatnonzero(np.diff(ordered) <= spread * min(_TOLERANCE, _CHANCE_NEIGHBOURS / max(n, 1)))
    fewest = max(MANY_COPIES * n, _FEWEST_PAIRS)
    if places.size < fewest or not (X := features()).shape[1]:
        return 0

    # Tied targets go in a fixed random order, since a sorted table would put similar rows side by side.
    order = np.lexsort((np.random.default_rng(0).permutation(n), y))
    sample = places[:: -(-places.size // _MOST_PAIRS)]
    tolerance = _TOLERANCE * np.nan_to_num(np.fmax.reduce(X, axis=0) - np.fmin.reduce(X, axis=0))
    neighbours, control = (
        _near_pairs(X, order[sample], order[(sample + lag) % n], tolerance) for lag in (1, _CONTROL_LAG)
    )
    count = round(neighbours * places.size / sample.size)
    return count if count >= fewest and neighbours > _MARGIN * (control + 1) else 0


def _near_pairs(X: Array, first: Index, second: Index, tolerance: Array) -> int:
    """Count the pairs of rows that agree in most features, but are not identical."""
    a, b = X[first], X[second]
    is_equal = (a == b) | (np.isnan(a) & np.isnan(b))
    agrees = is_equal | (np.abs(a - b) <= tolerance)
    return int(np.count_nonzero((agrees.mean(axis=1) >= _MOST_COLUMNS) & ~is_equal.all(axis=1)))
