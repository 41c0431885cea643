"""The search for the least number of rows that reaches a coverage, which every kind of sample size shares."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrcoverage._base import Array, InvalidValueError
from qrcoverage.model import ConvergenceError, NoSolutionError

MOST_ROWS = 1e12  # the bias of one feature is then about as small as the error of a computed coverage
_TRIED_TOGETHER = 48  # sizes in a round; the limit is solved at that many for little more than the cost of one
_GROWTH = 1.25  # a guess is seldom further off than this factor
_SHRINKAGE = 1.5  # in a walk downwards, which can pass over a dip below the target that is narrower than this factor
_LEAST_STEP = 0.02  # the fraction of a bracket by which a secant step keeps away from its ends, so that it must shrink


def least_size(surplus: Callable[[Array], Array], too_few: float, most: float, guess: float | None = None) -> float:
    """Return the least n from which on `surplus(n)` is not negative, or NaN if `most` rows are not enough.

    A strong penalty can reach a target with very few rows, lose it with more, and reach it again for good. So the
    search narrows the bracket between the largest size that has fallen short and the next one that it has tried.

    Args:
        surplus: By how much each of some sizes exceeds the target. NaN counts as falling short.
        too_few: A size that is known not to suffice, at which `surplus` is never called.
        most: The largest size to try.
        guess: None to try many sizes in each round. If each is costly, give about the size that a fit without a
            penalty needs, and they are tried one at a time from there.
    """
    known = {too_few: -np.inf}
    while True:
        short = max(n for n, value in known.items() if not value >= 0)
        enough = min((n for n in known if n > short), default=np.inf)
        if short >= most:
            return np.nan
        if enough - short <= 1:
            return enough
        if guess is not None:
            sizes = np.array([min(_next_size(known, short, enough, guess), most)], dtype=np.float64)
        elif enough > most:
            sizes = np.array([most])
        else:
            sizes = np.unique(np.rint(np.geomspace(short + 1, enough, _TRIED_TOGETHER)))
        known |= dict(zip(sizes, surplus(sizes), strict=True))


def _next_size(known: dict[float, float], short: float, enough: float, guess: float) -> float:
    """Walk away from the guess until there is a bracket, and then interpolate in 1/n, in which a bias is linear."""
    if enough == np.inf:
        n = max(guess, _GROWTH * short * short / guess)
    elif not np.isfinite(known[short]):
        n = enough / _SHRINKAGE
    else:
        weight = np.clip(known[short] / (known[short] - known[enough]), _LEAST_STEP, 1 - _LEAST_STEP)
        n = 1 / ((1 - weight) / short + weight / enough)
    return min(max(round(n), short + 1), enough - 1)


def refuse_unreachable(tau: float, target: float) -> None:
    """Raise unless a fit at level τ can be counted on for the coverage `target`, given enough rows."""
    if tau < 0.5 < target:
        raise InvalidValueError(
            f"is P(Y ≤ prediction), so for a lower bound it must be below 0.5, got {target:g}",
            argument="coverage",
            remedies=[f"for a bound that holds for {100 * target:g}% of new rows write {1 - target:g}"],
        )
    if (target >= tau) if tau >= 0.5 else (target <= tau):
        side, further = ("below", "higher") if tau >= 0.5 else ("above", "lower")
        raise NoSolutionError(
            f"no number of rows can be counted on for the coverage {target:g} at tau = {tau:g}: as n grows the "
            f"coverage only tends to tau, from {side}",
            remedies=[f"fit at a {further} level", "use a correction"],
        )


def each_size(size_at: Callable[[int], float], shape: tuple[int, ...], *, strict: bool) -> NDArray[Any]:
    """Return the size at each point of a grid, as integers, or if not `strict` as floats with NaN for failures."""
    sizes = np.full(math.prod(shape), np.nan)
    for point in range(sizes.size):
        try:
            sizes[point] = size_at(point)
        except (NoSolutionError, ConvergenceError):
            if strict:
                raise
    return sizes.astype(np.int64) if strict else sizes
