"""Turn one knob of a fit until its leave-one-out coverage is as near to the target as a count of rows can be."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qrcoverage._base import Array
from qrcoverage.model import Penalty
from qrcoverage.solvers._internal import Certified, Data, is_penalised

_MOST_FITS = 60
# After this many fits, a coverage within 1/n will do.
_PATIENCE = 12
_COUNT_ROUNDING = 1e-9  # n·τ is not exact in floats
_SLIVER = 1e-3  # a change in level of this share of one row is too small to be worth a fit


@dataclass(frozen=True, slots=True)
class Goal:
    """What a search aims at, as an upper quantile of sign·y.

    Attributes:
        tau: The level that was asked for.
        coverage: The leave-one-out coverage to reach: τ, or more for an assurance.
        may_fall_short: Whether one row too few will do, as one too many does.
    """

    tau: float
    sign: float
    coverage: float
    may_fall_short: bool = True

    def is_reached(self, miss: float) -> bool:
        """Tell whether so many rows too many will do."""
        return -self.may_fall_short - _COUNT_ROUNDING <= miss <= 1 + _COUNT_ROUNDING

    def distance(self, miss: float) -> float:
        """Return how bad a miss is. Where it may not fall short, one row too few is worse than two too many."""
        return abs(miss) if self.may_fall_short or miss > -_COUNT_ROUNDING else 2 * abs(miss) + 1


@dataclass(slots=True)
class Attempt:
    """One fit in a search.

    Attributes:
        knob: The value of what is being tuned.
        covered: For each row, 1 if it is covered when left out, and 0 if not.
        miss: The covered rows less those aimed at. It is infinite for a fit that is too high to be determined.
        fits: How many fits the search took.
    """

    penalty: Penalty | None
    knob: float
    result: Certified
    covered: Array
    miss: float
    fits: int = 1


def count_covered(data: Data, coverage: float, result: Certified, boundary: float = 0.0) -> tuple[Array, float]:
    """Return `covered` and `miss` of a fit, reading η < boundary as covered.

    Two kinds of fit have arbitrary duals, and are judged by their residuals: a constant on tied targets, and a perfect
    fit. If the target coverage falls within the jump at the fit, it is that quantile and misses by 0.
    """
    solution, target = result.solution, data.y.size * coverage
    if _has_arbitrary_duals(result):
        below = int(np.count_nonzero((data.y < solution.beta0) & ~solution.on_fit))
        covered = (data.y < solution.beta0) | solution.on_fit
        return covered.astype(float), min(max(target, below), int(covered.sum())) - target
    covered = np.where(solution.on_fit, solution.eta < boundary, solution.eta < 0)
    return covered.astype(float), int(covered.sum()) - target


def share_at_or_below(attempt: Attempt, sign: float) -> float:
    """Return the leave-one-out estimate of P(Y ≤ prediction), for a fit to sign·y.

    A row that ties with others on the fit stays on it when left out, and so counts whichever way y was mirrored.
    """
    solution = attempt.result.solution
    equal = solution.on_fit if _has_arbitrary_duals(attempt.result) else solution.tied
    return float(np.mean(equal | (attempt.covered == (sign > 0))))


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
    """Return the attempt with the least miss, by secant steps on the logit of the coverage, kept inside a bracket.

    Args:
        evaluate: Fits at a knob value, starting from the given result.
        start: The first knob value.
        limits: The least and the greatest knob value.
        unit: Roughly how far the knob must go to raise the logit of the coverage by 1.
        goal: What to reach.
        previous: An attempt to start the first fit from.
        jumps: Knob values at which the coverage may jump, and which are worth trying exactly.
    """
    best = attempt = evaluate(min(max(start, limits[0]), limits[1]), previous.result if previous else None)
    n, tau = attempt.covered.size, goal.coverage
    low: Attempt | None = None
    high: Attempt | None = None
    fits, stride = 1, 0.0

    def error(attempt: Attempt) -> float:
        count = n * tau + min(attempt.miss, n - n * tau)
        return logit((count + 0.5) / (n + 1)) - logit((n * tau + 0.5) / (n + 1))

    while fits < _MOST_FITS and goal.distance(best.miss) > (0.5 if fits < _PATIENCE else 1) + _COUNT_ROUNDING:
        low, high = (attempt, high) if attempt.miss < 0 else (low, attempt)
        if low and high:
            width = high.knob - low.knob
            if width < _SLIVER * unit / n:
                break
            knob = low.knob + width * min(max(error(low) / (error(low) - error(high)), 0.25), 0.75)
            if jumps is not None and fits > 4 and (inside := jumps[(low.knob < jumps) & (jumps < high.knob)]).size:
                knob = float(inside[np.abs(inside - knob).argmin()])
        else:
            stride = max(2 * stride, unit * abs(error(attempt)))
            knob = min(max(attempt.knob - math.copysign(stride, attempt.miss), limits[0]), limits[1])
            if knob == attempt.knob:
                break
        attempt = evaluate(knob, attempt.result)
        fits += 1
        if goal.distance(attempt.miss) <= goal.distance(best.miss) + _COUNT_ROUNDING:
            best = attempt
    best.fits = fits
    return best


def highest_level(n: int) -> float:
    """Return the last level worth trying. Past 1 − 1/n no row lies above the fit, and a rise only adds to a penalty."""
    return 1 - _SLIVER / n


def logit(p: float) -> float:
    """Return log(p/(1 − p))."""
    return math.log(p / (1 - p))
