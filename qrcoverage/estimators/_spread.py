"""How the size of the residuals varies with the features, in any shape: a product of steps in single columns.

Each step multiplies the spread by one factor inside a range of one column, and by another outside it. The steps are
chosen greedily, as in boosting with stumps, for as long as chance cannot explain them. They are fitted to √|residual|,
which is nearly normal, and which learns from every row and not from one tail.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from qrcoverage._base._arguments import TINY, Array, Index
from qrcoverage._base._running import blocks
from qrcoverage._base._summaries import weighted_median, weighted_quantile
from ._folds import Folds

_BINS = 31  # of about equal weight. An odd number puts no edge on the median, where rounding would choose the side.
_MOST_STEPS = 16
_FEWEST_ROWS, _LEAST_SHARE = 15, 0.02  # on each side of a step
_EVIDENCE = 4.0  # a step needs a χ² that exceeds 2·log(bins in all columns), the largest by chance, by this much
_REFINING = 6.0  # the χ² for a further step in the same column, where chance has little to choose from
_WINSORISED = 0.99
_LEAST_FACTOR = 0.2  # so that rows with no noise leave something to divide by
_ROUNDING = 1e-9
_FIRST, _END = np.triu_indices(_BINS + 1, k=1)  # of each run of bins


class Step(NamedTuple):
    """The factors on the root of the spread, inside and outside the range (low, high] of a column."""

    column: int
    low: float
    high: float
    inside: float
    outside: float

    def __call__(self, Z: Array) -> Array:
        values = Z[:, self.column]
        return np.where((self.low < values) & (values <= self.high), self.inside, self.outside)


@dataclass(frozen=True)
class Spread:
    """The spread of the residuals at a row, relative to that of all rows."""

    steps: tuple[Step, ...] = ()

    def __call__(self, Z: Array) -> Array:
        root = np.ones(len(Z))
        for step in self.steps:
            root *= step(Z)
        return root**2


def cross_fit_spread(Z: Array, residuals: Array, folds: Folds) -> tuple[Spread, Array | None]:
    """Return the spread of the held-out rows, and each one's value from the other folds, or None if it is constant."""
    sizes = np.sqrt(np.abs(residuals - weighted_median(residuals, folds.weights)))
    sizes = np.minimum(sizes, weighted_quantile(sizes, folds.weights, _WINSORISED))
    rows = folds.effective_rows(sizes)
    if not Z.size or rows < 2 * _FEWEST_ROWS:
        return Spread(), None
    bins = np.vstack([_bins_of(Z[:, part].T, folds.weights) for part in blocks(Z.shape[1], len(Z))])
    binned, counts = _Binned.of(Z, np.arange(Z.shape[1]), bins), rows * folds.weights
    if not (whole := binned.fit(sizes, counts)).steps:
        return whole, None
    # To save time, a fold looks only at the columns in use. It needs the same evidence as if it had searched them all.
    used = np.unique([step.column for step in whole.steps])
    binned = replace(_Binned.of(Z, used, bins[used]), threshold=binned.threshold)
    parts = np.split(Z, np.cumsum([test.size for _, test in folds.splits])[:-1])
    fits = [binned.fit(sizes, counts * np.isin(folds.rows, train)) for train, _ in folds.splits]
    return whole, np.concatenate([spread(part) for spread, part in zip(fits, parts, strict=True)])


