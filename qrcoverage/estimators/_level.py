"""The level adjustment."""

import math
from collections.abc import Sequence
from dataclasses import replace

from qrcoverage.asymptotics import adjusted_level
from qrcoverage.estimators._tuning import (
    LEVEL_UNIT,
    Attempt,
    Balance,
    Goal,
    Grid,
    Penalties,
    TunedEstimator,
    count_covered,
    highest_level,
    logit,
    secant_search,
)
from qrcoverage.model import Penalty
from qrcoverage.model._internal import is_absent
from qrcoverage.solvers._internal import Certified, Data, make_task, solve


class LevelAdjustedRegressor(TunedEstimator):
    """Quantile regression fitted at a more extreme level, so that it covers at the level asked for.

    For each penalty, the level is tuned until the leave-one-out coverage is within 1/n of `quantile`. Among the
    penalties that get there, the one with the least leave-one-out multiaccuracy error is kept. If none does, `fit`
    warns and keeps the closest.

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
