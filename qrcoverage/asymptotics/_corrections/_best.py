"""The penalty strength and adjustment that cover τ with the least estimation error.

The paper chooses among the same pairs by multiaccuracy, in (2.2) and (2.5). That has no limit here, and M_u has.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import InvalidValueError, Number, ProgressBar, choice
from qrcoverage.asymptotics._corrections._adjust import METHODS, adjusted, adjusted_prediction
from qrcoverage.asymptotics._corrections._covering import Adjuster
from qrcoverage.asymptotics._corrections._strength_search import best_factor
from qrcoverage.asymptotics._predict import reported
from qrcoverage.asymptotics._prediction import Prediction, model_rows
from qrcoverage.asymptotics._result import TheoryResult
from qrcoverage.asymptotics._saddle import Setting, raises, saddle_point
from qrcoverage.asymptotics._wording import setting_digits
from qrcoverage.model import L1, L2, ElasticNet, NoSolutionError, Penalty
from qrcoverage.model._internal import KEEP_OTHER_POINTS, scaled

# How near to τ the solution must cover when it is checked, or else the adjustment is searched for once more.
_EXACT = 1e-10


@dataclass(frozen=True, repr=False, eq=False)
class Correction(TheoryResult):
    """A penalty and an adjustment whose limiting coverage is exactly τ.

    Attributes:
        method: "level" or "additive".
        penalty: The penalty, at its best strength: a `ScaledPenalty` if it was one of your own. For a grid it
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

    def to_dict(self) -> dict[str, Any]:
        """Return the method and the fields of the prediction, in which `tau` is renamed `level`."""
        fields = {"level" if name == "tau" else name: value for name, value in self.prediction.to_dict().items()}
        del fields["bias"]
        return fields | {"method": self.method}

    def _rows(self) -> list[tuple[str, object]]:
        return [
            ("method", self.method),
            ("gamma", self.prediction.gamma),
            *model_rows(self.prediction),
            ("level", self.level),
            ("intercept", "fitted" if self.intercept is None else self.intercept),
            ("coverage", self.prediction.coverage),
            ("M_u", self.prediction.M_u),
        ]

    def _remarks(self) -> list[str]:
        if self.prediction.converged is not True:
            return []
        intercept = "" if self.intercept is None else f", with the intercept fixed at {self.intercept:.6g}"
        return [
            "For this coverage with the least estimation error, fit with this penalty at the level "
            f"{setting_digits(self.level)}{intercept}."
        ]


def best_correction(
    gamma: ArrayLike,
    tau: ArrayLike,
    *,
    method: Literal["level", "additive"] = "level",
    penalty: Penalty | type[L1 | L2 | ElasticNet] | None = None,
    noise: object = None,
    signal: object = None,
    on_error: Literal["raise", "nan"] = "raise",
    progress: bool | None = None,
) -> Correction:
    """Among the pairs of penalty strength and adjustment that cover exactly τ, return the one with the least M_u.

    Args:
        gamma: The aspect ratio d/n.
        tau: The coverage to reach.
        method: Whether to adjust the "level" or, for "additive", the fixed intercept.
        penalty: The kind of penalty: `L2` (the default), `L1`, or any penalty, such as `ElasticNet(1, 2)` or your
            own, whose multiples from 1e-8 to 1e8 are then searched. With no signal, the strongest is the best.
        noise: As in `predict`.
        signal: As in `predict`.
        on_error: "nan" keeps the other points of a grid. Where no strength will do, the level or intercept and the
            prediction are then NaN, and the penalty is left at the strength that was given.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one, after a second.

    Raises:
        NoSolutionError: If no strength lets the adjustment reach τ.

    Examples:
        >>> import qrcoverage as qc
        >>> best = qc.best_correction(0.3, 0.9, method="additive")
        >>> round(best.penalty.lam, 3), round(best.intercept, 3), round(best.prediction.M_u, 3)
        (0.246, 1.63, 0.786)

    See also:
        `adjusted_level` and `adjusted_intercept` keep the penalty as it is given.
    """
    choice("method", method, METHODS)
    strict, unit_penalty = raises(on_error), searched_penalty(penalty)
    setting = Setting.parse(gamma, tau, unit_penalty, noise, signal)
    if setting.penalty.is_absent.any():
        raise InvalidValueError(
            f"must have a positive strength, since its multiples are searched, got {unit_penalty}", argument="penalty"
        )
    if strict:
        setting.refuse_unsolvable()

    adjuster, everywhere = Adjuster(setting, method), np.arange(setting.tau.size)
    with ProgressBar(None, "best_correction", progress):
        log_factor, unknowns = best_factor(adjuster)
    unreached = np.isnan(log_factor)
    if strict and unreached.any():
        raise NoSolutionError(
            f"no multiple of {unit_penalty} lets the {method} method reach its target at "
            f"{setting.describe(int(np.argmax(unreached)))}",
            remedies=["use a penalty with a ridge term", KEEP_OTHER_POINTS],
        )
    log_factor[unreached] = 0
    best = replace(adjuster.at(log_factor, everywhere), shape=setting.shape)
    chosen = scaled(unit_penalty, setting.shaped(np.exp(log_factor)))
    changed = adjusted(best, method, adjuster.value(unknowns, everywhere))
    solved = (
        None if unreached.any() else saddle_point(changed, strict=False, near=adjuster.as_start(unknowns, everywhere))
    )
    if solved is not None and (np.abs(solved.coverage - setting.tau) <= _EXACT).all():
        p = reported(changed, solved, chosen)
    else:
        p = adjusted_prediction(best, method, chosen, strict=strict)
    return Correction(method, chosen, p.tau, p.intercept, p)


def searched_penalty(penalty: Penalty | type[L1 | L2 | ElasticNet] | None) -> Penalty:
    """Return the penalty whose multiples are searched. A class stands for its member of strength 1."""
    if penalty is None or penalty is L2:
        return L2(1)
    if penalty is L1:
        return L1(1)
    return ElasticNet(1, 1) if penalty is ElasticNet else penalty  # type: ignore[return-value]
