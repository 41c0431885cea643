"""Reach the settings and the `fit` of an estimator that may be the last step of a `Pipeline`."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from qrcoverage._base import brief


def last_step(estimator: Any) -> tuple[str, Any]:
    """Return the estimator that makes the predictions, and the prefix of its settings."""
    prefix = ""
    while isinstance(estimator, Pipeline) and estimator.steps:
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return prefix, estimator


def level_parameter(estimator: Any) -> str:
    """Return the name under which `set_params` takes the level. The name of a step is not one."""
    prefix, last = last_step(estimator)
    settings = last.get_params() if hasattr(last, "get_params") and not isinstance(last, type) else {}

    def is_level(name: str) -> bool:
        owner, _, own_name = name.rpartition("__")
        return (
            own_name == "quantile" and name in settings and own_name in settings.get(owner, last).get_params(deep=False)
        )

    # An estimator's own level comes before that of a part, such as a boosted `base`.
    names = ["quantile"] if is_level("quantile") else [str(name) for name in settings if is_level(name)]
    if len(names) != 1:
        raise TypeError(
            "estimator must be None or an estimator with one parameter named 'quantile', such as "
            f"LevelAdjustedRegressor(), got {brief(estimator)}"
        )
    return prefix + names[0]


def fit_keywords(estimator: Any, given: dict[str, Any], insist: bool = True) -> dict[str, Any]:
    """Return the arguments that are not None, named as `fit` takes them. Leave out the others, or if `insist` raise."""
    prefix, last = last_step(estimator)
    given = {name: value for name, value in given.items() if value is not None}
    if insist and (refused := [name for name in given if not has_fit_parameter(last, name)]):
        raise ValueError(
            f"{refused[0]} needs an estimator that takes it, such as ResidualQuantileRegressor(), got {brief(last)}"
        )
    return {prefix + name: value for name, value in given.items() if has_fit_parameter(last, name)}
