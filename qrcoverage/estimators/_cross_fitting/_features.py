"""Standardised features that stay finite and tame, whatever a new row holds."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from qrcoverage._base import Array, Index, as_matrix

_CONSTANT = 1e-12  # a column whose range is less than this share of its size varies only by rounding
# A new value is held within this many ranges of the training values. One stray entry in a nearly constant column can
# lie 1e8 standard deviations away, and would carry the bound with it.
_REACH = 10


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
        X, shares = X[weights > 0], weights[weights > 0] / weights.sum()
        low, high = X.min(axis=0), X.max(axis=0)
        with np.errstate(invalid="ignore"):
            columns = np.flatnonzero(high - low > _CONSTANT * np.abs(high))
        low, high = low[columns], high[columns]
        span = high - low
        unit = (X[:, columns] - low) / span  # squares of these neither overflow nor lose digits
        mean = shares @ unit
        scale = np.hypot(span * np.sqrt(shares @ (unit - mean) ** 2), least_scale)
        return cls(columns, low + span * mean, scale, low - _REACH * span, high + _REACH * span)

    def __call__(self, X: Array) -> Array:
        """Return the standardised columns. A missing value becomes the mean."""
        Z = np.clip(X[:, self.columns], self.low, self.high)
        Z -= self.mean
        Z /= self.scale
        return np.nan_to_num(Z, copy=False)


def numbers_in(X: Any) -> Array:
    """Return any table as floats, with NaN for each column of text or dates and for each entry that is not finite."""
    if hasattr(X, "toarray"):
        return as_matrix(X)
    table = (X if isinstance(X, pd.DataFrame) else pd.DataFrame(np.asarray(X))).infer_objects()
    numbers = np.full(table.shape, np.nan)
    usable = [dtype.kind in "biuf" for dtype in table.dtypes]
    numbers[:, usable] = table.loc[:, usable].to_numpy(np.float64, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)
