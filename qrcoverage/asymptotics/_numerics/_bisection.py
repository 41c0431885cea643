"""Where a monotone condition turns true, exactly."""

from collections.abc import Callable

import numpy as np

from qrcoverage._base import Array, Mask

_BITS = 63  # of a float, apart from its sign


def first_true(holds: Callable[[Array], Mask], count: int, farthest: float) -> Array:
    """Return the least float at which each of `count` conditions holds, given that it holds at all larger ones.

    The result is −∞ or ∞ if the condition does not change within ±`farthest`. Positive floats are ordered like their
    bit patterns, so this finds the sign, and then the bits one at a time, whatever the scale of the answer.
    """
    is_positive = ~holds(np.zeros(count))
    sign, most = np.where(is_positive, 1.0, -1.0), np.float64(farthest).view(np.int64)
    bits = np.zeros(count, dtype=np.int64)  # of the largest distance at which the condition is as it is at 0
    for place in reversed(range(_BITS)):
        trial = np.minimum(bits | (1 << place), most)
        bits = np.where(holds(sign * trial.view(np.float64)) != is_positive, trial, bits)
    return np.asarray(sign * np.where(bits == most, np.inf, (bits + is_positive).view(np.float64)))
