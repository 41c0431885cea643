"""Put the bounds of several levels in order, without changing what each covers."""

import numpy as np

from qrcoverage._base import Array

_ROUNDS = 12  # a shift makes a few new crossings, and each round mends most of what the last one left
_SUM_ROUNDING = 1e-11


def ordered(bounds: Array, shifts: Array) -> Array:
    """Sort each row, shift each column, and sort again."""
    return np.sort(np.sort(bounds, axis=1) + shifts, axis=1)


def restoring_shifts(y: Array, held_out: Array, shares: Array) -> Array:
    """Return the shifts with which `ordered` covers as much of the held-out y as the unsorted columns did.

    Sorting gives the lowest level the least of several noisy bounds, and so pushes the outer levels outwards.
    """
    wanted = np.sort(shares @ (y[:, None] <= held_out))
    shifts = best = np.zeros(wanted.size)
    least = np.inf
    for _ in range(_ROUNDS):
        scores = y[:, None] - ordered(held_out, shifts)
        errors = np.abs(shares @ (scores <= 0) - wanted)
        if errors.sum() < least - _SUM_ROUNDING:
            best, least = shifts, errors.sum()
        shifts = shifts.copy()
        for j in np.flatnonzero(errors > _SUM_ROUNDING):
            order = np.argsort(scores[:, j])
            place = np.searchsorted(np.cumsum(shares[order]), wanted[j] - _SUM_ROUNDING)
            around = scores[order[min(place, y.size - 1) :][:2], j]
            shifts[j] += around.mean() if np.isfinite(around).all() else 0.0
    return best
