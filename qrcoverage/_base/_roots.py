"""Searches along a line, for many functions at once: a bracketed root, a first zero, or where a condition turns true.

SciPy's elementwise solver has Chandrupatla's method too, but it evaluates the ends of a bracket anew and costs a
millisecond a call. Nested three deep, as in the theory, either would dominate the run time.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ._arguments import EPSILON, Array, Index, Mask
from ._running import beat

Function: TypeAlias = Callable[[Array, Index], Array]
"""f(x, i) evaluates the functions numbered i, each at its own x."""

_LEAST_FRACTION = 0.05  # of the bracket, by which the first secant step keeps away from its ends

_BITS = 63  # of a float, apart from its sign

_ROOT_TOLERANCE = 1e-11  # along the path, on which the functions have slopes of about 1 or less
_LEAST_HUMP = 1e-10  # a smaller rise is the error of the function's own solver
_WORSE_THAN_ANY = 1e10  # stands in for NaN, at which SciPy's search would stop
_MINIMUM_TOLERANCES = {"xatol": 1e-5, "frtol": 1e-14}  # a minimum is flat, so its value is then right to 1e-10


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


class Crossing(NamedTuple):
    """`root` is NaN where f stayed negative, and `peak` is then the most it reached. `complete`: no NaN was met."""

    root: Array
    peak: Array
    complete: Mask


def first_crossing(f: Function, path: Array) -> Crossing:
    """Follow each column of `path` until its f turns non-negative.

    The functions here need not be monotone: under a skewed noise the coverage can rise above its limit and come back.
    So a hump between two stops is climbed before the answer is "never".
    """
    stops, count = path.shape
    values = np.full(path.shape, np.nan)
    crossed_at = np.full(count, -1)
    for stop in range(stops):
        i = np.flatnonzero((crossed_at < 0) & ((stop == 0) | (path[stop] != path[stop - 1])))
        if stop:
            values[stop] = values[stop - 1]
        if i.size:
            values[stop, i] = f(path[stop, i], i)
            crossed_at[i[values[stop, i] >= 0]] = stop

    columns, known = np.arange(count), np.nan_to_num(values, nan=-np.inf)
    best = np.where(crossed_at >= 0, crossed_at, known.argmax(axis=0))
    before = np.maximum(best - 1, 0)
    b, f_b = path[best, columns], values[best, columns]
    humps = np.flatnonzero((crossed_at < 0) & (best > 0) & (f_b > known[-1] + _LEAST_HUMP))
    if humps.size:
        b[humps], lowest = minimum_near(lambda x, i: -f(x, humps[i]), path[:, humps], best[humps])
        f_b[humps] = -lowest
    root = bracketed_root(f, path[before, columns], b, values[before, columns], f_b, _ROOT_TOLERANCE)
    return Crossing(np.where(crossed_at == 0, path[0], root), f_b, ~np.isnan(values).any(axis=0))


def minimum_near(f: Function, path: Array, best: Index, values: Array | None = None) -> tuple[Array, Array]:
    """Return the place and value of the minimum of each f between the neighbours of its lowest stop, `best`.

    If the `values` at the stops are known, f is not called there again. Its last call is at the place returned.
    """
    from scipy.optimize.elementwise import find_minimum

    columns = np.arange(best.size)
    stops = np.clip(best + np.array([[-1], [0], [1]]), 0, len(path) - 1)
    around = path[stops, columns]

    def finite(x: Array, i: Array) -> Array:
        at, which = x.ravel(), i.ravel().astype(np.intp)
        is_stop = at == around[:, which]
        if values is not None and is_stop.any(axis=0).all():
            found = values[stops[is_stop.argmax(axis=0), which], which]
        else:
            found = f(at, which)
        return np.where(found < _WORSE_THAN_ANY, found, _WORSE_THAN_ANY).reshape(x.shape)

    with np.errstate(all="ignore"):
        found = find_minimum(finite, tuple(np.sort(around, axis=0)), args=(columns,), tolerances=_MINIMUM_TOLERANCES)
    x = np.where(found.success, found.x, path[best, columns])
    return x, f(x, columns)
