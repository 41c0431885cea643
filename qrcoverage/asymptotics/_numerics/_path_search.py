"""The first zero, or failing that the peak, of many functions along a path."""

from typing import NamedTuple

import numpy as np

from qrcoverage._base import Array, Index, Mask
from qrcoverage.asymptotics._numerics._chandrupatla import Function, bracketed_root

_ROOT_TOLERANCE = 1e-11  # along the path, on which the functions have slopes of about 1 or less
_LEAST_HUMP = 1e-10  # a smaller rise is the error of the function's own solver
_WORSE_THAN_ANY = 1e10  # stands in for NaN, at which SciPy's search would stop
_MINIMUM_TOLERANCES = {"xatol": 1e-5, "frtol": 1e-14}  # a minimum is flat, so its value is then right to 1e-10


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
