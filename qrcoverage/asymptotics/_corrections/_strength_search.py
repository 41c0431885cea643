"""The multiple of a penalty at which an adjusted fit has the least error."""

import numpy as np

from qrcoverage._base import Array, Index
from qrcoverage.asymptotics._corrections._covering import Adjuster
from qrcoverage.asymptotics._numerics import minimum_near

# Half-decades from 1e-8 to 1e8, which reach past both ends of the documented range of strengths.
_STOPS = np.log(10) * np.arange(-8, 8.1, 0.5)
# M_u is flat to rounding over whole decades of strength: where L1 has removed everything, and where the level is so
# near 1 that only λ/(1 − level) matters. This slight tilt picks the end of such a stretch that is nearest to λ = 1.
_TILT = 1e-7
_RISEN = 1e-5  # of log M_u, and more than the tilt. M_u has one valley, which a walk that climbs so far has left.


def best_factor(adjuster: Adjuster) -> tuple[Array, Array]:
    """Return the logarithm of the best multiple at each point, and its unknowns. They are NaN where none will do.

    The search walks out both ways from 1, each solution starting the next, and then refines around the lowest stop.
    """
    count, middle = adjuster.setting.tau.size, _STOPS.size // 2
    everywhere = np.arange(count)
    errors, solutions = np.full((_STOPS.size, count), np.inf), np.full((adjuster.size, _STOPS.size, count), np.nan)

    def tilted(log_factor: Array, i: Index, start: Array | None) -> tuple[Array, Array]:
        x, log_error = adjuster.solve(log_factor, i, start)
        return x, log_error + _TILT * np.hypot(log_factor, 1)

    def visit(stop: Index, i: Index, start: Array | None) -> None:
        solutions[:, stop, i], error = tilted(_STOPS[stop], i, start)
        errors[stop, i] = np.nan_to_num(error, nan=np.inf)

    visit(np.full(count, middle), everywhere, None)
    i, way = np.tile(everywhere, 2), np.repeat([-1, 1], count)
    for distance in range(1, middle + 1):
        stop = middle + distance * way
        last, before = solutions[:, stop - way, i], solutions[:, stop - 2 * way, i]
        visit(stop, i, np.where(np.isnan(before), last, 2 * last - before))
        going = errors[stop, i] <= errors[:, i].min(axis=0) + _RISEN
        if not (i := i[going]).size:
            break
        way = way[going]

    best = errors.argmin(axis=0)
    log_factor, latest = _STOPS[best], solutions[:, best, everywhere]
    reached = np.flatnonzero(~np.isnan(latest).any(axis=0))
    slope, known = np.nan_to_num(np.gradient(solutions, _STOPS, axis=1)[:, best, everywhere]), log_factor.copy()

    def refined(log_factor: Array, j: Index) -> Array:
        i = reached[j]
        x, error = tilted(log_factor, i, latest[:, i] + slope[:, i] * (log_factor - known[i]))
        found = np.isfinite(error)
        latest[:, i[found]], known[i[found]] = x[:, found], log_factor[found]
        return error

    lowest = np.full(count, np.nan)
    if reached.size:
        path = np.repeat(_STOPS[:, None], reached.size, axis=1)
        lowest[reached] = minimum_near(refined, path, best[reached], errors[:, reached])[0]
    return lowest, latest
