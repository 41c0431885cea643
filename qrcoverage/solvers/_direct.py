"""The main route: write a task as one `KinkedProblem` over all the coefficients, solve it, and translate back."""

import math
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum

import numpy as np

from qrcoverage._base._arguments import EPSILON, Array, Mask
from qrcoverage._base._running import blocks, require_memory
from ._active_set._basis import Basis, KinkedProblem, Unbounded
from ._active_set._first_basis import cold_basis, first_band, screened_basis, working_rows
from ._active_set._rounds import Optimum, break_ties, irregular, minimise
from ._coordinates import robust_coordinates, standard_coordinates
from ._task import Data, Solution, Task, free_columns, is_penalised

_ZERO_COEFFICIENT = 1e4 * EPSILON  # of a typical residual: the rounding error that a long walk leaves in w
_CURVED_NOISE = EPSILON**1.5  # a coefficient that a ridge turns into a slope matters even when it moves no residual
_OFF_CENTRE = 0.05  # in spreads of a column: breaks the ties that the mean prediction leaves, and decides nothing else
_DEPENDENCE_NOISE = 1e-11  # the rounding error of a row times a direction, after many updates


class Effort(Enum):
    """How much speed is given up for safety. A fit tries each in turn until one is certified."""

    STANDARD = "standard"  # columns scaled by their means and variances
    ROBUST = "robust"  # columns scaled by medians, and rows levelled
    CAREFUL = "careful"  # the same, with no first guess and fresh directions in every round


