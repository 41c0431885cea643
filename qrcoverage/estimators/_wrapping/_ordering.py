"""Put the bounds of several levels in order, without changing what each covers."""

import numpy as np

from qrcoverage._base import SUM_ROUNDING, Array, weighted_quantile

_ROUNDS = 12  # a shift makes a few new crossings, and each round mends most of what the last one left


def ordered(bounds: Array, shifts: Array) -> Array:
    """Sort each row, shift each column, and sort again."""
    return np.sort(np.sort(bounds, axis=1) + shifts, axis=1)


def restoring_shifts(y: Array, held_out: Array, weights: Array) -> Array:
    """Return the shifts with which `ordered` covers as much of the held-out y as the unsorted columns did.

    Sorting gives the lowest level the least of several noisy bounds, and so pushes the outer levels outwards.
    """
    wanted = np.sort(weights @ (y[:, None] <= held_out))
    shifts = best = np.zeros(wanted.size)
    least = np.inf
    for _ in range(_ROUNDS):
        scores = y[:, None] - ordered(held_out, shifts)
        errors = np.abs(weights @ (scores <= 0) - wanted)
        if errors.sum() < least - SUM_ROUNDING:
            best, least = shifts, errors.sum()
        shifts = shifts.copy()
        for j in np.flatnonzero(errors > SUM_ROUNDING):
            # Halfway between the last row to cover and the first not to, so that rounding decides neither.
            last = weighted_quantile(scores[:, j], weights, wanted[j])
            later = scores[scores[:, j] > last, j]
            around = np.array([last, later.min() if later.size else last])
            shifts[j] += around.mean() if np.isfinite(around).all() else 0.0
    return best
