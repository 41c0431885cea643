"""Many levels in one estimator."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import check_is_fitted

from qrcoverage._base import (
    Array,
    InvalidTypeError,
    InvalidValueError,
    as_vector,
    as_weights,
    brief,
    ignored,
    in_threads,
    levels,
    warn,
)
from qrcoverage.estimators._cross_fitting import Folds, Standardiser, copies_in, make_folds, numbers_in
from qrcoverage.estimators._metrics import mean_pinball
from qrcoverage.estimators._residual import ResidualQuantileRegressor
from qrcoverage.estimators._wrapping import Wrapper, check_direction, check_levels, ordered, restoring_shifts
from qrcoverage.model import CoverageWarning, NoSolutionError, QRCoverageWarning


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
        self._taus, self._places = taus, np.argsort(order)
        self.estimators_, self.shifts_ = [models[place] for place in self._places], shifts[self._places]
        return self

    def _cross_fit(
        self, template: Any, settings: list[dict[str, Any]], X: Any, y: Array, groups: Any, sample_weight: Any
    ) -> tuple[Folds, Array]:
        numbers, weights = numbers_in(X), as_weights(sample_weight, y.size)
        Z = Standardiser.of(numbers, weights)(numbers)
        folds = make_folds(None, X, Z, y, weights, groups, copies_in(X, y))

        def held_out(split: tuple[Any, Any]) -> Array:
            train, test = split
            parts: list[Any] = [
                None if part is None else _safe_indexing(part, train) for part in (X, y, groups, sample_weight)
            ]
            models = self._fit_levels(template, settings, *parts).models
            return np.column_stack([model.predict(_safe_indexing(X, test)) for model in models])

        with ignored(QRCoverageWarning):  # the fits to all rows have said what there is to say
            return folds, np.vstack(in_threads(held_out, folds.splits, None, "folds", self.progress))

    def predict(self, X: Any) -> Array:
        """Return a row for each row of X and a column for each level. A higher level never has a lower bound."""
        check_is_fitted(self)
        order = np.argsort(self._places)
        bounds = np.column_stack([model.predict(X) for model in self.estimators_])
        return ordered(bounds, self.shifts_[order])[:, self._places]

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
