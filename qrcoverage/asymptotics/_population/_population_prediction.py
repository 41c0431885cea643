"""One question to a population, what a solver must answer, and the results that hold those answers."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from qrcoverage._base._arguments import Array, Index, Number, brief, integer
from qrcoverage._base._display import frame
from qrcoverage._base._refusals import InvalidValueError, Remedy
from qrcoverage._base._tables import as_vector
from qrcoverage.asymptotics._result import TheoryResult
from qrcoverage.model import ConvergenceError, ElasticNet, NoSolutionError, Penalty
from qrcoverage.model._enough_rows import ADD_A_PENALTY
from qrcoverage.model._errors import KEEP_OTHER_POINTS
from ._gaussian_rows import GaussianRows
from ._population_rows import TableRows

if TYPE_CHECKING:
    import pandas as pd

Answers: TypeAlias = dict[str, float | Array]
"""Fields of a result by name. Each is a number, or a vector with an entry for each row or each column."""

_VECTORS = ("row_coverage", "coef_mean", "coef_sd", "nonzero_probability")


class Point(NamedTuple):
    """n draws, one level or two, and a penalty of one strength. The population supplies the rest of the model."""

    n: float
    taus: tuple[float, ...]
    penalty: ElasticNet

    @property
    def is_penalised(self) -> bool:
        """Whether either strength is positive."""
        return bool(self.penalty.l1 or self.penalty.l2)

    def weights(self, d: int) -> tuple[float, float]:
        """Return the factors on ‖β‖₁ and on ‖β‖² that the strengths put beside the summed loss, with d columns."""
        return math.sqrt(d) * float(self.penalty.l1), d * float(self.penalty.l2)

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
        return ConvergenceError(
            f"the equations of the population did not converge at {self}",
            remedies=["try a ridge term or a larger n", KEEP_OTHER_POINTS],
        )

    def __str__(self) -> str:
        levels = " and ".join(f"{tau:g}" for tau in self.taus)
        penalty = f", l1 = {self.penalty.l1:.6g}, l2 = {self.penalty.l2:.6g}" if self.is_penalised else ""
        return f"n = {self.n:.0f}, tau = {levels}{penalty}"


class PointSolver(Protocol):
    """Solves the points of one population, one after another."""

    def one_level(self, point: Point) -> Answers:
        """Return the fields of a `PopulationPrediction`."""

    def two_levels(self, point: Point) -> Answers:
        """Return the fields of a `PopulationInterval`."""

    def extra_fields(self, levels: int) -> dict[str, tuple[int, ...]]:
        """Return the shapes of the fields that only this kind of population has, for one level or two."""

    def warn_of_limits(self, *, coverage_only: bool = False) -> None:
        """Warn if the answers so far are known to be off, or with `coverage_only` if their coverages are."""


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class _PopulationResult(TheoryResult):
    """What both results share. `_columns` names their numbers, in order."""

    n: Number
    penalty: Penalty | None
    coverage: Number
    row_coverage: Array | None = None
    converged: Number
    _columns: dict[str, Number] = field()
    _population: TableRows | GaussianRows = field()

    @property
    def _table(self) -> TableRows:
        if isinstance(self._population, GaussianRows):
            raise NoSolutionError(
                "a Gaussian population has no table, so it has no leverage or coverage for each row",
                remedies=[Remedy("draw X and y from it and use {}(X, y)", "Population")],
            )
        return self._population

    @property
    def noise(self) -> Any:
        """The law of ε as it was given, or None for a table with an observed y."""
        return self._population.sources[0]

    @property
    def signal(self) -> Any:
        """The law of √d·β̃_j in a form that `predict` takes, or None for a table with an observed y."""
        return self._population.sources[1]

    @property
    def leverage(self) -> Array:
        """The leverage of each row of the table: the diagonal of its hat matrix."""
        return self._table.leverage

    def coverage_by(self, by: object = "leverage", groups: int = 5) -> pd.DataFrame:
        """Return the mean coverage within groups of the table's rows, for a single point.

        Args:
            by: "leverage", the name or the position of a column of X, or a number for each row.
            groups: How many groups of about equal size to make. Rows with the same value stay together.

        Returns:
            A row for each group, with its `lowest`, `median` and `highest` value, its `rows` and its `coverage`.
        """
        if np.ndim(self.coverage):
            raise InvalidValueError(
                f"the prediction must be for a single point, got the shape {np.shape(self.coverage)}"
            )
        values, row_coverage = self._values_of(by), np.asarray(self.row_coverage)
        parts = equal_groups(values, integer("groups", groups, 1))
        lowest, median, highest = np.transpose([np.quantile(values[part], [0, 0.5, 1]) for part in parts])
        sizes, coverage = [part.size for part in parts], [row_coverage[part].mean() for part in parts]
        return frame({"lowest": lowest, "median": median, "highest": highest, "rows": sizes, "coverage": coverage})

    def _values_of(self, by: object) -> Array:
        """Return the number for each row that `by` stands for in `coverage_by`."""
        rows = self._table
        if np.ndim(by):  # type: ignore[arg-type]
            return as_vector("by", by, len(rows.X))
        if rows.names and by in rows.names:
            return rows.X[:, rows.names.index(by)]
        if by == "leverage":
            return rows.leverage
        if isinstance(by, int | np.integer) and 0 <= by < rows.X.shape[1]:
            return rows.X[:, by]
        raise InvalidValueError(
            f"must be 'leverage', a column of X or a number for each row, got {brief(by)}", argument="by"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments and the answers by name, without those for each row or each column."""
        return self._columns | self._population.model_names()

    def _title(self) -> str:
        return f"{type(self).__name__} (derived and observed, not proved)"

    def _rows(self) -> dict[str, object]:
        hidden = {"l1", "l2"} | ({"converged"} if np.all(self.converged) else set())
        rows = {name: value for name, value in self._columns.items() if name not in hidden}
        vectors = {name: value for name in _VECTORS if (value := getattr(self, name, None)) is not None}
        return rows | {"penalty": self.penalty} | self._population.model_names() | vectors


