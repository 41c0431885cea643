"""What n rows can support: a fit that they and its penalty determine, an extreme level, and an assurance."""

import math
from bisect import bisect_left
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc

from qrcoverage._base._refusals import Remedy
from qrcoverage._base._roots import first_true
from ._errors import NoSolutionError
from ._penalties import L2, Penalty

_ENDLESS_STEP = 1e30  # with it the prox goes to a minimum of r
_FARTHEST = 1e17  # a flat part that is this long has no end
_LEAST_WIDTH = 1e-6  # r rounds to its minimum within about √ε of it, so a flat part must be wider to be real

_ROUNDING = 1e-14  # relative, after a few operations
_LEVEL_ROUNDING = 1e-10  # relative, in 1 − τ, which has lost the digits that τ shares with 1
_MOST_ROWS = 2**53  # floats cannot count further


def is_determined(n: int, d: int) -> bool:
    """Tell whether n rows pin down an unpenalised fit to d columns in general position."""
    return d < n


def flat_part(penalty: Penalty) -> tuple[float, float] | None:
    """Return the ends of the interval on which the penalty is least, or None if that is a single point."""
    with np.errstate(all="ignore"):
        centre = np.asarray(penalty.prox(np.zeros(2), np.full(2, _ENDLESS_STEP)))
        least, direction = penalty.value(centre), np.array([-1.0, 1.0])
        past = first_true(lambda reach: ~(penalty.value(centre + direction * reach) <= least), 2, _FARTHEST)
    lower, upper = centre + direction * np.where(np.isfinite(past), np.nextafter(past, 0), past)
    return (lower, upper) if upper - lower > _LEAST_WIDTH else None


def flat_interpolation(where: str) -> NoSolutionError:
    """Return the error for a penalty whose flat part holds many fits that pass through every row."""
    return NoSolutionError(
        f"at {where} the fit passes through every row within the flat part of the penalty, and is not unique",
        remedies=["add a ridge term to the penalty", "use fewer features"],
    )


ADD_A_PENALTY = Remedy("add a penalty, such as {}", "penalty", L2(0.1))
_DETERMINE = (ADD_A_PENALTY._replace(template="pass a penalty, such as {}"), "use fewer features")


def undetermined(n: int, d: int, remedies: Iterable[Remedy | str] = _DETERMINE) -> NoSolutionError:
    """Return the error for an unpenalised fit that is not determined."""
    # scikit-learn's checks look for the words "1 sample" when there is a single row.
    return NoSolutionError(
        f"there are d = {d} features for n = {n} samples, so a fit needs a penalty: without one it passes through "
        "every row and is not determined",
        remedies=remedies,
    )


def rank(count: ArrayLike, tau: ArrayLike) -> Any:
    """Return ⌈count·τ⌉, where a product within rounding of an integer is that integer."""
    return np.ceil(np.multiply(count, tau) * (1 - _ROUNDING)).astype(np.int64)


def fewest_rows(tau: float) -> int:
    """Return the least n whose most extreme row reaches the level τ, in either tail."""
    tail = min(tau, 1 - tau)
    return math.ceil((1 - tail) / tail * (1 - _LEVEL_ROUNDING))


def chance_of_covering(k: ArrayLike, n: ArrayLike, coverage: ArrayLike) -> Any:
    """Return the chance that k of the n + 1 gaps between n sorted rows hold at least the fraction `coverage`.

    The fraction that they hold has the law Beta(k, n + 1 − k).
    """
    return betainc(np.add(n, 1) - k, k, np.subtract(1, coverage))


def assured_rank(n: int, coverage: float, assurance: float) -> int:
    """Return the least k for which that chance is at least `assurance`, or n + 1 if no k up to n has it."""
    return 1 + bisect_left(range(1, n + 1), True, key=lambda k: chance_of_covering(k, n, coverage) >= assurance)


def fewest_assured_rows(coverage: float, assurance: float, gaps_left_out: int) -> int:
    """Return the least n for which all but so many of the n + 1 gaps give that assurance."""
    sizes = range(gaps_left_out, _MOST_ROWS)

    def suffices(n: int) -> bool:
        return bool(chance_of_covering(n + 1 - gaps_left_out, n, coverage) >= assurance)

    return sizes[bisect_left(sizes, True, key=suffices)]
