"""What the estimators of several levels share: one clone of an estimator for each level."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import clone

from qrcoverage._base import Array, InvalidValueError, brief, in_threads, once_each
from qrcoverage.estimators._composition import fit_keyword, quantile_part, quantile_tags
from qrcoverage.estimators._cross_fitting import Folds, sharing_centres
from qrcoverage.estimators._regressor import Regressor


class Levels(NamedTuple):
    """The fitted clones. If they shared their folds, also those folds and a column of held-out bounds for each."""

    models: list[Any]
    folds: Folds | None = None
    held_out: Array | None = None


class Wrapper(Regressor):
    """An estimator that fits clones of `estimator`, and hands `cv`, `n_jobs` and `progress` on to them."""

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
        """Fit a clone of `template` for each of the settings, which are those of its part that has `quantile`."""
        prefix, part = quantile_part(template)
        tags, own = quantile_tags(part), part.get_params(deep=False)
        if self.cv is not None and "cv" not in own:
            raise _not_taken("cv", part)
        handed_on = {"cv": self.cv, "progress": self.progress, "n_jobs": self.n_jobs if tags else None}
        common = {name: value for name, value in handed_on.items() if name in own and value is not None}
        keywords = _keywords(template, groups=groups, sample_weight=sample_weight)

        def fit(setting: dict[str, Any]) -> Any:
            changes = {prefix + name: value for name, value in (common | setting).items()}
            with config_context(enable_metadata_routing=False):
                return clone(template).set_params(**changes).fit(X, y, **keywords)

        # Levels that share a centre run in turn, and give the threads to their folds.
        in_turn = tags is not None and tags.shares_centre
        with once_each(), sharing_centres(in_turn) as latest:
            models = in_threads(fit, settings, None if in_turn else self.n_jobs, "levels", self.progress)
        if latest.fit is None or len(latest.fit.held_out_bounds) != len(settings):
            return Levels(models)
        # The held-out bounds are of use only if the estimator saw these very targets, and not their logarithms, say.
        held_out, targets = latest.fit.held_out, np.asarray(y).ravel()
        if held_out.folds.clusters.size != targets.size or (held_out.y != targets[held_out.folds.rows]).any():
            return Levels(models)
        return Levels(models, held_out.folds, np.column_stack(latest.fit.held_out_bounds))


def _keywords(template: Any, **given: Any) -> dict[str, Any]:
    keywords = {}
    for name, value in given.items():
        if value is not None:
            if (keyword := fit_keyword(template, name)) is None:
                raise _not_taken(name, template)
            keywords[keyword] = value
    return keywords


def _not_taken(name: str, estimator: Any) -> InvalidValueError:
    problem = f"needs an estimator that takes it, such as ResidualQuantileRegressor(), got {brief(estimator)}"
    return InvalidValueError(problem, argument=name)
