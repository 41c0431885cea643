"""What the tuned estimators share: walk the grid of penalties, choose among the results, and report the search."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qrcoverage.estimators._base import QuantileEstimator, mirrored
from qrcoverage.estimators._grid import Grid, Penalties, make_grid
from qrcoverage.estimators._metrics import largest_lean
from qrcoverage.estimators._search import Trial
from qrcoverage.model import CoverageWarning, Penalty
from qrcoverage.model._checks import Array
from qrcoverage.solvers._data import Data
from qrcoverage.solvers._solver import redundant_columns, warn_redundant


@dataclass(frozen=True, slots=True)
class Candidate:
    """What is kept of the best trial for one penalty. It is in terms of the grid's data, and holds no n numbers."""

    penalty: Penalty | None
    level: float
    beta0: float
    beta: Array
    coverage: float
    miss: float
    reached: bool
    multiaccuracy: float
    fits: int
    redundant: tuple[int, ...]

    @classmethod
    def of(cls, trial: Trial, grid: Grid, tau: float) -> Self:
        """Summarise a trial."""
        solution = trial.result.solution
        return cls(
            trial.penalty,
            trial.result.task.tau,
            solution.beta0,
            solution.beta,
            float(trial.covered.mean()),
            trial.miss,
            trial.reached,
            largest_lean(grid.data.X, grid.column_sums, trial.covered - tau),
            trial.fits,
            redundant_columns(trial.result),
        )

    def merit(self) -> tuple[float, float]:
        """Return the key whose least value wins. It is rounded so that rounding errors cannot break a tie."""
        return 0.0 if self.reached else round(abs(self.miss), 6), round(self.multiaccuracy, 10)


class TunedEstimator(QuantileEstimator):
    """A linear quantile whose settings are tuned on the dual leave-one-out coverage."""

    penalties: Penalties

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Search the settings and keep the best. Warn if even that one is more than 1/n from the target coverage."""
        data, tau, sign = self._upper_problem(X, y)
        grid = self._grid(data)
        candidates, chosen = self._explore(grid, tau, sign)

        slopes = np.array([candidate.beta for candidate in candidates]) / grid.scale
        intercepts = sign * (np.array([candidate.beta0 for candidate in candidates]) - slopes @ grid.centre)
        self.search_ = pd.DataFrame(
            {
                "penalty": pd.Series([candidate.penalty for candidate in candidates], dtype=object),
                "level": [mirrored(candidate.level, sign) for candidate in candidates],
                "intercept": intercepts,
                "loo_coverage": [mirrored(candidate.coverage, sign) for candidate in candidates],
                "multiaccuracy": [candidate.multiaccuracy for candidate in candidates],
                "reached": [candidate.reached for candidate in candidates],
                "chosen": np.arange(len(candidates)) == chosen,
                "fits": [candidate.fits for candidate in candidates],
            }
        )
        best = candidates[chosen]
        self.intercept_, self.coef_ = float(intercepts[chosen]), sign * slopes[chosen]
        self.penalty_, self.feature_scale_ = best.penalty, grid.scale
        self.level_, self.loo_coverage_ = mirrored(best.level, sign), mirrored(best.coverage, sign)

        warn_redundant(best.redundant, self._feature_names(), stacklevel=2)
        if not best.reached:
            hint = "" if isinstance(self.penalties, str) else " Stronger penalties, or penalties='auto', may reach it."
            warnings.warn(
                f"No setting reached the target coverage {self.quantile:g} to within 1/n. The closest, which is kept, "
                f"has a leave-one-out coverage of {self.loo_coverage_:.4g}; search_ lists the others.{hint}",
                CoverageWarning,
                stacklevel=2,
            )
        return self

    def _grid(self, data: Data) -> Grid:
        return make_grid(data, self.penalties, centred=None)

    def _explore(self, grid: Grid, tau: float, sign: float) -> tuple[list[Candidate], int]:
        """Tune at each penalty, widening the grid while none succeeds or the best is last. Return the best's place."""
        candidates: list[Candidate] = []
        trial, chosen = None, 0
        for place, penalty in enumerate([*grid.penalties, *grid.reserve]):
            if place >= len(grid.penalties) and candidates[chosen].reached and chosen < place - 1:
                break
            trial = self._tune(grid, tau, sign, penalty, trial)
            candidates.append(Candidate.of(trial, grid, tau))
            if candidates[place].merit() < candidates[chosen].merit():
                chosen = place
        return candidates, chosen

    def _tune(self, grid: Grid, tau: float, sign: float, penalty: Penalty | None, previous: Trial | None) -> Trial:
        """Return the best trial at one penalty, given the best at the penalty before."""
        raise NotImplementedError
