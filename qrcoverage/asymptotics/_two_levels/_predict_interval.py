"""`predict_interval` and `corrected_interval`: the coverage, the length and the crossing of two-sided intervals."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import EPSILON, Array, Index, InvalidValueError, choice, levels, refuse_disorder, shows_progress
from qrcoverage.asymptotics._corrections import METHODS, adjusted_prediction, best_correction, searched_penalty
from qrcoverage.asymptotics._numerics import increasing_root
from qrcoverage.asymptotics._predict import reported
from qrcoverage.asymptotics._prediction import Prediction, at_threshold, solution_of
from qrcoverage.asymptotics._saddle import CHECK_THE_PROX, Setting, quantile_and_spread, raises, saddle_point
from qrcoverage.asymptotics._two_levels._interval_prediction import IntervalPrediction
from qrcoverage.asymptotics._two_levels._two_fits import at_new_row
from qrcoverage.model import ConvergenceError, Penalty
from qrcoverage.model._internal import KEEP_OTHER_POINTS, Law, MixtureLaw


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
    strict, ends = raises(on_error), _ends(gamma, lower, upper, penalty, noise, signal)
    return joined(*_plain_fits(ends, penalty, strict), strict=strict)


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
    strict, ends = raises(on_error), _ends(gamma, lower, upper, penalty, noise, signal)
    targets = np.array([end.tau for end in ends])
    choice("method", method, (*METHODS, "dual"))
    if method == "dual":
        if tune_penalty:
            raise InvalidValueError("needs the method 'level' or 'additive', got 'dual'", argument="tune_penalty")
        fits = [at_threshold(fit) for fit in _plain_fits(ends, penalty, strict)]
        shifts = np.array([np.ravel(fit.kappa * fit.threshold) for fit in fits])
        return joined(*fits, strict=strict, correction=Corrected(method, targets, shifts))
    if tune_penalty:
        laws: dict[str, Any] = {"penalty": penalty, "noise": ends[0].noise, "signal": ends[0].signal}
        best = [best_correction(gamma, end.shaped(end.tau), method=method, on_error=on_error, **laws) for end in ends]
        fits = [each.prediction for each in best]
    else:
        fits = [adjusted_prediction(end, method, penalty, strict=strict) for end in ends]
    return joined(*fits, strict=strict, correction=Corrected(method, targets, 0 * targets))


def _ends(
    gamma: ArrayLike, lower: ArrayLike, upper: ArrayLike, penalty: Penalty | None, noise: object, signal: object
) -> list[Setting]:
    lower, upper = levels("lower", lower), levels("upper", upper)
    setting = Setting.parse(gamma, 0.5, penalty, noise, signal, lower=lower, upper=upper)
    lower, upper = setting.flat(lower), setting.flat(upper)
    refuse_disorder(lower, upper)
    return [replace(setting, tau=end) for end in (lower, upper)]


def _plain_fits(ends: list[Setting], penalty: Penalty | None, strict: bool) -> list[Prediction]:
    """Solve both ends in one go."""
    every = np.arange(ends[0].tau.size)
    both = replace(ends[0].take(np.tile(every, 2)), tau=np.r_[ends[0].tau, ends[1].tau])
    solved = saddle_point(both, strict=strict)
    return [reported(end, solved.take(every + k * every.size), penalty) for k, end in enumerate(ends)]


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
    quantiles, shaped = _noise_quantile(setting.noise, targets), setting.shaped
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


def _noise_quantile(noise: Law, levels: Array) -> Array:
    """Return the quantiles of the noise. A mixture knows them only roughly, so those are refined."""
    if not isinstance(noise, MixtureLaw) or noise.size == 1:
        return noise.rough_quantile(levels)
    wanted, places = np.unique(levels, return_inverse=True)
    start, spread = quantile_and_spread(noise, wanted)

    def excess(x: Array, i: Index) -> Array:
        return noise.blurred(start[i], x, np.zeros(i.size))[0] - wanted[i]

    shift = increasing_root(excess, np.zeros(wanted.size), spread / 8, EPSILON * spread, doublings=60)
    return (start + shift)[places].reshape(levels.shape)
