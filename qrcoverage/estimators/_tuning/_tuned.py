"""What the tuned estimators share: walk the grid of penalties, choose among the results, and report the search."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qrcoverage._base import Array, warn
from qrcoverage.estimators._assurance import Counted, gaps_left_out
from qrcoverage.estimators._metrics import largest_lean
from qrcoverage.estimators._regressor import QuantileEstimator, mirrored
from qrcoverage.estimators._too_few_rows import warn_if_too_few
from qrcoverage.estimators._tuning._grid import Grid, Penalties, make_grid
from qrcoverage.estimators._tuning._secant_search import Attempt, Goal, share_at_or_below
from qrcoverage.model import CoverageWarning, Penalty
from qrcoverage.solvers._internal import Data, redundant_columns, warn_redundant


@dataclass(frozen=True, slots=True)
class Candidate:
    """What is kept of the best attempt for one penalty. It holds no n numbers.

    It is in terms of the grid's data, in which y may be mirrored, except that `coverage` is P(Y ≤ prediction).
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

    @classmethod
    def of(cls, attempt: Attempt, grid: Grid, goal: Goal) -> Self:
        """Summarise an attempt."""
        solution = attempt.result.solution
        return cls(
            attempt.penalty,
            attempt.result.task.tau,
            solution.beta0,
            solution.beta,
            share_at_or_below(attempt, goal.sign),
            goal.distance(attempt.miss),
            goal.is_reached(attempt.miss),
            largest_lean(grid.data.X, grid.column_sums, attempt.covered - goal.coverage),
            attempt.fits,
            redundant_columns(attempt.result),
        )

    def merit(self) -> tuple[float, float]:
        """Return the key whose least value wins. It is rounded so that rounding errors cannot break a tie."""
        return 0.0 if self.reached else round(self.distance, 6), round(self.multiaccuracy, 10)


class TunedEstimator(QuantileEstimator):
    """A linear quantile whose settings are tuned on the dual leave-one-out coverage."""

    penalties: Penalties
    assurance: float | None = None  # for a subclass without the setting, and an estimator stored before it existed

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Search the settings and keep the best. Warn if even that one is more than 1/n from the target coverage."""
        data, tau, sign = self._upper_problem(X, y)
        n, goal = data.y.size, Goal(tau, sign, tau)
        if self.assurance is not None:
            covered = n + 1 - gaps_left_out(self._counted(n), tau, self.assurance)
            goal = Goal(tau, sign, covered / n, may_fall_short=False)
        grid = self._grid(data)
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

        warn_redundant(best.redundant, self._feature_names())
        warn_if_too_few(n, self.quantile)
        if not best.reached:
            hint = "" if isinstance(self.penalties, str) else " Stronger penalties, or penalties='auto', may reach it."
            warn(
                f"No setting reached the target coverage {mirrored(goal.coverage, sign):.6g} to within 1/n. The "
                f"closest, which is kept, has a leave-one-out coverage of {self.loo_coverage_:.4g}; "
                f"search_ lists the others.{hint}",
                CoverageWarning,
            )
        return self

    def _counted(self, n: int) -> Counted:
        # The duals sum to 0, so some row is always missed when left out.
        return Counted(n, fewest_gaps=2, total=int)

    def _grid(self, data: Data) -> Grid:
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
