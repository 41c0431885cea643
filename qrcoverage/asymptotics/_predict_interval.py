"""`predict_interval` and `corrected_interval`: the coverage, the length and the crossing of two-sided intervals."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from qrcoverage._base._arguments import Array, ArrayLike, Number, brief, choice, levels, non_negative, refuse_disorder
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._running import shows_progress
from qrcoverage.model import ConvergenceError, Penalty
from qrcoverage.model._errors import KEEP_OTHER_POINTS
from qrcoverage.model._model import Model
from ._adjust import METHODS, adjusted_prediction
from ._best import best_correction, searched_penalty
from ._predict import Prediction, at_threshold, reported, solution_of
from ._result import ModelResult, interval_in_words
from ._saddle._saddle_point import CHECK_THE_PROX, saddle_point
from ._saddle._setting import ModelGrid, Setting, raises
from ._two_fits import at_new_row

_ARGUMENTS = ("gamma", "lower_level", "upper_level")
_ANSWERS = ("coverage", "unswapped_coverage", "crossing", "length", "oracle_length", "correlation", "converged")
_TUNED = "tuned for each end"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class IntervalPrediction(ModelResult):
    """The limit of an interval between two quantile regressions that are fitted to the same rows.

    This goes past the paper: it is derived, and confirmed by simulation, but not proved. Each number is a float, or a
    read-only array if an argument was one.

    Attributes:
        gamma: The aspect ratio d/n.
        lower_level: The fraction of new rows that should lie below the lower end.
        upper_level: The fraction that should lie below the upper end.
        method: None for plain fits, or the correction that `corrected_interval` applied.
        coverage: The chance that a new row lies between the ends, which are swapped where they cross, as
            `IntervalRegressor` does.
        unswapped_coverage: The same if an interval whose ends cross counts as empty.
        crossing: The chance that the ends cross at a new row.
        length: The mean distance between the ends.
        oracle_length: The distance between the two quantiles of the noise, which is the length with infinite data.
        correlation: The cosine between the errors β̂ − β̃ of the two fits. It is 0 if one of them has no error, and at
            γ = 0 it is the limit as γ falls to 0.
        converged: False where `on_error="nan"` has left NaN in place of an answer.
        lower: The `Prediction` for the lower end. Its `coverage` is that of the end, after any correction.
        upper: That for the upper end. `penalty` is its penalty, and the lower end's too unless `tune_penalty` chose.
    """

    gamma: Number
    lower_level: Number
    upper_level: Number
    method: str | None
    coverage: Number
    unswapped_coverage: Number
    crossing: Number
    length: Number
    oracle_length: Number
    correlation: Number
    converged: Number
    lower: Prediction
    upper: Prediction
    _gap: Number = field()
    _gap_sd: Number = field()

    @property
    def _shares_penalty(self) -> bool:
        return self.lower.penalty is self.upper.penalty or self.lower.penalty == self.upper.penalty

    @property
    def _model(self) -> Model:
        return replace(self.upper._model, intercept=None)  # where a correction fixes it, each end has its own

    @property
    def length_law(self) -> Any:
        """The law of the length over new rows: a frozen `scipy.stats.foldnorm`, since upper − lower is normal."""
        from scipy import stats

        return stats.foldnorm(np.abs(self._gap) / self._gap_sd, scale=self._gap_sd)

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments and the answers by name. The two fits have their own, in `lower` and `upper`."""
        arguments, answers = self._attributes(*_ARGUMENTS), self._attributes(*_ANSWERS) | self._model.names()
        if self.method is None:
            return arguments | self.upper._setting.numbers(self.penalty) | answers
        penalty = brief(self.penalty) if self._shares_penalty else _TUNED
        return arguments | {"method": self.method} | answers | {"penalty": penalty}

    def _title(self) -> str:
        return "IntervalPrediction (derived and observed, not proved)"

    def _rows(self) -> dict[str, object]:
        model = self._model.rows() | ({} if self._shares_penalty else {"penalty": _TUNED})
        method = [] if self.method is None else ["method"]
        answers = _ANSWERS[:-1] if np.all(self.converged) else _ANSWERS
        return self._attributes(*_ARGUMENTS) | model | self._attributes(*method, *answers)

    def _remarks(self) -> list[str]:
        if self.converged is not True or not self.oracle_length:
            return []
        target, relative_length = self.upper_level - self.lower_level, self.length / self.oracle_length
        return [interval_in_words(target, self.coverage, self.crossing, relative_length)]


@shows_progress
def predict_interval(
    gamma: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    penalty: Penalty | None = None,
    noise: object = None,
    signal: object = None,
    on_error: Literal["raise", "nan"] = "raise",
) -> IntervalPrediction:
    """Predict the interval between quantile regressions at two levels, as n → ∞ with d/n → γ.

    Each level is solved as in `predict`, and one more equation gives the correlation of the two fits' errors. This
    goes past the paper: it is confirmed by simulation, and not proved.

    `gamma`, the levels and the strengths of the penalty broadcast, and are solved together. The keywords are those of
    `predict`.

    Args:
        gamma: The aspect ratio d/n.
        lower: The level of the lower end, such as 0.05.
        upper: The level of the upper end, which must be higher.

    Examples:
        >>> import qrcoverage as qc
        >>> p = qc.predict_interval(0.5, 0.1, 0.9)
        >>> round(p.coverage, 3), round(p.crossing, 3), round(p.length, 3)
        (0.404, 0.203, 1.799)

    See also:
        `corrected_interval` for ends that cover their levels, and `interval_sample_size` for the rows that it needs.
    """
    strict, ends = raises(on_error), _ends(gamma, lower, upper, Model.of(penalty, noise, signal))
    return joined(*_plain_fits(ends, strict), strict=strict)


