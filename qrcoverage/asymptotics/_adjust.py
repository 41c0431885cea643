"""The level, or the fixed intercept, whose limiting coverage is exactly τ, and how far the fit and each of them reach.

These are the limits of the paper's tuned level (2.1) and tuned intercept (2.4), by Corollary 4.1 and Theorem 4.2. Their
ceilings are the plateaus of its Figures 2 and 4, which it does not compute. Each ceiling is a program of its own.

As the level goes to 1, the duals divided by 1 − τ are clipped from below only, and the penalty, which now outweighs the
loss, confines the coefficients to the set where it is least. As a fixed intercept c grows, everything measured in
units of c sees no noise, no signal, and only the slopes that the penalty has at infinity.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from qrcoverage._base._arguments import Array, ArrayLike, Index, Number, choice, levels, real_array, require
from qrcoverage._base._refusals import Remedy, warn
from qrcoverage._base._roots import first_crossing
from qrcoverage._base._running import shows_progress
from qrcoverage.model import L2, ConvergenceError, NoSolutionError, Penalty, QRCoverageWarning
from qrcoverage.model._enough_rows import ADD_A_PENALTY
from qrcoverage.model._errors import KEEP_OTHER_POINTS
from qrcoverage.model._law import MOMENT_MARGIN
from qrcoverage.model._mixture import ZERO
from qrcoverage.model._model import Model
from ._numerics._normal import upper_tail
from ._predict import Prediction, reported
from ._saddle._loss_side import one_sided_dual_moments
from ._saddle._saddle_point import SaddlePoint, saddle_point
from ._saddle._setting import ModelGrid, Setting, interpolates, raises

SETTING_NAMES = {"level": "level", "additive": "intercept"}  # what each method sets
METHODS = tuple(SETTING_NAMES)
# How far the search goes: in the logit of the level, or in the asinh of the intercept's shift over the spread of Z.
_STOPS = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6.5, 8, 10, 12, 15, 18, 22, 26, 30.0])
_MOST_LOGIT = 30.0  # nearer to 1, a float no longer tells levels apart finely enough
_HIGHEST_EXACT_LEVEL = 1 - 1e-10
_ALREADY_COVERS = 1e-14  # a bias this small is rounding, and has no sign to follow

_MOST_ODDS = 1e5  # the searches end at this γ/(1 − γ) without a penalty, and at this γ with one
_LEAST_TOLERANCE = 1e-9  # the accuracy of a coverage
_STRIDES = 0.7 * np.arange(56)  # in log γ: about a doubling each, and enough of them to go from 1e-12 to the end


@shows_progress
def adjusted_level(
    gamma: ArrayLike,
    tau: ArrayLike,
    *,
    penalty: Penalty | None = None,
    noise: object = None,
    signal: object = None,
    on_error: Literal["raise", "nan"] = "raise",
) -> Number:
    """Return the level at which to fit so that the limiting coverage is exactly τ.

    If several levels do, this is the first one on the way from τ. The arguments are those of `predict`.

    Raises:
        NoSolutionError: If no level reaches τ. The message gives the best coverage that can be had.

    Examples:
        >>> import qrcoverage as qc
        >>> level = qc.adjusted_level(0.05, 0.9)
        >>> round(level, 4), round(qc.predict(0.05, level).coverage, 8)
        (0.9222, 0.9)

    See also:
        `best_correction` also chooses a penalty, and `LevelAdjustedRegressor` finds the level from data.
    """
    strict, setting = raises(on_error), Setting.parse(gamma, tau, Model.of(penalty, noise, signal))
    level = adjustment(setting, "level", strict=strict)
    _warn_if_rounded(setting, level)
    return setting.shaped(level)


@shows_progress
def adjusted_intercept(
    gamma: ArrayLike,
    tau: ArrayLike,
    *,
    penalty: Penalty | None = None,
    noise: object = None,
    signal: object = None,
    on_error: Literal["raise", "nan"] = "raise",
) -> Number:
    """Return the value at which to fix the intercept so that a fit at level τ has the limiting coverage τ.

    If several do, this is the first one on the way from the fitted intercept. The arguments are those of `predict`.

    Raises:
        NoSolutionError: If no intercept reaches τ. The message gives the best coverage that can be had.

    Examples:
        >>> import qrcoverage as qc
        >>> c = qc.adjusted_intercept(0.1, 0.9)
        >>> round(c, 4), round(qc.predict(0.1, 0.9, intercept=c).coverage, 8)
        (1.5599, 0.9)

    See also:
        `best_correction` also chooses a penalty, and `AdditiveAdjustedRegressor` finds the intercept from data.
    """
    strict, setting = raises(on_error), Setting.parse(gamma, tau, Model.of(penalty, noise, signal))
    return setting.shaped(adjustment(setting, "additive", strict=strict))


def _warn_if_rounded(setting: Setting, level: Array) -> None:
    """Warn of an adjusted level so near to 1 that no float gives the coverage to seven digits."""
    for i in np.flatnonzero(level > _HIGHEST_EXACT_LEVEL)[:1]:
        warn(
            f"the adjusted level at {setting.describe(int(i))} is 1 − {1 - level[i]:.1e}, and its rounding moves the "
            "coverage",
            QRCoverageWarning,
            remedies=["use a stronger penalty"],
        )


def adjusted(setting: Setting, method: str, value: Array) -> Setting:
    """Return `setting` with `value` as its level or its fixed intercept."""
    if method == "level":
        return replace(setting, tau=value)
    return replace(setting, model=replace(setting.model, intercept=value))


def adjusted_prediction(setting: Setting, method: str, *, strict: bool) -> Prediction:
    """Return the prediction at the adjusted level or intercept. If not `strict`, it is NaN where there is none."""
    value = adjustment(setting, method, strict=strict)
    if method == "level":
        _warn_if_rounded(setting, value)
    found = np.isfinite(value)
    changed = adjusted(setting, method, np.where(found, value, setting.tau))
    solved = SaddlePoint(*np.where(found, saddle_point(changed, strict=strict), np.nan))
    return reported(adjusted(setting, method, value), solved)


def adjustment(setting: Setting, method: str, *, strict: bool) -> Array:
    """Return the adjusted level or intercept at every point. If not `strict`, that is NaN where there is none."""
    tau, plain = setting.tau, saddle_point(setting, strict=strict)
    side = np.where(plain.coverage <= tau, 1.0, -1.0)
    if method == "level":
        path = np.clip(logit(tau) + side * _STOPS[:, None], -_MOST_LOGIT, _MOST_LOGIT)
    else:
        path = side * _STOPS[:, None]
    unit = np.hypot(np.exp(plain.log_M_u), setting.model.noise.quantile_and_spread(tau)[1])

    def value(u: Array, i: Index) -> Array:
        at: Array = expit(u) if method == "level" else plain.anchor[i] + (plain.offset[i] + unit[i] * np.sinh(u))
        return at

    points = np.flatnonzero(np.abs(plain.coverage - tau) > _ALREADY_COVERS)

    latest = np.array(plain)

    def surplus(u: Array, j: Index) -> Array:
        i = points[j]
        solved = saddle_point(
            adjusted(setting.take(i), method, value(u, i)), strict=False, near=SaddlePoint(*latest[:, i])
        )
        latest[:, i] = np.where(np.isnan(solved.coverage), latest[:, i], solved)
        return side[i] * (solved.coverage - tau[i])

    crossing = first_crossing(surplus, path[:, points])
    found = np.where(np.isnan(plain.coverage), np.nan, tau if method == "level" else plain.anchor + plain.offset)
    found[points] = value(crossing.root, points)
    if strict and np.isnan(crossing.root).any():
        j = int(np.argmax(np.isnan(crossing.root)))
        raise _why_not(
            setting.take(points[[j]]), method, side[points[[j]]], crossing.peak[j], bool(crossing.complete[j])
        )
    return found


def _why_not(point: Setting, method: str, side: Array, peak: float, complete: bool) -> Exception:
    tau, name = point.tau[0], SETTING_NAMES[method]
    at_limit = side[0] * (ceiling(point, method, side)[0] - tau)
    if not peak < 0 or not (complete or at_limit <= 0):
        return ConvergenceError(f"the search for the adjusted {name} did not converge at {point.describe(0)}")
    best = tau + side[0] * (max(peak, at_limit) if at_limit <= 0 else peak)
    stronger = Remedy("use a stronger penalty, or a ridge such as {}", "penalty", L2(0.1))
    return NoSolutionError(
        f"no {name} gives the coverage {tau:.10g} at gamma = {point.gamma[0]:.10g}: the best coverage that can be had "
        f"is {best:.6g}",
        remedies=[
            ADD_A_PENALTY if point.penalty_side.is_absent[0] else stronger,
            Remedy("let {} choose one", "best_correction"),
        ],
    )


def ceiling(setting: Setting, method: str, side: Array) -> Array:
    """Return the limit of the coverage as the adjustment goes up (`side` 1) or down (−1). NaN if the solver fails."""
    coverage = (side + 1) / 2
    solvable = setting.is_solvable
    if method == "additive":  # no bounded set of coefficients can make up for an infinite intercept
        interpolating = interpolates(setting.gamma, setting.penalty_side, lambda i: np.full(i.size, np.inf))
        solvable = ~(setting.error_lacks_moment(2) | interpolating)
    i = np.flatnonzero((setting.gamma > 0) & solvable)
    if i.size:
        coverage[i] = (_level_limit if method == "level" else _additive_limit)(setting.take(i), side[i])
    return np.where(solvable, coverage, np.nan)


def _level_limit(setting: Setting, side: Array) -> Array:
    coverage = (side + 1) / 2
    limit, unbounded_fraction, is_flat = setting.penalty_side.strong_limit()

    # An outer tail with no variance makes M_u infinite, so that Z is Gaussian and its window has a closed form.
    infinite_variance = np.where(side > 0, *setting.model.noise.tail_indices[::-1]) <= 2 + MOMENT_MARGIN
    i = np.flatnonzero(is_flat & infinite_variance & (unbounded_fraction > 0))
    p = unbounded_fraction[i] * setting.gamma[i]
    coverage[i] = ndtr(side[i] * (-ndtri(p) + p * upper_tail(-ndtri(p))[1]))

    i = np.flatnonzero(is_flat & ~infinite_variance)
    if i.size:
        # The level now only says which side is clipped. This one puts the start of the search in the right place.
        level = 0.5 + side[i] * (0.5 - np.minimum(setting.gamma[i], 1) / 4)
        limiting = replace(replace(setting, penalty_side=limit).take(i), tau=level)
        equations = replace(limiting.equations(), moments=one_sided_dual_moments)
        coverage[i] = saddle_point(limiting, strict=False, equations=equations).coverage
    return coverage


def _additive_limit(setting: Setting, side: Array) -> Array:
    coverage = (side + 1) / 2
    limit, has_finite_slope = setting.penalty_side.recession_limit()
    i = np.flatnonzero(has_finite_slope)
    if i.size:
        limiting = replace(setting, model=Model(noise=ZERO, signal=ZERO, intercept=side), penalty_side=limit).take(i)
        coverage[i] = saddle_point(limiting, strict=False).coverage
    return coverage


@shows_progress
def coverage_ceiling(
    gamma: ArrayLike,
    tau: ArrayLike,
    *,
    method: Literal["level", "additive"] = "level",
    penalty: Penalty | None = None,
    noise: object = None,
    signal: object = None,
    on_error: Literal["raise", "nan"] = "raise",
) -> Number:
    """Return the limiting coverage as the level goes to 1, or as the fixed intercept goes to ∞.

    For τ < ½ the adjustment runs the other way, to level 0 or to −∞, and the result is a floor under P(Y ≤ prediction).
    Any built-in penalty raises the level ceiling to 1, and any ridge term the additive one. The other arguments are
    those of `predict`.

    Examples:
        >>> import qrcoverage as qc
        >>> round(qc.coverage_ceiling(0.2, 0.9), 5), round(qc.coverage_ceiling(0.3, 0.9, method="additive"), 4)
        (0.82977, 0.8607)

    See also:
        `critical_gamma` gives the γ at which this ceiling falls to τ.
    """
    strict, setting = raises(on_error), Setting.parse(gamma, tau, Model.of(penalty, noise, signal))
    choice("method", method, METHODS)
    if strict:
        setting.refuse_unsolvable()
    limit = ceiling(setting, method, _outwards(setting.tau))
    return _checked(setting, limit, strict, lambda point: f"the ceiling at {setting.describe(point)}")


@shows_progress
def critical_gamma(
    tau: ArrayLike,
    *,
    method: Literal["level", "additive"] = "level",
    penalty: Penalty | None = None,
    noise: object = None,
    signal: object = None,
    on_error: Literal["raise", "nan"] = "raise",
) -> Number:
    """Return the least γ at which `coverage_ceiling` falls to τ, so that the correction stops working.

    If it never does, the result is the end of the range of γ: 1 without a penalty, and ∞ with one.

    Examples:
        >>> import qrcoverage as qc
        >>> round(qc.critical_gamma(0.9), 5), round(qc.critical_gamma(0.9, method="additive"), 4)
        (0.1096, 0.1991)

    See also:
        `best_correction` adds the penalty with which a correction works beyond this γ.
    """
    strict, grid = raises(on_error), ModelGrid.of(Model.of(penalty, noise, signal), tau=tau)
    taus = grid.flat(levels("tau", tau))
    choice("method", method, METHODS)
    if strict:
        grid.refuse_unsolvable()

    def shortfall(at: Setting, _: Index) -> Array:
        side = _outwards(at.tau)
        return side * (at.tau - ceiling(at, method, side))

    # The ceiling falls short of 1 by about γ, so the search starts well below γ = 1 − τ.
    found = _least_gamma(grid, taus, shortfall, np.minimum(taus, 1 - taus) / 8)
    return _checked(grid, found, strict, lambda point: f"the critical gamma at tau = {taus[point]:.10g}")


@shows_progress
def max_gamma(
    tau: ArrayLike,
    tolerance: ArrayLike,
    *,
    penalty: Penalty | None = None,
    noise: object = None,
    signal: object = None,
    on_error: Literal["raise", "nan"] = "raise",
) -> Number:
    """Return the largest d/n up to which the coverage stays within `tolerance` of τ.

    If the bias never grows that large, the result is the end of the range of γ: 1 without a penalty, and ∞ with one.

    Examples:
        >>> import qrcoverage as qc
        >>> round(qc.max_gamma(0.9, 0.01), 5)
        0.02458

    See also:
        `sample_size` gives the number of rows for a given d.
    """
    allowed = real_array("tolerance", tolerance)
    is_allowed = (allowed >= _LEAST_TOLERANCE) & (allowed < 1)
    require("tolerance", allowed, is_allowed, f"at least {_LEAST_TOLERANCE:g} and below 1")
    strict, grid = raises(on_error), ModelGrid.of(Model.of(penalty, noise, signal), tau=tau, tolerance=allowed)
    taus, allowed = grid.flat(levels("tau", tau)), grid.flat(allowed)
    if strict:
        grid.refuse_unsolvable()

    def excess(at: Setting, i: Index) -> Array:
        bias: Array = np.abs(saddle_point(at, strict=False).coverage - at.tau)
        return bias / allowed[i] - 1

    # The bias never exceeds the fraction of interpolated rows, which never exceeds γ.
    found = _least_gamma(grid, taus, excess, allowed)
    return _checked(grid, found, strict, lambda point: f"the largest gamma at tau = {taus[point]:.10g}")


def _outwards(tau: Array) -> Array:
    return np.where(tau >= 0.5, 1.0, -1.0)


def _least_gamma(grid: ModelGrid, tau: Array, f: Callable[[Setting, Index], Array], start: Array) -> Array:
    """Return the least γ above `start` at which f, given some points and their indices, turns non-negative."""
    is_absent = grid.penalty_side.is_absent

    def gamma(u: Array, i: Index) -> Array:
        return np.where(is_absent[i], expit(u), np.exp(u))

    path = np.minimum(np.log(start) + _STRIDES[:, None], np.log(_MOST_ODDS))
    crossing = first_crossing(lambda u, i: f(grid.take(i).at(gamma(u, i), tau[i]), i), path)
    never = crossing.complete & (crossing.peak < 0)
    return np.where(never, np.where(is_absent, 1, np.inf), gamma(crossing.root, np.arange(start.size)))


def _checked(grid: ModelGrid, values: Array, strict: bool, name: Callable[[int], str]) -> Number:
    if strict and np.isnan(values).any():
        raise ConvergenceError(
            f"{name(int(np.argmax(np.isnan(values))))} did not converge", remedies=[KEEP_OTHER_POINTS]
        )
    return grid.shaped(values)
