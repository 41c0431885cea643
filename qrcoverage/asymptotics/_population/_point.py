"""One question to a population, and what a solver for a kind of population must supply."""

import math
from typing import NamedTuple, Protocol, TypeAlias

from qrcoverage._base import Array
from qrcoverage.model import ConvergenceError, NoSolutionError
from qrcoverage.model._internal import ADD_A_PENALTY, KEEP_OTHER_POINTS

Answers: TypeAlias = dict[str, float | Array]
"""Fields of a result by name. Each is a number, or a vector with an entry for each row or each column."""


class Point(NamedTuple):
    """n draws, one level or two, and the strengths on the project's scale."""

    n: float
    taus: tuple[float, ...]
    l1: float
    l2: float

    @property
    def is_penalised(self) -> bool:
        """Whether either strength is positive."""
        return bool(self.l1 or self.l2)

    def weights(self, d: int) -> tuple[float, float]:
        """Return the factors on ‖β‖₁ and on ‖β‖² that the strengths put beside the summed loss, with d columns."""
        return math.sqrt(d) * self.l1, d * self.l2

    def refuse_undetermined(self, rank: int) -> None:
        """Raise if there is no penalty and there are too few rows for so many independent columns."""
        if not self.is_penalised and self.n <= rank + 1:
            raise NoSolutionError(
                f"must be above {rank + 1} without a penalty, got {self.n:.0f}: the population has {rank} independent "
                "columns, and with no more rows the fit passes through every one",
                argument="n",
                remedies=[ADD_A_PENALTY],
            )

    def not_converged(self) -> ConvergenceError:
        """Return the error for an iteration that failed at this point."""
        levels = " and ".join(f"{tau:g}" for tau in self.taus)
        penalty = f", l1 = {self.l1:.6g}, l2 = {self.l2:.6g}" if self.is_penalised else ""
        return ConvergenceError(
            f"the equations of the population did not converge at n = {self.n:.0f}, tau = {levels}{penalty}",
            remedies=["try a ridge term or a larger n", KEEP_OTHER_POINTS],
        )


class PointSolver(Protocol):
    """Solves the points of one population, one after another."""

    def one_level(self, point: Point) -> Answers:
        """Return the fields of a `PopulationPrediction`."""

    def two_levels(self, point: Point) -> Answers:
        """Return the fields of a `PopulationInterval`."""

    def extra_fields(self, levels: int) -> dict[str, tuple[int, ...]]:
        """Return the shapes of the fields that only this kind of population has, for one level or two."""

    def warn_of_limits(self) -> None:
        """Warn if the answers so far are known to be off."""
