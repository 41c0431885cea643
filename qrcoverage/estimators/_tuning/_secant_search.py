"""Turn one knob of a fit until its leave-one-out coverage is as near to the target as a count of rows can be."""

import math
from collections.abc import Callable

import numpy as np

from qrcoverage._base import Array
from qrcoverage.estimators._tuning._goal import COUNT_ROUNDING, Attempt, Goal
from qrcoverage.solvers._internal import Certified

_MOST_FITS = 60
# After this many fits, a coverage within 1/n will do.
_PATIENCE = 12
_SLIVER = 1e-3  # a change in level of this share of one row is too small to be worth a fit
# About how far the logit of the level must go to raise that of the coverage by 1. The bias makes it more than 1.
LEVEL_UNIT = 1.3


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
    n, tau = goal.rows, goal.coverage
    low: Attempt | None = None
    high: Attempt | None = None
    fits, stride = 1, 0.0

    def error(attempt: Attempt) -> float:
        count = n * tau + min(attempt.miss, n - n * tau)
        return logit((count + 0.5) / (n + 1)) - logit((n * tau + 0.5) / (n + 1))

    while fits < _MOST_FITS and goal.distance(best.miss) > (0.5 if fits < _PATIENCE else 1) + COUNT_ROUNDING:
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
        if goal.distance(attempt.miss) <= goal.distance(best.miss) + COUNT_ROUNDING:
            best = attempt
    best.fits = fits
    return best


def highest_level(n: float) -> float:
    """Return the last level worth trying. Past 1 − 1/n no row lies above the fit, and a rise only adds to a penalty."""
    return 1 - _SLIVER / n


def logit(p: float) -> float:
    """Return log(p/(1 − p))."""
    return math.log(p / (1 - p))
