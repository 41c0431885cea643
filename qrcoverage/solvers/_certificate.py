"""Judge a solution from the data alone, in the user's units. Nothing here knows how it was found."""

import math
from typing import NamedTuple

import numpy as np

from qrcoverage._base import TINY, Array
from qrcoverage.solvers._data import Data
from qrcoverage.solvers._task import Solution, Task

TOLERANCE = 1e-9

# The gap is relative to the objective, but to no less than this share of the terms that make up the residuals. An
# exact fit has an objective of 0 and nothing but rounding error to show for its gap.
_LEAST_OBJECTIVE = 1e-4
_PLAINLY_SMALL = TOLERANCE / 1000  # a misfit that passes without the extra term, which costs a pass over X


class Certificate(NamedTuple):
    """The objective, without any tilt, and three relative errors. `Fit` defines them."""

    objective: float
    gap: float
    primal_residual: float
    dual_residual: float

    def holds(self, tolerance: float = TOLERANCE) -> bool:
        """Return whether all three errors are within `tolerance`. NaN is not."""
        return self.gap <= tolerance and self.primal_residual <= tolerance and self.dual_residual <= tolerance


def certify(data: Data, task: Task, solution: Solution) -> Certificate:
    """Measure how far `solution` is from the optimality conditions of `task`.

    With z = Σ_i weight_i·η_i·(1, X_i) + tilt and u a subgradient of the penalty at β, the primal objective less the
    dual one is Σ_i weight_i·(ℓ_τ(r_i) − η_i·r_i) + (u − z)·(β0, β). The sum has no cancellation in this form.
    """
    beta0, beta, eta, weights, tau = solution.beta0, solution.beta, solution.eta, data.weights, task.levels
    r = data.y - beta0
    r -= data.X @ beta
    sizes = data.abs_X @ np.abs(beta)
    sizes += np.abs(data.y)
    sizes += abs(beta0) + data.y_spread
    slope = np.where(r > 0, tau, tau - 1)
    loss = float(weights @ (slope * r))
    slope -= eta
    slack = float(weights @ np.abs(slope * r))
    primal_residual = float((np.abs(r) / sizes * (slope != 0)).max())

    weighted = weights * eta
    z, z0 = weighted @ data.X, float(weighted.sum())
    np.abs(weighted, out=weighted)
    z_sizes, z0_size = weighted @ data.abs_X, float(weighted.sum())
    if task.tilt is not None:
        z, z0 = z + task.tilt[1:], z0 + float(task.tilt[0])
        z_sizes, z0_size = z_sizes + np.abs(task.tilt[1:]), z0_size + abs(float(task.tilt[0]))
    if task.intercept is not None:
        z0 = 0.0
    penalty, u = _penalty_and_subgradient(task, solution, z)
    misfit = u - z
    dual_residual = _relative_misfit(data, np.abs(misfit), z_sizes, z0_size / eta.size)
    if z0:
        dual_residual = max(dual_residual, abs(z0) / z0_size)

    objective = loss + penalty
    scale = max(abs(objective), _LEAST_OBJECTIVE * float(weights @ sizes))
    gap = (slack + abs(float(misfit @ beta) - z0 * beta0)) / scale if math.isfinite(objective) else math.inf
    return Certificate(objective, gap, primal_residual, dual_residual)


def _penalty_and_subgradient(task: Task, solution: Solution, z: Array) -> tuple[float, Array]:
    """Return the penalty at β, and the subgradient there that is nearest to z."""
    beta = solution.beta
    if task.custom is not None and solution.subgradient is not None:
        return float(np.sum(task.custom.value(math.sqrt(beta.size) * beta))), solution.subgradient
    u = task.q * beta
    penalty = float(u @ beta) / 2
    if task.l1:
        penalty += task.l1 * float(np.abs(beta).sum())
        u += np.where(beta == 0, np.clip(z, -task.l1, task.l1), task.l1 * np.sign(beta))
    return penalty, u


def _relative_misfit(data: Data, misfit: Array, sizes: Array, mean_dual: float) -> float:
    """Return the largest misfit of a column, relative to the terms of its sum.

    All the duals in a rare dummy's sum may be near 0, so each sum counts as having one more term: a mean dual times
    the column's smallest entry.
    """
    doubtful = misfit > _PLAINLY_SMALL * sizes
    if doubtful.any():
        abs_X = data.abs_X
        smallest = abs_X.min(axis=0, where=abs_X > 0, initial=np.inf)
        sizes = sizes + np.where(np.isfinite(smallest), mean_dual * smallest, 0.0)
    return float((misfit / np.maximum(sizes, TINY)).max(initial=0.0))