@dataclass(frozen=True)
class _Binned:
    """Some columns of Z, cut into bins.

    Attributes:
        bins: The bin of each entry, with a row for each of the `columns`.
        runs: That row, the first bin and the end of each run of bins that is worth trying.
        threshold: The χ² that the first step in a column needs.
    """

    Z: Array
    columns: Index
    bins: Index
    runs: tuple[Index, Index, Index]
    threshold: float

    @classmethod
    def of(cls, Z: Array, columns: Index, bins: Index) -> Self:
        """List the runs that start and end with a bin that holds some row."""
        is_used = _sums(bins, np.ones(len(Z))) > 0
        row, run = np.nonzero(is_used[:, _FIRST] & is_used[:, _END - 1])
        return cls(Z, columns, bins, (row, _FIRST[run], _END[run]), 2 * np.log(is_used.sum()) + _EVIDENCE)

    def fit(self, sizes: Array, counts: Array) -> Spread:
        """Fit the steps to rows that each count as so many independent ones."""
        steps: list[Step] = []
        total, inside = counts.sum(), self._run_sums(counts)
        fewest = max(_FEWEST_ROWS, _LEAST_SHARE * total) + _ROUNDING
        # Over the variance of one row, this is the reciprocal variance of a run's sum about its share of the total.
        precision = (np.minimum(inside, total - inside) > fewest) * total / np.maximum(inside * (total - inside), 1)
        needed = np.full(precision.size, self.threshold)
        while precision.any() and len(steps) < _MOST_STEPS:
            mean = counts @ sizes / total
            deviations = sizes / max(mean, TINY) - 1
            surplus = self._run_sums(counts * deviations)
            evidence = surplus**2 * precision / needed
            best = int(np.argmax(evidence >= (1 - _ROUNDING) * evidence.max()))
            if not mean or evidence[best] <= max(counts @ deviations**2 / total, _ROUNDING):
                break
            needed[self.runs[0] == self.runs[0][best]] = _REFINING
            factors = 1 + surplus[best] / np.array([inside[best], inside[best] - total])
            steps.append(Step(*self._range(best), *np.maximum(factors, _LEAST_FACTOR).tolist()))
            sizes = sizes / steps[-1](self.Z)
        return Spread(tuple(steps))

    def _run_sums(self, values: Array) -> Array:
        row, first, end = self.runs
        below = np.zeros((len(self.bins), _BINS + 1))
        np.cumsum(_sums(self.bins, values), axis=1, out=below[:, 1:])
        return np.asarray(below.take((_BINS + 1) * row + end) - below.take((_BINS + 1) * row + first))

    def _range(self, run: int) -> tuple[int, float, float]:
        """Return the column of a run, and the values half-way to the rows on each side of it."""
        row, first, end = (int(part[run]) for part in self.runs)
        column = int(self.columns[row])
        values, bins = self.Z[:, column], self.bins[row]
        below, above = values[bins < first].max(initial=-np.inf), values[bins >= end].min(initial=np.inf)
        within = values[(first <= bins) & (bins < end)]
        return column, float(below + within.min()) / 2, float(within.max() + above) / 2


def _bins_of(columns: Array, weights: Array) -> Index:
    """Bin each entry of these rows by its mid-rank, so that ties stay together and a change of sign only mirrors."""
    order = np.argsort(columns, axis=1)
    values, through = np.take_along_axis(columns, order, axis=1), np.cumsum(weights[order], axis=1)
    starts, ends = np.diff(values, prepend=-np.inf) > 0, np.diff(values, append=np.inf) > 0
    below = np.maximum.accumulate(np.where(starts, through - weights[order], 0), axis=1)
    up_to = np.minimum.accumulate(np.where(ends, through, 1)[:, ::-1], axis=1)[:, ::-1]
    from_middle = _BINS * (below + up_to - 1) / 2
    bins = np.empty(columns.shape, dtype=np.intp)
    np.put_along_axis(bins, order, _BINS // 2 + np.rint(from_middle * (1 - _ROUNDING)).astype(np.intp), axis=1)
    return bins


def _sums(bins: Index, values: Array) -> Array:
    """Return the sum of the rows' values in each bin of each column."""
    sums = np.empty((len(bins), _BINS))
    for part in blocks(len(bins), values.size):
        count = len(bins[part])
        places = bins[part] + _BINS * np.arange(count)[:, None]
        sums[part] = np.bincount(places.ravel(), np.tile(values, count), count * _BINS).reshape(count, _BINS)
    return sums
