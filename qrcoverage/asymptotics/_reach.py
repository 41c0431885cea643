"""How far the plain fit and its corrections reach: the ceiling, the critical γ, and the γ of a tolerable bias."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from qrcoverage._base._arguments import Array, Index, Number, choice, levels, real_array, require
from qrcoverage._base._roots import first_crossing
from qrcoverage._base._running import shows_progress
from qrcoverage.asymptotics._adjust import METHODS, ceiling
from qrcoverage.asymptotics._saddle._saddle_point import saddle_point
from qrcoverage.asymptotics._saddle._setting import ModelGrid, Setting, raises
from qrcoverage.model import ConvergenceError, Penalty
from qrcoverage.model._errors import KEEP_OTHER_POINTS
from qrcoverage.model._model import Model

_MOST_ODDS = 1e5  # the searches end at this γ/(1 − γ) without a penalty, and at this γ with one
_LEAST_TOLERANCE = 1e-9  # the accuracy of a coverage
_STRIDES = 0.7 * np.arange(56)  # in log γ: about a doubling each, and enough of them to go from 1e-12 to the end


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
