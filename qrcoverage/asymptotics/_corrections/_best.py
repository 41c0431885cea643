"""The penalty strength and adjustment that cover τ with the least estimation error.

The paper chooses among the same pairs by multiaccuracy, in (2.2) and (2.5). That has no limit here, and M_u has.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import Number, ProgressBar, Tabular, choice
from qrcoverage.asymptotics._corrections._adjust import METHODS, adjusted, adjusted_prediction
from qrcoverage.asymptotics._corrections._covering import Adjuster
from qrcoverage.asymptotics._corrections._strength_search import best_factor
from qrcoverage.asymptotics._predict import reported
from qrcoverage.asymptotics._prediction import Prediction
from qrcoverage.asymptotics._saddle import Setting, saddle_point
from qrcoverage.model import L1, L2, ElasticNet, NoSolutionError, Penalty
from qrcoverage.model._internal import scaled

if TYPE_CHECKING:
    import pandas as pd

_EXACT = 1e-10  # how near to τ a fresh solution must cover, or else the adjustment is searched for once more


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
    progress: bool | None = None,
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
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one, after a second.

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

    adjuster, everywhere = Adjuster(setting, method), np.arange(setting.tau.size)
    with ProgressBar(None, "best_correction", progress):
        log_factor, unknowns = best_factor(adjuster)
    if (hopeless := np.isnan(log_factor)).any():
        raise NoSolutionError(
            f"no multiple of {family} lets the {method} method reach its target at "
            f"{setting.describe(int(np.argmax(hopeless)))}; use a penalty with a ridge term"
        )
    best = replace(adjuster.at(log_factor, everywhere), shape=setting.shape)
    chosen = scaled(family, setting.shaped(np.exp(log_factor)))
    changed = adjusted(best, method, adjuster.value(unknowns, everywhere))
    solved = saddle_point(changed, strict=False)
    if (np.abs(solved.coverage - setting.tau) <= _EXACT).all():
        p = reported(changed, solved, chosen)
    else:
        p = adjusted_prediction(best, method, chosen, strict=True)
    return Correction(method, chosen, p.tau, p.intercept, p)


def _family(penalty: Penalty | type[L1 | L2 | ElasticNet] | None) -> Penalty:
    if penalty is None or penalty is L2:
        return L2(1)
    if penalty is L1:
        return L1(1)
    return ElasticNet(1, 1) if penalty is ElasticNet else penalty  # type: ignore[return-value]
