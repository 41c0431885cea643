"""The estimators that tune a linear fit until it covers: by its level, its intercept, or its penalty alone."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qrcoverage._base._arguments import brief, real_array
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage.asymptotics import adjusted_level
from qrcoverage.model._penalties import L2, Penalty, is_absent
from qrcoverage.solvers._certified_solve import Certified, solve
from qrcoverage.solvers._task import Data, Solution, make_task
from ._search import LEVEL_UNIT, Attempt, Balance, Goal, count_covered, highest_level, logit, secant_search
from ._tuned import Candidate, Grid, Penalties, TunedEstimator, make_grid

_DUAL_NOISE = 1e-10  # a dual this close to the mean dual equals it, and so counts as missed
_ABOVE = 1.3  # in steps: the start is 0.3 to 1.3 of them above the fitted intercept, and so never on it
# Fractions of the spread of y: a typical residual when all are zero, and one that is only rounding.
_UNKNOWN_FRACTION, _LEAST_FRACTION = 0.1, 1e-15
_CENTRED = 1e-6  # a column's sum over that of its sizes; chance gives 1/√n, and centring in single precision 1e-7

_FINE_STEPS = 256  # into which bisection divides a step of the grid


class LevelAdjustedRegressor(TunedEstimator):
    """Quantile regression fitted at a more extreme level, so that it covers at the level asked for.

    For each penalty, the level is tuned until the leave-one-out coverage is within 1/n of `quantile`. Among the
    penalties that get there with about the least pinball loss, the one with the least leave-one-out multiaccuracy error
    is kept. If none gets there at a sane loss, `fit` warns and keeps the closest.

    Args:
        quantile: The coverage wanted, P(Y ≤ prediction). One below ½ is the mirror image of an upper one.
        penalties: "auto" for no penalty and a grid of ridge penalties, on standardised features, that widens as needed
            and does not depend on units. Or a list such as `[None, L2(0.1)]`, used on the data as given. `[None]`
            tunes the level alone. When d ≥ n, None is skipped.
        assurance: None to cover `quantile` on average, or the fraction of training sets for which the coverage should
            be at least that. The leave-one-out coverage is then tuned to the higher count that the binomial law calls
            for. This is observed to work, and not proved. Too few rows raise `NoSolutionError`.
        balance: None, or the names or positions of indicator columns. The rows that each one marks are then covered
            at `quantile` on their own, and so are the unmarked rows; or, if the groups overlap, all rows together.
            Those columns are not penalised, and each group gets its own level. One with too few rows gets a warning.
        n_jobs: The number of threads, up to three, that tune a table of a million entries or more; −1 for every core.
            It does not change the result.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one, after a second.

    Attributes:
        intercept_: The intercept, in the units of the data.
        coef_: The coefficients, in the units of the data.
        level_ (float): The level of the fit that was kept. With `balance`, its mean over the rows.
        penalty_ (Penalty | None): Its penalty, which applies to the features `X / feature_scale_`.
        feature_scale_ (Array): The standard deviations of the features for "auto", and ones for a list.
        loo_coverage_ (float): Its leave-one-out estimate of P(Y ≤ prediction). Tied targets can put it far above
            `quantile`.
        search_ (DataFrame): A row for each penalty tried.
        balance_ (DataFrame | None): The rows, the level and the leave-one-out coverage of each group.

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 60))
        >>> model = qc.LevelAdjustedRegressor(0.9).fit(X, X[:, 0] + rng.normal(size=200))
        >>> model.loo_coverage_, model.level_ > 0.9
        (0.9, True)

    See also:
        `adjusted_level` gives the level in the limit. `ResidualQuantileRegressor` gives shorter intervals.
    """

    balance: Sequence[str | int] | None = None  # for an estimator that was stored before the setting existed

    def __init__(
        self,
        quantile: float = 0.9,
        penalties: Penalties = "auto",
        *,
        assurance: float | None = None,
        balance: Sequence[str | int] | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.quantile = quantile
        self.penalties = penalties
        self.assurance = assurance
        self.balance = balance
        self.n_jobs = n_jobs
        self.progress = progress

    def _grid(self, data: Data, goal: Goal) -> Grid:
        grid = super()._grid(data, goal)
        if self.balance is None:
            return grid
        balance = Balance.of(self.balance, data, self._feature_names(), goal, self.assurance)
        return replace(grid, balance=balance)

    def _tune(self, grid: Grid, goal: Goal, penalty: Penalty | None, previous: Attempt | None) -> Attempt:
        if grid.balance:
            return grid.balance.tune(grid.data, goal, penalty, previous)
        data, (n, d) = grid.data, grid.data.X.shape

        def evaluate(parameter: float, start: Certified | None) -> Attempt:
            result = solve(data, make_task(d, 1 / (1 + math.exp(-parameter)), penalty, None), start)
            return Attempt(penalty, parameter, result, *count_covered(data, goal, result))

        limit = logit(highest_level(n))
        start = previous.parameter if previous and goal.is_reached(previous.surplus) else logit(goal.coverage)
        if grid.is_large and previous is None and is_absent(penalty) and d < n:
            # Each unit of the logit costs thousands of steps here, and the theory knows nearly where it will end.
            guess = adjusted_level(d / n, min(goal.coverage, highest_level(n)), on_error="nan")
            start = start if math.isnan(guess) else logit(guess)
        return secant_search(evaluate, start, (-limit, limit), LEVEL_UNIT, goal, previous)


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


class PenaltyAdjustedRegressor(TunedEstimator):
    """Quantile regression at the level asked for, with the weakest penalty that makes it cover.

    It keeps the first penalty whose leave-one-out coverage is at least `quantile` − 1/n. That usually shrinks the
    coefficients more than `LevelAdjustedRegressor` does, whose attributes this estimator shares; `level_` is always
    `quantile`.

    Args:
        quantile: The coverage wanted, P(Y ≤ prediction). One below ½ is the mirror image of an upper one.
        penalties: "auto" for the grid of `LevelAdjustedRegressor`, refined by bisection where the coverage first
            suffices. Or a list, weakest first, used on the data as given.
        n_jobs: The number of threads, as in `LevelAdjustedRegressor`.
        progress: Whether to show a progress bar.

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 20))
        >>> model = qc.PenaltyAdjustedRegressor(0.9).fit(X, X[:, 0] + rng.normal(size=200))
        >>> model.loo_coverage_ >= 0.895
        True

    See also:
        `LevelAdjustedRegressor` also tunes the level, and so needs a weaker penalty.
    """

    def __init__(
        self,
        quantile: float = 0.9,
        penalties: Penalties = "auto",
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.quantile = quantile
        self.penalties = penalties
        self.n_jobs = n_jobs
        self.progress = progress

    def _explore(self, grid: Grid, goal: Goal, attempts: Iterator[Attempt]) -> tuple[list[Candidate], int]:
        candidates: list[Candidate] = []
        latest = None

        def suffices(attempt: Attempt) -> bool:
            nonlocal latest
            latest = attempt
            is_enough = goal.is_reached(attempt.surplus) or attempt.surplus > 0
            candidates.append(replace(Candidate.of(attempt, grid, goal), reached=is_enough))
            return candidates[-1].reached

        if not any(map(suffices, attempts)):
            return candidates, min(range(len(candidates)), key=lambda place: candidates[place].sort_key())
        if grid.reserve and len(candidates) > 1:
            weak, strong = (c.penalty.lam if isinstance(c.penalty, L2) else 0.0 for c in candidates[-2:])
            between = np.linspace(weak, strong, _FINE_STEPS + 1)[1:-1]
            bisect_left(between, True, key=lambda lam: suffices(self._tune(grid, goal, L2(lam), latest)))
        return candidates, max(place for place, candidate in enumerate(candidates) if candidate.reached)

    def _tune(self, grid: Grid, goal: Goal, penalty: Penalty | None, previous: Attempt | None) -> Attempt:
        task = make_task(grid.data.X.shape[1], goal.tau, penalty, None)
        result = solve(grid.data, task, previous.result if previous else None)
        return Attempt(penalty, math.nan, result, *count_covered(grid.data, goal, result))
