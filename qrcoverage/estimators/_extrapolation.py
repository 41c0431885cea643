"""Whether new rows lie far outside the training rows, where no calibration says anything about their coverage.

A row is *outside* if its leverage is well above that of every training row, on all the columns together or on one
alone. An exchangeable batch has a few such rows too, so they are reported only if they are too many or too far:

- If new rows are exchangeable with n training rows, the number of them above the k-th largest training value has a
  known law, whatever the distribution. This holds to a good approximation for leverage, if each training row is
  measured against the others.
- With a power-law tail of index 1/ξ, one of m new values is c times the largest of n with probability below
  (m/n)·c^(−1/ξ). The ξ of each column is estimated with a wide margin.

The chances of a false alarm add up to 1%.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.stats import hypergeom

from qrcoverage._base._arguments import Array, Index, Mask
from qrcoverage._base._refusals import emit
from qrcoverage._base._summaries import centred_columns, squared_norms
from qrcoverage.model import CoverageWarning

_TOGETHER_CHANCE, _ALONE_CHANCE, _TAIL_CHANCE = 0.005, 0.0025, 0.0025
_MARGIN = 1.2  # a row is outside if it is this many times as far from the centre as any training row
# The largest z-score of n values is n^p, with p near 0.2 for a normal law and 0.35 to 0.5 for Cauchy's. Their true ξ
# are 0 and 1. The estimate of ξ is interpolated between these points.
_POWERS, _TAILS = (0.2, 0.5), (0.5, 1.7)
_SAME = 1e-6  # a constant column may change by this fraction, as it does in single precision
_RIDGE = 1e-9  # added to the correlations' diagonal, so that a row which breaks an exact relation has a huge leverage
_ALONE = 1e-4  # a row whose leverage is this close to 1 has a direction to itself, as a category seen once has
_MOST_COLUMNS = 1000  # for the leverage on all of them, which stores a square matrix


class FarRows(NamedTuple):
    """The new rows that are far outside the training rows, and the columns in which they are."""

    rows: Mask
    columns: str

    def warning(self, places: str) -> CoverageWarning:
        """Return the warning, with these words for where the rows are."""
        count = np.count_nonzero(self.rows)
        warning = CoverageWarning(
            f"{count:,} of the {self.rows.size:,} new rows {'is' if count == 1 else 'are'} far outside the training "
            f"rows in {self.columns}, {places}. Their bounds are extrapolated, and may cover far too little",
            remedies=["check that the units are the same", "train on rows like them"],
        )
        warning._far_rows = self
        return warning


@dataclass(frozen=True)
class Leverage:
    """The leverage 1/n + zᵀ(ZᵀZ)⁻¹z of a standardised row z, and how large it is among the training rows.

    Attributes:
        whitening: A matrix W with WWᵀ = (ZᵀZ)⁻¹.
        limit: The value of zᵀ(ZᵀZ)⁻¹z above which a row is outside.
        rank: The rank that the limit has among the training rows. It is 1 unless some have a direction to themselves.
    """

    whitening: Array
    limit: float
    rank: int

    @classmethod
    def of(cls, Z: Array, clusters: Index) -> Self | None:
        """Learn it from standardised rows. Return None if each cluster has a direction to itself."""
        n, d = Z.shape
        whitening = np.linalg.inv(np.linalg.cholesky(Z.T @ Z + _RIDGE * n * np.eye(d))).T
        left_out = _left_out_leverages(Z @ whitening, clusters)
        if not (finite := np.isfinite(left_out)).any():
            return None
        # The categories seen once estimate the chance of an unseen one (Good, 1953). They count twice, because that
        # estimate varies more than a binomial count does.
        rank = 1 + 2 * np.unique(clusters[~finite]).size
        return cls(whitening, float(_MARGIN**2 * left_out[finite].max() - 1 / n), rank)

    def outside(self, Z: Array) -> Mask:
        """Mark the standardised rows that are outside."""
        return np.asarray(squared_norms(Z @ self.whitening) > self.limit)


@dataclass(frozen=True)
class TrainingRegion:
    """Where the training rows lie.

    Attributes:
        n: Their number, counting each cluster once.
        columns: The columns that hold numbers. The arrays below have an entry for each.
        mean: The mean.
        sd: The standard deviation, or infinity for a constant column.
        low: The value below which a row is outside.
        high: The value above which it is.
        largest: The largest absolute z-score.
        tail: The estimate of ξ.
        leverage: That of all the columns together, or None if they are too many.
    """

    n: int
    columns: Index
    mean: Array
    sd: Array
    low: Array
    high: Array
    largest: Array
    tail: Array
    leverage: Leverage | None

    @classmethod
    def of(cls, X: Array, weights: Array, clusters: Index) -> Self:
        """Learn it from the rows of positive weight. Rows with one label in `clusters` are left out together."""
        if not (has_weight := weights > 0).all():
            X, clusters = X[has_weight], clusters[has_weight]
        is_missing = np.isnan(X)
        columns = np.flatnonzero(~is_missing.all(axis=0))
        if is_missing.any():
            X = np.where(is_missing[:, columns], np.nanmean(X[:, columns], axis=0), X[:, columns])
        Z, mean, sd, varies = centred_columns(X)
        sd = np.where(varies, sd, np.inf)
        Z /= sd

        low, high = X.min(axis=0), X.max(axis=0)
        margin = np.where(varies, (_MARGIN - 1) * (high / 2 - low / 2), _SAME * np.abs(mean))
        largest = np.maximum(np.maximum(high - mean, mean - low) / sd, 1)
        tail = np.interp(np.log(largest) / np.log(max(len(X), 2)), _POWERS, _TAILS)
        is_tall = 0 < np.count_nonzero(varies) < len(X) - 1 and columns.size <= _MOST_COLUMNS
        leverage = Leverage.of(Z, clusters) if is_tall else None
        n = int(np.count_nonzero(np.bincount(clusters)))
        return cls(n, columns, mean, sd, low - margin, high + margin, largest, tail, leverage)

    def warn_if_outside(self, X: Array, names: tuple[object, ...] | None) -> None:
        """Warn of the new rows that are far outside, unless exchangeable rows could well give as many."""
        with np.errstate(over="ignore", invalid="ignore"):  # a row that overflows is outside
            far = self._far_rows(X[:, self.columns], names)
        if far is not None:
            emit(far.warning(f"first at index {far.rows.argmax()}"))

    def _far_rows(self, X: Array, names: tuple[object, ...] | None) -> FarRows | None:
        m, d = X.shape
        if not d:
            return None
        Z = np.nan_to_num((X - self.mean) / self.sd, copy=False)  # a missing value becomes the mean

        # 1. Each column alone. Outside both ends of its range is as likely as above the second largest value.
        outside = (self.low > X) | (self.high < X)
        too_far = np.abs(Z) > self.largest * (d * m / (self.n * _TAIL_CHANCE)) ** self.tail
        too_far &= self.sd > _SAME * np.abs(self.mean)  # the last digits of a constant say nothing of its other values
        far = outside & (too_far | self._are_too_many(outside.sum(axis=0), m, 2, _ALONE_CHANCE / d))
        if far.any():
            worst, others = self.columns[far.sum(axis=0).argmax()], np.count_nonzero(far.any(axis=0)) - 1
            name = f"column {worst}" if names is None else f"the column {names[worst]!r}"
            return FarRows(far.any(axis=1), f"{name} and {others} more" if others else name)

        # 2. All the columns together.
        if self.leverage is not None:
            rows = self.leverage.outside(Z)
            if self._are_too_many(np.array([rows.sum()]), m, self.leverage.rank, _TOGETHER_CHANCE)[0]:
                return FarRows(rows, "a combination of the columns, judged by their leverage")
        return None

    def _are_too_many(self, counts: Index, m: int, rank: int, chance: float) -> Mask:
        """Mark the counts of m exchangeable rows above the training row of this rank that are rarer than `chance`."""
        rare = (counts > 0) & (rank <= self.n)
        if rare.any():
            # So many are above it if they are among the first count + rank − 1 of all n + m rows.
            c = counts[rare]
            rare[rare] = hypergeom.sf(c - 1, self.n + m, m, c + rank - 1) <= chance
        return rare


def _left_out_leverages(Q: Array, clusters: Index) -> Array:
    """Return each row's leverage on the rows outside its cluster, given centred rows with orthonormal columns.

    If the block of the hat matrix for a cluster has the eigenvalues h, those against the other rows are h/(1 − h).
    """

    def left_out(h: Array) -> Array:
        return np.where(h < 1 - _ALONE, h / np.maximum(1 - h, _ALONE), np.inf)

    n, sizes = len(Q), np.bincount(clusters)[clusters]
    leverages = left_out(1 / n + squared_norms(Q))
    for size in np.unique(sizes[sizes > 1]):
        members = np.flatnonzero(sizes == size)
        rows = members[np.argsort(clusters[members], kind="stable")].reshape(-1, size)  # a line for each cluster
        blocks = np.concatenate([Q[rows], np.full((*rows.shape, 1), n**-0.5)], axis=2)
        vectors, roots, _ = np.linalg.svd(blocks, full_matrices=False)
        values = left_out(roots**2)
        is_finite = np.isfinite(values).all(axis=1)
        leverages[rows] = np.inf
        leverages[rows[is_finite]] = np.einsum("cij,cj->ci", vectors[is_finite] ** 2, values[is_finite])
    return leverages