def equal_groups(values: Array, groups: int) -> list[Index]:
    """Split positions into about so many groups of rising values. Equal values stay together."""
    distinct, group = np.unique(values, return_inverse=True)
    if distinct.size > groups:
        ends = np.quantile(values, np.arange(1, groups) / groups, method="inverted_cdf")
        group = np.searchsorted(ends, values)
    return [np.flatnonzero(group == k) for k in np.unique(group)]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PopulationPrediction(_PopulationResult):
    """What a fit to n draws from a population does on new ones, on average over training sets.

    Each number is a float, or a read-only array if an argument was one. `row_coverage` is None for
    `Population.gaussian`, and the four fields from `M_u` on are None for a table.

    Attributes:
        n: The number of training rows.
        tau: The level of the pinball loss.
        penalty: The penalty, as it was given.
        coverage: P(Y ≤ prediction) for a new row.
        row_coverage: The same for each row of the table, along the last axis. With an observed y it is the chance that
            the fit covers that very y, so only its mean over a group is reliable: see `coverage_by`.
        nonzero_share: The fraction of coefficients that are not zero.
        M_u: The root mean square of x·(β̂ − β) over new rows and training sets. For Σ = I it is that of ‖β̂ − β‖.
        coef_mean: The mean of each fitted slope, along the last axis.
        coef_sd: Its standard deviation.
        nonzero_probability: The probability that it is not zero.
        converged: False where `on_error="nan"` has left NaN in place of an answer.
    """

    tau: Number
    nonzero_share: Number
    M_u: Number | None = None
    coef_mean: Array | None = None
    coef_sd: Array | None = None
    nonzero_probability: Array | None = None


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PopulationInterval(_PopulationResult):
    """What an interval between two fits to the same n draws does on new ones, on average over training sets.

    Attributes:
        n: The number of training rows.
        lower_level: The level of the lower fit.
        upper_level: That of the upper fit.
        penalty: The penalty, as it was given.
        coverage: The chance that a new row lies between the ends, which are swapped where they cross.
        unswapped_coverage: The same if an interval whose ends cross counts as empty.
        crossing: The chance that the ends cross at a new row.
        length: The mean distance between the ends, in the units of y.
        row_coverage: `coverage` for each row of the table, along the last axis, or None for Gaussian rows.
        converged: False where `on_error="nan"` has left NaN in place of an answer.
    """

    lower_level: Number
    upper_level: Number
    unswapped_coverage: Number
    crossing: Number
    length: Number
