"""A table of any kind, prepared for cross-fitting: its standardised numbers, and which rows are held out together."""

import numbers
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, PredefinedSplit, TimeSeriesSplit, check_cv

from qrcoverage._base._arguments import Array, Index, brief, integer
from qrcoverage._base._copied_rows import Copies, find_copies
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError, Remedy
from qrcoverage._base._summaries import centred_columns, robust_scale
from qrcoverage._base._tables import as_groups, as_matrix, column_names
from ._counting import autocorrelation_time

# A new value is clipped to within this many ranges of the training values. One stray entry in a nearly constant column
# can lie 1e8 standard deviations away, and would carry the bound with it.
_CLIPPING_RANGES = 10

# Past this many clusters, the rows that five folds leave out of each fit no longer matter, and the time does.
_FOLDS, _FEWER_FOLDS, _MANY_CLUSTERS = 10, 5, 1000
_DIGITS = 8  # of a key that orders rows: enough to tell them apart, and few enough that units cannot
_TIE = 1e-9  # scores this close, relative to their spread, are tied: a matrix product can round two copies differently

_Splits = list[tuple[Index, Index]]


@dataclass(frozen=True)
class Standardiser:
    """The map from rows to those of their columns that varied in training, with mean 0 and variance 1 there."""

    columns: Index
    mean: Array
    scale: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, X: Array, weights: Array, least_scale: float = 0.0) -> Self:
        """Learn the map from the rows of positive weight. A column with a missing value is left out."""
        X = X[weights > 0]
        _, mean, sd, varies = centred_columns(X, weights[weights > 0])
        low, high = X.min(axis=0)[varies], X.max(axis=0)[varies]
        margin = _CLIPPING_RANGES * (high - low)
        return cls(np.flatnonzero(varies), mean[varies], np.hypot(sd[varies], least_scale), low - margin, high + margin)

    def __call__(self, X: Array) -> Array:
        """Return the standardised columns. A missing value becomes the mean."""
        Z = np.clip(X[:, self.columns], self.low, self.high)
        Z -= self.mean
        Z /= self.scale
        return np.nan_to_num(Z, copy=False)


def numbers_in(X: Any, columns: Index | None = None) -> Array:
    """Return any table as floats, with NaN for each column that is not numeric and each entry that is not finite.

    Args:
        X: The table.
        columns: For new rows, the columns that were numeric in training. They are read as numbers whatever their type
            is now, or else refused. For training rows it is None, and the values decide.
    """
    if hasattr(X, "toarray"):
        return as_matrix(X)
    table = _as_frame(X)
    values = np.full(table.shape, np.nan)
    is_typed = np.array([dtype.kind in "biuf" for dtype in table.dtypes], dtype=bool)
    values[:, is_typed] = table.loc[:, is_typed].to_numpy(np.float64, na_value=np.nan)
    for j in np.flatnonzero(~is_typed).tolist():
        if _holds_numbers(table.iloc[:, j]) if columns is None else j in columns:
            values[:, j] = _as_numbers(table.iloc[:, j])
    return np.where(np.isfinite(values), values, np.nan)


def copies_in(X: Any, y: Array) -> Copies:
    """Find the copied rows of a table that may hold text, dates and missing values."""

    def coded() -> Array:
        values = numbers_in(X)
        if (others := np.flatnonzero(np.isnan(values).all(axis=0))).size:
            table = _as_frame(X)
            for j in others.tolist():
                values[:, j] = pd.factorize(table.iloc[:, j].astype(str))[0]
        return values

    return find_copies(coded, y)


def _as_frame(X: Any) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        return X
    if names := column_names(X):  # as one array, a table of mixed columns would turn into text
        return pd.DataFrame({name: np.asarray(X[name]) for name in names})
    array = np.asarray(X, dtype=object if isinstance(X, list | tuple) else None)
    return pd.DataFrame(array.reshape(len(array), -1) if array.ndim > 2 else array).infer_objects()


def _holds_numbers(column: "pd.Series[Any]") -> bool:
    return column.dtype == object and all(isinstance(v, numbers.Real | Decimal | np.bool_) for v in column.dropna())


def _as_numbers(column: "pd.Series[Any]") -> Array:
    values, items = np.full(column.size, np.nan), column.to_numpy(object)
    for row in np.flatnonzero(column.notna()):
        try:
            values[row] = float(items[row])
        except (TypeError, ValueError):
            raise InvalidTypeError(
                f"must hold numbers in column {column.name!r}, as it did in fit, got {brief(items[row])} in row {row}",
                argument="X",
            ) from None
    return values


@dataclass(frozen=True)
class Folds:
    """Splits into training and held-out rows.

    Attributes:
        splits: The positions of the training rows and of the held-out ones, without those of weight 0.
        sample_weight: The weight of each row of the table, with a largest of 1.
        clusters: For each row of the table, a number that it shares with its group, or else with its copies.
        distinct: The number of held-out rows, counting copies once.
    """

    splits: _Splits
    sample_weight: Array
    clusters: Index
    distinct: int

    @cached_property
    def rows(self) -> Index:
        """The held-out rows, split after split. Every array of held-out values is in this order."""
        return np.concatenate([test for _, test in self.splits])

    @cached_property
    def weights(self) -> Array:
        """The weights of the held-out rows, which sum to 1. A row that is held out twice divides its weight."""
        weights = self.sample_weight[self.rows] / np.bincount(self.rows)[self.rows]
        return np.asarray(weights / weights.sum())

    def effective_rows(self, scores: Array) -> float:
        """Return the effective sample size of the held-out rows, for estimating a quantile of these scores.

        It is the variance of one rank over the cluster-robust variance of the mean rank. That gives n for i.i.d. rows,
        about Kish's (Σw)²/Σw² for weighted ones, and the number of clusters for near-copies. For rows in time order it
        also allows for the autocorrelation of the ranks.
        """
        places = _dense_ranks(scores, _TIE * robust_scale(scores, self.weights))
        masses = np.bincount(places, self.weights)
        ranks = (np.cumsum(masses) - masses / 2 - 0.5)[places]
        terms = self.weights * ranks
        variance_of_mean = float(np.sum(np.bincount(self.clusters[self.rows], terms) ** 2))
        if masses.size == 1 or not variance_of_mean:
            return self.distinct
        if _is_in_time_order(self.splits):
            in_order = np.bincount(self.rows, terms)[np.unique(self.rows)].astype(np.float64)
            variance_of_mean = max(variance_of_mean, autocorrelation_time(in_order) * float(in_order @ in_order))
        return max(min(round(float(terms @ ranks / variance_of_mean), _DIGITS), self.distinct), 1)


