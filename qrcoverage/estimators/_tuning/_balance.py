"""A level for each marked group of rows, so that each has the coverage on its own."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.special import expit

from qrcoverage._base import Array, InvalidTypeError, InvalidValueError, brief, column_positions, warn
from qrcoverage.estimators._counting import supported_level
from qrcoverage.estimators._tuning._goal import Attempt, Goal, count_covered
from qrcoverage.estimators._tuning._secant_search import LEVEL_UNIT, highest_level, logit, secant_search
from qrcoverage.model import Penalty, SmallSampleWarning
from qrcoverage.model._internal import fewest_rows
from qrcoverage.solvers._internal import Certified, Data, make_task, solve

_SWEEPS = 6  # over the groups. One group's level moves the others' counts by a row or two, so a few sweeps settle all.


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
