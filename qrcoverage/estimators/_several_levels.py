"""The estimators of several levels: the two ends of an interval, and many quantiles that never cross."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse
from sklearn.base import clone
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import check_is_fitted

from qrcoverage._base._arguments import Array, ArrayLike, brief, level, levels
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError, ignored, warn
from qrcoverage._base._running import in_threads
from qrcoverage._base._summaries import SUM_ROUNDING, weighted_quantile
from qrcoverage._base._tables import as_vector, as_weights
from qrcoverage.model import CoverageWarning, NoSolutionError, QRCoverageWarning, SmallSampleWarning
from qrcoverage.model._enough_rows import fewest_rows
from ._adjusted import LevelAdjustedRegressor
from ._composition import for_rows, quantile_part, quantile_tags
from ._counting import assurances_of_ends, kish_rows, too_few_rows_withheld
from ._folds import Folds, Standardiser, copies_in, given_splits, make_folds, numbers_in
from ._metrics import mean_pinball
from ._residual import ResidualQuantileRegressor
from ._wrapper import Wrapper, check_direction, check_levels, predictions, warn_if_foreign

_ROUNDS = 12  # a shift makes a few new crossings, and each round mends most of what the last one left


class IntervalRegressor(Wrapper):
    """A prediction interval with equal tails, whose two ends are fitted and tuned separately.

    Args:
        estimator: An estimator of one quantile. `ResidualQuantileRegressor()` gives the best intervals. None means
            `LevelAdjustedRegressor()`, the paper's method, or the former if there are `groups` or a `cv`. It may be
            nested in a `Pipeline` or a `TransformedTargetRegressor`. Each end gets a clone with its own `quantile`.
            One from another package is not calibrated, and gets a warning.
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

        with too_few_rows_withheld() as sizes:  # they are reported once, below, for the whole interval
            ends = fit_ends(y)
            check_levels(template, ends, fit_ends, X, y, self.confidence_level)
        warn_if_foreign(self, template, X, y)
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
        return np.sort(predictions([self.lower_, self.upper_], X), axis=1)

    def predict(self, X: Any) -> Array:
        """Return the midpoint of each interval. An unbounded one has none, and gets the median training target."""
        intervals = self.predict_interval(X)
        return np.asarray(np.where(np.isfinite(intervals).all(axis=1, keepdims=True), intervals, self._median).mean(1))

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return minus the mean pinball loss of the two ends, each at its own level. Higher is better."""
        ends = zip(self.predict_interval(X).T, self._levels, strict=True)
        return -sum(mean_pinball(y, bounds, tau, sample_weight) for bounds, tau in ends) / 2


class MultiQuantileRegressor(Wrapper):
    """Several quantiles that never cross.

    Each level is fitted on its own, and the bounds of a row are sorted. Sorting alone would push the outer levels
    outwards, so each is then shifted until it covers as many held-out rows as it did before.

    Args:
        estimator: An estimator of one quantile, or a `Pipeline` that ends in one, as for `IntervalRegressor`. None
            means `ResidualQuantileRegressor()`, whose levels share one centre and one set of folds. Any other is
            fitted again on each fold, which takes about ten times as long.
        quantiles: The levels, all different. `predict` has a column for each, in the order given.
        cv: If not None, it replaces the `cv` of the estimator.
        n_jobs: The number of threads; −1 for every core. It does not change the result.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one, after a second.

    Attributes:
        estimators_ (list): The fitted estimator of each level, whose own predictions may cross.
        shifts_ (Array): What is added to each level after sorting.

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 40))
        >>> bounds = qc.MultiQuantileRegressor().fit(X, X[:, 0] + rng.normal(size=200)).predict(X)
        >>> bounds.shape, bool((np.diff(bounds) >= 0).all())
        ((200, 3), True)

    See also:
        `IntervalRegressor` fits the two ends of one interval. `fit_path` gives uncorrected fits at many levels.
    """

    def __init__(
        self,
        estimator: Any = None,
        quantiles: Sequence[float] = (0.1, 0.5, 0.9),
        *,
        cv: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.estimator = estimator
        self.quantiles = quantiles
        self.cv = cv
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(
        self, X: Any, y: ArrayLike, groups: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit every level. X, `groups` and `sample_weight` go to the estimator as they are."""
        taus = levels("quantiles", self.quantiles)
        if taus.ndim != 1 or not taus.size or np.unique(taus).size < taus.size:
            raise InvalidValueError(
                f"must be a list of different levels, got {brief(self.quantiles)}", argument="quantiles"
            )
        if issparse(X):
            raise InvalidTypeError("must be dense, got a sparse matrix", argument="X", remedies=["pass X.toarray()"])
        template, order = self._template(groups), np.argsort(taus)
        settings = [{"quantile": tau} for tau in taus[order].tolist()]
        models, folds, held_out = self._fit_levels(template, settings, X, y, groups, sample_weight)
        targets, shifts = as_vector("y", y), np.zeros(taus.size)
        check_direction(template, models, taus[order].tolist(), X, targets)
        if taus.size > 1:

            def fit_ends(noise: Array) -> list[Any]:
                return self._fit_levels(template, [settings[0], settings[-1]], X, noise, groups, sample_weight).models

            check_levels(template, [models[0], models[-1]], fit_ends, X, y, float(np.ptp(taus)))
            try:
                if folds is None or held_out is None:
                    folds, held_out = self._cross_fit(template, settings, X, targets, groups, sample_weight)
                shifts = restoring_shifts(targets[folds.rows], held_out, folds.weights)
            except NoSolutionError as error:
                warn(
                    "The levels are only sorted, which may move their coverage, since the estimator cannot be fitted "
                    f"with a fold left out: {error}",
                    CoverageWarning,
                )
        warn_if_foreign(self, template, X, y)
        self._taus, self._places = taus, np.argsort(order)
        self.estimators_, self.shifts_ = [models[place] for place in self._places], shifts[self._places]
        return self

    def _cross_fit(
        self, template: Any, settings: list[dict[str, Any]], X: Any, y: Array, groups: Any, sample_weight: Any
    ) -> tuple[Folds, Array]:
        numbers, weights = numbers_in(X), as_weights(sample_weight, y.size)
        Z = Standardiser.of(numbers, weights)(numbers)
        folds = make_folds(None, X, Z, y, weights, groups, copies_in(X, y))
        prefix, part = quantile_part(template)
        if hasattr(cv := getattr(part, "cv", None), "split"):  # a splitter may hold a label for each row of the table
            template = clone(template).set_params(**{f"{prefix}cv": given_splits(cv, X, y, groups)})

        def held_out(split: tuple[Any, Any]) -> Array:
            train, test = split
            parts: list[Any] = [
                None if part is None else _safe_indexing(part, train) for part in (X, y, groups, sample_weight)
            ]
            models = self._fit_levels(for_rows(template, train, y.size), settings, *parts).models
            return predictions(models, _safe_indexing(X, test))

        with ignored(QRCoverageWarning):  # the fits to all rows have said what there is to say
            return folds, np.vstack(in_threads(held_out, folds.splits, None, "folds", self.progress))

    def predict(self, X: Any) -> Array:
        """Return a row for each row of X and a column for each level. A higher level never has a lower bound."""
        check_is_fitted(self)
        order = np.argsort(self._places)
        return ordered(predictions(self.estimators_, X), self.shifts_[order])[:, self._places]

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return minus the mean pinball loss over the levels. Higher is better."""
        columns = zip(self.predict(X).T, self._taus, strict=True)
        return -float(np.mean([mean_pinball(y, bounds, tau, sample_weight) for bounds, tau in columns]))

    def _default(self, needs_folds: bool) -> Any:
        return ResidualQuantileRegressor()

    def _one_model(self) -> Any:
        return self.estimators_[0]

    def __sklearn_tags__(self) -> Any:
        # To scikit-learn, a regressor predicts in the shape of y, and so does anything that takes sparse input.
        tags = super().__sklearn_tags__()
        tags.estimator_type = tags.regressor_tags = None
        tags.input_tags.sparse = False
        return tags


def ordered(bounds: Array, shifts: Array) -> Array:
    """Sort each row, shift each column, and sort again."""
    return np.sort(np.sort(bounds, axis=1) + shifts, axis=1)


def restoring_shifts(y: Array, held_out: Array, weights: Array) -> Array:
    """Return the shifts with which `ordered` covers as much of the held-out y as the unsorted columns did.

    Sorting gives the lowest level the least of several noisy bounds, and so pushes the outer levels outwards.
    """
    wanted = np.sort(weights @ (y[:, None] <= held_out))
    shifts = best = np.zeros(wanted.size)
    least = np.inf
    for _ in range(_ROUNDS):
        scores = y[:, None] - ordered(held_out, shifts)
        errors = np.abs(weights @ (scores <= 0) - wanted)
        if errors.sum() < least - SUM_ROUNDING:
            best, least = shifts, errors.sum()
        shifts = shifts.copy()
        for j in np.flatnonzero(errors > SUM_ROUNDING):
            # Halfway between the last row to cover and the first not to, so that rounding decides neither.
            last = weighted_quantile(scores[:, j], weights, wanted[j])
            later = scores[scores[:, j] > last, j]
            around = np.array([last, later.min() if later.size else last])
            shifts[j] += around.mean() if np.isfinite(around).all() else 0.0
    return best
