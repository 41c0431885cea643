"""Two-sided intervals from two estimators of a quantile."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from qrcoverage._base import Array, as_weights, brief, level, warn
from qrcoverage.estimators._counting import assurances_of_ends, kish_rows, said_by_the_caller
from qrcoverage.estimators._level import LevelAdjustedRegressor
from qrcoverage.estimators._metrics import mean_pinball
from qrcoverage.estimators._nesting import last_step, level_parameter
from qrcoverage.estimators._residual import ResidualQuantileRegressor
from qrcoverage.estimators._wrapping import Wrapper, refuse_ignored_level
from qrcoverage.model import SmallSampleWarning
from qrcoverage.model._internal import fewest_rows


class IntervalRegressor(Wrapper):
    """A prediction interval whose two ends are fitted and tuned separately, each to miss half of the allowance.

    Args:
        estimator: An estimator of one quantile, or a `Pipeline` that ends in one. Each tail gets a clone with its own
            `quantile`, which replaces the one given. `ResidualQuantileRegressor()` gives the best intervals. None means
            `LevelAdjustedRegressor()`, the paper's method, unless there are `groups` or a `cv`, which need the former.
            One that ignores its `quantile` is refused. A step that looks at y, such as `SelectKBest` or a target
            encoder, belongs in the `base` of the former: before the estimator, it makes the interval cover too little.
        confidence_level: The share of targets that the interval should cover.
        assurance: None to cover that on average, or the share of training sets for which the interval as a whole should
            cover at least that. The estimator must have an `assurance` of its own, which this replaces.
        cv: If not None, it replaces the `cv` of the estimator.
        n_jobs: The number of threads; −1 for every core. It does not change the result.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one, after a second.

    Attributes:
        lower_: The fitted estimator of the quantile (1 − confidence_level)/2.
        upper_: The fitted estimator of the quantile (1 + confidence_level)/2.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 40))
        >>> y = X[:, 0] + rng.normal(size=200)
        >>> IntervalRegressor().fit(X, y).predict_interval(X[:3]).shape
        (3, 2)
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
        name = level_parameter(template)
        n = rows if sample_weight is None else math.floor(kish_rows(as_weights(sample_weight, rows)))
        settings = [{name: q} | more for q, more in zip(self._levels, self._assurances(template, n), strict=True)]

        def fit_ends(targets: ArrayLike) -> list[Any]:
            with said_by_the_caller():  # said once below, of the interval
                return self._fit_levels(template, settings, X, targets, groups, sample_weight).models

        ends = fit_ends(y)
        refuse_ignored_level(template, ends, fit_ends, X, y, self.confidence_level)
        self.lower_, self.upper_ = ends
        n = min(math.floor(getattr(last_step(end)[1], "effective_rows_", n)) for end in ends)
        if n < fewest_rows(upper):
            warn(
                f"{n} {'rows' if n == rows else 'effective rows'} are too few for this level: with them a finite "
                f"interval can be counted on to cover at most {(n - 1) / (n + 1):.4g}, and "
                f"{self.confidence_level:g} needs at least {fewest_rows(upper)} rows",
                SmallSampleWarning,
            )
        self._median = float(np.median(np.asarray(y, dtype=np.float64)))
        return self

    def _assurances(self, template: Any, n: int) -> list[dict[str, float]]:
        if self.assurance is None:
            return [{}, {}]
        prefix, last = last_step(template)
        if not hasattr(last, "_counted") or "assurance" not in last.get_params():
            raise ValueError(
                "assurance needs an estimator that takes it: ResidualQuantileRegressor, LevelAdjustedRegressor, "
                f"AdditiveAdjustedRegressor or SplitConformalRegressor, got {brief(last)}"
            )
        ends = assurances_of_ends(last._counted(n), self.confidence_level, self.assurance)
        return [{f"{prefix}assurance": assurance} for assurance in ends]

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
