"""Two-sided intervals from two estimators of a quantile."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from qrcoverage._base import Array, InvalidValueError, as_vector, as_weights, brief, level, warn
from qrcoverage.estimators._composition import quantile_part, quantile_tags
from qrcoverage.estimators._counting import assurances_of_ends, collecting_sizes, kish_rows
from qrcoverage.estimators._cross_fitting import copies_in
from qrcoverage.estimators._level import LevelAdjustedRegressor
from qrcoverage.estimators._metrics import mean_pinball
from qrcoverage.estimators._residual import ResidualQuantileRegressor
from qrcoverage.estimators._wrapping import Wrapper, check_levels
from qrcoverage.model import SmallSampleWarning
from qrcoverage.model._internal import fewest_rows


class IntervalRegressor(Wrapper):
    """A prediction interval with equal tails, whose two ends are fitted and tuned separately.

    Args:
        estimator: An estimator of one quantile. `ResidualQuantileRegressor()` gives the best intervals. None means
            `LevelAdjustedRegressor()`, the paper's method, or the former if there are `groups` or a `cv`. It may be
            nested in a `Pipeline` or a `TransformedTargetRegressor`. Each end gets a clone with its own `quantile`.
        confidence_level: The fraction of targets that the interval should cover.
        assurance: None to cover that on average, or the fraction of training sets for which the whole interval should
            cover at least that. The estimator must have an `assurance` of its own, which this replaces.
        cv: If not None, it replaces the `cv` of the estimator.
        n_jobs: The number of threads; −1 for every core. It does not change the result.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one, after a second.

    Attributes:
        lower_ (estimator): The fitted estimator of the quantile (1 − confidence_level)/2.
        upper_ (estimator): The fitted estimator of the quantile (1 + confidence_level)/2.

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 40))
        >>> y = X[:, 0] + rng.normal(size=200)
        >>> qc.IntervalRegressor().fit(X, y).predict_interval(X[:3]).shape
        (3, 2)

    See also:
        `empirical_coverage` and `interval_length` judge the result. `MultiQuantileRegressor` fits more levels.
    """

    assurance: float | None = None  # for an estimator that was stored before the setting existed

    def __init__(
        self,
        estimator: Any = None,
        confidence_level: float = 0.9,
        assurance: float | None = None,
        *,
        cv: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.assurance = assurance
        self.cv = cv
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(
        self, X: Any, y: ArrayLike, groups: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit both tails. X, `groups` and `sample_weight` go to them as they are."""
        upper = (1 + level("confidence_level", self.confidence_level)) / 2
        self._levels = round(1 - upper, 15), round(upper, 15)
        template, rows = self._template(groups), len(np.atleast_1d(np.asarray(y)))
        assurances = self._assurances(template, X, y, sample_weight)
        settings = [{"quantile": tau} | more for tau, more in zip(self._levels, assurances, strict=True)]

        def fit_ends(targets: ArrayLike) -> list[Any]:
            return self._fit_levels(template, settings, X, targets, groups, sample_weight).models

        with collecting_sizes() as sizes:  # too few rows are reported once, below, for the whole interval
            ends = fit_ends(y)
            check_levels(template, ends, fit_ends, X, y, self.confidence_level)
        self.lower_, self.upper_ = ends
        n = min([*sizes, math.floor(kish_rows(as_weights(sample_weight, rows)))])
        if n < fewest_rows(upper):
            warn(
                f"{n} {'rows' if n == rows else 'effective rows'} are too few for this level: with them a finite "
                f"interval can be counted on to cover at most {(n - 1) / (n + 1):.4g}, and "
                f"{self.confidence_level:g} needs at least {fewest_rows(upper)} rows",
                SmallSampleWarning,
            )
        self._median = float(np.median(np.asarray(y, dtype=np.float64)))
        return self

    def _assurances(self, template: Any, X: Any, y: ArrayLike, sample_weight: Any) -> list[dict[str, float]]:
        if self.assurance is None:
            return [{}, {}]
        part = quantile_part(template)[1]
        tags = quantile_tags(part)
        if tags is None or tags.calibration_rows is None or "assurance" not in part.get_params(deep=False):
            raise InvalidValueError(
                "needs an estimator that takes it: ResidualQuantileRegressor, LevelAdjustedRegressor, "
                f"AdditiveAdjustedRegressor or SplitConformalRegressor, got {brief(part)}",
                argument="assurance",
            )
        targets = as_vector("y", y, X.shape[0] if hasattr(X, "shape") else len(X))
        n = math.floor(kish_rows(copies_in(X, targets).summed(as_weights(sample_weight, targets.size))))
        ends = assurances_of_ends(tags.calibration_rows(n), self.confidence_level, self.assurance)
        return [{"assurance": assurance} for assurance in ends]

    def _default(self, needs_folds: bool) -> Any:
        return ResidualQuantileRegressor() if needs_folds else LevelAdjustedRegressor()

    def _one_model(self) -> Any:
        return self.upper_

    def predict_interval(self, X: Any) -> Array:
        """Return a row of (lower, upper) for each row of X. Where the two fits cross, they are swapped."""
        check_is_fitted(self)
        return np.sort(np.column_stack([self.lower_.predict(X), self.upper_.predict(X)]), axis=1)

    def predict(self, X: Any) -> Array:
        """Return the midpoint of each interval. An unbounded one has none, and gets the median training target."""
        intervals = self.predict_interval(X)
        return np.asarray(np.where(np.isfinite(intervals).all(axis=1, keepdims=True), intervals, self._median).mean(1))

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return minus the mean pinball loss of the two ends, each at its own level. Higher is better."""
        ends = zip(self.predict_interval(X).T, self._levels, strict=True)
        return -sum(mean_pinball(y, bounds, tau, sample_weight) for bounds, tau in ends) / 2
