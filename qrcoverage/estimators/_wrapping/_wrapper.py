"""What the estimators of several levels share: one copy of an estimator for each level."""

import copy
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from qrcoverage._base import Array, brief, in_threads
from qrcoverage.estimators._cross_fitting import Folds
from qrcoverage.estimators._nesting import fit_keywords, last_step
from qrcoverage.estimators._regressor import QuantileEstimator, Regressor
from qrcoverage.estimators._residual import ResidualQuantileRegressor


class Levels(NamedTuple):
    """The fitted copies. If they were cross-fitted, also the folds and a column of held-out bounds for each."""

    models: list[Any]
    folds: Folds | None = None
    held_out: Array | None = None


class Wrapper(Regressor):
    """An estimator that fits copies of `estimator`, and hands `cv`, `n_jobs` and `progress` on to them."""

    estimator: Any
    # For an estimator that was stored before these settings existed.
    cv: Any = None
    n_jobs: int | None = None
    progress: bool | None = None

    def set_params(self, **params: Any) -> Self:
        """Change some settings. Those of the default estimator, named `estimator__...`, can be set too."""
        if params.get("estimator", self.estimator) is None and any(key.startswith("estimator__") for key in params):
            params["estimator"] = self._default(needs_folds=params.get("cv", self.cv) is not None)
        return super().set_params(**params)

    @property
    def n_features_in_(self) -> int:
        """The number of features seen in `fit`."""
        return int(self._one_model().n_features_in_)

    @property
    def feature_names_in_(self) -> Any:
        """The names of the features seen in `fit`, if they had names."""
        return self._one_model().feature_names_in_

    def _default(self, needs_folds: bool) -> Any:
        raise NotImplementedError

    def _one_model(self) -> Any:
        raise NotImplementedError

    def _template(self, groups: object) -> Any:
        if self.estimator is None:
            return self._default(needs_folds=groups is not None or self.cv is not None)
        return self.estimator

    def _fit_levels(
        self, template: Any, settings: list[dict[str, Any]], X: Any, y: ArrayLike, groups: Any, sample_weight: Any
    ) -> Levels:
        """Fit a copy of `template` with each of the settings."""
        prefix, last = last_step(template)
        own = last.get_params(deep=False)
        if self.cv is not None and "cv" not in own:
            raise ValueError(
                f"cv needs an estimator that takes it, such as ResidualQuantileRegressor(), got {brief(last)}"
            )
        given = {"cv": self.cv, "progress": self.progress}
        keywords = fit_keywords(template, {"groups": groups, "sample_weight": sample_weight})
        if isinstance(last, QuantileEstimator):
            given["n_jobs"] = self.n_jobs
        template = clone(template).set_params(**{prefix + k: v for k, v in given.items() if k in own and v is not None})
        if isinstance(last, ResidualQuantileRegressor):
            return _around_one_centre(template, settings, X, y, groups, sample_weight)

        def fit(setting: dict[str, Any]) -> Any:
            with config_context(enable_metadata_routing=False):
                return clone(template).set_params(**setting).fit(X, y, **keywords)

        return Levels(in_threads(fit, settings, self.n_jobs, "levels", self.progress))


def _around_one_centre(template: Any, settings: list[dict[str, Any]], X: Any, y: Any, *keywords: Any) -> Levels:
    """Return what separate fits would, but fit the centre and any earlier steps only once."""
    if isinstance(template, Pipeline):
        *earlier, (name, last) = template.steps
        before = Pipeline(earlier, memory=template.memory)
        inner = [{key.removeprefix(f"{name}__"): value for key, value in setting.items()} for setting in settings]
        levels = _around_one_centre(last, inner, before.fit_transform(X, y) if earlier else X, y, *keywords)
        return levels._replace(models=[Pipeline([*before.steps, (name, model)]) for model in levels.models])
    entries = template._fit_centre(X, y, *keywords)
    models = [copy.copy(template).set_params(**setting) for setting in settings]
    held_out = in_threads(lambda model: model._fit_level(entries), models, None, "levels", template.progress)
    return Levels(models, entries.folds, np.column_stack(held_out))
