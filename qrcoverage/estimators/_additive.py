"""The additive adjustment."""

import math

import numpy as np

from qrcoverage._base import InvalidValueError, brief, real_array
from qrcoverage.estimators._tuning import (
    Attempt,
    Goal,
    Grid,
    Penalties,
    TunedEstimator,
    count_covered,
    highest_level,
    make_grid,
    secant_search,
)
from qrcoverage.model import Penalty
from qrcoverage.solvers._internal import Certified, Data, Solution, make_task, solve

_DUAL_NOISE = 1e-10  # a dual this close to the mean dual equals it, and so counts as missed
_ABOVE = 1.3  # in steps: the start is 0.3 to 1.3 of them above the fitted intercept, and so never on it
# Fractions of the spread of y: a typical residual when all are zero, and one that is only rounding.
_UNKNOWN_FRACTION, _LEAST_FRACTION = 0.1, 1e-15
_CENTRED = 1e-6  # a column's sum over that of its sizes; chance gives 1/√n, and centring in single precision 1e-7


class AdditiveAdjustedRegressor(TunedEstimator):
    """Quantile regression whose intercept is not fitted but set, so that it covers at the level asked for.

    For each penalty, the fixed intercept c is tuned until the leave-one-out coverage is within 1/n of `quantile`.
    The penalty is then chosen as in `LevelAdjustedRegressor`, whose attributes this estimator shares; `level_` is
    always `quantile`.

    Features with large means would absorb c, so by default they are centred, and c is the prediction at their mean.
    On features that are centred on the training rows, by this estimator or by a `StandardScaler`, a row counts as
    covered when its dual is below the mean dual. The paper's rule, below 0, overstates the coverage there.

    Args:
        quantile: The coverage wanted, P(Y ≤ prediction). One below ½ is the mirror image of an upper one.
        penalties: "auto" or a list, as in `LevelAdjustedRegressor`.
        intercept_range: None to centre the features and let c go as far as it must. Or (low, high), such as the
            paper's (−10, 10), to leave the features where they are and keep c, which is then `intercept_`, in that
            range.
        assurance: As in `LevelAdjustedRegressor`.
        n_jobs: The number of threads, as in `LevelAdjustedRegressor`.
        progress: Whether to show a progress bar.

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 20))
        >>> model = qc.AdditiveAdjustedRegressor(0.9).fit(X, X[:, 0] + rng.normal(size=200))
        >>> model.level_, model.loo_coverage_
        (0.9, 0.9)

    See also:
        `adjusted_intercept` gives c in the limit. `LevelAdjustedRegressor` tunes the level instead.
    """

    def __init__(
        self,
        quantile: float = 0.9,
        penalties: Penalties = "auto",
        intercept_range: tuple[float, float] | None = None,
        *,
        assurance: float | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.quantile = quantile
        self.penalties = penalties
        self.intercept_range = intercept_range
        self.assurance = assurance
        self.n_jobs = n_jobs
        self.progress = progress

    def _grid(self, data: Data, goal: Goal) -> Grid:
        return make_grid(data, self.penalties, centred=self.intercept_range is None)

    def _tune(self, grid: Grid, goal: Goal, penalty: Penalty | None, previous: Attempt | None) -> Attempt:
        data, d, tau = grid.data, grid.data.X.shape[1], goal.tau
        limits, centred_fraction = self._limits(goal.sign), _centred_fraction(grid)

        def evaluate(c: float, start: Certified | None) -> Attempt:
            result = solve(data, make_task(d, tau, penalty, c), start)
            mean_dual = float(np.average(result.solution.eta, weights=data.weights))
            covered, surplus = count_covered(data, goal, result, centred_fraction * (mean_dual - _DUAL_NOISE))
            # On centred features this is the fit at level τ − mean(η). At level 1, any β that covers all rows will do.
            if centred_fraction == 1 and tau - mean_dual > highest_level(data.y.size) and result.solution.beta.any():
                surplus = math.inf
            return Attempt(penalty, c, result, covered, surplus)

        if previous and goal.is_reached(previous.surplus):
            start, unit = previous.parameter, _unit(grid, previous.result.solution)
        else:
            fitted = solve(data, make_task(d, tau, penalty, None)).solution
            start, unit = fitted.beta0, _unit(grid, fitted)
            if fitted.beta.any() and not fitted.tied.all():
                # At the fitted intercept itself the duals jump and their signs are arbitrary, so start just above it.
                step = unit / data.y.size
                start = data.y_centre + step * math.floor((start - data.y_centre) / step + _ABOVE)
        values, counts = np.unique(data.y, return_counts=True)
        return secant_search(evaluate, start, limits, unit, goal, previous, jumps=values[counts > 1])

    def _limits(self, sign: float) -> tuple[float, float]:
        if self.intercept_range is None:
            return -math.inf, math.inf
        ends = real_array("intercept_range", self.intercept_range)
        if ends.shape != (2,) or ends[0] > ends[1]:
            raise InvalidValueError(
                f"intercept_range must be None or (low, high) with low ≤ high, got {brief(self.intercept_range)}"
            )
        low, high = sorted((sign * ends).tolist())
        return low, high


def _unit(grid: Grid, fitted: Solution) -> float:
    """Return about half of a typical residual, rounded so coarsely that rounding errors cannot steer the search."""
    data = grid.data
    distances = np.abs(data.y - fitted.beta0 - data.X @ fitted.beta)[~fitted.on_fit]
    fraction = min(float(np.median(distances)) / grid.y_scale, 1.0) if distances.size else _UNKNOWN_FRACTION
    return math.ldexp(grid.y_scale, round(math.log2(max(fraction, _LEAST_FRACTION))) - 1)


def _centred_fraction(grid: Grid) -> float:
    """Return the fraction of the columns whose mean is far nearer to 0 than chance would put it."""
    X, used = grid.data.X, grid.column_sums > 0
    if grid.centre.any() or not used.any():
        return 1.0
    return float(np.mean(np.abs(grid.data.weights @ X)[used] <= _CENTRED * grid.column_sums[used]))
