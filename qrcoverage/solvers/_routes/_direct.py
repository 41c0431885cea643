"""The main route: write a task as one `KinkedProblem` over all the coefficients, solve it, and translate back."""

import math
from dataclasses import replace
from enum import Enum

import numpy as np

from qrcoverage._base import EPSILON, Array, Mask, require_memory
from qrcoverage.solvers._active_set import (
    Basis,
    KinkedProblem,
    Optimum,
    Unbounded,
    break_ties,
    cold_basis,
    irregular,
    minimise,
    screened_basis,
    warm_band,
    working_rows,
)
from qrcoverage.solvers._data import Data
from qrcoverage.solvers._routes._coordinates import robust_coordinates, standard_coordinates
from qrcoverage.solvers._task import Solution, Task, is_penalised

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
        has_intercept = task.intercept is None
        self.y_unit = 2.0 ** math.frexp(data.y_spread)[1]
        self.weight_unit = float(data.weights.sum()) / n

        penalised = is_penalised(task)
        least_scale = math.sqrt(task.q * self.y_unit / (n * self.weight_unit)) if isinstance(task.q, float) else 0.0
        build = standard_coordinates if effort is Effort.STANDARD else robust_coordinates
        self.coordinates = build(data.X, has_intercept, penalised, least_scale)
        A, divisors = self.coordinates.A, self.coordinates.divisors
        self.weights = data.weights * (divisors / self.weight_unit)
        self.floor = np.full(n, 1 / divisors)
        self.least_floor = 1 / (divisors if isinstance(divisors, float) else float(divisors.max()))

        # L1 is one more row for each coefficient, about as long as a column so that the first guess treats both alike.
        self.l1_entry = 2.0 ** round(math.log2(working_rows(n, d)) / 2)
        if task.l1:
            shrinkage = np.sqrt(np.maximum(1 - (least_scale / self.coordinates.scale) ** 2, EPSILON))
            self.floor = np.concatenate([self.floor, self.l1_entry * self.least_floor * shrinkage])
            A = np.vstack([A, self.l1_entry * np.eye(d, A.shape[1], has_intercept)])
        self.A, self.row_norms = A, np.sqrt(np.einsum("ij,ij->i", A, A))

    def solve(self, task: Task, state: Basis | None = None) -> Solution:
        """Solve `task`, from the basis of an earlier solution if one is given."""
        redundancy = self.coordinates.redundancy
        if task.tilt is not None and redundancy and redundancy.is_broken_by(task.tilt):
            raise Unbounded
        offset = self.data.y_centre if task.intercept is None else task.intercept
        problem = self._problem(task, offset)
        careful = self.effort is Effort.CAREFUL
        basis = state.copy() if state else cold_basis(problem) if careful else screened_basis(problem, self.data.y.size)
        earlier_steps = 0 if state else basis.age
        optimum = minimise(problem, basis, careful, warm_band(problem) if state and not careful else None)
        optimum.steps += earlier_steps
        if optimum.flat and task.tilt is None:
            optimum = break_ties(problem, optimum, self._preference(task.tau), careful)
        if task.l1 and task.q:
            optimum = self._without_ridge_at_zero(problem, optimum, careful)
        return self._solution(task, offset, problem, optimum)

    def polished(self, solution: Solution) -> Solution:
        """Move a solution back onto the rows that it holds, measuring their residuals in the user's units.

        Centring mixes the large entries of a column into every row. A row whose own terms are all small, such as the
        first of a table of high powers, is then met only to the rounding error of the large ones.
        """
        basis, data = solution.state, self.data
        slots = np.flatnonzero((basis.held >= 0) & (basis.held < data.y.size))
        rows = basis.held[slots]
        residuals = (data.y - solution.beta0 - data.X @ solution.beta) / self.coordinates.divisors
        beta0, beta = self.coordinates.coefficients(residuals[rows] @ basis.C[slots], 0.0)
        return replace(solution, beta0=solution.beta0 + beta0, beta=solution.beta + beta * (solution.beta != 0))

    def _without_ridge_at_zero(self, problem: KinkedProblem, optimum: Optimum, careful: bool) -> Optimum:
        """Settle an elastic net whose β is 0, or is 0 but for rounding, as a lasso.

        At β = 0 the ridge has no slope, so the two share that optimum. Without the ridge, no rounding error in w is
        magnified into the duals.
        """
        n, slopes = self.data.y.size, optimum.basis.w[self.coordinates.has_intercept :]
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
        y = (self.data.y - offset) / (self.y_unit * coordinates.divisors)
        lo, hi = (task.levels - 1) * self.weights, task.levels * self.weights
        if task.l1:
            bound = task.l1 / (self.weight_unit * self.l1_entry) / coordinates.scale
            y, lo, hi = np.append(y, np.zeros(bound.size)), np.append(lo, -bound), np.append(hi, bound)
        q = np.zeros(p)
        if not isinstance(task.q, float) or task.q:
            q[coordinates.has_intercept :] = task.q * (self.y_unit / self.weight_unit) / coordinates.scale**2
        tilt = np.zeros(p) if task.tilt is None else coordinates.functional(task.tilt) / self.weight_unit
        return KinkedProblem(self.A, y, lo, hi, q, tilt, self.row_norms, self.floor, coordinates.gram)

    def _preference(self, tau: float) -> Array:
        """Return the functional that picks one optimum of many: mostly the mean prediction, towards the median.

        It depends neither on the units, nor on the order of the rows, nor on whether weights are written as repeats.
        """
        X, shares = self.data.X, self.data.weights / self.data.weights.sum()
        mean = shares @ X
        deviations = X - mean
        spread = shares @ np.abs(deviations, out=deviations)
        row = np.concatenate([[1.0], mean + _OFF_CENTRE * irregular(mean.size) * spread])
        preference = self.coordinates.functional(row if tau < 0.5 else -row)
        return preference / (float(np.abs(preference).max()) or 1.0)

    def _solution(self, task: Task, offset: float, problem: KinkedProblem, optimum: Optimum) -> Solution:
        n, basis, tau = self.data.y.size, optimum.basis, task.levels
        w, tied = basis.w.copy(), _tied_rows(problem, optimum)
        if task.l1:
            w[self.coordinates.has_intercept :][optimum.on_fit[n:]] = 0.0
        # A coefficient too small to move a residual is rounding error, unless a curvature still turns it into a slope.
        noise = self.least_floor * (_CURVED_NOISE if np.count_nonzero(problem.q) else EPSILON)
        beta0, beta = self.coordinates.coefficients(w * self.y_unit, noise * self.y_unit)
        weighted = optimum.eta[:n]
        eta = np.minimum(np.maximum(weighted / self.weights, tau - 1), tau)
        np.copyto(eta, tau, where=weighted == problem.hi[:n])
        np.copyto(eta, tau - 1, where=weighted == problem.lo[:n])
        if tied[0] and tied.all() and task.tilt is None and not is_penalised(task):
            eta[:] = 0.0  # of the many duals of a perfect fit, this one says that every row is covered
        if abs(offset + beta0) <= 4 * EPSILON * abs(offset):
            beta0 = -offset
        return Solution(offset + beta0, beta, eta, optimum.on_fit[:n], tied[:n], optimum.steps, basis)


def _tied_rows(problem: KinkedProblem, optimum: Optimum) -> Mask:
    """Return the rows on the fit that are not held, and the held rows that these depend on."""
    basis = optimum.basis
    tied: Mask = optimum.on_fit & (basis.side != 0)
    if np.count_nonzero(tied):
        mixture = (tied * irregular(tied.size)) @ problem.A
        noise = _DEPENDENCE_NOISE * np.linalg.norm(basis.C, axis=1) * problem.row_norms[tied].sum()
        tied[basis.held[(np.abs(basis.C @ mixture) > noise) & (basis.held >= 0)]] = True
    return tied
