"""What the estimators of several levels share: fitting a clone for each level, and checking that it can be trusted."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import bdtr
from sklearn import config_context
from sklearn.base import clone
from sklearn.feature_selection import SelectorMixin, VarianceThreshold
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from qrcoverage._base._arguments import Array, ArrayLike, brief, quantile_switch
from qrcoverage._base._copied_rows import MANY_COPIES
from qrcoverage._base._refusals import InvalidValueError, ignored, once_each, warn
from qrcoverage._base._running import in_threads
from qrcoverage.model import CoverageWarning
from ._composition import fit_keyword, last_step, nested_estimators, quantile_part, quantile_tags
from ._folds import Folds, copies_in
from ._regressor import Regressor
from ._residual import SharedCentre

_CHANCE = 1e-3  # how unlikely a count of covered rows must be before it is held against the estimator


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
        """Return the estimator of which each level gets a clone, with the `cv` of the wrapper if it has one."""
        needs_folds = groups is not None or self.cv is not None
        template = self._default(needs_folds) if self.estimator is None else self.estimator
        if self.cv is None:
            return template
        prefix, part = quantile_part(template)
        if "cv" not in part.get_params(deep=False):
            raise _not_taken("cv", part)
        cv = list(self.cv) if isinstance(self.cv, Iterator) else self.cv  # each level needs all the splits
        return clone(template).set_params(**{f"{prefix}cv": cv})

    def _fit_levels(
        self, template: Any, settings: list[dict[str, Any]], X: Any, y: ArrayLike, groups: Any, sample_weight: Any
    ) -> Levels:
        """Fit a clone of `template` for each of the settings, which are those of its part that has `quantile`."""
        prefix, part = quantile_part(template)
        tags, own = quantile_tags(part), part.get_params(deep=False)
        handed_on = {"progress": self.progress, "n_jobs": self.n_jobs if tags else None}
        common = {name: value for name, value in handed_on.items() if name in own and value is not None}
        keywords = _keywords(template, groups=groups, sample_weight=sample_weight)
        # Levels that share a centre run in turn, and give the threads to their folds.
        shared, in_turn = SharedCentre(), tags is not None and tags.shares_centre

        def fit(setting: dict[str, Any]) -> Any:
            model = clone(template).set_params(**{prefix + name: value for name, value in (common | setting).items()})
            if in_turn:
                shared.give_to(quantile_part(model)[1])
            with config_context(enable_metadata_routing=False):
                return model.fit(X, y, **keywords)

        with once_each(), shared:
            models = in_threads(fit, settings, None if in_turn else self.n_jobs, "levels", self.progress)
        if shared.latest is None or len((centre := shared.latest[1]).held_out_bounds) != len(settings):
            return Levels(models)
        # The held-out bounds are of use only if the estimator saw these very targets, and not their logarithms, say.
        held_out, targets = centre.held_out, np.asarray(y).ravel()
        if held_out.folds.clusters.size != targets.size or (held_out.y != targets[held_out.folds.rows]).any():
            return Levels(models)
        return Levels(models, held_out.folds, np.column_stack(centre.held_out_bounds))


def predictions(models: list[Any], X: Any) -> Array:
    """Return a column of bounds for each model. A warning that several of them raise is given once."""
    with once_each():
        return np.column_stack([model.predict(X) for model in models])


def _training_bounds(models: list[Any], X: Any) -> Array:
    with ignored(CoverageWarning):  # a row of weight 0 may be far from the others, but no user asked for its bound
        return predictions(models, X)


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


def check_levels(
    estimator: Any, ends: list[Any], fit_ends: Callable[[Array], list[Any]], X: Any, y: ArrayLike, confidence: float
) -> None:
    """Raise if the two fitted `ends` of an interval ignore their levels, and warn of other threats to its coverage.

    Args:
        estimator: The estimator of which they are clones.
        ends: The clones at the lowest and the highest level.
        fit_ends: Fits those two again, to other targets.
        X: The training features.
        y: The training targets.
        confidence: The difference of the two levels.
    """
    prefix, part = quantile_part(estimator)
    tags, targets = quantile_tags(part), np.asarray(y, dtype=np.float64).ravel()
    if tags and tags.is_calibrated:
        _warn_of_supervised_steps(estimator, prefix)
    if tags and part is last_step(estimator)[1]:
        return

    covered = _covered_rows(ends, X, targets)
    if _is_far_too_few(covered, targets.size, confidence):
        # Tied or perfectly fitted targets can cause that too, so the estimator is tried on pure noise. The noise keeps
        # to the range of y, outside which some losses are not defined.
        noise = targets.min() + (np.ptp(targets) or 1.0) * np.random.default_rng(0).random(targets.size)
        if _is_far_too_few(_covered_rows(fit_ends(noise), X, noise), targets.size, confidence):
            raise _ignored_level(estimator, part)
    elif tags and (_is_in_ensemble(estimator, prefix) or bdtr(covered, targets.size, confidence) < _CHANCE):
        warn(
            f"may cover too little, because the estimators around {type(part).__name__} change its bounds",
            CoverageWarning,
            argument="estimator",
            remedies=["make them the base of a ResidualQuantileRegressor"],
        )


def warn_if_foreign(wrapper: Wrapper, estimator: Any, X: Any, y: ArrayLike) -> None:
    """Warn of an estimator from another package, whose bounds are used as they are and often cover too little."""
    part = quantile_part(estimator)[1]
    if quantile_tags(part) is not None:
        return
    outer, inner = type(wrapper).__name__, type(part).__name__
    problem = f"may cover far too little on new rows, because {outer} does not calibrate the bounds of {inner}"
    if not hasattr(X, "toarray"):  # a sparse table may be too large to compare as a dense one
        copies = copies_in(X, np.asarray(y, dtype=np.float64).ravel())
        if (count := copies.surplus + copies.near) > MANY_COPIES * copies.labels.size:
            problem += f", and {count} of the {copies.labels.size} rows are copies of others"
    remedy = f"to calibrate them, use {outer}(ResidualQuantileRegressor(base={inner}()))"
    warn(problem, CoverageWarning, argument="estimator", remedies=[remedy])


def check_direction(estimator: Any, models: list[Any], taus: list[float], X: Any, targets: Array) -> None:
    """Raise if the `models` fitted at the levels τ estimate the quantiles 1 − τ, as under a decreasing map of y."""
    if quantile_part(estimator)[1] is last_step(estimator)[1]:
        return
    tau, model = max(zip(taus, models, strict=True), key=lambda pair: abs(pair[0] - 0.5))
    bounds = _training_bounds([model], X).ravel()
    held = int(np.count_nonzero(targets <= bounds if tau > 0.5 else targets >= bounds))
    if 2 * held < targets.size and tau != 0.5 and bdtr(held, targets.size, max(tau, 1 - tau)) < _CHANCE:
        raise InvalidValueError(
            f"must keep the order of the targets, but its bound at the level {tau:g} lies on the other side of most "
            "of them. A decreasing transform of y turns each level into 1 minus that level",
            argument="estimator",
            remedies=["change the sign of the transform"],
        )


def _is_in_ensemble(estimator: Any, prefix: str) -> bool:
    """Tell whether the part at `prefix` is one of several whose predictions are combined."""
    around = [part for name, part in nested_estimators(estimator).items() if prefix.startswith(name) and name != prefix]
    return any({"estimators", "n_estimators"} & part.get_params(deep=False).keys() for part in around)


def _covered_rows(ends: list[Any], X: Any, targets: Array) -> int:
    """Count the training rows between the ends. Two ends that are the same count as covering none."""
    lower, upper = np.sort(_training_bounds(ends, X), axis=1).T
    return 0 if np.array_equal(lower, upper) else int(np.count_nonzero((lower <= targets) & (targets <= upper)))


def _is_far_too_few(covered: int, n: int, confidence: float) -> bool:
    return not covered or bool(bdtr(covered, n, confidence / 2) < _CHANCE)


def _ignored_level(estimator: Any, part: Any) -> InvalidValueError:
    switch = quantile_switch(part)
    return InvalidValueError(
        f"must follow its 'quantile' parameter, but {brief(estimator)} ignores it: the two ends of the interval cover "
        "next to nothing",
        argument="estimator",
        remedies=[
            f"set {switch}='quantile'" if switch else "use one that fits quantiles, such as LevelAdjustedRegressor()"
        ],
    )


def _warn_of_supervised_steps(estimator: Any, prefix: str) -> None:
    """Warn of a step that has seen the targets of the rows on which the part at `prefix` calibrates itself."""
    for name, pipeline in nested_estimators(estimator).items():
        if isinstance(pipeline, Pipeline) and prefix.startswith(name) and name != prefix:
            steps = [inner for _, step in pipeline.steps[:-1] for inner in nested_estimators(step).values()]
            if supervised := next(filter(_looks_at_y, steps), None):
                warn(
                    f"has a step, {type(supervised).__name__}, that looks at y before the coverage is calibrated, so "
                    "the bounds may cover too little",
                    CoverageWarning,
                    argument="estimator",
                    remedies=["move that step into the base of a ResidualQuantileRegressor"],
                )
                return


def _looks_at_y(step: Any) -> bool:
    if isinstance(step, SelectorMixin):  # their tags do not say so, since a score may be unsupervised
        return not isinstance(step, VarianceThreshold)
    return hasattr(step, "__sklearn_tags__") and bool(get_tags(step).target_tags.required)
