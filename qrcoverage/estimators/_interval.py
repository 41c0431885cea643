"""Two-sided intervals from two estimators of a quantile."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from qrcoverage._base import Array, brief, ignored, level, warn
from qrcoverage.estimators._assurance import assurances_of_ends
from qrcoverage.estimators._conformal import SplitConformalRegressor
from qrcoverage.estimators._level import LevelAdjustedRegressor
from qrcoverage.estimators._level_parameter import last_step, level_parameter, refuse_ignored_level
from qrcoverage.estimators._metrics import mean_pinball
from qrcoverage.estimators._regressor import Regressor
from qrcoverage.estimators._tuning import TunedEstimator
from qrcoverage.model import SmallSampleWarning
from qrcoverage.model._internal import fewest_rows


class IntervalRegressor(Regressor):
    """A prediction interval whose two ends are fitted and tuned separately, each to miss half of the allowance.

    Args:
        estimator: An estimator of one quantile, or a `Pipeline` that ends in one. Each tail gets a clone with its own
            `quantile`, which replaces the one given. None means `LevelAdjustedRegressor()`. One that ignores its
            `quantile` is refused. A step of a `Pipeline` that looks at y, such as `SelectKBest` or a target encoder,
            has seen the rows by which the last step judges itself, and the interval then covers too little.
        confidence_level: The share of targets that the interval should cover.
        assurance: None to cover that on average, or the share of training sets for which the interval as a whole should
            cover at least that. The estimator must have an `assurance` of its own, which this replaces.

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

    def __init__(self, estimator: Any = None, confidence_level: float = 0.9, assurance: float | None = None) -> None:
        self.estimator = estimator
        self.confidence_level = confidence_level
        self.assurance = assurance

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Fit both tails. X goes to them as it is."""
        upper = (1 + level("confidence_level", self.confidence_level)) / 2
        self._levels = round(1 - upper, 15), round(upper, 15)
        template = LevelAdjustedRegressor() if self.estimator is None else self.estimator
        name, n = level_parameter(template), len(np.atleast_1d(np.asarray(y)))
        settings = [{name: q} | more for q, more in zip(self._levels, self._assurances(template, n), strict=True)]

        def fit_ends(targets: ArrayLike) -> list[Any]:
            with ignored(SmallSampleWarning):  # said once below, of the interval
                return [clone(template).set_params(**end).fit(X, targets) for end in settings]

        ends = fit_ends(y)
        refuse_ignored_level(template, ends, fit_ends, X, y, self.confidence_level)
        self.lower_, self.upper_ = ends
        if n < fewest_rows(upper):
            warn(
                f"{n} rows are too few for this level: with them a finite interval can be counted on to cover at most "
                f"{(n - 1) / (n + 1):.4g}, and {self.confidence_level:g} needs at least {fewest_rows(upper)} rows",
                SmallSampleWarning,
            )
        self._median = float(np.median(np.asarray(y, dtype=np.float64)))
        return self

    def _assurances(self, template: Any, n: int) -> list[dict[str, float]]:
        if self.assurance is None:
            return [{}, {}]
        prefix, last = last_step(template)
        if not isinstance(last, TunedEstimator | SplitConformalRegressor) or "assurance" not in last.get_params():
            raise ValueError(
                "assurance needs an estimator that takes it: LevelAdjustedRegressor, AdditiveAdjustedRegressor or "
                f"SplitConformalRegressor, got {brief(last)}"
            )
        ends = assurances_of_ends(last._counted(n), self.confidence_level, self.assurance)
        return [{f"{prefix}assurance": assurance} for assurance in ends]

    def set_params(self, **params: Any) -> Self:
        """Change some settings. Those of the default estimator, such as `estimator__penalties`, can be set too."""
        if params.get("estimator", self.estimator) is None and any(key.startswith("estimator__") for key in params):
            params["estimator"] = LevelAdjustedRegressor()
        return super().set_params(**params)

    @property
    def n_features_in_(self) -> int:
        """The number of features seen in `fit`."""
        return int(self.upper_.n_features_in_)

    @property
    def feature_names_in_(self) -> Any:
        """The names of the features seen in `fit`, if they had names."""
        return self.upper_.feature_names_in_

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
