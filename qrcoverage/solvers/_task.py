"""What the solver is asked: the rows, the task to solve on them, and whether it has a single answer."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from qrcoverage._base._arguments import Array, Index, Mask
from qrcoverage._base._rank import REDUNDANT
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._tables import as_matrix, as_vector, as_weights
from qrcoverage.model._enough_rows import flat_interpolation, flat_part, is_determined, undetermined
from qrcoverage.model._penalties import Penalty, as_single_penalty, closed_form

_MARGIN = 1e-6  # by which a fit through every row must clear the ends of a flat part: ten times the tolerance of HiGHS


@dataclass(frozen=True)
class Data:
    """Rows and their weights. The arrays may be the user's, so they are only read."""

    X: Array
    y: Array
    weights: Array

    @cached_property
    def abs_X(self) -> Array:
        """|X|, which bounds the rounding errors of products with X."""
        return np.abs(self.X)

    @cached_property
    def y_centre(self) -> float:
        """A typical y."""
        return middle(self.y)

    @cached_property
    def y_spread(self) -> float:
        """A typical distance of y from its centre, or of y from 0 if it is constant. Always positive."""
        return typical_size(self.y - self.y_centre) or abs(self.y_centre) or 1.0

    def rank(self, has_intercept: bool) -> int:
        """Return the rank of X with any column of ones, to the tolerance at which a column counts as redundant."""
        if has_intercept not in self._ranks:
            A = self.X - self.X[0] if has_intercept else self.X.copy()
            for axis in (0, 1):  # neither the units of a column nor one huge row may hide the others
                largest = np.abs(A).max(axis=axis, keepdims=True)
                A /= np.where(largest > 0, largest, 1.0)
            self._ranks[has_intercept] = has_intercept + int(np.linalg.matrix_rank(A, rtol=REDUNDANT / 10))
        return self._ranks[has_intercept]

    @cached_property
    def _ranks(self) -> dict[bool, int]:
        return {}


def middle(values: Array) -> float:
    """Return the entry of middle rank."""
    half = values.size // 2
    ordered = values.copy()
    ordered.partition(half)
    return float(ordered[half])


def typical_size(values: Array) -> float:
    """Return the median size of the non-zero entries, or 0 if there are none."""
    sizes, count = np.abs(values), np.count_nonzero(values)
    rank = values.size - count + count // 2
    if not count:
        return 0.0
    sizes.partition(rank)
    return float(sizes[rank])


def checked_data(X: Any, y: object, sample_weight: object) -> Data:
    """Check a user's arguments. Rows of weight 0 are still there, and must be dropped before a solver sees them."""
    matrix = as_matrix(X)
    n = matrix.shape[0]
    if not n:
        raise InvalidValueError(f"must have at least one row, got shape {matrix.shape}", argument="X")
    return Data(matrix, as_vector("y", y, n), as_weights(sample_weight, n))


@dataclass  # without slots, so that a stored task gets the default of a field that it lacks
class Task:
    """Minimise Σ_i weight_i·ℓ_τ(y_i − β0 − X_i·β) + l1·‖β‖₁ + ½·Σ_j q_j·β_j² − tilt·(β0, β).

    Attributes:
        q: One curvature for all coefficients, or one for each.
        intercept: The fixed β0, or None to fit it.
        tilt: d + 1 numbers, or None for zeros.
        custom: A penalty known only by its value and prox, which then takes the place of `l1` and `q`.
        row_levels: None, or a level for each row, of which `tau` is then the mean.
        unpenalised: The columns that the penalty leaves alone, as it does the intercept.
        fixed: The coefficients that are held at given values, by column. It needs a task with no penalty and no
            redundant column.
    """

    tau: float
    l1: float = 0.0
    q: float | Array = 0.0
    intercept: float | None = None
    tilt: Array | None = None
    custom: Penalty | None = None
    row_levels: Array | None = None
    unpenalised: tuple[int, ...] = ()
    fixed: Mapping[int, float] | None = None

    @property
    def levels(self) -> float | Array:
        """The level of the loss: one for all rows, or one for each."""
        return self.tau if self.row_levels is None else self.row_levels

    def penalised(self, d: int) -> Mask:
        """Return for each of the d columns whether the penalty applies to it."""
        mask = np.ones(d, dtype=bool)
        if self.unpenalised:
            mask[list(self.unpenalised)] = False
        return mask


