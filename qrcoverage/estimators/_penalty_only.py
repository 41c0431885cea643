"""Tuning of the penalty alone."""

import math
from collections.abc import Iterator
from dataclasses import replace

from qrcoverage.estimators._tuning import Attempt, Candidate, Goal, Grid, Penalties, TunedEstimator, count_covered
from qrcoverage.model import L2, Penalty
from qrcoverage.solvers._internal import make_task, solve

_BISECTIONS = 8  # they find the strength to within 0.4% of a step of the grid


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
            candidates.append(
                replace(
                    Candidate.of(attempt, grid, goal), reached=goal.is_reached(attempt.surplus) or attempt.surplus > 0
                )
            )
            return candidates[-1].reached

        if not any(map(suffices, attempts)):
            return candidates, min(range(len(candidates)), key=lambda place: candidates[place].sort_key())
        chosen = len(candidates) - 1
        if grid.reserve and chosen:
            weak, strong = (c.penalty.lam if isinstance(c.penalty, L2) else 0.0 for c in candidates[-2:])
            for _ in range(_BISECTIONS):
                middle = (weak + strong) / 2
                if suffices(self._tune(grid, goal, L2(middle), latest)):
                    strong, chosen = middle, len(candidates) - 1
                else:
                    weak = middle
        return candidates, chosen

    def _tune(self, grid: Grid, goal: Goal, penalty: Penalty | None, previous: Attempt | None) -> Attempt:
        task = make_task(grid.data.X.shape[1], goal.tau, penalty, None)
        result = solve(grid.data, task, previous.result if previous else None)
        return Attempt(penalty, math.nan, result, *count_covered(grid.data, goal, result))
