"""Routes for more columns than rows. Each keeps the order of its matrices near n, whatever d is."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.optimize import brentq

from qrcoverage._base._arguments import Array, Index
from ._active_set._basis import Basis, Stalled
from ._direct import Direct, Effort
from ._task import Data, Solution, Task

_ROUNDS = 200  # a cap that only cycling in rounding errors reaches; a fit takes about ten
_EARLY_ROUNDS = 20  # in which columns may also leave the set
_LEAST_BATCH = 50  # columns added in a round; with fewer, setting up the round would cost more than solving it
_SCORE_NOISE = 1e-13  # the rounding error of X_j·η, relative to its terms


class Rotated:
    """For ridge. With Xᵀ = V·Zᵀ and V orthonormal, only the n coordinates Vᵀβ reach the data.

    Only the penalised columns are rotated. The others stand as they are before Z.
    """

    def __init__(self, data: Data, task: Task, effort: Effort) -> None:
        self.penalised = task.penalised(data.X.shape[1])
        X = data.X[:, self.penalised] if task.unpenalised else data.X
        self.centre = np.median(X, axis=0) if task.intercept is None else np.zeros(X.shape[1])
        centred = X - self.centre
        # Sorting the columns and pivoting the rows keeps the digits of the small columns.
        order = np.argsort(-np.abs(centred).max(axis=0), kind="stable")
        V, R, rows = qr(centred[:, order].T, mode="economic", pivoting=True, overwrite_a=True, check_finite=False)
        self.V = V[np.argsort(order)]
        rotated = np.hstack([data.X[:, ~self.penalised], R.T[np.argsort(rows)]])
        self.in_front = tuple(range(len(task.unpenalised)))
        self.inner = Direct(Data(rotated, data.y, data.weights), replace(task, unpenalised=self.in_front), effort)

    def solve(self, task: Task, state: Basis | None = None) -> Solution:
        """Solve for Vᵀβ. The part of a tilt that no row sees meets only the penalty."""
        unseen: Array | float = 0.0
        tilt, k = None, len(self.in_front)
        if task.tilt is not None:
            slopes = task.tilt[1:][self.penalised] - task.tilt[0] * self.centre
            seen = slopes @ self.V
            rest = slopes - self.V @ seen
            unseen = (rest - self.V @ (rest @ self.V)) / task.q
            tilt = np.concatenate([task.tilt[:1], task.tilt[1:][~self.penalised], seen])
        solution = self.inner.solve(replace(task, tilt=tilt, unpenalised=self.in_front), state)
        beta = np.empty(self.penalised.size)
        beta[~self.penalised], beta[self.penalised] = solution.beta[:k], self.V @ solution.beta[k:] + unseen
        return replace(solution, beta0=solution.beta0 - float(self.centre @ beta[self.penalised]), beta=beta)


class _Restriction(NamedTuple):
    """A set of columns, the route that solved on them, and where it ended."""

    columns: Index
    route: Direct
    basis: Basis


class WorkingSet:
    """For L1 and the elastic net. Solve on some columns, add those that break |X_j·η| ≤ l1, and repeat.

    The unpenalised columns are always in the set.
    """

    def __init__(self, data: Data, task: Task, effort: Effort) -> None:
        self.data, self.effort = data, effort
        self.penalised = task.penalised(data.X.shape[1])

    def solve(self, task: Task, state: _Restriction | None = None) -> Solution:
        """Solve `task`, starting from the columns that an earlier solution used."""
        batch = max(self.data.y.size, _LEAST_BATCH)
        columns, steps = state.columns if state else np.flatnonzero(~self.penalised), 0
        last_support = np.arange(0)
        for attempt in range(_ROUNDS):
            part, restricted = self._restrict(task, columns)
            route, basis = state[1:] if state and not attempt else (Direct(part, restricted, self.effort), None)
            solution = route.solve(restricted, basis)
            steps += solution.steps
            excess = np.abs(self._scores(task, solution.eta)) - task.l1 - self._noise(solution.eta)
            excess[columns] = 0.0
            wanted = np.flatnonzero(excess > 0)
            if not wanted.size:
                return self._expand(solution, columns, steps, _Restriction(columns, route, solution.state))
            support = columns[(solution.beta != 0) | ~self.penalised[columns]]
            if task.q and support.size > 2 * batch:
                return self._solve_dense(task, solution.eta, steps)
            # Unused columns are dropped only while the fit moves, and only in early rounds, so that the loop must end.
            kept = support if attempt < _EARLY_ROUNDS and not np.array_equal(support, last_support) else columns
            columns, last_support = np.union1d(kept, wanted[np.argsort(-excess[wanted])[:batch]]), support
        raise Stalled(f"the set of columns had not settled after {_ROUNDS} rounds")

    def _solve_dense(self, task: Task, eta: Array, steps: int) -> Solution:
        """Solve an elastic net that keeps far more than n columns, by Newton's method on its dual.

        With the signs of the coefficients fixed, the problem is a tilted ridge. Its duals give the next signs.
        """
        for _ in range(_ROUNDS):
            scores = self._scores(task, eta)
            columns = np.flatnonzero((np.abs(scores) > task.l1) | ~self.penalised)
            signs = np.sign(scores[columns]) * self.penalised[columns]
            part, ridge = self._restrict(task, columns)
            tilt = np.append(0.0, -task.l1 * signs) + (0.0 if ridge.tilt is None else ridge.tilt)
            ridge = replace(ridge, l1=0.0, tilt=tilt)
            route = Rotated if np.count_nonzero(signs) > eta.size else Direct
            solution = route(part, ridge, self.effort).solve(ridge)
            steps += solution.steps
            target = self._scores(task, solution.eta)
            excess = np.abs(target) - task.l1
            excess[columns] = task.l1 - signs * target[columns]
            if (excess <= self._noise(solution.eta))[self.penalised].all():
                solution.beta[solution.beta * signs < 0] = 0.0
                return self._expand(solution, columns, steps, None)
            eta = eta + self._best_step(task, solution.eta - eta, scores, target - scores) * (solution.eta - eta)
        raise Stalled(f"the signs of the coefficients had not settled after {_ROUNDS} rounds")

    def _best_step(self, task: Task, change: Array, scores: Array, score_change: Array) -> float:
        """Return the step, at most 1, that maximises the dual objective along `change`."""
        offset = self.data.y_centre if task.intercept is None else task.intercept
        gain = (self.data.weights * change) @ (self.data.y - offset)

        def slope(step: float) -> float:
            z = scores + step * score_change
            return float(gain - score_change @ ((z - np.clip(z, -task.l1, task.l1)) / task.q))

        return float(brentq(slope, 0.0, 1.0)) if slope(0.0) > 0 > slope(1.0) else 1.0

    def _scores(self, task: Task, eta: Array) -> Array:
        scores = (self.data.weights * eta) @ self.data.X
        return scores if task.tilt is None else scores + task.tilt[1:]

    def _noise(self, eta: Array) -> Array:
        return _SCORE_NOISE * ((self.data.weights * np.abs(eta)) @ self.data.abs_X)

    def _restrict(self, task: Task, columns: Index) -> tuple[Data, Task]:
        tilt = None if task.tilt is None else np.append(task.tilt[0], task.tilt[1:][columns])
        unpenalised = tuple(np.flatnonzero(~self.penalised[columns]).tolist())
        part = Data(self.data.X[:, columns], self.data.y, self.data.weights)
        return part, replace(task, tilt=tilt, unpenalised=unpenalised)

    def _expand(self, solution: Solution, columns: Index, steps: int, state: _Restriction | None) -> Solution:
        beta = np.zeros(self.data.X.shape[1])
        beta[columns] = solution.beta
        return replace(solution, beta=beta, steps=steps, state=state)