def make_folds(
    cv: Any, X: Any, Z: Array, y: Array, weights: Array, groups: Any, copies: Copies, most_folds: int = _FOLDS
) -> Folds:
    """Split the rows, so that no fit sees a held-out row or a copy of one.

    Args:
        cv: None, a number of folds, a scikit-learn splitter, or a list of splits.
        X: The features as the user gave them.
        Z: Their standardised numbers.
        y: The targets.
        weights: The weight of each row.
        groups: None, or the label of each row's group.
        copies: The copies among the rows.
        most_folds: The number of folds when `cv` is None, unless there are fewer clusters or very many.
    """
    clusters = copies.first[copies.labels] if groups is None else as_groups(groups, y.size)
    if cv is None or isinstance(cv, numbers.Integral):
        present = np.count_nonzero(np.bincount(clusters, weights))
        wanted = (most_folds if present < _MANY_CLUSTERS else _FEWER_FOLDS) if cv is None else integer("cv", cv, 2)
        if present < (needed := 2 if cv is None else wanted):
            noun = "rows" if groups is None else "groups"
            raise InvalidValueError(f"cross-fitting needs at least {needed} {noun}, got {present} in {y.size} samples")
        splits = _systematic_splits(wanted, clusters, Z, weights)
    else:
        splits = given_splits(cv, X, y, groups)
        _refuse_leaks(splits, None if groups is None else clusters)

    usable, has_weight = [], weights > 0
    for train, test in splits:
        train, test = train[has_weight[train]], test[has_weight[test]]
        train = train[~np.isin(copies.labels[train], copies.labels[test])]
        if train.size and test.size:
            usable.append((train, test))
    if not usable:
        raise InvalidValueError(
            "must give at least one split with rows of positive weight on both sides that are not copies, got none",
            argument="cv",
        )
    distinct = np.unique(np.concatenate([copies.labels[test] for _, test in usable])).size
    return Folds(usable, weights / weights.max(), clusters, distinct)


def given_splits(cv: Any, X: Any, y: Array, groups: Any) -> _Splits:
    """Return the positions of the rows on both sides of each split, for a splitter or a list of splits."""
    rows, splitter = np.arange(y.size), check_cv(cv)
    # scikit-learn's splitters that ignore the groups warn of it, which would mislead here.
    ignores_groups = isinstance(splitter, TimeSeriesSplit | KFold | PredefinedSplit)
    return [(rows[train], rows[test]) for train, test in splitter.split(X, y, None if ignores_groups else groups)]


def _dense_ranks(values: Array, tolerance: float) -> Index:
    """Number the distinct values from 0 in increasing order. Neighbours within the tolerance get the same number."""
    levels, places = np.unique(values, return_inverse=True)
    return np.cumsum(np.append(0, np.diff(levels) > tolerance))[places]


def _systematic_splits(folds: int, clusters: Index, Z: Array, weights: Array) -> _Splits:
    """Sort the clusters by their distance from the mean row, and put every k-th one in the same fold.

    Each fold then gets its part of the unusual rows. No seed is needed, and neither the units nor the order of the rows
    or columns matter.
    """
    totals = np.bincount(clusters, weights)
    present = np.flatnonzero(totals)
    keys = [
        np.round(np.bincount(clusters, weights * values)[present] / totals[present], _DIGITS)
        for values in (np.einsum("ij,ij->i", Z, Z), Z.sum(axis=1) ** 2)
    ]
    fold = np.full(totals.size, -1)
    fold[present[np.lexsort(keys[::-1])]] = np.arange(present.size) % folds
    return [(np.flatnonzero(fold[clusters] != k), np.flatnonzero(fold[clusters] == k)) for k in range(folds)]


def _is_in_time_order(splits: _Splits) -> bool:
    """Tell whether there are several splits, and each one trains only on rows before those that it holds out."""
    return len(splits) > 1 and all(train.max(initial=-1) < test.min() for train, test in splits if test.size)


def _refuse_leaks(splits: _Splits, groups: Index | None) -> None:
    # In a panel the same groups return in every period, and it is their later rows that are to be covered.
    keeps_groups_apart = not _is_in_time_order(splits)
    for train, test in splits:
        if np.isin(test, train).any():
            raise InvalidValueError(
                "must hold rows out, but one of its splits trains on a row that it tests", argument="cv"
            )
        if groups is not None and keeps_groups_apart and np.isin(groups[test], groups[train]).any():
            raise InvalidValueError(
                "must keep each group on one side of a split, but it divides one",
                argument="cv",
                remedies=[Remedy("use a number of folds, GroupKFold, or for panel data TimeSeriesSplit", "cv")],
            )
