"""How estimators combine: what ours declare to a wrapper, and how settings and arguments reach a nested one.

A wrapper reads the tags, and otherwise uses only `set_params`, `fit` and `predict`. So a subclass inherits the
tags, and none of its own methods is skipped.
"""

import inspect
from collections.abc import Callable, Iterable
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from qrcoverage._base._arguments import Array, Index, brief
from qrcoverage._base._refusals import InvalidTypeError
from ._counting import CalibrationRows


class QuantileTags(NamedTuple):
    """The result of `__qrcoverage_tags__`. Having that method promises that `fit` follows `quantile`.

    Attributes:
        is_calibrated: Whether `fit` tunes or calibrates the coverage on its own rows, allowing for copies among them.
        shares_centre: Whether fits at several levels reuse work when they run in turn with one `SharedCentre`.
        calibration_rows: If it takes `assurance`, the rows on which it judges its coverage, given n training rows.
    """

    is_calibrated: bool = True
    shares_centre: bool = False
    calibration_rows: Callable[[int], CalibrationRows] | None = None


def quantile_tags(estimator: object) -> QuantileTags | None:
    """Return the tags of an estimator, or None if it declares none."""
    declared = getattr(estimator, "__qrcoverage_tags__", None)
    return None if declared is None else declared()


def last_step(estimator: Any) -> tuple[str, Any]:
    """Return the prefix of the settings of a pipeline's last step, and that step. Any other estimator is its own."""
    prefix = ""
    while isinstance(estimator, Pipeline) and estimator.steps:
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return prefix, estimator


def nested_estimators(estimator: Any) -> dict[str, Any]:
    """Return an estimator and all those within it, outermost first, by the prefix of their settings."""
    if not _is_estimator(estimator):
        return {}
    parts = {f"{name}__": part for name, part in estimator.get_params().items() if _is_estimator(part)}
    return {"": estimator} | dict(sorted(parts.items(), key=lambda item: item[0].count("__")))


def quantile_part(estimator: Any) -> tuple[str, Any]:
    """Return the prefix of the settings of the part that has the parameter `quantile`, and that part."""
    prefix, last = last_step(estimator)
    parts = {name: part for name, part in nested_estimators(last).items() if "quantile" in part.get_params(deep=False)}
    # The level of an estimator comes before that of one within it, such as a boosted `base`.
    outermost = [name for name in parts if not any(name != other and name.startswith(other) for other in parts)]
    if len(outermost) != 1:
        raise InvalidTypeError(
            "must be None or an estimator with one parameter named 'quantile', such as "
            f"LevelAdjustedRegressor(), got {brief(estimator)}",
            argument="estimator",
        )
    return prefix + outermost[0], parts[outermost[0]]


def fit_keyword(estimator: Any, name: str) -> str | None:
    """Return the keyword by which `fit` hands `groups` or `sample_weight` to the model, or None if it cannot.

    These are scikit-learn's conventions when metadata routing is off.
    """
    prefix, last = last_step(estimator)
    parameters = inspect.signature(last.fit).parameters
    if name in parameters:
        return prefix + name
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return None

    # The keywords go on to the estimators within, but a search keeps `groups` for its own splits.
    is_router = _is_router(last)
    if name == "groups" and is_router and "cv" in last.get_params(deep=False):
        return None
    inner = [fit_keyword(part, name) for part in _inner_regressors(last)]
    if not inner:
        return prefix + name if name == "sample_weight" or not is_router else None
    if is_router and "estimators" in last.get_params(deep=False):  # an ensemble passes on only weights, and to all
        return prefix + name if name == "sample_weight" and set(inner) == {name} else None
    return prefix + inner[0] if inner[0] and len(set(inner)) == 1 else None


