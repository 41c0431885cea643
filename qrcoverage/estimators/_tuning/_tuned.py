"""What the tuned estimators share: walk the grid of penalties, choose among the results, and report the search."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qrcoverage._base import Array, as_weights, one_blas_thread, warn
from qrcoverage.estimators._counting import Counted, warn_if_too_few
from qrcoverage.estimators._metrics import largest_lean
from qrcoverage.estimators._regressor import QuantileEstimator, mirrored
from qrcoverage.estimators._tuning._goal import FEWEST_GAPS, Attempt, Goal, share_at_or_below
from qrcoverage.estimators._tuning._grid import Grid, Penalties, make_grid
from qrcoverage.model import CoverageWarning, Penalty
from qrcoverage.solvers._internal import Data, redundant_columns, warn_redundant


@dataclass(frozen=True, slots=True)
class Candidate:
    """What is kept of the best attempt for one penalty. It holds no n numbers.

    It is in terms of the grid's data, in which y may be mirrored, except that `coverage` is P(Y ≤ prediction).
    `by_group` has the mean level and that coverage for each balanced group.
    """

    penalty: Penalty | None
    level: float
    beta0: float
    beta: Array
    coverage: float
    distance: float
    reached: bool
    multiaccuracy: float
    fits: int
    redundant: tuple[int, ...]
    by_group: list[tuple[float, float]]

    @classmethod
    def of(cls, attempt: Attempt, grid: Grid, goal: Goal) -> Self:
        """Summarise an attempt."""
        solution = attempt.result.solution
        return cls(
            attempt.penalty,
            attempt.result.task.tau,
            solution.beta0,
            solution.beta,
            share_at_or_below(attempt, goal),
            goal.distance(attempt.miss),
            goal.is_reached(attempt.miss),
            largest_lean(grid.data.X, grid.column_sums, grid.data.weights * (attempt.covered - goal.coverage)),
            attempt.fits,
            redundant_columns(attempt.result),
            [
                (float(np.sum(own.counts * attempt.result.task.levels) / own.rows), share_at_or_below(attempt, own))
                for own in (grid.balance.goals if grid.balance else [])
            ],
        )

    def merit(self) -> tuple[float, float]:
        """Return the key whose least value wins. It is rounded so that rounding errors cannot break a tie."""
        return 0.0 if self.reached else round(self.distance, 6), round(self.multiaccuracy, 10)


class TunedEstimator(QuantileEstimator):
    """A linear quantile whose settings are tuned on the dual leave-one-out coverage."""

    penalties: Penalties
    assurance: float | None = None  # for a subclass without the setting, and an estimator stored before it existed

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Search the settings and keep the best. Warn if even that one is more than 1/n from the target coverage.

        Args:
            X: The features.
            y: The targets.
            sample_weight: How much each row counts in the population to be covered, as survey or importance weights
                do. Only ratios matter. A row is left out with all its weight, so a weight of 2 is not two rows.
        """
        data, tau, sign = self._upper_problem(X, y)
        weights = as_weights(sample_weight, data.y.size)
        used = weights[weights > 0] / weights.max()
        if sample_weight is not None:
            data = Data(data.X[weights > 0], data.y[weights > 0], used / used.mean())
        goal = Goal.of(tau, sign, data.weights, self.assurance)
        grid = self._grid(data, goal)
        with one_blas_thread():
            candidates, chosen = self._explore(grid, goal)

        slopes = np.array([candidate.beta for candidate in candidates]) / grid.scale
        intercepts = sign * (np.array([candidate.beta0 for candidate in candidates]) - slopes @ grid.centre)
        self.search_ = pd.DataFrame(
            {
                "penalty": pd.Series([candidate.penalty for candidate in candidates], dtype=object),
                "level": [mirrored(candidate.level, sign) for candidate in candidates],
                "intercept": intercepts,
                "loo_coverage": [candidate.coverage for candidate in candidates],
                "multiaccuracy": [candidate.multiaccuracy for candidate in candidates],
                "reached": [candidate.reached for candidate in candidates],
                "chosen": np.arange(len(candidates)) == chosen,
                "fits": [candidate.fits for candidate in candidates],
            }
        )
        best = candidates[chosen]
        self.intercept_, self.coef_ = float(intercepts[chosen]), sign * slopes[chosen]
        self.penalty_, self.feature_scale_ = best.penalty, grid.scale
        self.level_, self.loo_coverage_ = mirrored(best.level, sign), best.coverage
        self.balance_ = None
        if grid.balance:
            levels, coverages = zip(*best.by_group, strict=True)
            self.balance_ = pd.DataFrame(
                {
                    "rows": grid.balance.members.sum(axis=0).astype(int),
                    "level": [mirrored(level, sign) for level in levels],
                    "loo_coverage": coverages,
                },
                index=pd.Index(grid.balance.names, name="group"),
            )

        warn_redundant(best.redundant, self._feature_names())
        warn_if_too_few(int(goal.rows), self.quantile, "rows" if goal.rows == used.size else "effective rows")
        if not best.reached:
            hint = "" if isinstance(self.penalties, str) else " Stronger penalties, or penalties='auto', may reach it."
            where = " in every group" if grid.balance else ""
            warn(
                f"No setting reached the target coverage {mirrored(goal.coverage, sign):.6g} to within 1/n{where}. The "
                f"closest, which is kept, has a leave-one-out coverage of {self.loo_coverage_:.4g}; "
                f"search_ lists the others.{hint}",
                CoverageWarning,
            )
        return self

    def _counted(self, n: int) -> Counted:
        return Counted(n, FEWEST_GAPS, total=int)

    def _grid(self, data: Data, goal: Goal) -> Grid:
        return make_grid(data, self.penalties, centred=None)

    def _explore(self, grid: Grid, goal: Goal) -> tuple[list[Candidate], int]:
        """Tune at each penalty, widening the grid while none succeeds or the best is last. Return the best's place."""
        candidates: list[Candidate] = []
        attempt, chosen = None, 0
        for place, penalty in enumerate([*grid.penalties, *grid.reserve]):
            if place >= len(grid.penalties) and candidates[chosen].reached and chosen < place - 1:
                break
            attempt = self._tune(grid, goal, penalty, attempt)
            candidates.append(Candidate.of(attempt, grid, goal))
            if candidates[place].merit() < candidates[chosen].merit():
                chosen = place
        return candidates, chosen

    def _tune(self, grid: Grid, goal: Goal, penalty: Penalty | None, previous: Attempt | None) -> Attempt:
        """Return the best attempt at one penalty, given the best at the penalty before."""
        raise NotImplementedError
