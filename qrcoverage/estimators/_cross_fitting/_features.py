"""The numbers in a table of any kind, and standardised features that stay finite whatever a new row holds."""

import numbers
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

import numpy as np
import pandas as pd

from qrcoverage._base import (
    Array,
    Copies,
    Index,
    InvalidTypeError,
    as_matrix,
    brief,
    centred_columns,
    column_names,
    find_copies,
)

# A new value is clipped to within this many ranges of the training values. One stray entry in a nearly constant column
# can lie 1e8 standard deviations away, and would carry the bound with it.
_CLIPPING_RANGES = 10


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