@shows_progress
def corrected_interval(
    gamma: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    method: Literal["level", "additive", "dual"] = "level",
    penalty: Penalty | None = None,
    tune_penalty: bool = False,
    noise: object = None,
    signal: object = None,
    on_error: Literal["raise", "nan"] = "raise",
) -> IntervalPrediction:
    """Predict the interval whose two ends are each corrected to cover exactly at their levels.

    Its `length` over its `oracle_length` is the price of the method. Its `coverage` is upper − lower, and slightly more
    if the ends ever cross. The other arguments are those of `predict_interval`.

    Args:
        method: "level", "additive", or "dual" for the fixed dual threshold.
        tune_penalty: Whether each end takes the multiple of the penalty, or of a ridge if there is none, that
            `best_correction` chooses for it. As there, the penalty may then be a class, such as `L1`. The dual
            threshold has no such choice.

    Raises:
        NoSolutionError: If the method cannot reach a level.

    Examples:
        >>> import qrcoverage as qc
        >>> p = qc.corrected_interval(0.3, 0.05, 0.95, tune_penalty=True)
        >>> round(p.coverage, 3), round(p.length / p.oracle_length, 2)
        (0.9, 1.33)

    See also:
        `IntervalRegressor` applies the same corrections to data.
    """
    penalty = searched_penalty(penalty) if tune_penalty else penalty
    strict, ends = raises(on_error), _ends(gamma, lower, upper, Model.of(penalty, noise, signal))
    targets = np.array([end.tau for end in ends])
    choice("method", method, (*METHODS, "dual"))
    if method == "dual":
        if tune_penalty:
            raise InvalidValueError("needs the method 'level' or 'additive', got 'dual'", argument="tune_penalty")
        fits = [at_threshold(fit) for fit in _plain_fits(ends, strict)]
        shifts = np.array([np.ravel(fit.kappa * fit.threshold) for fit in fits])
        return joined(*fits, strict=strict, correction=Corrected(method, targets, shifts))
    if tune_penalty:
        laws = ends[0].model.keywords
        best = [best_correction(gamma, end.shaped(end.tau), method=method, on_error=on_error, **laws) for end in ends]
        fits = [each.prediction for each in best]
    else:
        fits = [adjusted_prediction(end, method, strict=strict) for end in ends]
    return joined(*fits, strict=strict, correction=Corrected(method, targets, 0 * targets))


def _ends(gamma: ArrayLike, lower: ArrayLike, upper: ArrayLike, model: Model) -> list[Setting]:
    lower, upper = levels("lower", lower), levels("upper", upper)
    grid = ModelGrid.of(model, gamma=gamma, lower=lower, upper=upper)
    gamma, lower, upper = map(grid.flat, (non_negative("gamma", gamma), lower, upper))
    refuse_disorder(lower, upper)
    return [grid.at(gamma, end) for end in (lower, upper)]


def _plain_fits(ends: list[Setting], strict: bool) -> list[Prediction]:
    """Solve both ends in one go."""
    every = np.arange(ends[0].tau.size)
    both = replace(ends[0].take(np.tile(every, 2)), tau=np.r_[ends[0].tau, ends[1].tau])
    solved = saddle_point(both, strict=strict)
    return [reported(end, solved.take(every + k * every.size)) for k, end in enumerate(ends)]


class Corrected(NamedTuple):
    """The method that made two fits, the levels that it aimed at, and what it adds to each fit's predictions."""

    method: str | None
    levels: Array
    shifts: Array


def joined(
    lower: Prediction, upper: Prediction, *, strict: bool = True, correction: Corrected | None = None
) -> IntervalPrediction:
    """Return the interval between two fits to the same rows."""
    first, second = solution_of(lower), solution_of(upper)
    setting, taus = first.setting, np.array([first.setting.tau, second.setting.tau])
    method, targets, shifts = correction or Corrected(None, taus, 0 * taus)
    new_row, angle = at_new_row(first, second, shifts)
    if strict and np.isnan(angle).any():
        raise ConvergenceError(
            f"the correlation of the two fits did not converge at {setting.describe(int(np.argmax(np.isnan(angle))))}",
            remedies=[CHECK_THE_PROX, KEEP_OTHER_POINTS],
        )
    quantiles, shaped = setting.model.noise.quantile(targets), setting.shaped
    return IntervalPrediction(
        gamma=lower.gamma,
        lower_level=shaped(targets[0]),
        upper_level=shaped(targets[1]),
        method=method,
        coverage=shaped(np.minimum(new_row.in_order + new_row.reversed, 1)),
        unswapped_coverage=shaped(new_row.in_order),
        crossing=shaped(new_row.crossing),
        length=shaped(new_row.length),
        oracle_length=shaped(quantiles[1] - quantiles[0]),
        correlation=shaped(np.sin(np.pi / 2 - angle)),
        converged=shaped(np.isfinite(angle)),
        lower=lower,
        upper=upper,
        _gap=shaped(new_row.gap),
        _gap_sd=shaped(new_row.gap_sd),
    )
