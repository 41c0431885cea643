"""Make sure that an estimator listens to its level."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr

from qrcoverage._base import Array, brief
from qrcoverage.estimators._nesting import last_step
from qrcoverage.estimators._regressor import QuantileEstimator

_CHANCE = 1e-3  # how unlikely a count of covered rows must be before it is held against the estimator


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
