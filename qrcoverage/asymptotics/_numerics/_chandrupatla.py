"""Bracketed roots of many functions at once.

SciPy's elementwise solver has the same method, but it evaluates the ends of a bracket anew and costs a millisecond a
call. Nested three deep, as here, either would dominate the run time.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from qrcoverage._base import EPSILON, Array, Index, beat

Function: TypeAlias = Callable[[Array, Index], Array]
"""f(x, i) evaluates the functions numbered i, each at its own x."""

_LEAST_FRACTION = 0.05  # of the bracket, by which the first secant step keeps away from its ends


def increasing_root(
    f: Function, start: Array, step: Array | float, tolerance: Array | float, doublings: int = 12
) -> Array:
    """Return where each f crosses zero from below, walking from `start` in growing steps. NaN if it never does."""
    a, b = start.copy(), start.copy()
    f_a = f(a, np.arange(a.size))
    f_b = f_a.copy()
    step = -np.sign(f_a) * step
    for _ in range(doublings):
        i = np.flatnonzero(np.sign(f_a) * np.sign(f_b) > 0)
        if not i.size:
            break
        a[i], f_a[i] = b[i], f_b[i]
        b[i] += step[i]
        f_b[i] = f(b[i], i)
        step *= 2
    return bracketed_root(f, a, b, f_a, f_b, tolerance)


def bracketed_root(f: Function, a: Array, b: Array, f_a: Array, f_b: Array, tolerance: Array | float) -> Array:
    """Return a root of each f between a and b, by Chandrupatla's method. NaN where there is no sign change."""
    root = np.where(f_a == 0, a, np.where(f_b == 0, b, np.nan))
    i = np.flatnonzero(np.sign(f_a) * np.sign(f_b) < 0)
    a, b, f_a, f_b, tolerance = a[i], b[i], f_a[i], f_b[i], np.broadcast_to(tolerance, root.shape)[i]
    with np.errstate(all="ignore"):
        t = np.clip(np.nan_to_num(f_a / (f_a - f_b), nan=0.5), _LEAST_FRACTION, 1 - _LEAST_FRACTION)
    while i.size:
        beat()
        x = a + t * (b - a)
        f_x = f(x, i)
        kept = np.sign(f_x) == np.sign(f_a)
        c, f_c = np.where(kept, a, b), np.where(kept, f_a, f_b)
        a, f_a, b, f_b = x, f_x, np.where(kept, b, a), np.where(kept, f_b, f_a)
        with np.errstate(all="ignore"):
            root[i] = np.where(np.isnan(f_a), np.nan, np.where(np.abs(f_a) <= np.abs(f_b), a, b))
            least = (2 * EPSILON * np.abs(a) + tolerance / 2) / np.abs(b - a)
            xi, phi = (a - b) / (c - b), (f_a - f_b) / (f_c - f_b)
            quadratic = f_a / (f_b - f_a) * f_c / (f_b - f_c) + (c - a) / (b - a) * f_a / (f_c - f_a) * f_b / (
                f_c - f_b
            )
            t = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi) & np.isfinite(quadratic), quadratic, 0.5)
            t = np.clip(t, least, 1 - least)
        going = (least < 0.5) & (np.abs(f_a) > 0)
        if not going.all():
            i, tolerance = i[going], tolerance[going]
            a, b, f_a, f_b, t = (part[going] for part in (a, b, f_a, f_b, t))
    return root
