"""What a search aims at, and how far one fit is from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from qrcoverage._base import Array
from qrcoverage.estimators._counting import CalibrationRows, gaps_left_out, kish_rows
from qrcoverage.model import Penalty
from qrcoverage.solvers._internal import Certified, Data, is_penalised

COUNT_ROUNDING = 1e-9  # n·τ is not exact in floats
# The duals sum to 0, so some row is always missed when left out.
FEWEST_GAPS = 2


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
