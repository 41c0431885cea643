"""Tune one parameter of a fit until its leave-one-out coverage is as near to the target as a count of rows can be."""

import math
from collections.abc import Callable

import numpy as np

from qrcoverage._base import Array
from qrcoverage.estimators._tuning._goal import COUNT_ROUNDING, Attempt, Goal
from qrcoverage.solvers._internal import Certified

_MOST_FITS = 60  # the bracket shrinks by a quarter or more in each, so this is far more than a search needs
# After this many fits, a coverage within 1/n will do.
_PATIENCE = 12
_FITS_BEFORE_JUMPS = 4  # a search that is not over by then is likely to be stuck at a tie
_SLIVER = 1e-3  # a change in level of this fraction of one row is too small to be worth a fit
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
