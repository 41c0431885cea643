"""Judge a solution from the data alone, in the user's units. Nothing here knows how it was found."""

import math
from typing import NamedTuple

import numpy as np

from qrcoverage._base._arguments import TINY, Array
from qrcoverage._base._running import blocks
from ._active_set._compile import compiled, compiled_helper
from ._task import Data, Solution, Task, is_penalised

TOLERANCE = 1e-9  # errors are usually below 1e-13, which leaves four digits for ill-conditioned data

# The gap is relative to the objective, but to no less than this fraction of the terms that make up the residuals. An
# exact fit has an objective of 0 and nothing but rounding error to show for its gap.
_LEAST_OBJECTIVE = 1e-4
_PLAINLY_SMALL = TOLERANCE / 1000  # a misfit that passes without the extra term, which costs a pass over X
_BLOCK_ENTRIES, _FEWEST_ROWS = 2**17, 64  # a block of a megabyte stays in cache, and a call for it costs little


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
    beta0, beta, eta = solution.beta0, solution.beta, solution.eta
    (loss, slack, total_size, z0, z0_size), primal_residual, z, z_sizes = _row_sums(data, task.levels, solution)
    if task.tilt is not None:
        z, z0 = z + task.tilt[1:], z0 + float(task.tilt[0])
        z_sizes, z0_size = z_sizes + np.abs(task.tilt[1:]), z0_size + abs(float(task.tilt[0]))
    if task.intercept is not None:
        z0 = 0.0
    penalty, u = _penalty_and_subgradient(task, solution, z)
    misfit = u - z
    for column, value in (task.fixed or {}).items():
        misfit[column] = 0.0  # the multiplier of the constraint takes up any slope
        primal_residual = primal_residual if beta[column] == value else math.inf
    dual_residual = _relative_misfit(data, np.abs(misfit), z_sizes, z0_size / eta.size)
    if z0:
        dual_residual = max(dual_residual, abs(z0) / z0_size)

    objective = loss + penalty
    scale = max(abs(objective), _LEAST_OBJECTIVE * total_size)
    gap = (slack + abs(float(misfit.dot(beta)) - z0 * beta0)) / scale if math.isfinite(objective) else math.inf
    return Certificate(objective, gap, primal_residual, dual_residual)


def _row_sums(data: Data, levels: float | Array, solution: Solution) -> tuple[list[float], float, Array, Array]:
    """Return the sums and the largest residual that `_add_rows` finds, with z and the sizes of its terms.

    The rows go in blocks, which keeps the sums accurate and needs no second copy of X, whatever its layout.
    """
    (n, d), beta = data.X.shape, _plain(solution.beta.view())
    length, tau = max(_BLOCK_ENTRIES // max(d, 1), _FEWEST_ROWS), np.array(levels, ndmin=1)
    totals, worst = np.zeros((3, max(d, 5))), 0.0
    for start in range(0, n, length):
        part, sums = slice(start, start + length), np.zeros(totals.shape)
        X, y, weights, eta = map(_plain, (data.X[part], data.y[part], data.weights[part], solution.eta[part]))
        own = tau if tau.size == 1 else tau[part]
        worst = max(_add_rows(X, y, weights, eta, own, solution.beta0, beta, data.y_spread, sums), worst)
        totals += sums
    return totals[0, :5].tolist(), worst, totals[1, :d], totals[2, :d]


def _plain(view: Array) -> Array:
    """Make a view contiguous and read-only, so that one compiled version serves every caller."""
    view = np.ascontiguousarray(view)
    view.setflags(write=False)
    return view


@compiled_helper
def _add_row(X: Array, i: int, beta: Array, weighted: float, z: Array, z_sizes: Array) -> tuple[float, float]:
    fitted = size = 0.0
    for j in range(beta.size):
        fitted += X[i, j] * beta[j]
        size += abs(X[i, j] * beta[j])
        z[j] += weighted * X[i, j]
        z_sizes[j] += abs(weighted * X[i, j])
    return fitted, size


@compiled
def _add_rows(
    X: Array, y: Array, weights: Array, eta: Array, tau: Array, beta0: float, beta: Array, spread: float, sums: Array
) -> float:
    """Return the largest relative residual that disagrees with its dual, and add to the rows of `sums`.

    The first gets the loss, the slack Σ weight·|ℓ_τ(r) − η·r|, the sizes of the residuals' terms, Σ weight·η and its
    size. The second gets Σ weight·η·X, and the third its size.
    """
    worst, totals = 0.0, sums[0]
    for i in range(y.size):
        weighted, level = weights[i] * eta[i], tau[i if tau.size > 1 else 0]
        fitted, size = _add_row(X, i, beta, weighted, sums[1], sums[2])
        r = y[i] - beta0 - fitted
        size += abs(y[i]) + abs(beta0) + spread
        slope = level if r > 0 else level - 1
        totals[0] += weights[i] * (slope * r)
        totals[1] += weights[i] * abs((slope - eta[i]) * r)
        totals[2] += weights[i] * size
        totals[3] += weighted
        totals[4] += abs(weighted)
        if slope != eta[i] and abs(r) > worst * size:
            worst = abs(r) / size
    return worst


def _penalty_and_subgradient(task: Task, solution: Solution, z: Array) -> tuple[float, Array]:
    """Return the penalty at β, and the subgradient there that is nearest to z."""
    if not is_penalised(task):
        return 0.0, np.zeros(z.size)
    beta = solution.beta
    if task.custom is not None and solution.subgradient is not None:
        terms, u = task.custom.value(math.sqrt(beta.size) * beta), solution.subgradient
    else:
        u = task.q * beta
        terms = u * beta / 2
        if task.l1:
            terms += task.l1 * np.abs(beta)
            u += np.where(beta == 0, np.clip(z, -task.l1, task.l1), task.l1 * np.sign(beta))
    if task.unpenalised:
        terms, u = np.where(task.penalised(beta.size), [terms, u], 0.0)
    return float(np.add.reduce(terms)), u


def _relative_misfit(data: Data, misfit: Array, sizes: Array, mean_dual: float) -> float:
    """Return the largest misfit of a column, relative to the terms of its sum.

    All the duals in a rare dummy's sum may be near 0, so each sum counts as having one more term: a mean dual times
    the column's smallest entry.
    """
    worst = _largest_ratio(misfit, sizes)
    if worst > _PLAINLY_SMALL:
        smallest = np.full(misfit.size, np.inf)
        for part in blocks(*data.X.shape):
            entries = np.abs(data.X[part])
            np.minimum(smallest, entries.min(axis=0, where=entries > 0, initial=np.inf), out=smallest)
        worst = _largest_ratio(misfit, sizes + np.where(np.isfinite(smallest), mean_dual * smallest, 0.0))
    return worst


def _largest_ratio(errors: Array, sizes: Array) -> float:
    ratios = errors / np.maximum(sizes, TINY)
    return float(ratios[ratios.argmax()]) if ratios.size else 0.0  # as `max`, NaN included, at a third of the cost
