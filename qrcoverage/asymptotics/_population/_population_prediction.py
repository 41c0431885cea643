"""The results of a `Population`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qrcoverage._base import Array, Index, InvalidValueError, Number, Remedy, as_vector, brief, frame, integer
from qrcoverage.asymptotics._population._gaussian_rows import GaussianRows
from qrcoverage.asymptotics._population._population_rows import TableRows
from qrcoverage.asymptotics._result import TheoryResult
from qrcoverage.model import NoSolutionError, Penalty

if TYPE_CHECKING:
    import pandas as pd

_VECTORS = ("row_coverage", "coef_mean", "coef_sd", "nonzero_probability")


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
    def leverage(self) -> Array:
        """The leverage of each row of the table: the diagonal of its hat matrix."""
        return self._table.leverage

    def coverage_by(self, by: object = "leverage", groups: int = 5) -> "pd.DataFrame":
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

    def _rows(self) -> list[tuple[str, object]]:
        hidden = {"l1", "l2"} | ({"converged"} if np.all(self.converged) else set())
        rows = [(name, value) for name, value in self._columns.items() if name not in hidden]
        vectors = [(name, value) for name in _VECTORS if (value := getattr(self, name, None)) is not None]
        return [*rows, ("penalty", self.penalty), *self._population.model_names().items(), *vectors]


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
