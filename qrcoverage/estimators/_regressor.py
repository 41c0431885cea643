"""Plain quantile regression, and what all estimators share with it: input checks, settings, prediction and score."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from qrcoverage._base._arguments import Array, ArrayLike, brief, level
from qrcoverage._base._pickling import stamped, unstamped
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError
from qrcoverage._base._running import shows_progress
from qrcoverage._base._tables import as_matrix, as_vector, as_weights, column_names
from qrcoverage.model import Penalty
from qrcoverage.solvers._certified_solve import warn_redundant
from qrcoverage.solvers._fit import fit_checked
from qrcoverage.solvers._task import Data
from ._composition import QuantileTags
from ._counting import merge_copies, warn_if_too_few
from ._extrapolation import TrainingRegion
from ._metrics import mean_pinball

if TYPE_CHECKING:
    # scikit-learn ships no annotations.
    class RegressorMixin:
        def __sklearn_tags__(self) -> Any: ...

    class BaseEstimator:
        def get_params(self, deep: bool = True) -> dict[str, Any]: ...
        def set_params(self, **params: Any) -> Self: ...
        def __sklearn_clone__(self) -> Self: ...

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
            params |= {f"penalty__{name}": value for name, value in _settings_of(params.get("penalty")).items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Change some settings. A penalty is never changed in place, so `penalty__lam` makes a new one."""
        changes = {
            key.removeprefix("penalty__"): params.pop(key) for key in list(params) if key.startswith("penalty__")
        }
        super().set_params(**params)
        if changes:
            super().set_params(penalty=_with_settings(getattr(self, "penalty", None), changes))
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
    _region: TrainingRegion | None = None  # an estimator that an early release stored has none

    def predict(self, X: Any) -> Array:
        """Return the estimated quantile of y for each row of X. Warn of rows far outside the training rows."""
        rows = self._test_rows(X)
        self._warn_if_outside(rows)
        return self._on_ties(self._bounds(rows))

    def _note_region(self, distinct: Data) -> None:
        self._region = TrainingRegion.of(distinct.X, distinct.weights, np.arange(distinct.y.size))

    def _warn_if_outside(self, X: Array) -> None:
        if self._region is not None:
            self._region.warn_if_outside(X, self._feature_names())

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
        tau, sign = self._upper_level()
        data = self._training_data(X, y)
        return (data if sign > 0 else Data(data.X, -data.y, data.weights)), tau, sign

    def _upper_level(self) -> tuple[float, float]:
        quantile = level("quantile", self.quantile)
        return (quantile, 1.0) if quantile >= 0.5 else (level("1 − quantile", 1 - quantile), -1.0)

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


class QuantileRegressor(QuantileEstimator):
    """Exact linear quantile regression, with no correction and by default no penalty.

    Args:
        quantile: The level τ, strictly between 0 and 1.
        penalty: None or a `Penalty`, applied to the data as given.
        fit_intercept: False for a fit through the origin.

    Attributes:
        intercept_: The intercept.
        coef_: The coefficients.
        loo_coverage_ (float): The leave-one-out estimate of P(Y ≤ prediction), with the copies of a row left out
            together.
        result_ (Fit): The whole `Fit`, with the duals and the certificate.

    Examples:
        >>> import qrcoverage as qc
        >>> model = qc.QuantileRegressor(0.5).fit([[0], [1], [2], [3], [4]], [1, 3, 5, 7, 40])
        >>> model.predict([[10]]).round(9)
        array([21.])

    See also:
        `diagnose` says whether this fit covers on your data. `ResidualQuantileRegressor` corrects it.
    """

    fit_intercept: bool = True  # for an estimator that was stored before the setting existed

    def __init__(self, quantile: float = 0.5, penalty: Penalty | None = None, *, fit_intercept: bool = True) -> None:
        self.quantile = quantile
        self.penalty = penalty
        self.fit_intercept = fit_intercept

    @shows_progress
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the quantile. An integer weight is the same as repeating the row."""
        tau = level("quantile", self.quantile)
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise InvalidTypeError(f"fit_intercept must be True or False, got {brief(self.fit_intercept)}")
        data = self._training_data(X, y)
        data = replace(data, weights=as_weights(sample_weight, data.y.size))
        intercept = None if self.fit_intercept else 0.0
        self.result_ = fit_checked(data, tau, self.penalty, intercept, self._feature_names())
        distinct, copies = merge_copies(data)
        self._note_region(distinct)
        left_out_together = (
            fit_checked(distinct, tau, self.penalty, intercept, None) if copies.surplus else self.result_
        )
        warn_redundant(self.result_.redundant_columns, self._feature_names())
        are_repeats = (data.weights % 1 == 0).all() and not copies.surplus
        warn_if_too_few(int(data.weights.sum() if are_repeats else np.count_nonzero(distinct.weights)), tau)
        self.intercept_, self.coef_ = self.result_.beta0, self.result_.beta.copy()
        self.loo_coverage_ = left_out_together.loo_coverage
        return self

    def __qrcoverage_tags__(self) -> QuantileTags:
        return QuantileTags(is_calibrated=False)


def _settings_of(penalty: object) -> dict[str, Any]:
    """Return the arguments of a penalty's constructor, or none unless it keeps each one under the same name."""
    if not isinstance(penalty, Penalty):
        return {}
    names = list(inspect.signature(type(penalty)).parameters)
    return {name: getattr(penalty, name) for name in names} if all(hasattr(penalty, name) for name in names) else {}


def _with_settings(penalty: object, changes: dict[str, Any]) -> object:
    """Return a penalty of the same kind with some arguments changed."""
    settings = _settings_of(penalty)
    if unknown := [name for name in changes if name not in settings]:
        allowed = f"it has {', '.join(settings)}" if settings else "set penalty to one that has it, such as L2(1)"
        raise InvalidValueError(f"penalty__{unknown[0]} is not a setting of penalty={brief(penalty)}; {allowed}")
    if all(value is settings[name] for name, value in changes.items()):
        return penalty
    return type(penalty)(**settings | changes)
