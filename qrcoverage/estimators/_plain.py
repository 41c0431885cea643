"""Plain quantile regression as an estimator."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import InvalidTypeError, as_weights, brief, level, shows_progress
from qrcoverage.estimators._composition import QuantileTags
from qrcoverage.estimators._counting import merge_copies, warn_if_too_few
from qrcoverage.estimators._regressor import QuantileEstimator
from qrcoverage.model import Penalty
from qrcoverage.solvers._internal import fit_checked, warn_redundant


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