class Direct:
    """Solves the tasks on one data set that have the same kind of intercept and penalty as `task`."""

    def __init__(self, data: Data, task: Task, effort: Effort) -> None:
        n, d = data.X.shape
        require_memory(n + (d if task.l1 else 0), d, order=d)
        self.data, self.effort = data, effort
        self.y_unit = 2.0 ** math.frexp(data.y_spread)[1]
        has_equal_weights = not np.count_nonzero(data.weights != data.weights[0])
        self.weight_unit = float(data.weights[0] if has_equal_weights else data.weights.sum() / n)

        self.penalised = task.penalised(d)
        least_scale = np.zeros(d)
        if isinstance(task.q, float) and task.q:
            least_scale[self.penalised] = math.sqrt(task.q * self.y_unit / (n * self.weight_unit))
        build = standard_coordinates if effort is Effort.STANDARD else robust_coordinates
        self.coordinates = build(data.X, task.intercept is None, free_columns(task, d), least_scale)
        self.A, divisors = self.coordinates.A, self.coordinates.divisors
        # The weights of the rows of A, or None if all are 1. Only the other efforts divide rows.
        is_unweighted = has_equal_weights and effort is Effort.STANDARD
        self.weights = None if is_unweighted else data.weights * (divisors / self.weight_unit)
        self.floor = 1 / divisors
        self.least_floor = float(self.floor[self.floor.argmin()])
        if task.l1:
            self._add_l1_rows(least_scale)
        self.row_norms = np.sqrt(np.vecdot(self.A, self.A))

    def _add_l1_rows(self, least_scale: Array) -> None:
        """Add a row for each penalised coefficient. It is as long as a column, so the first guess treats both alike."""
        coordinates, (n, d) = self.coordinates, self.data.X.shape
        self.l1_entry = 2.0 ** round(math.log2(working_rows(n, d)) / 2)
        self.l1_columns = coordinates.has_intercept + np.flatnonzero(self.penalised[coordinates.kept])
        shrinkage = np.sqrt(np.maximum(1 - (least_scale / coordinates.scale)[self.penalised] ** 2, EPSILON))
        self.floor = np.append(np.broadcast_to(self.floor, n), self.l1_entry * self.least_floor * shrinkage)
        self.A = np.vstack([self.A, self.l1_entry * np.eye(self.A.shape[1])[self.l1_columns]])

    def solve(self, task: Task, state: Basis | None = None) -> Solution:
        """Solve `task`, from the basis of an earlier solution if one is given."""
        redundancy = self.coordinates.redundancy
        if task.tilt is not None and redundancy and redundancy.is_broken_by(task.tilt):
            raise Unbounded
        offset = self.data.y_centre if task.intercept is None else task.intercept
        problem = self._problem(task, offset)
        if task.fixed:
            problem = self._with_fixed(problem, task.fixed)
            state = state and replace(state, side=np.append(state.side, np.ones(len(task.fixed))))
        careful = self.effort is Effort.CAREFUL
        basis = state.copy() if state else cold_basis(problem) if careful else screened_basis(problem, self.data.y.size)
        earlier_steps = 0 if state else basis.age
        # An earlier solution is near the optimum, and so is a basis from screened rows. A plain first guess may not be.
        n, p = self.data.y.size, problem.q.size
        is_near = not careful and (state is not None or working_rows(n, p) < n)
        optimum = minimise(problem, basis, careful, first_band(problem) if is_near else None)
        optimum.steps += earlier_steps
        if optimum.flat and task.tilt is None and not task.fixed:
            optimum = break_ties(problem, optimum, self._preference(task.tau), careful)
        if task.l1 and task.q:
            optimum = self._without_ridge_at_zero(problem, optimum, careful)
        return self._solution(task, offset, problem, optimum)

    def polished(self, task: Task, solution: Solution) -> Solution:
        """Move a solution back onto the rows that it holds, measuring their residuals in the user's units.

        Centring mixes the large entries of a column into every row. A row whose own terms are all small, such as the
        first of a table of high powers, is then met only to the rounding error of the large ones.
        """
        basis, data = solution.state, self.data
        slots = np.flatnonzero((basis.held >= 0) & (basis.held < data.y.size))
        rows = basis.held[slots]
        residuals = (data.y - solution.beta0 - data.X @ solution.beta) / self.coordinates.divisors
        beta0, beta = self.coordinates.coefficients(residuals[rows] @ basis.C[slots], 0.0)
        beta0, beta = solution.beta0 + beta0, solution.beta + beta * (solution.beta != 0)
        if task.fixed:
            beta0, beta = self._exactly_fixed(task.fixed, beta0, beta)
        return replace(solution, beta0=beta0, beta=beta)

    def _without_ridge_at_zero(self, problem: KinkedProblem, optimum: Optimum, careful: bool) -> Optimum:
        """Settle an elastic net whose β is 0, or is 0 but for rounding, as a lasso.

        At β = 0 the ridge has no slope, so that optimum is the same for both. Without the ridge, no rounding error in w
        is magnified into the duals.
        """
        n, slopes = self.data.y.size, optimum.basis.w[self.l1_columns]
        is_zero = optimum.on_fit[n:].all()
        if not is_zero and (np.abs(slopes) > _ZERO_COEFFICIENT * self.least_floor).any():
            return optimum
        try:
            lasso = minimise(replace(problem, q=0 * problem.q), optimum.basis.copy(), careful)
        except Unbounded:
            return optimum
        if is_zero:
            return replace(optimum, eta=lasso.eta)
        return replace(lasso, steps=optimum.steps + lasso.steps) if lasso.on_fit[n:].all() else optimum

    def _problem(self, task: Task, offset: float) -> KinkedProblem:
        coordinates, p = self.coordinates, self.A.shape[1]
        y = self.data.y - offset
        y /= self.y_unit * coordinates.divisors
        lo, hi = np.empty(y.size), np.empty(y.size)
        lo[:], hi[:] = task.levels - 1, task.levels
        if self.weights is not None:
            lo *= self.weights
            hi *= self.weights
        if task.l1:
            bound = task.l1 / (self.weight_unit * self.l1_entry) / coordinates.scale[self.penalised]
            y, lo, hi = np.append(y, np.zeros(bound.size)), np.append(lo, -bound), np.append(hi, bound)
        q = np.zeros(p)
        if not isinstance(task.q, float) or task.q:
            curvature = task.q * (self.y_unit / self.weight_unit) / coordinates.scale**2
            q[coordinates.has_intercept :] = (curvature * self.penalised)[coordinates.kept]
        tilt = np.zeros(p) if task.tilt is None else coordinates.functional(task.tilt) / self.weight_unit
        return KinkedProblem(self.A, y, lo, hi, q, tilt, self.row_norms, self.floor, coordinates.gram)

    def _with_fixed(self, problem: KinkedProblem, fixed: Mapping[int, float]) -> KinkedProblem:
        """Add a row for each fixed coefficient, as an exact penalty: its slopes exceed any that the loss can have."""
        data, columns = self.data, list(fixed)
        rows = np.array([self.coordinates.functional(np.eye(1, 1 + data.X.shape[1], 1 + j)[0]) for j in columns])
        norms = np.hypot.reduce(rows, axis=1)
        steepest = data.weights @ np.abs(data.X[:, columns] - self.coordinates.centre[columns]) / self.weight_unit
        values = np.array(list(fixed.values())) / self.y_unit
        return problem.with_rows(rows / norms[:, None], values / norms, 2 * steepest * norms, self.least_floor)

    def _preference(self, tau: float) -> Array:
        """Return the functional that picks one optimum of many: mostly the mean prediction, towards the median.

        It depends neither on the units, nor on the order of the rows, nor on whether weights are written as repeats.
        """
        X, weights = self.data.X, self.data.weights / self.data.weights.sum()
        mean = weights @ X
        spread = sum(weights[part] @ np.abs(X[part] - mean) for part in blocks(*X.shape))
        row = np.concatenate([[1.0], mean + _OFF_CENTRE * irregular(mean.size) * spread])
        preference = self.coordinates.functional(row if tau < 0.5 else -row)
        return preference / (float(np.abs(preference).max()) or 1.0)

    def _solution(self, task: Task, offset: float, problem: KinkedProblem, optimum: Optimum) -> Solution:
        n, basis, tau = self.data.y.size, optimum.basis, task.levels
        w, tied = basis.w * self.y_unit, _tied_rows(problem, optimum)
        if task.l1:
            w[self.l1_columns[optimum.on_fit[n:]]] = 0.0
        # A coefficient too small to move a residual is rounding error, unless a curvature still turns it into a slope.
        noise = self.least_floor * (_CURVED_NOISE if np.count_nonzero(problem.q) else EPSILON)
        beta0, beta = self.coordinates.coefficients(w, noise * self.y_unit)
        if task.fixed:
            beta0, beta = self._exactly_fixed(task.fixed, beta0, beta)
        eta = weighted = optimum.eta[:n]
        if self.weights is not None:
            eta = np.minimum(np.maximum(weighted / self.weights, tau - 1), tau)
            np.copyto(eta, tau, where=weighted == problem.hi[:n])
            np.copyto(eta, tau - 1, where=weighted == problem.lo[:n])
        if tied[0] and tied.all() and task.tilt is None and not is_penalised(task):
            eta[:] = 0.0  # of the many duals of a perfect fit, this one says that every row is covered
        if abs(offset + beta0) <= 4 * EPSILON * abs(offset):
            beta0 = -offset
        return Solution(offset + beta0, beta, eta, optimum.on_fit[:n], tied[:n], optimum.steps, basis)

    def _exactly_fixed(self, fixed: Mapping[int, float], beta0: float, beta: Array) -> tuple[float, Array]:
        """Take the rounding error out of the fixed coefficients, without moving the fit at the centre of the rows."""
        exact = beta.copy()
        exact[list(fixed)] = list(fixed.values())
        return beta0 + float(self.coordinates.centre @ (beta - exact)), exact


def _tied_rows(problem: KinkedProblem, optimum: Optimum) -> Mask:
    """Return the rows on the fit that are not held, and the held rows that these depend on."""
    basis = optimum.basis
    tied: Mask = np.logical_and(optimum.on_fit, basis.side)
    if np.count_nonzero(tied):
        mixture = (tied * irregular(tied.size)) @ problem.A
        noise = _DEPENDENCE_NOISE * np.linalg.norm(basis.C, axis=1) * problem.row_norms[tied].sum()
        tied[basis.held[(np.abs(basis.C @ mixture) > noise) & (basis.held >= 0)]] = True
    return tied
