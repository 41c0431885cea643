"""Turn one knob of a fit until its leave-one-out coverage is as near to the target as a count of rows can be."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qrcoverage.model import Penalty
from qrcoverage.model._checks import Array
from qrcoverage.solvers._data import Data
from qrcoverage.solvers._solver import Certified
from qrcoverage.solvers._task import is_penalised

_MOST_FITS = 60
# After this many fits, a coverage within 1/n will do.
_PATIENCE = 12


@dataclass(slots=True)
class Trial:
    """One fit in a search.

    Attributes:
        knob: The value of what is being tuned.
        covered: For each row, 1 if it is covered when left out, and 0 if not.
        miss: The number of covered rows less n·τ. It is infinite for a fit that is too high to be determined.
        fits: How many fits the search took.
    """

    penalty: Penalty | None
    knob: float
    result: Certified
    covered: Array
    miss: float
    fits: int = 1

    @property
    def reached(self) -> bool:
        """Whether the coverage is within 1/n of the target."""
        return abs(self.miss) <= 1 + 1e-9


def judge(data: Data, tau: float, result: Certified, boundary: float = 0.0) -> tuple[Array, float]:
    """Return `covered` and `miss` of a fit, reading η < boundary as covered.

    Two kinds of fit have arbitrary duals, and are judged by their residuals: a constant on tied targets, and a perfect
    fit. If the target coverage falls within the jump at the fit, it is the τ-quantile and misses by 0.
    """
    solution, target = result.solution, data.y.size * tau
    perfect = solution.tied.all() and not is_penalised(result.task)
    if perfect or (solution.tied.any() and not solution.beta.any()):
        below = int(np.count_nonzero((data.y < solution.beta0) & ~solution.on_fit))
        covered = (data.y < solution.beta0) | solution.on_fit
        return covered.astype(float), min(max(target, below), int(covered.sum())) - target
    covered = np.where(solution.on_fit, solution.eta < boundary, solution.eta < 0)
    return covered.astype(float), int(covered.sum()) - target


def search(
    evaluate: Callable[[float, Certified | None], Trial],
    start: float,
    limits: tuple[float, float],
    unit: float,
    tau: float,
    previous: Trial | None,
    jumps: Array | None = None,
) -> Trial:
    """Return the trial with the least miss, by secant steps on the logit of the coverage, kept inside a bracket.

    Args:
        evaluate: Fits at a knob value, starting from the given result.
        start: The first knob value.
        limits: The least and the greatest knob value.
        unit: Roughly how far the knob must go to raise the logit of the coverage by 1.
        tau: The target coverage.
        previous: A trial to start the first fit from.
        jumps: Knob values at which the coverage may jump, and which are worth trying exactly.
    """
    best = trial = evaluate(min(max(start, limits[0]), limits[1]), previous.result if previous else None)
    n = trial.covered.size
    low: Trial | None = None
    high: Trial | None = None
    fits, stride = 1, 0.0

    def error(trial: Trial) -> float:
        count = n * tau + min(trial.miss, n - n * tau)
        return logit((count + 0.5) / (n + 1)) - logit((n * tau + 0.5) / (n + 1))

    while fits < _MOST_FITS and abs(best.miss) > (0.5 if fits < _PATIENCE else 1) + 1e-9:
        low, high = (trial, high) if trial.miss < 0 else (low, trial)
        if low and high:
            width = high.knob - low.knob
            if width < 1e-3 * unit / n:
                break
            knob = low.knob + width * min(max(error(low) / (error(low) - error(high)), 0.25), 0.75)
            if jumps is not None and fits > 4 and (inside := jumps[(low.knob < jumps) & (jumps < high.knob)]).size:
                knob = float(inside[np.abs(inside - knob).argmin()])
        else:
            stride = max(2 * stride, unit * abs(error(trial)))
            knob = min(max(trial.knob - math.copysign(stride, trial.miss), limits[0]), limits[1])
            if knob == trial.knob:
                break
        trial = evaluate(knob, trial.result)
        fits += 1
        if abs(trial.miss) <= abs(best.miss) + 1e-9:
            best = trial
    best.fits = fits
    return best


def highest_level(n: int) -> float:
    """Return the last level worth trying. Past 1 − 1/n no row lies above the fit, and a rise only adds to a penalty."""
    return 1 - 1e-3 / n


def logit(p: float) -> float:
    """Return log(p/(1 − p))."""
    return math.log(p / (1 - p))
