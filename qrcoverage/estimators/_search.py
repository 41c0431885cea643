"""The search at one penalty: what it aims at, and how it tunes one parameter, or a level for each marked group."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.special import expit

from qrcoverage._base._arguments import COUNT_ROUNDING, Array, brief
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError, warn
from qrcoverage._base._tables import column_positions
from qrcoverage.model import Penalty, SmallSampleWarning
from qrcoverage.model._enough_rows import fewest_rows
from qrcoverage.solvers._certified_solve import Certified, solve
from qrcoverage.solvers._task import Data, is_penalised, make_task
from ._counting import CalibrationRows, gaps_left_out, kish_rows, supported_level

# The duals sum to 0, so some row is always missed when left out.
FEWEST_GAPS = 2

_MOST_FITS = 60  # the bracket shrinks by a quarter or more in each, so this is far more than a search needs
# After this many fits, a coverage within 1/n will do.
_PATIENCE = 12
_FITS_BEFORE_JUMPS = 4  # a search that is not over by then is likely to be stuck at a tie
_SLIVER = 1e-3  # a change in level of this fraction of one row is too small to be worth a fit
# About how far the logit of the level must go to raise that of the coverage by 1. The bias makes it more than 1.
LEVEL_UNIT = 1.3

_SWEEPS = 6  # over the groups. One group's level moves the others' counts by a row or two, so a few sweeps settle all.


@dataclass(frozen=True)
class Goal:
    """What a search aims at, as an upper quantile of sign·y.

    Attributes:
        tau: The level that was asked for.
        coverage: The leave-one-out coverage to reach: τ, or more for an assurance.
        counts: What each row counts for: 1 without weights, and with them so much that the sum is Kish's n.
        may_fall_short: Whether one row too few will do, as one too many does.
    """

    tau: float
    sign: float
    coverage: float
    counts: Array
    may_fall_short: bool = True

    @classmethod
    def of(cls, tau: float, sign: float, weights: Array, assurance: float | None, noun: str = "rows") -> Self:
        """Aim at τ among the rows of positive weight, or at the higher count that an assurance needs."""
        rows = kish_rows(weights)
        counts = weights * (rows / weights.sum())
        if assurance is None:
            return cls(tau, sign, tau, counts)
        n = int(rows)
        counted = CalibrationRows(
            n, FEWEST_GAPS, int, noun if rows == np.count_nonzero(weights) else f"effective {noun}"
        )
        return cls(tau, sign, (n + 1 - gaps_left_out(counted, tau, assurance)) / n, counts, may_fall_short=False)

    @cached_property
    def rows(self) -> float:
        """The sum of the counts."""
        return round(float(self.counts.sum()), 8)  # so that a whole number of rows stays whole

    @cached_property
    def slack(self) -> float:
        """The largest surplus or shortfall that is accepted: one row, or more if a single row weighs more."""
        return max(float(self.counts.max()) / (1 + self.may_fall_short), 1.0)

    def is_reached(self, surplus: float) -> bool:
        """Tell whether this surplus of covered rows, which is negative for a shortfall, is accepted."""
        return -self.may_fall_short - COUNT_ROUNDING <= surplus / self.slack <= 1 + COUNT_ROUNDING

    def distance(self, surplus: float) -> float:
        """Return how bad a surplus is. Where it may not fall short, one row too few is worse than two too many."""
        return abs(surplus) if self.may_fall_short or surplus > -COUNT_ROUNDING else 2 * abs(surplus) + 1


@dataclass(slots=True)
class Attempt:
    """One fit in a search.

    Attributes:
        parameter: What is being tuned: the logit of the level, or the fixed intercept.
        covered: For each row, 1 if it is covered when left out, and 0 if not.
        surplus: The covered rows less those aimed at. It is infinite for a fit that is too high to be determined.
        fits: How many fits the search took.
        group_parameters: With balanced groups, the parameter of each.
    """

    penalty: Penalty | None
    parameter: float
    result: Certified
    covered: Array
    surplus: float
    fits: int = 1
    group_parameters: Array | None = None


def count_covered(data: Data, goal: Goal, result: Certified, boundary: float = 0.0) -> tuple[Array, float]:
    """Return `covered` and `surplus` of a fit, reading η < boundary as covered.

    Two kinds of fit have arbitrary duals, and are judged by their residuals: a constant on tied targets, and a perfect
    fit. If the target coverage falls within the jump at the fit, it is that quantile, and its surplus is 0.
    """
    solution, target = result.solution, goal.rows * goal.coverage
    if _has_arbitrary_duals(result):
        below = float(goal.counts @ ((data.y < solution.beta0) & ~solution.on_fit))
        covered = (data.y < solution.beta0) | solution.on_fit
        return covered.astype(float), min(max(target, below), float(goal.counts @ covered)) - target
    covered = np.where(solution.on_fit, solution.eta < boundary, solution.eta < 0)
    return covered.astype(float), float(goal.counts @ covered) - target


def loo_coverage_of(attempt: Attempt, goal: Goal) -> float:
    """Return the leave-one-out estimate of P(Y ≤ prediction), for a fit to sign·y.

    A row that ties with others on the fit stays on it when left out, and so counts whichever way y was mirrored.
    """
    solution = attempt.result.solution
    equal = solution.on_fit if _has_arbitrary_duals(attempt.result) else solution.tied
    return float(np.average(equal | (attempt.covered == (goal.sign > 0)), weights=goal.counts))


def _has_arbitrary_duals(result: Certified) -> bool:
    solution = result.solution
    perfect = solution.tied.all() and not is_penalised(result.task)
    return bool(perfect or (solution.tied.any() and not solution.beta.any()))


def secant_search(
    evaluate: Callable[[float, Certified | None], Attempt],
    start: float,
    limits: tuple[float, float],
    unit: float,
    goal: Goal,
    previous: Attempt | None,
    jumps: Array | None = None,
) -> Attempt:
    """Return the attempt nearest to the goal, by secant steps on the logit of the coverage, kept inside a bracket.

    Args:
        evaluate: Fits at a parameter value, starting from the given result.
        start: The first parameter value.
        limits: The least and the greatest parameter value.
        unit: Roughly how far the parameter must go to raise the logit of the coverage by 1.
        goal: What to reach.
        previous: An attempt to start the first fit from.
        jumps: Values of the parameter at which the coverage may jump, and which are worth trying exactly.
    """
    best = attempt = evaluate(min(max(start, limits[0]), limits[1]), previous.result if previous else None)
    n, tau = goal.rows, goal.coverage
    low: Attempt | None = None
    high: Attempt | None = None
    fits, stride = 1, 0.0

    def error(attempt: Attempt) -> float:
        count = n * tau + min(attempt.surplus, n - n * tau)
        return logit((count + 0.5) / (n + 1)) - logit((n * tau + 0.5) / (n + 1))

    while fits < _MOST_FITS and goal.distance(best.surplus) > (0.5 if fits < _PATIENCE else 1) + COUNT_ROUNDING:
        low, high = (attempt, high) if attempt.surplus < 0 else (low, attempt)
        if low and high:
            width = high.parameter - low.parameter
            if width < _SLIVER * unit / n:
                break
            parameter = low.parameter + width * min(max(error(low) / (error(low) - error(high)), 0.25), 0.75)
            if (
                jumps is not None
                and fits > _FITS_BEFORE_JUMPS
                and (inside := jumps[(low.parameter < jumps) & (jumps < high.parameter)]).size
            ):
                parameter = float(inside[np.abs(inside - parameter).argmin()])
        else:
            stride = max(2 * stride, unit * abs(error(attempt)))
            parameter = min(max(attempt.parameter - math.copysign(stride, attempt.surplus), limits[0]), limits[1])
            if parameter == attempt.parameter:
                break
        attempt = evaluate(parameter, attempt.result)
        fits += 1
        if goal.distance(attempt.surplus) <= goal.distance(best.surplus) + COUNT_ROUNDING:
            best = attempt
    best.fits = fits
    return best


def highest_level(n: float) -> float:
    """Return the last level worth trying. Past 1 − 1/n no row lies above the fit, and a rise only adds to a penalty."""
    return 1 - _SLIVER / n


def logit(p: float) -> float:
    """Return log(p/(1 − p))."""
    return math.log(p / (1 - p))


@dataclass(frozen=True)
class Balance:
    """The groups that some indicator columns mark.

    Attributes:
        columns: The positions of the indicators, which the fits leave unpenalised.
        members: A column of 0 and 1 for each group. The last is the unmarked rows, or all rows if the groups overlap.
        start: The first value of each group's parameter. The logit of a row's level is the sum over its groups.
    """

    columns: list[int]
    names: list[str]
    members: Array
    goals: list[Goal]
    start: Array

    @classmethod
    def of(
        cls, balance: object, data: Data, labels: tuple[object, ...] | None, goal: Goal, assurance: float | None
    ) -> Self:
        """Find the groups, and warn of each that is too small for the level."""
        columns = _positions(balance, labels, data.X.shape[1])
        names = [str(labels[j]) if labels else f"column {j}" for j in columns]
        marks = [_marked(data.X[:, j], name) for j, name in zip(columns, names, strict=True)]
        times = np.sum(marks, axis=0)
        overlap = times.max() > 1
        if overlap or not times.all():
            marks, names = [*marks, (times == 0) | overlap], [*names, "all rows" if overlap else "the other rows"]
        goals = []
        for mark, name in zip(marks, names, strict=True):
            if mark.any():
                goals.append(
                    _goal_of_group(Goal.of(goal.tau, goal.sign, data.weights * mark, assurance, f"rows of {name!r}"))
                )
            if (n := math.floor(goals[-1].rows) if mark.any() else 0) < fewest_rows(goal.tau):
                quantile = goal.tau if goal.sign > 0 else 1 - goal.tau
                warn(
                    f"The group {name!r} is too small for this level: with its {n} rows {supported_level(n, quantile)}",
                    SmallSampleWarning,
                )
        kept = [k for k, mark in enumerate(marks) if mark.any()]
        start = np.full(len(kept), logit(goal.coverage))
        start[:-1] *= not overlap
        return cls(columns, [names[k] for k in kept], np.column_stack(marks)[:, kept].astype(float), goals, start)

    def row_levels(self, parameters: Array) -> Array:
        """Return the level of each row."""
        top = highest_level(len(self.members))
        return np.asarray(np.clip(expit(self.members @ parameters), 1 - top, top))

    def tune(self, data: Data, goal: Goal, penalty: Penalty | None, previous: Attempt | None) -> Attempt:
        """Tune one group's level after another until all are covered. The result has the worst group's surplus."""
        limit = logit(highest_level(len(self.members)))
        parameters = self.start
        if previous and previous.group_parameters is not None and goal.is_reached(previous.surplus):
            parameters = previous.group_parameters

        def evaluate(k: int, parameter: float, start: Certified | None) -> Attempt:
            moved = np.where(np.arange(parameters.size) == k, parameter, parameters)
            levels = self.row_levels(moved)
            task = make_task(data.X.shape[1], float(levels.mean()), penalty, None, unpenalised=self.columns)
            result = solve(data, replace(task, row_levels=levels), start)
            return Attempt(
                penalty, parameter, result, *count_covered(data, self.goals[k], result), group_parameters=moved
            )

        attempt = evaluate(0, parameters[0], previous.result if previous else None)
        best, fits = self._judged(data, goal, attempt), 1
        for sweep in range(_SWEEPS):
            for k, own in enumerate(self.goals):
                surplus = count_covered(data, own, attempt.result)[1]
                # The first sweep brings each group as near as it can be, since one that is merely near enough is low.
                if own.is_reached(surplus) and (sweep or own.distance(surplus) <= 0.5):
                    continue
                attempt = secant_search(partial(evaluate, k), parameters[k], (-limit, limit), LEVEL_UNIT, own, attempt)
                parameters, fits = np.asarray(attempt.group_parameters), fits + attempt.fits
            judged = self._judged(data, goal, attempt)
            if goal.distance(judged.surplus) <= goal.distance(best.surplus):
                best = judged
            if goal.is_reached(best.surplus):
                break
        return replace(best, fits=fits)

    def _judged(self, data: Data, goal: Goal, attempt: Attempt) -> Attempt:
        surpluses = [count_covered(data, own, attempt.result)[1] / own.slack for own in self.goals]
        return replace(attempt, surplus=goal.slack * max(surpluses, key=goal.distance))


def _goal_of_group(goal: Goal) -> Goal:
    """Add the half row by which a sample quantile falls short, which tells in a small group, as far as rows allow."""
    if not goal.may_fall_short:
        return goal
    n = goal.rows
    return replace(goal, coverage=min(goal.tau * (n + 1) - 0.5, max(n - 1, 0.5)) / n)


def _positions(balance: object, labels: tuple[object, ...] | None, d: int) -> list[int]:
    if isinstance(balance, str) or not isinstance(balance, Iterable):
        raise InvalidTypeError(
            f"must be None or a list of columns, such as ['smoker'] or [0], got {brief(balance)}", argument="balance"
        )
    return list(dict.fromkeys(column_positions("balance", balance, labels, d)))


def _marked(column: Array, name: str) -> Array:
    """Return the rows with the greater of a column's two values, which a scaler may have moved from 0 and 1."""
    if (values := np.unique(column)).size > 2:
        raise InvalidValueError(
            f"must list indicator columns, but {name!r} has {values.size} different values; "
            "make a dummy for each group",
            argument="balance",
        )
    return np.asarray(column > (values[0] if values.size == 2 else 0))
