"""A quantile as a cross-fitted regression for the mean, plus a model of its residuals."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from qrcoverage._base._arguments import Array, ArrayLike, brief
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError, warn
from qrcoverage._base._running import in_threads
from qrcoverage._base._summaries import robust_scale
from qrcoverage._base._tables import as_vector, as_weights
from qrcoverage.model import SmallSampleWarning
from qrcoverage.solvers._task import Data
from ._composition import QuantileTags, are_same
from ._counting import CalibrationRows, gaps_left_out, warn_if_too_few, warn_of_near_copies
from ._extrapolation import TrainingRegion
from ._folds import Folds, Standardiser, copies_in, make_folds, numbers_in
from ._regressor import QuantileEstimator
from ._residual_stages import (
    CentreFeatures,
    HeldOutRows,
    LinearCentre,
    OwnCentre,
    fit_quantile_model,
    linear_centre,
    order_statistic,
    own_centre,
)

# In simulations an assurance is missed with up to so many rows, if there are at least so many features for each row.
_FEW_ROWS, _MANY_FEATURES_PER_ROW = 100, 0.4


class CentreFit(NamedTuple):
    """The part of a `ResidualQuantileRegressor` that does not depend on its level.

    Attributes:
        held_out_bounds: For each level that has used this fit, the bounds that it gave the held-out rows.
    """

    standardiser: Standardiser
    region: TrainingRegion
    centre: LinearCentre | OwnCentre
    y_mean: float
    centre_features: CentreFeatures
    held_out: HeldOutRows
    held_out_bounds: list[Array]


class SharedCentre:
    """What a wrapper gives to the estimator of each of its levels, so that only the first of them fits the centre.

    It is not an argument of `fit`, because an estimator around ours, or a subclass, need not pass one on. A clone gets
    it too, as it would any setting. At the end of a `with` block it is taken back from all of them.
    """

    def __init__(self) -> None:
        self.latest: tuple[object, CentreFit] | None = None
        self._holders: list[Any] = []

    def give_to(self, estimator: Any) -> None:
        """Let a `ResidualQuantileRegressor` use it."""
        estimator._shared_centre = self
        self._holders.append(estimator)

    def fitted(self, inputs: object, fit_centre: Callable[[], CentreFit]) -> CentreFit:
        """Return the latest centre, unless a random step or a subclass has changed the data or the settings since."""
        latest = self.latest
        if latest is None or not are_same(inputs, latest[0]):
            self.latest = latest = inputs, fit_centre()
        return latest[1]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for estimator in self._holders:
            del estimator._shared_centre

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        return type(None), ()  # an estimator that is sent to another process fits its own centre


class ResidualQuantileRegressor(QuantileEstimator):
    """Estimate a quantile as a regression for the mean plus a distance. This gives the best intervals on real tables.

    The regression for the mean, called the centre, learns from every row, whereas a fit at an extreme level learns
    from one tail. It is cross-fitted, so each residual comes from a model that did not see its row. Small quantile
    regressions of those residuals are then averaged, with weights that follow their held-out pinball loss. The
    intercept is the (n + 1)·τ-th smallest of the errors that remain.

    The held-out rows are therefore covered at the level τ, to within one row. New rows are observed to be covered at
    it too, but that is not proved.

    Args:
        quantile: The coverage wanted, P(Y ≤ prediction). One below ½ is the mirror image of an upper one.
        base: The regression for the mean. "auto" averages ridge and lasso fits, and None uses no centre. Any
            scikit-learn regressor or `Pipeline` will do too. It gets X unchanged, with any text and missing values,
            and its steps may look at y.
        cv: None for 10 folds, or 5 from 1,000 rows on; a number of folds; or a scikit-learn splitter or a list of
            splits. Use `TimeSeriesSplit()` for rows in time order.
        assurance: None to cover `quantile` on average, or the fraction of training sets for which the coverage should
            be at least that. Too few rows raise `NoSolutionError`.
        n_jobs: The number of threads that fit the folds; −1 for every core. It does not change the result.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one, after a second.

    Attributes:
        base_ (estimator | None): `base` fitted to all rows, or None if it is not an estimator.
        cv_coverage_ (float): The fraction of the held-out rows with y ≤ prediction.
        effective_rows_ (float): The effective sample size of the held-out rows. Weights, groups, copies and
            autocorrelation make it less than their number.
        search_ (DataFrame): The held-out loss and the weight of each candidate for the distance.

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(199, 40))
        >>> model = qc.ResidualQuantileRegressor(0.9).fit(X, X[:, 0] + rng.normal(size=199))
        >>> round(model.cv_coverage_ * 199)
        180

    See also:
        `IntervalRegressor` fits both ends of an interval. `LevelAdjustedRegressor` is the paper's method.
    """

    _shared_centre: SharedCentre | None = None

    def __init__(
        self,
        quantile: float = 0.9,
        base: Any = "auto",
        cv: Any = None,
        *,
        assurance: float | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.quantile = quantile
        self.base = base
        self.cv = cv
        self.assurance = assurance
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(
        self, X: Any, y: ArrayLike, groups: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the centre, the distance from it to the quantile, and the intercept.

        Args:
            X: The features. Copies of a row are found, and held out together.
            y: The targets.
            groups: A label for each row. Rows with one label are held out together, so that the coverage is that of
                a row from a new group. With splits in time order the rows form a panel, and the coverage is that of
                later rows from the same groups.
            sample_weight: How much each row counts in the population to be covered. Only ratios matter. `base` gets
                the weights and the groups too, if it takes them.
        """
        tau, sign = self._upper_level()
        data = self._any_table(X, y) if self._has_own_base() else self._training_data(X, y)
        weights = as_weights(sample_weight, data.y.size)

        # 1. The centre. It does not depend on the level, so the ends of an interval can share it.
        fit_centre = partial(self._fit_centre, X, data, groups, weights)
        if self._shared_centre is None:
            fitted = fit_centre()
        else:  # the settings are cloned, since a fit advances a splitter's random state
            settings = clone(self.get_params(deep=False) | {"quantile": None, "assurance": None}, safe=False)
            fitted = self._shared_centre.fitted((X, data.y, groups, weights, settings), fit_centre)
        self._standardiser, self._centre, self._mean = fitted.standardiser, fitted.centre, fitted.y_mean
        self._region, self._centre_features, held_out = fitted.region, fitted.centre_features, fitted.held_out
        self.base_ = fitted.centre.model if isinstance(fitted.centre, OwnCentre) else None

        # 2. The distance from the centre to the quantile, as a function of the row.
        self._quantile_model, bounds, self.search_ = fit_quantile_model(held_out, tau, sign, self._run)

        # 3. The intercept that makes the held-out rows covered.
        scores = sign * (held_out.y - bounds)
        self.effective_rows_ = held_out.folds.effective_rows(scores)
        self._intercept = sign * self._calibrated_shift(scores, held_out.folds, tau)
        self.cv_coverage_ = float(held_out.folds.weights @ (held_out.y - bounds <= self._intercept))
        fitted.held_out_bounds.append(bounds + self._intercept)
        return self

    def predict(self, X: Any) -> Array:
        """Return the estimated quantile of y for each row of X. Warn of rows far outside the training rows."""
        check_is_fitted(self)
        if self.base_ is None:
            numbers = self._test_rows(X)
        else:
            validate_data(self, X, reset=False, skip_check_array=True)
            numbers = numbers_in(X, self._standardiser.columns)
        self._warn_if_outside(numbers)
        Z = self._standardiser(numbers)
        centre = self._centre(X, Z)
        bounds = self._quantile_model(centre, self._centre_features(centre - self._mean), Z)
        return self._on_ties(self._intercept + bounds)

    def _fit_centre(self, X: Any, data: Data, groups: Any, weights: Array) -> CentreFit:
        y = data.y
        standardiser = Standardiser.of(data.X, weights)
        Z = standardiser(data.X)
        copies = copies_in(X if self._has_own_base() else data.X, y)
        if groups is None:
            warn_of_near_copies(copies)
        folds = make_folds(self.cv, X, Z, y, weights, groups, copies)

        centre: LinearCentre | OwnCentre
        centre_weights: tuple[int, ...]
        if self.base is None:
            centre, predictions = LinearCentre(0.0, np.zeros(Z.shape[1])), np.zeros(folds.rows.size)
            centre_weights = (0,)
        elif self._has_own_base():
            centre, predictions = own_centre(self.base, X, Z, y, groups, folds, self._run)
            centre_weights = (1,)
        else:
            centre, predictions = linear_centre(Z, y, folds, self._run)
            centre_weights = (1, 0)

        # The mean of y over a fold's training rows gives away that over its held-out rows, so it is subtracted.
        means = [np.full(test.size, np.average(y[train], weights=weights[train])) for train, test in folds.splits]
        deviations = predictions if self.base is None else predictions - np.concatenate(means)
        noise_scale = robust_scale(y[folds.rows] - predictions, folds.weights)
        features = CentreFeatures.of(deviations, folds.weights, noise_scale)
        held_out = HeldOutRows(folds, y[folds.rows], predictions, features(deviations), Z[folds.rows], centre_weights)
        region = TrainingRegion.of(data.X, weights, folds.clusters)
        return CentreFit(standardiser, region, centre, float(np.average(y, weights=weights)), features, held_out, [])

    def _calibrated_shift(self, scores: Array, folds: Folds, tau: float) -> float:
        """Return the order statistic of the held-out errors that gives the coverage τ, or the assurance of it."""
        rows, whole = self.effective_rows_, math.floor(self.effective_rows_)
        noun = "rows" if rows == folds.sample_weight.size else "effective rows"
        warn_if_too_few(whole, self.quantile, noun)
        if self.assurance is None:
            return order_statistic(scores, folds.weights, (rows + 1) * tau, rows)
        gaps = gaps_left_out(_calibration_rows(whole)._replace(noun=noun), tau, self.assurance)
        d = self._standardiser.columns.size
        if whole <= _FEW_ROWS and d >= _MANY_FEATURES_PER_ROW * whole:
            warn(
                f"may not be met with only {whole} {noun} and {d} features. The coverage is right on average, but it "
                "varies between training sets more than the assurance allows for",
                SmallSampleWarning,
                argument="assurance",
                remedies=["use split conformal prediction, whose assurance is exact", "use fewer features"],
            )
        return order_statistic(scores, folds.weights, whole + 1 - gaps, whole)

    def _has_own_base(self) -> bool:
        if self.base is None or (isinstance(self.base, str) and self.base == "auto"):
            return False
        # Some regressors have `predict` only once they are fitted, and a frozen one has it only through its model.
        methods = (hasattr(self.base, name) or hasattr(type(self.base), name) for name in ("fit", "predict"))
        if isinstance(self.base, type) or not all(methods):
            refusal = InvalidValueError if isinstance(self.base, str) else InvalidTypeError
            raise refusal(
                f"must be 'auto', None or a regressor such as Ridge(), got {brief(self.base)}", argument="base"
            )
        return True

    def _any_table(self, X: Any, y: Any) -> Data:
        """Check no more of X than its shape and names, since what it may hold is for `base` to say."""
        validate_data(self, X, y, skip_check_array=True)
        numbers = numbers_in(X)
        data = Data(numbers, as_vector("y", column_or_1d(y, warn=True), len(numbers)), np.ones(len(numbers)))
        self._note_ties(data)
        return data

    def _run(self, work: Callable[[Any], Any], folds: list[Any]) -> list[Any]:
        return in_threads(work, folds, self.n_jobs, "folds", self.progress)

    def __sklearn_clone__(self) -> Self:
        twin = super().__sklearn_clone__()
        if self._shared_centre is not None:
            self._shared_centre.give_to(twin)
        return twin

    def __qrcoverage_tags__(self) -> QuantileTags:
        return QuantileTags(shares_centre=True, calibration_rows=_calibration_rows)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if hasattr(self.base, "__sklearn_tags__"):
            tags.input_tags.allow_nan = get_tags(self.base).input_tags.allow_nan
            tags.input_tags.sparse = get_tags(self.base).input_tags.sparse
        return tags


def _calibration_rows(n: int) -> CalibrationRows:
    return CalibrationRows(n, fewest_gaps=1, total=int)
