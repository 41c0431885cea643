"""`sample_size` and `interval_sample_size`: how many rows a coverage needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc

from qrcoverage._base._arguments import LEVEL_ROUNDING, Array, ArrayLike, Index, Number, counts, levels, refuse_disorder
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._running import shows_progress
from qrcoverage.model import ConvergenceError, NoSolutionError, Penalty
from qrcoverage.model._model import Model
from ._predict_sample import (
    FEWEST_SPARE_ROWS,
    beta_shapes,
    coverage_moments,
    intercept_alone,
    mean_coverage,
    warn_if_rough,
)
from ._saddle._setting import ModelGrid, raises
from ._two_fits import at_new_row

_EARLIER_SIZES = 200_000  # with d = 0, so many sizes below a crossing are each tried, which takes some milliseconds

MOST_ROWS = 1e12  # the bias of one feature is then about as small as the error of a computed coverage
_TRIED_TOGETHER = 48  # sizes in a round; the limit is solved at that many for little more than the cost of one
_GROWTH = 1.25  # a guess is seldom further off than this factor
_SHRINKAGE = 1.5  # in a walk downwards. The valleys of a coverage are wider than this factor.
_LEAST_STEP = 0.02  # the fraction of a bracket by which a secant step keeps away from its ends, so that it must shrink


@shows_progress
def sample_size(
    d: ArrayLike,
    tau: ArrayLike,
    coverage: ArrayLike,
    assurance: ArrayLike | None = None,
    *,
    penalty: Penalty | None = None,
    noise: object = None,
    signal: object = None,
    on_error: Literal["raise", "nan"] = "raise",
) -> Number:
    """Return the least n at which a fit at level τ reaches a coverage, according to `predict_sample`.

    A plain fit undercovers, so the target must lie between τ and ½. As everywhere, the coverage is P(Y ≤ prediction).
    A lower bound at τ = 0.05 that should hold for 94% of new rows therefore has `coverage=0.06`.

    With d = 0 the coverage is a saw-tooth in n, and a few larger n may fall short again, as they may when a penalty
    leaves hardly a slope. A strong penalty can also cover with very few rows, by removing the signal, and then fall
    short with more. The result is then the n at which it reaches the target for the second time.

    The arguments broadcast, and the keywords are those of `predict`. With `on_error="nan"` the sizes are floats.

    Args:
        d: The number of features, not counting the intercept.
        tau: The level of the fit.
        coverage: The coverage to reach.
        assurance: None to reach it on average, or the fraction of training sets that must reach it.

    Raises:
        NoSolutionError: If no n is enough, because the target does not fall short of τ.

    Examples:
        >>> import qrcoverage as qc
        >>> qc.sample_size(25, 0.95, 0.94), qc.sample_size(25, 0.95, 0.94, assurance=0.9)
        (1222, 2733)

    See also:
        `interval_sample_size` for two-sided intervals, and `Population.sample_size` for your own features.
    """
    strict, d, target = raises(on_error), counts("d", d, 0), levels("coverage", coverage)
    chance = np.array(np.nan) if assurance is None else levels("assurance", assurance)
    grid = ModelGrid.of(Model.of(penalty, noise, signal), d=d, tau=tau, coverage=target, assurance=chance)
    d, taus, target, chance = map(grid.flat, (d, levels("tau", tau), target, chance))

    def size_at(i: int) -> float:
        return _bound_size(grid.take(np.array([i])), d[i], taus[i], target[i], chance[i])

    n = each_size(size_at, grid.shape, strict=strict)
    _warn_if_rough(grid, taus, n, d)
    return grid.shaped(n)


@shows_progress
def interval_sample_size(
    d: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    coverage: ArrayLike,
    *,
    penalty: Penalty | None = None,
    noise: object = None,
    signal: object = None,
    on_error: Literal["raise", "nan"] = "raise",
) -> Number:
    """Return the least n from which on the interval between two plain fits reaches a coverage on average.

    Each end has the mean coverage of `predict_sample`, and ends that cross are swapped, as in `predict_interval`. This
    goes past the paper: it is confirmed by simulation, not proved. Crossed ends add to the coverage, so a narrow
    interval can reach the target with few rows and lose it with more. The rest is as in `sample_size`.

    Args:
        d: The number of features, not counting the intercept.
        lower: The level of the lower end, such as 0.05.
        upper: The level of the upper end.
        coverage: The fraction of new rows that the interval should hold. It must be below upper − lower.

    Raises:
        NoSolutionError: If no n is enough, because the target is not below upper − lower.

    Examples:
        >>> import qrcoverage as qc
        >>> qc.interval_sample_size(25, 0.05, 0.95, 0.88)
        1222

    See also:
        `corrected_interval` for intervals that reach upper − lower itself.
    """
    strict, d, target = raises(on_error), counts("d", d, 0), levels("coverage", coverage)
    lower, upper = levels("lower", lower), levels("upper", upper)
    grid = ModelGrid.of(Model.of(penalty, noise, signal), d=d, lower=lower, upper=upper, coverage=target)
    d, lower, upper, target = map(grid.flat, (d, lower, upper, target))
    refuse_disorder(lower, upper)

    def size_at(i: int) -> float:
        return _interval_size(grid.take(np.array([i])), d[i], lower[i], upper[i], target[i])

    n = each_size(size_at, grid.shape, strict=strict)
    _warn_if_rough(grid, np.where(lower < 1 - upper, lower, upper), n, d)
    return grid.shaped(n)


def _bound_size(point: ModelGrid, d: float, tau: float, target: float, assurance: float) -> float:
    side = 1 if tau >= 0.5 else -1
    refuse_unreachable(tau, target)

    def surplus(n: Array) -> Array:
        if d:
            at_sizes = point.take(np.zeros(n.size, dtype=np.intp)).at(d / n, np.full(n.size, tau))
            _, mean, sd, _ = coverage_moments(at_sizes, n, np.full(n.size, d), strict=False)
        else:
            mean, sd = intercept_alone(n, np.array(tau))
        if np.isnan(assurance):
            return side * (mean - target)
        below: Array = betainc(*beta_shapes(mean, sd), target)
        return (1 - below if side > 0 else below) - assurance

    return _search(point, d, surplus, target)


def _interval_size(point: ModelGrid, d: float, lower: float, upper: float, target: float) -> float:
    if target >= upper - lower - LEVEL_ROUNDING:
        raise NoSolutionError(
            f"no number of rows can be counted on for the coverage {target:g} between the levels {lower:g} and "
            f"{upper:g}: as n grows the coverage only tends to {upper - lower:g}, from below",
            remedies=["fit a wider interval", "use a correction"],
        )

    def surplus(n: Array) -> Array:
        if not d:
            return intercept_alone(n, np.array(upper))[0] - intercept_alone(n, np.array(lower))[0] - target
        both = np.tile(n, 2)
        at_sizes = point.take(np.zeros(both.size, dtype=np.intp)).at(d / both, np.repeat([lower, upper], n.size))
        means, solved = mean_coverage(at_sizes, both, np.full(both.size, d))
        of_lower, of_upper = np.arange(both.size).reshape(2, -1)
        # A y between crossed ends counts against the difference of the two coverages, yet the swapped ends hold it.
        crossed = at_new_row(solved.take(of_lower), solved.take(of_upper))[0].reversed
        # With few spare rows the two fits are often the same one, and cross far less than in the limit.
        crossed = np.where(point.penalty_side.is_absent[0] & (n - d < FEWEST_SPARE_ROWS), 0, crossed)
        return np.asarray(means[of_upper] - means[of_lower] + 2 * crossed - target)

    # The crossing of the ends costs too much to compute at many sizes. Each column takes about 1/n of the coverage, so
    # the search starts a step beyond the size that would do without any help from the crossing.
    return _search(point, d, surplus, target, _SHRINKAGE * (d + 1) * (upper - lower) / (upper - lower - target))


def _search(
    point: ModelGrid, d: float, surplus: Callable[[Array], Array], target: float, guess: float | None = None
) -> float:
    point.refuse_unsolvable()
    too_few = d if point.penalty_side.is_absent[0] else 0
    size = least_size(surplus, too_few, MOST_ROWS, guess)
    if np.isnan(size):
        raise NoSolutionError(
            f"the coverage {target:.12g} needs more than {MOST_ROWS:g} rows", remedies=["ask for less"]
        )
    if d == 0:  # an earlier tooth of the saw may have reached it
        n = np.arange(max(1, size - _EARLIER_SIZES), size + 1, dtype=np.float64)
        return float(n[np.argmax(surplus(n) >= 0)])
    return size


def _warn_if_rough(grid: ModelGrid, tau: Array, n: Array, d: Array) -> None:
    found: Index = np.flatnonzero(np.isfinite(n))
    if found.size:
        n, d = n[found].astype(np.float64), d[found]
        at_size = grid.take(found).at(d / n, tau[found])
        _, mean, sd, _ = coverage_moments(at_size, n, d, strict=False)
        warn_if_rough(at_size, n, d, mean, sd)


def least_size(surplus: Callable[[Array], Array], too_few: float, most: float, guess: float | None = None) -> float:
    """Return the least n from which on `surplus(n)` is not negative, or NaN if `most` rows are not enough.

    A strong penalty or a narrow interval can reach a target with few rows, lose it with more, and reach it again for
    good. So the search narrows the bracket between the largest size that has fallen short and the next one that it has
    tried. Then it looks into any valley beyond that.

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
            if not (sizes := _in_valleys(known, enough)).size:
                return enough
        elif guess is not None:
            sizes = np.array([min(_next_size(known, short, enough, guess), most)], dtype=np.float64)
        elif enough > most:
            sizes = np.array([most])
        else:
            sizes = np.unique(np.rint(np.geomspace(short + 1, enough, _TRIED_TOGETHER)))
        known |= dict(zip(sizes, surplus(sizes), strict=True))


def _in_valleys(known: dict[float, float], start: float) -> Array:
    """Return sizes on both sides of each local minimum after `start` that is so low that it may hide a shortfall."""
    n, value = np.array(sorted(item for item in known.items() if item[0] >= start)).T
    before, after = value[:-2] - value[1:-1], value[2:] - value[1:-1]
    low = 1 + np.flatnonzero((np.minimum(before, after) > 0) & (value[1:-1] < np.maximum(before, after)))
    return np.setdiff1d(np.rint(np.sqrt(np.r_[n[low - 1] * n[low], n[low] * n[low + 1]])), n)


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
