"""Which rows are held out together, and how many independent rows the held-out ones are worth."""

import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import check_cv

from qrcoverage._base import Array, Index, integer

# Past this many families, the rows that five folds leave out of each fit no longer matter, and the time does.
_FOLDS, _FEWER_FOLDS, _MANY_FAMILIES = 10, 5, 1000
_DIGITS = 8  # of a key that orders rows: enough to tell them apart, and few enough that units cannot


@dataclass(frozen=True)
class Folds:
    """Splits into training and held-out rows. An *entry* is one row as one split holds it out.

    Attributes:
        splits: The positions of the training rows and of the held-out ones, without those of weight 0.
        weights: The weight of each row, with a largest of 1.
        family: For each row, a number that it shares with the rows on which it may depend.
        distinct: The number of held-out rows, counting copies once.
    """

    splits: list[tuple[Index, Index]]
    weights: Array
    family: Index
    distinct: int

    @cached_property
    def rows(self) -> Index:
        """The row of each entry."""
        return np.concatenate([test for _, test in self.splits])

    @cached_property
    def shares(self) -> Array:
        """The share of each entry in a mean. A row that is held out twice divides its weight."""
        weights = self.weights[self.rows] / np.bincount(self.rows)[self.rows]
        return np.asarray(weights / weights.sum())

    def effective_rows(self, scores: Array) -> float:
        """Return how many independent rows would place a quantile of these scores as well as the entries do.

        It is the variance of one rank over that of the mean rank, with each family taken as one draw. That gives n
        for plain rows, about Kish's (Σw)²/Σw² for weighted ones, and the number of families for near-copies.
        """
        places = np.unique(scores, return_inverse=True)[1]
        masses = np.bincount(places, self.shares)
        ranks = (np.cumsum(masses) - masses / 2 - 0.5)[places]
        between = np.sum(np.bincount(self.family[self.rows], self.shares * ranks) ** 2)
        if masses.size == 1 or not between:
            return self.distinct
        return min(round(float(self.shares @ ranks**2 / between), _DIGITS), self.distinct)


def make_folds(cv: Any, X: Any, Z: Array, y: Array, weights: Array, groups: Any, complete: bool) -> Folds:
    """Split the rows.

    Args:
        cv: None, a number of folds, a scikit-learn splitter, or a list of splits.
        X: The features as the user gave them.
        Z: Their standardised numbers.
        y: The targets.
        weights: The weight of each row.
        groups: None, or the label of each row's family.
        complete: Whether Z tells all that X does, so that rows which agree in it are copies.
    """
    used = weights > 0
    copies = _copies(Z, y, used) if complete else np.arange(y.size)
    family = copies if groups is None else _numbered(groups, y.size)
    if cv is None or isinstance(cv, numbers.Integral):
        splits = _dealt(cv, family, Z, y, weights, "rows" if groups is None else "groups")
    else:
        splits = [
            (np.arange(y.size)[train], np.arange(y.size)[test]) for train, test in check_cv(cv).split(X, y, groups)
        ]
        _refuse_leaks(splits, None if groups is None else family)
    splits = [(train[used[train]], test[used[test]]) for train, test in splits]
    if not (splits := [(train, test) for train, test in splits if train.size and test.size]):
        raise ValueError("cv must give at least one split with rows of positive weight on both sides, got none")
    distinct = np.unique(np.concatenate([copies[test] for _, test in splits])).size
    return Folds(splits, weights / weights.max(), family, distinct)


def _copies(Z: Array, y: Array, used: Any) -> Index:
    """Number the rows so that copies share a number. Where features repeat with another y, agreement is mere chance."""
    rows = np.arange(y.size)
    if np.unique(y).size == y.size or not Z.size:
        return rows
    features = np.ascontiguousarray(Z).view(np.dtype((np.void, Z.itemsize * Z.shape[1]))).ravel()
    _, first, same = np.unique(features[used], return_index=True, return_inverse=True)
    if (y[used] == y[used][first][same]).all() and first.size > 1:
        rows[used] = rows[used][first][same]
    return rows


def _numbered(groups: Any, n: int) -> Index:
    labels = np.asarray(groups, dtype=object)
    if labels.shape not in ((n,), (n, 1)):
        raise ValueError(f"groups must hold one label for each of the {n} rows, got shape {labels.shape}")
    codes: Index = pd.factorize(labels.ravel())[0]
    if (codes < 0).any():
        raise ValueError(f"groups must have no missing label, got one in row {codes.argmin()}")
    return codes


def _dealt(cv: Any, family: Index, Z: Array, y: Array, weights: Array, what: str) -> list[tuple[Index, Index]]:
    """Deal the families out in the order of their distance from the mean row.

    Each fold then gets its share of unusual rows, and no seed, unit or order of the rows or columns has a say.
    """
    totals = np.bincount(family, weights)
    present = np.flatnonzero(totals)
    wanted = (_FOLDS if present.size < _MANY_FAMILIES else _FEWER_FOLDS) if cv is None else integer("cv", cv, 2)
    if present.size < (needed := 2 if cv is None else wanted):
        raise ValueError(f"cross-fitting needs at least {needed} {what}, got {present.size} (n_samples = {y.size})")
    keys = [
        np.round(np.bincount(family, weights * values)[present] / totals[present], _DIGITS)
        for values in (np.einsum("ij,ij->i", Z, Z), Z.sum(axis=1) ** 2)
    ]
    fold = np.full(totals.size, -1)
    fold[present[np.lexsort(keys[::-1])]] = np.arange(present.size) % wanted
    return [(np.flatnonzero(fold[family] != k), np.flatnonzero(fold[family] == k)) for k in range(wanted)]


def _refuse_leaks(splits: list[tuple[Index, Index]], family: Index | None) -> None:
    for train, test in splits:
        if np.isin(test, train).any():
            raise ValueError("cv must hold rows out, but one of its splits trains on a row that it tests")
        if family is not None and np.isin(family[test], family[train]).any():
            raise ValueError(
                "cv must keep each group on one side of a split, but it divides one; use a number of folds or a "
                "splitter such as GroupKFold"
            )