def are_same(a: Any, b: Any) -> bool:
    """Tell whether two tables, or a setting and its clone, are equal. What cannot be compared is not."""
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(are_same, a, b))
    if isinstance(a, dict):
        return are_same(list(a.items()), list(b.items()))
    if _is_estimator(a):
        return are_same(a.get_params(deep=False), b.get_params(deep=False))
    try:
        if isinstance(a, np.ndarray):
            return a.shape == b.shape and bool(np.all((a == b) | ((a != a) & (b != b))))
        if isinstance(a, Number | str | bytes):
            return bool(a == b)
        # Anything but a DataFrame, such as a splitter or a sparse matrix, goes by the parts that `copy` makes it from.
        return bool(a.equals(b)) if hasattr(a, "equals") else are_same(a.__reduce_ex__(2), b.__reduce_ex__(2))
    except (TypeError, RecursionError):
        return False


def fit_clone(estimator: Any, X: Any, y: Array, sample_weight: Array | None, groups: Any) -> Any:
    """Fit a clone of a regressor, which gets the weights and the groups if it takes them."""
    model = clone(estimator)
    if groups is not None:
        _split_by_groups(model, y, groups)

    def fitted(**given: Any) -> Any:
        keywords = {fit_keyword(model, name): value for name, value in given.items() if value is not None}
        with config_context(enable_metadata_routing=False):
            return model.fit(X, y, **{name: value for name, value in keywords.items() if name})

    try:
        return fitted(sample_weight=sample_weight, groups=groups)
    except TypeError:
        # A `fit(X, y, **kwargs)` of the user's may hand them to a model that takes no groups. No signature shows that.
        if groups is None or fit_keyword(model, "groups") is None:
            raise
    return fitted(sample_weight=sample_weight)


def _split_by_groups(model: Any, y: Array, groups: Any) -> None:
    """Replace each splitter that needs groups by its splits, which every estimator with a `cv` accepts.

    A splitter inside another cross-validation sees other rows, and so is left as it is.
    """
    split_already: list[str] = []
    for prefix, part in nested_estimators(model).items():
        settings = part.get_params(deep=False)
        if "cv" in settings and not prefix.startswith(tuple(split_already)):
            split_already.append(prefix)
            cv = settings["cv"]
            if hasattr(cv, "split") and get_routing_for_object(cv).consumes("split", ["groups"]):
                part.set_params(cv=list(cv.split(np.empty((y.size, 0)), y, groups)))


def for_rows(estimator: Any, rows: Index, n: int) -> Any:
    """Return a clone for fitting to some of n rows. Splits that list positions among all n are cut down to these."""
    model, places = clone(estimator), np.full(n, -1)
    places[rows] = np.arange(rows.size)
    originals = nested_estimators(estimator)
    for prefix, part in nested_estimators(model).items():
        splits = _listed_splits(part.get_params(deep=False).get("cv"))
        if splits is not None and part is not originals.get(prefix):  # a frozen model is neither cloned nor refitted
            moved = [(places[train], places[test]) for train, test in splits]
            kept = [(train[train >= 0], test[test >= 0]) for train, test in moved]
            part.set_params(cv=[(train, test) for train, test in kept if train.size and test.size])
    return model


def _listed_splits(cv: Any) -> list[Any] | None:
    """Return the splits of a `cv` that lists them, or None for one that makes them from the rows it is given."""
    if isinstance(cv, PredefinedSplit):
        return list(cv.split())
    return list(cv) if isinstance(cv, Iterable) and not hasattr(cv, "split") else None


def _is_router(estimator: Any) -> bool:
    """Tell whether it hands metadata on. Its class is asked, since building the router fails for `RidgeCV()`."""
    default = BaseEstimator.get_metadata_routing
    return getattr(type(estimator), "get_metadata_routing", default) is not default


def _inner_regressors(estimator: Any) -> list[Any]:
    parts = nested_estimators(estimator)
    # Some have `predict` only once they are fitted, so their class is asked.
    return [part for prefix, part in parts.items() if prefix.count("__") == 1 and hasattr(type(part), "predict")]


def _is_estimator(candidate: object) -> bool:
    return hasattr(candidate, "get_params") and hasattr(candidate, "fit") and not isinstance(candidate, type)
