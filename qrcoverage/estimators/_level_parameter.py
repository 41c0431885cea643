"""Find the setting by which any estimator is told its level, and make sure that it listens."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr
from sklearn.pipeline import Pipeline

from qrcoverage._base import Array, brief
from qrcoverage.estimators._regressor import QuantileEstimator

_CHANCE = 1e-3  # how unlikely a count of covered rows must be before it is held against the estimator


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
        return own_name == "quantile" and own_name in settings.get(owner, last).get_params(deep=False)

    names = [str(name) for name in settings if is_level(name)]
    if len(names) != 1:
        raise TypeError(
            "estimator must be None or an estimator with one parameter named 'quantile', such as "
            f"LevelAdjustedRegressor(), got {brief(estimator)}"
        )
    return prefix + names[0]


def refuse_ignored_level(
    estimator: Any, ends: list[Any], fit_ends: Callable[[Array], list[Any]], X: Any, y: ArrayLike, confidence: float
) -> None:
    """Raise if the two fitted `ends` of an interval do not depend on their levels.

    An interval is suspect if it has no width, or covers less than half of what it should of its own training rows.
    Tied or perfectly fitted targets can cause that too, so the estimator is then tried on pure noise.
    """

    def is_suspect(ends: list[Any], targets: Array) -> bool:
        lower, upper = np.sort([np.ravel(end.predict(X)) for end in ends], axis=0)
        covered = np.count_nonzero((lower <= targets) & (targets <= upper))
        return bool(np.array_equal(lower, upper) or bdtr(covered, targets.size, confidence / 2) < _CHANCE)

    last, targets = last_step(estimator)[1], np.asarray(y, dtype=np.float64).ravel()
    if isinstance(last, QuantileEstimator) or not is_suspect(ends, targets):
        return
    # The noise keeps to the range of y, outside which some losses are not defined.
    noise = targets.min() + (np.ptp(targets) or 1.0) * np.random.default_rng(0).random(targets.size)
    if is_suspect(fit_ends(noise), noise):
        switch = next((name for name in ("loss", "strategy") if getattr(last, name, "quantile") != "quantile"), None)
        remedy = (
            f"set {switch}='quantile'" if switch else "use one that fits quantiles, such as LevelAdjustedRegressor()"
        )
        raise ValueError(
            f"estimator must follow its 'quantile' parameter, but {brief(estimator)} ignores it: the two ends of the "
            f"interval cover next to nothing; {remedy}"
        )
