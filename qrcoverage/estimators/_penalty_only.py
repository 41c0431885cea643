"""Tuning of the penalty alone."""

import math
from dataclasses import replace

from qrcoverage.estimators._grid import Grid, Penalties
from qrcoverage.estimators._search import Trial, judge
from qrcoverage.estimators._tuned import Candidate, TunedEstimator
from qrcoverage.model import L2, Penalty
from qrcoverage.solvers._solver import solve
from qrcoverage.solvers._task import make_task

_BISECTIONS = 8


class PenaltyAdjustedRegressor(TunedEstimator):
    """Quantile regression at the level asked for, with the weakest penalty that makes it cover.

    It keeps the first penalty whose leave-one-out coverage is at least `quantile` − 1/n. That usually shrinks the
    coefficients more than `LevelAdjustedRegressor` does, whose attributes this estimator shares; `level_` is always
    `quantile`.

    Args:
        quantile: The coverage wanted, P(Y ≤ prediction). One below ½ is the mirror image of an upper one.
        penalties: "auto" for the grid of `LevelAdjustedRegressor`, refined by bisection where the coverage first
            suffices. Or a list, weakest first, used on the data as given.
    """

    def __init__(self, quantile: float = 0.9, penalties: Penalties = "auto") -> None:
        self.quantile = quantile
        self.penalties = penalties

    def _explore(self, grid: Grid, tau: float, sign: float) -> tuple[list[Candidate], int]:
        candidates: list[Candidate] = []
        trial = None

        def suffices(penalty: Penalty | None) -> bool:
            nonlocal trial
            trial = self._tune(grid, tau, sign, penalty, trial)
            candidates.append(replace(Candidate.of(trial, grid, tau), reached=trial.reached or trial.miss > 0))
            return candidates[-1].reached

        if not any(map(suffices, [*grid.penalties, *grid.reserve])):
            return candidates, min(range(len(candidates)), key=lambda place: candidates[place].merit())
        chosen = len(candidates) - 1
        if grid.reserve and chosen:
            weak, strong = (c.penalty.lam if isinstance(c.penalty, L2) else 0.0 for c in candidates[-2:])
            for _ in range(_BISECTIONS):
                middle = (weak + strong) / 2
                if suffices(L2(middle)):
                    strong, chosen = middle, len(candidates) - 1
                else:
                    weak = middle
        return candidates, chosen

    def _tune(self, grid: Grid, tau: float, sign: float, penalty: Penalty | None, previous: Trial | None) -> Trial:
        task = make_task(grid.data.X.shape[1], tau, penalty, None)
        result = solve(grid.data, task, previous.result if previous else None)
        return Trial(penalty, math.nan, result, *judge(grid.data, tau, result))
