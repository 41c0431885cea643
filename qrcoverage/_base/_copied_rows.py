"""Find the rows of a table that are copies of one another, and tell them from discrete rows that agree by chance.

A copy that stays in the training set while its twin is held out makes any fit look better than it is. Equal rows are
taken for copies only where the features or the target *identify* a row, which means that two independent rows would
hardly ever share them. A row that is far commoner than all others, such as a record of zeros, is an atom of the
population and not a copy.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from qrcoverage._base._near_copies import count_near_copies
from qrcoverage._base._types import Array, Index, Mask

# Features are compared to this many digits of their range, since a matrix product can round two copies differently.
_DIGITS = 10
# Repeats must be this many times as common as chance would make them. Independent discrete columns give a ratio near
# 1, and the margin allows for the noise in a small count.
_MARGIN = 3
# A table has at most so many atoms, or this fraction of its distinct rows. More would be a join that repeated rows.
_FEW_ATOMS, _ATOM_FRACTION = 2, 0.01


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
    return copies._replace(near=count_near_copies(lambda: features()[distinct], y[distinct]))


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
