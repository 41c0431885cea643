"""What n rows can support. The fraction of new rows below the k-th smallest of them has the law Beta(k, n + 1 − k)."""

import math
from bisect import bisect_left
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc

_ROUNDING = 1e-14  # relative, after a few operations
_LEVEL_ROUNDING = 1e-10  # relative, in 1 − τ, which has lost the digits that τ shares with 1
_MOST_ROWS = 2**53  # floats cannot count further


def rank(count: ArrayLike, tau: ArrayLike) -> Any:
    """Return ⌈count·τ⌉, where a product within rounding of an integer is that integer."""
    return np.ceil(np.multiply(count, tau) * (1 - _ROUNDING)).astype(np.int64)


def fewest_rows(tau: float) -> int:
    """Return the least n whose most extreme row reaches the level τ, in either tail."""
    tail = min(tau, 1 - tau)
    return math.ceil((1 - tail) / tail * (1 - _LEVEL_ROUNDING))


def chance_of_covering(k: ArrayLike, n: ArrayLike, coverage: ArrayLike) -> Any:
    """Return the chance that k of the n + 1 gaps between n sorted rows hold at least the fraction `coverage`."""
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
