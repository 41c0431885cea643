"""Find the rows of a table that are copies of one another, and tell them from discrete rows that agree by chance.

A copy that stays in the training set while its twin is held out makes any fit look better than it is. Equal rows are
taken for copies only where the features or the target *identify* a row, which means that two independent rows would
hardly ever share them. A row that is far commoner than all others, such as a record of zeros, is an atom of the
population and not a copy.

Near copies repeat a row in all but rounding or a few columns, as when two exports of a table are joined. They leak as
exact ones do, but cannot be merged, since their features differ. So they are counted, and the user is asked for groups.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from ._arguments import Array, Index, Mask

# Features are compared to this many digits of their range, since a matrix product can round two copies differently.
_DIGITS = 10
# Repeats must be this many times as common as chance would make them. Independent discrete columns give a ratio near
# 1, and the margin allows for the noise in a small count.
_MARGIN = 3
# A table has at most so many atoms, or this fraction of its distinct rows. More would be a join that repeated rows.
_FEW_ATOMS, _ATOM_FRACTION = 2, 0.01

# Two values agree within this fraction of their column's spread, which allows for single precision or four decimals.
_NEAR_TOLERANCE = 1e-4
_CHANCE_NEIGHBOURS = 0.01  # in a long table the tolerance of y shrinks, until about this fraction agree by chance
_MOST_COLUMNS = 0.7  # the fraction of the features that must agree
_CONTROL_LAG = 7  # rows this far apart in the order of y have much the same y, but are not copies of one another
_NEAR_MARGIN = 3  # neighbours must agree this many times as often as those rows do
_FEWEST_PAIRS = 10  # below this, a ratio of counts is noise
_MOST_PAIRS = 2000  # a sample of this many pairs estimates a fraction to about 0.01
MANY_COPIES = 0.05
"""A smaller fraction of copied rows cannot move the coverage by more than about a point."""


class Copies(NamedTuple):
    """The rows of a table, with the copies of each one merged.

    Attributes:
        first: The position of the first of each set of copies, in the order of the table.
        labels: For each row of the table, the position of its set in `first`.
        near: About how many of the distinct rows nearly copy another. They are not merged.
    """

    first: Index
    labels: Index
    near: int = 0

    @classmethod
    def none(cls, n: int) -> Self:
        """Return n rows that are all distinct."""
        return cls(np.arange(n), np.arange(n))

    @property
    def surplus(self) -> int:
        """The number of rows that copy an earlier one."""
        return self.labels.size - self.first.size

    def summed(self, weights: Array) -> Array:
        """Return the total weight of each set of copies."""
        return np.bincount(self.labels, weights).astype(np.float64)


def find_copies(X: Array | Callable[[], Array], y: Array) -> Copies:
    """Return the copies among the rows (X_i, y_i).

    Args:
        X: The features as numbers, in which NaN equals NaN. It may be a function that returns them, which is called
            only if some targets agree.
        y: The targets.
    """
    features = cache(X if callable(X) else lambda: X)
    copies = _exact_copies(features, y)
    distinct = copies.first if copies.surplus else slice(None)
    return copies._replace(near=_count_near_copies(lambda: features()[distinct], y[distinct]))


def _exact_copies(X: Callable[[], Array], y: Array) -> Copies:
    n = y.size
    if np.unique(y).size == n:
        return Copies.none(n)
    features = _comparable(X())
    # Equal rows have equal sums. Irrational weights keep the rounded features of other rows from adding up alike.
    if np.unique((features * np.sqrt(np.arange(features.shape[1]) + math.pi)).sum(axis=1) + y).size == n:
        return Copies.none(n)

    cell = _row_labels(features)  # rows with the same features form a cell
    target = np.unique(y, return_inverse=True)[1]
    _, first, same = np.unique(cell * n + target, return_index=True, return_inverse=True)
    is_copy = _identified_by_features(features, cell, target, first) | _identified_by_target(y, cell, target, first)
    original = np.where(is_copy & ~_are_atoms(np.bincount(same))[same], first[same], np.arange(n))
    return Copies(*np.unique(original, return_inverse=True))


def _are_atoms(sizes: Index) -> Mask:
    """Mark the few sets of equal rows that are far larger than all the others. Copying would treat rows more evenly."""
    few = max(_FEW_ATOMS, int(_ATOM_FRACTION * sizes.size))
    return np.asarray(sizes > _MARGIN * np.sort(sizes)[max(sizes.size - 1 - few, 0)])


def _identified_by_features(features: Array, cell: Index, target: Index, first: Index) -> Mask:
    """Mark the cells with a single target, if features seldom repeat by chance and seldom with another target."""
    n, sizes = cell.size, np.bincount(cell)
    is_mixed = np.bincount(cell[first]) > 1
    # If targets were drawn independently of the cell, a cell of m rows would be pure with this probability.
    frequency = np.bincount(target)[target] / n
    pure_by_chance = np.bincount(cell, frequency ** (sizes[cell] - 1)) / sizes
    if not _MARGIN * is_mixed.sum() < np.sum(1 - pure_by_chance):
        return np.zeros(n, dtype=bool)

    observed, by_chance = _pairs(sizes).sum(), float(_pairs(n))
    for column in features.T:
        # In a discrete column, merging equal rows would hide how common its commonest value is.
        is_discrete = 2 * np.unique(column).size <= first.size
        by_chance *= _chance_of_tie(column if is_discrete else column[first])
        if observed > _MARGIN * by_chance:
            return np.asarray(~is_mixed[cell])
    return np.zeros(n, dtype=bool)


def _identified_by_target(y: Array, cell: Index, target: Index, first: Index) -> Mask:
    """Mark the targets that occur in one cell only, if the target is too fine to repeat by chance."""
    in_one_cell = np.bincount(target[first]) == 1
    repeated = np.count_nonzero(in_one_cell & (np.bincount(target) > 1))
    has_noise = first.size > cell.max() + 1  # otherwise y is a function of the features, and repeats whenever they do
    is_fine = repeated > _MARGIN * (_pairs(y.size) * _chance_of_tie(y[first]) + 1)
    return np.asarray(in_one_cell[target] & has_noise & is_fine)


def _chance_of_tie(values: Array) -> float:
    """Estimate the probability that two independent rows agree in a column with these values.

    It is the frequency of ties among them, or else that of a uniform law on the grid that the values lie on. The step
    of that grid is the smallest gap between them, which for a continuous column is tiny.
    """
    levels, counts = np.unique(values, return_counts=True)
    if levels.size == 1:
        return 1.0
    gaps = np.diff(levels)
    grid_points = levels.size * np.median(gaps) / gaps.min()
    return float(max(_pairs(counts).sum() / _pairs(values.size), 1 / grid_points))


def _pairs(count: int | Index) -> Array:
    return np.asarray(count * (np.asarray(count) - 1.0) / 2)


def _comparable(X: Array) -> Array:
    """Map each column to [0, 1] and round it. A missing value becomes −1."""
    low, high = np.fmin.reduce(X, axis=0), np.fmax.reduce(X, axis=0)
    unit = (X - low) / np.where(high > low, high - low, math.inf)
    return np.asarray(np.nan_to_num(np.round(unit, _DIGITS, out=unit), copy=False, nan=-1.0))


def _row_labels(rows: Array) -> Index:
    if not rows.shape[1]:
        return np.zeros(len(rows), dtype=np.intp)
    as_bytes = np.ascontiguousarray(rows).view(np.dtype((np.void, rows.itemsize * rows.shape[1]))).ravel()
    return np.unique(as_bytes, return_inverse=True)[1]


def _count_near_copies(features: Callable[[], Array], y: Array) -> int:
    """Estimate how many rows are near copies of another, or return 0 if they are few or may be due to chance.

    The rows are sorted by y. A near copy then follows its original, and agrees with it in y and in most features.

    Args:
        features: Returns the features, in which NaN equals NaN. It is called only if many targets agree.
        y: The targets.
    """
    n, ordered = y.size, np.sort(y)
    spread = ordered[3 * n // 4] - ordered[n // 4] if n else 0.0
    places = np.flatnonzero(np.diff(ordered) <= spread * min(_NEAR_TOLERANCE, _CHANCE_NEIGHBOURS / max(n, 1)))
    fewest = max(MANY_COPIES * n, _FEWEST_PAIRS)
    if places.size < fewest or not (X := features()).shape[1]:
        return 0

    # Tied targets go in a fixed random order, since a sorted table would put similar rows side by side.
    order = np.lexsort((np.random.default_rng(0).permutation(n), y))
    sample = places[:: -(-places.size // _MOST_PAIRS)]
    tolerance = _NEAR_TOLERANCE * np.nan_to_num(np.fmax.reduce(X, axis=0) - np.fmin.reduce(X, axis=0))
    neighbours, control = (
        _near_pairs(X, order[sample], order[(sample + lag) % n], tolerance) for lag in (1, _CONTROL_LAG)
    )
    count = round(neighbours * places.size / sample.size)
    return count if count >= fewest and neighbours > _NEAR_MARGIN * (control + 1) else 0


def _near_pairs(X: Array, first: Index, second: Index, tolerance: Array) -> int:
    """Count the pairs of rows that agree in most features, but are not identical."""
    a, b = X[first], X[second]
    is_equal = (a == b) | (np.isnan(a) & np.isnan(b))
    agrees = is_equal | (np.abs(a - b) <= tolerance)
    return int(np.count_nonzero((agrees.mean(axis=1) >= _MOST_COLUMNS) & ~is_equal.all(axis=1)))
