"""The penalty strength and adjustment that cover τ with the least estimation error.

The paper chooses among the same pairs by multiaccuracy, in (2.2) and (2.5). That has no limit here, and M_u has.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import Array, Index, Number, Tabular, choice
from qrcoverage.asymptotics._corrections._adjust import METHODS, adjusted, adjusted_prediction, adjustment
from qrcoverage.asymptotics._numerics import minimum_near
from qrcoverage.asymptotics._prediction import Prediction
from qrcoverage.asymptotics._saddle import LEAST_LOG_SCALE, Setting, saddle_point
from qrcoverage.model import L1, L2, ElasticNet, NoSolutionError, Penalty
from qrcoverage.model._internal import scaled

if TYPE_CHECKING:
    import pandas as pd

# Half-decades from 1e-8 to 1e8, which reach past both ends of the documented range of strengths.
_LOG_FACTORS = np.log(10) * np.arange(-8, 8.1, 0.5)
# M_u is flat to rounding over whole decades of strength: where L1 has removed everything, and where the level is so
# near 1 that only λ/(1 − level) matters. This slight tilt picks the end of such a stretch that is nearest to λ = 1.
_TILT = 1e-7


@dataclass(frozen=True, repr=False, eq=False)
class Correction(Tabular):
    """A penalty and an adjustment whose limiting coverage is exactly τ.

    Attributes:
        method: "level" or "additive".
        penalty: The penalty, at its best strength: a `ScaledPenalty` if the family was one of your own. For a grid it
            holds an array of strengths, of which a fit takes one.
        level: The level to fit at. For the additive method that is τ.
        intercept: The value to fix the intercept at, or None for the level method, which fits it.
        prediction: What `predict` gives for these settings. Its `M_u` is the error that was minimised.
    """

    method: str
    penalty: Penalty
    level: Number
    intercept: Number | None
    prediction: Prediction

    def to_frame(self) -> "pd.DataFrame":
        """Return the prediction as a DataFrame, in which the column `tau` is renamed `level`."""
        return self.prediction.to_frame().rename(columns={"tau": "level"}).drop(columns="bias")

    def _rows(self) -> list[tuple[str, object]]:
        return [
            ("method", self.method),
            ("gamma", self.prediction.gamma),
            ("penalty", self.penalty),
            ("level", self.level),
            ("intercept", "fitted" if self.intercept is None else self.intercept),
            ("coverage", self.prediction.coverage),
            ("M_u", self.prediction.M_u),
        ]


def best_correction(
    gamma: ArrayLike,
    tau: ArrayLike,
    *,
    method: Literal["level", "additive"] = "level",
    penalty: Penalty | type[L1 | L2 | ElasticNet] | None = None,
    noise: object = None,
    signal: object = None,
) -> Correction:
    """Among the pairs of penalty strength and adjustment that cover exactly τ, return the one with the least M_u.

    Args:
        gamma: The aspect ratio d/n.
        tau: The coverage to reach.
        method: Whether to adjust the "level" or, for "additive", the fixed intercept.
        penalty: The family to search: `L2` (the default), `L1`, or any penalty, such as `ElasticNet(1, 2)` or your
            own, whose multiples from 1e-8 to 1e8 are then searched. With no signal, the strongest is the best.
        noise: As in `predict`.
        signal: As in `predict`.

    Raises:
        NoSolutionError: If no strength lets the adjustment reach τ.

    Examples:
        >>> import qrcoverage as qc
        >>> best = qc.best_correction(0.3, 0.9, method="additive")
        >>> round(best.penalty.lam, 3), round(best.intercept, 3), round(best.prediction.M_u, 3)
        (0.246, 1.63, 0.786)
    """
    choice("method", method, METHODS)
    family = _family(penalty)
    setting = Setting.parse(gamma, tau, family, noise, signal)
    if setting.penalty.is_absent.any():
        raise ValueError(f"penalty must have a positive strength, since its multiples are searched, got {family}")
    setting.refuse_unsolvable()

    def at(log_factor: Array, i: Index) -> Setting:
        points = setting.take(i)
        return replace(points, penalty=points.penalty.scaled(np.exp(log_factor)))

    def log_error(log_factor: Array, i: Index) -> Array:
        points, error = at(log_factor, i), np.full(i.size, np.nan)
        value = adjustment(points, method, strict=False)
        j = np.flatnonzero(np.isfinite(value))
        error[j] = np.maximum(
            saddle_point(adjusted(points.take(j), method, value[j]), strict=False).log_M_u, LEAST_LOG_SCALE
        )
        error += _TILT * np.hypot(log_factor, 1)
        return error

    everywhere = np.arange(setting.tau.size)
    path, points = np.broadcast_arrays(_LOG_FACTORS[:, None], everywhere)
    errors = np.nan_to_num(log_error(path.ravel(), points.ravel()), nan=np.inf).reshape(path.shape)
    if (hopeless := np.isinf(errors).all(axis=0)).any():
        raise NoSolutionError(
            f"no multiple of {family} lets the {method} method reach its target at "
            f"{setting.describe(int(np.argmax(hopeless)))}; use a penalty with a ridge term"
        )
    log_factor, _ = minimum_near(log_error, path, errors.argmin(axis=0))
    best = replace(at(log_factor, everywhere), shape=setting.shape)
    chosen = scaled(family, setting.shaped(np.exp(log_factor)))
    p = adjusted_prediction(best, method, chosen, strict=True)
    return Correction(method, chosen, p.tau, p.intercept, p)


def _family(penalty: Penalty | type[L1 | L2 | ElasticNet] | None) -> Penalty:
    if penalty is None or penalty is L2:
        return L2(1)
    if penalty is L1:
        return L1(1)
    return ElasticNet(1, 1) if penalty is ElasticNet else penalty  # type: ignore[return-value]
