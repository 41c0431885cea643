"""What a route is asked and what it answers, both in the units of the data it was given."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from qrcoverage._base import Array, Index, Mask
from qrcoverage.model import Penalty
from qrcoverage.model._internal import as_single_penalty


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
    strengths, skipped = as_single_penalty(penalty).strengths(), tuple(sorted(set(unpenalised)))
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