@dataclass(slots=True)
class Solution:
    """A route's answer, not yet certified.

    Attributes:
        eta: The duals for each unit of weight, from τ − 1 to τ.
        on_fit: The rows whose residual is zero.
        tied: Those of them whose dual may not be unique.
        state: What the route needs to start from here next time.
        subgradient: For a custom penalty, an exact subgradient of it at `beta`.
    """

    beta0: float
    beta: Array
    eta: Array
    on_fit: Mask
    tied: Mask
    steps: int
    state: Any
    subgradient: Array | None = None


class Route(Protocol):
    """A way to reduce tasks on one data set to the active-set method."""

    def solve(self, task: Task, state: Any = None) -> Solution:
        """Solve `task`, starting from the `state` of an earlier solution of this route if one is given."""


def make_task(
    d: int, tau: float, penalty: Penalty | None, intercept: float | None, unpenalised: Iterable[int] = ()
) -> Task:
    """Translate a penalty on the project's scale, Σ_j r(√d·β_j), into a task. The sum skips `unpenalised` columns."""
    if penalty is None:
        return Task(tau, intercept=intercept)
    strengths, skipped = closed_form(as_single_penalty(penalty)), tuple(sorted(set(unpenalised)))
    if len(skipped) == d:
        return Task(tau, intercept=intercept)
    if strengths is None:
        return Task(tau, intercept=intercept, custom=penalty, unpenalised=skipped)
    l1, l2 = strengths
    return Task(tau, math.sqrt(d) * float(l1), 2 * d * float(l2), intercept, unpenalised=skipped)


def is_penalised(task: Task) -> bool:
    """Return whether the task has a penalty of non-zero strength."""
    return bool(task.l1 or task.custom or not isinstance(task.q, float) or task.q)


def free_columns(task: Task, d: int) -> Index:
    """Return the columns whose coefficients cost nothing: all d of them if there is no penalty."""
    return np.array(task.unpenalised, dtype=np.intp) if is_penalised(task) else np.arange(d)


def has_plain_fit(data: Data, has_intercept: bool = True) -> bool:
    """Tell whether the rows determine an unpenalised fit: d < n, or X with its intercept has a rank below n."""
    n, d = data.X.shape
    return is_determined(n, d) or data.rank(has_intercept) < n


def refuse_undetermined(data: Data, task: Task) -> None:
    """Raise unless the rows, or else the penalty, determine the fit."""
    n, d = data.X.shape
    if is_determined(n, d):
        return
    if not is_penalised(task) and not has_plain_fit(data, task.intercept is None):
        raise undetermined(n, d)
    flat = task.custom and flat_part(task.custom)
    if flat and not has_plain_fit(data, task.intercept is None) and _can_meet_every_row(data, task, *flat):
        raise flat_interpolation(f"n = {n} and d = {d}")


def _can_meet_every_row(data: Data, task: Task, lower: float, upper: float) -> bool:
    """Tell whether y = β0 + X·β has a solution with every penalised √d·β_j strictly between the ends."""
    from scipy.optimize import linprog

    A, y = data.X / math.sqrt(data.X.shape[1]), data.y - (task.intercept or 0.0)
    if task.intercept is None:
        A, y = A[1:] - A[0], y[1:] - y[0]
    unit = min(upper - lower, data.y_spread / (float(np.abs(A).max(initial=0.0)) or 1.0))
    inside = lower / unit + _MARGIN, upper / unit - _MARGIN
    bounds = [inside if penalised else (None, None) for penalised in task.penalised(A.shape[1])]
    A, y = A * (unit / data.y_spread), y / data.y_spread
    return bool(linprog(np.zeros(A.shape[1]), A_eq=A, b_eq=y, bounds=bounds).success)
