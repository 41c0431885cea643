"""What the estimators of one quantile share: input checks, mirroring, prediction and the score."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted, validate_data

from qrcoverage._base import (
    Array,
    InvalidTypeError,
    InvalidValueError,
    as_matrix,
    as_vector,
    column_names,
    level,
    stamped,
    unstamped,
)
from qrcoverage.estimators._composition import QuantileTags
from qrcoverage.estimators._metrics import mean_pinball
from qrcoverage.estimators._penalty_settings import settings_of, with_settings
from qrcoverage.solvers._internal import Data

if TYPE_CHECKING:
    # scikit-learn ships no annotations.
    class RegressorMixin:
        def __sklearn_tags__(self) -> Any: ...

    class BaseEstimator:
        def get_params(self, deep: bool = True) -> dict[str, Any]: ...
        def set_params(self, **params: Any) -> Self: ...
        def __getstate__(self) -> dict[str, Any]: ...
        def __setstate__(self, state: dict[str, Any]) -> None: ...

else:
    from sklearn.base import BaseEstimator, RegressorMixin

# The solver's own checks of finiteness and size follow these, and name the row and the column.
_CHECKS = {"accept_sparse": ["csr", "csc", "coo"], "ensure_all_finite": False}
_ROUNDING = 1e-14  # relative, after a few operations
_SUM_ROUNDING = 1e-12  # of a prediction, relative to the spread of y, since its terms may be larger than their sum


class Regressor(RegressorMixin, BaseEstimator):
    """A scikit-learn regressor that takes dense or sparse features and scores by the pinball loss."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.regressor_tags.poor_score = True  # the score is not R²
        return tags

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings. If `deep`, they include those of a penalty, such as `penalty__lam`."""
        params = super().get_params(deep)
        if deep:
            params |= {f"penalty__{name}": value for name, value in settings_of(params.get("penalty")).items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Change some settings. A penalty is never changed in place, so `penalty__lam` makes a new one."""
        changes = {
            key.removeprefix("penalty__"): params.pop(key) for key in list(params) if key.startswith("penalty__")
        }
        super().set_params(**params)
        if changes:
            super().set_params(penalty=with_settings(getattr(self, "penalty", None), changes))
        return self

    def __getstate__(self) -> dict[str, Any]:
        return stamped(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(unstamped(type(self), state))

    def _training_data(self, X: Any, y: Any) -> Data:
        names = column_names(X)
        y = _unmasked(y)
        if (targets := np.asarray(y)).ndim == 1 and targets.dtype.kind in "fmM":
            as_vector("y", targets)  # scikit-learn's own error for a NaN here would not name the row
        with _naming_the_column(X):
            X, y = validate_data(self, _unmasked(X), y, y_numeric=True, **_CHECKS)
        return Data(as_matrix(X, names), as_vector("y", y), np.ones(len(y)))

    def _test_rows(self, X: Any) -> Array:
        check_is_fitted(self)
        with _naming_the_column(X):
            rows = validate_data(self, _unmasked(X), reset=False, **_CHECKS)
        return as_matrix(rows, column_names(X))


class QuantileEstimator(Regressor):
    """An estimator of one quantile. Its predictions are `intercept_ + X·coef_` unless it overrides `_bounds`."""

    quantile: float
    intercept_: float
    coef_: Array

    def predict(self, X: Any) -> Array:
        """Return the estimated quantile of y for each row of X."""
        return self._on_ties(self._bounds(self._test_rows(X)))

    def _on_ties(self, bounds: Array) -> Array:
        """Put a bound that misses a tied target by a rounding error on it, or none of the ties would be covered."""
        if self._ties.size:
            nearest = self._ties[np.searchsorted((self._ties[1:] + self._ties[:-1]) / 2, bounds)]
            close = np.abs(bounds - nearest) <= _ROUNDING * np.abs(nearest) + _SUM_ROUNDING * self._y_spread
            bounds = np.where(close, nearest, bounds)
        return bounds

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return minus the mean pinball loss at the level `quantile`. Higher is better; an infinite bound gives −∞."""
        return -mean_pinball(y, self.predict(X), self.quantile, sample_weight)

    def __qrcoverage_tags__(self) -> QuantileTags:
        return QuantileTags()

    def _bounds(self, X: Array) -> Array:
        return self.intercept_ + X @ self.coef_

    def _training_data(self, X: Any, y: Any) -> Data:
        data = super()._training_data(X, y)
        self._note_ties(data)
        return data

    def _note_ties(self, data: Data) -> None:
        values, counts = np.unique(data.y, return_counts=True)
        self._ties, self._y_spread = values[counts > 1], data.y_spread

    def _upper_problem(self, X: Any, y: Any) -> tuple[Data, float, float]:
        """Return the data, the level and the sign of y for which the quantile is an upper one."""
        quantile = level("quantile", self.quantile)
        data = self._training_data(X, y)
        if quantile >= 0.5:
            return data, quantile, 1.0
        return Data(data.X, -data.y, data.weights), level("1 − quantile", 1 - quantile), -1.0

    def _feature_names(self) -> tuple[object, ...] | None:
        names = getattr(self, "feature_names_in_", None)
        return None if names is None else tuple(names)


def mirrored(fraction: float, sign: float) -> float:
    """Return a level or a coverage of sign·y as one of y."""
    return fraction if sign > 0 else 1 - fraction


@contextmanager
def _naming_the_column(X: Any) -> Iterator[None]:
    """Replace scikit-learn's error for a table that holds text or dates by that of `fit`, which names the column."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if column_names(X) is not None:
            try:
                as_matrix(X)
            except TypeError as ours:
                raise (InvalidValueError if isinstance(error, ValueError) else InvalidTypeError)(str(ours)) from error
            except ValueError:
                pass  # another fault, for which scikit-learn's own may be the cause
        raise


def _unmasked(X: Any) -> Any:
    """Turn masked entries into NaN, since scikit-learn would drop the mask and use what lies under it."""
    return np.where(np.ma.getmaskarray(X), np.nan, X.data) if isinstance(X, np.ma.MaskedArray) else X
