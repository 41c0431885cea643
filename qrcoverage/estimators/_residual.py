"""A quantile around a cross-fitted centre."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from qrcoverage._base import Array, as_vector, as_weights, brief, in_threads, level
from qrcoverage.estimators._counting import Counted, gaps_left_out, warn_if_too_few
from qrcoverage.estimators._cross_fitting import (
    Bends,
    Entries,
    LinearCentre,
    OwnCentre,
    Standardiser,
    fit_shape,
    linear_centre,
    make_folds,
    numbers_in,
    order_statistic,
    own_centre,
    spread,
)
from qrcoverage.estimators._regressor import QuantileEstimator, mirrored
from qrcoverage.solvers._internal import Data


class ResidualQuantileRegressor(QuantileEstimator):
    """A quantile as a centre plus a distance, both judged on rows that they were not fitted to.

    The centre learns from every row, where a fit at an extreme level learns from its tail alone. Its held-out
    residuals then get a blend of small quantile regressions, weighted by their held-out pinball loss. The intercept
    is the (n + 1)·τ-th smallest of what they leave, interpolated.

    So the held-out rows are covered at the level, to within one row. That new rows are covered at it too is
    observed, and not guaranteed: the folds share their rows, and the final fit uses all of them.

    Args:
        quantile: The coverage wanted, P(Y ≤ prediction). One below ½ is the mirror image of an upper one.
        base: "auto" to weigh ridge, lasso and no centre at all; None for no centre; or any scikit-learn regressor or
            `Pipeline`. That gets X as it is, text and missing values included, and may look at y.
        cv: None for 10 folds, or 5 from 1,000 rows on; a number of folds; or a scikit-learn splitter or a list of
            splits, such as `TimeSeriesSplit()` for rows in time order. The first two need no seed.
        assurance: None to cover `quantile` on average, or the share of training sets for which the coverage should be
            at least that. Too few rows raise `NoSolutionError`.
        n_jobs: The number of threads that fit the folds; −1 for every core. It does not change the result.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one, after a second.

    Attributes:
        base_: `base` fitted to all rows, or None if it is not an estimator.
        cv_coverage_: The share of the held-out rows with y ≤ prediction.
        effective_rows_: The n of the count: the held-out rows, or fewer if they have weights, groups or copies.
        search_: A DataFrame with the held-out loss and the weight of each candidate for the distance.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(199, 40))
        >>> model = ResidualQuantileRegressor(0.9).fit(X, X[:, 0] + rng.normal(size=199))
        >>> round(model.cv_coverage_ * 199)
        180
    """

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
        """Fit the centre and the distance.

        Args:
            X: The features.
            y: The targets.
            groups: A label for each row. Rows with one label are held out together, so that the coverage is that of
                a row from a new group. Without labels, exact copies of a row are held out together.
            sample_weight: How much each row counts in the population to be covered. Only ratios matter. `base` gets
                them too, if it takes them.
        """
        level("quantile", self.quantile)
        self._fit_level(self._fit_centre(X, y, groups, sample_weight))
        return self

    def _fit_centre(self, X: Any, y: Any, groups: Any, sample_weight: Any) -> Entries:
        """Do the part of `fit` that every level shares."""
        is_own = self._has_own_base()
        data = self._any_table(X, y) if is_own else self._training_data(X, y)
        y, weights = data.y, as_weights(sample_weight, data.y.size)
        self._standardiser = Standardiser.of(data.X, weights)
        Z = self._standardiser(data.X)
        folds = make_folds(self.cv, X, Z, y, weights, groups, complete=not np.isnan(data.X).any())

        self._centre: LinearCentre | OwnCentre
        if is_own:
            self._centre, centre = own_centre(self.base, X, Z, y, folds, self._run)
        elif self.base is None:
            self._centre, centre = LinearCentre(0.0, np.zeros(Z.shape[1])), np.zeros(folds.rows.size)
        else:
            self._centre, centre = linear_centre(Z, y, folds, self._run)
        self.base_ = self._centre.model if isinstance(self._centre, OwnCentre) else None

        # The mean of y over a fold's training rows gives away that over the rows held out, so it is taken out of m.
        self._mean = float(np.average(y, weights=weights))
        means = [np.full(test.size, np.average(y[train], weights=weights[train])) for train, test in folds.splits]
        lift = centre if self.base is None else centre - np.concatenate(means)
        self._bends = Bends.of(lift, folds.shares, spread(y[folds.rows] - centre, folds.shares))
        shares = (1,) if is_own else (0,) if self.base is None else (1, 0)
        return Entries(folds, y[folds.rows], centre, self._bends(lift), Z[folds.rows], shares)

    def _fit_level(self, entries: Entries) -> Array:
        """Do the rest of `fit`, and return the bound that each entry got from the fits without it."""
        folds, sign = entries.folds, 1.0 if self.quantile >= 0.5 else -1.0
        tau = level("1 − quantile", mirrored(self.quantile, sign))
        self._shape, held_out, self.search_ = fit_shape(entries, tau, sign, self._run)
        scores = sign * (entries.y - held_out)
        rows = self.effective_rows_ = folds.effective_rows(scores)
        whole, noun = math.floor(rows), "rows" if rows == folds.weights.size else "effective rows"
        warn_if_too_few(whole, self.quantile, noun)
        if self.assurance is None:
            shift = order_statistic(scores, folds.shares, (rows + 1) * tau, rows)
        else:
            gaps = gaps_left_out(self._counted(whole)._replace(noun=noun), tau, self.assurance)
            shift = order_statistic(scores, folds.shares, whole + 1 - gaps, whole)
        self._intercept = sign * shift
        self.cv_coverage_ = float(folds.shares @ (sign * scores <= sign * shift))
        return held_out + self._intercept

    def predict(self, X: Any) -> Array:
        """Return the estimated quantile of y for each row of X."""
        check_is_fitted(self)
        if self.base_ is None:
            numbers = self._test_rows(X)
        else:
            validate_data(self, X, reset=False, skip_check_array=True)
            numbers = numbers_in(X)
        Z = self._standardiser(numbers)
        centre = self._centre(X, Z)
        return self._on_ties(self._intercept + self._shape(centre, self._bends(centre - self._mean), Z))

    def _has_own_base(self) -> bool:
        if self.base is None or (isinstance(self.base, str) and self.base == "auto"):
            return False
        if isinstance(self.base, type) or not all(hasattr(self.base, name) for name in ("fit", "predict")):
            error = ValueError if isinstance(self.base, str) else TypeError
            raise error(f"base must be 'auto', None or a regressor such as Ridge(), got {brief(self.base)}")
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

    def _counted(self, n: int) -> Counted:
        return Counted(n, fewest_gaps=1, total=int)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if hasattr(self.base, "__sklearn_tags__"):
            tags.input_tags.allow_nan = get_tags(self.base).input_tags.allow_nan
            tags.input_tags.sparse = get_tags(self.base).input_tags.sparse
        return tags
