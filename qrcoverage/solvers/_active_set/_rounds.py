"""Solve a `KinkedProblem` exactly: walk, recompute all from the data, and repeat until there is no step to take."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qrcoverage._base import EPSILON, Array, Mask
from qrcoverage.solvers._active_set._basis import Basis
from qrcoverage.solvers._active_set._kink_walk import OPTIMAL, UNBOUNDED, walk
from qrcoverage.solvers._active_set._kinked_problem import KinkedProblem, Stalled, Unbounded
from qrcoverage.solvers._active_set._refresh import finish, refresh_gradient, refresh_residuals

_ROUNDS = 40
# A residual is zero if it is below this share of the terms that make it up, and likewise a slope.
_ZERO_RESIDUAL = 32 * EPSILON
_ZERO_SLOPE = 8 * EPSILON
# Each round that rounding errors undo doubles both, up to this factor.
_MOST_SLACK = 2048.0
# Updates after which the directions are computed afresh. That costs about p of them, and so adds a tenth at most.
_OLDEST, _OLDEST_PER_COLUMN = 2000, 10
# A walk takes a few steps for each column. One that takes this many is going round in rounding errors.
_MOST_STEPS, _MOST_STEPS_PER_COLUMN = 1000, 50
_NUDGE = EPSILON / 8  # of a residual's terms: enough to order tied rows, and far less than counts as a residual
_LEAN = 1e-9  # of the duals' total: a tilt far above their rounding error, and below any real slope
_TABLE_SIZE = 8191  # irregular numbers that are kept, since drawing them anew would show in the time of a small fit


@dataclass(slots=True)
class Optimum:
    """The solution of a `KinkedProblem`.

    Attributes:
        eta: The dual of each row. One within rounding of lo, 0 or hi is exactly that.
        on_fit: The rows whose residual is zero.
        flat: Whether some direction may lead to other optima.
        steps: The number of steps that the walk took.
    """

    basis: Basis
    eta: Array
    on_fit: Mask
    flat: bool
    steps: int


@lru_cache(maxsize=1)
def _irregular_table() -> Array:
    return np.random.default_rng(0).uniform(1.0, 2.0, _TABLE_SIZE)


def irregular(size: int) -> Array:
    """Return the same numbers between 1 and 2 on every call, with no pattern that data could share."""
    table = _irregular_table()
    return table[:size] if size <= table.size else np.random.default_rng(0).uniform(1.0, 2.0, size)


def minimise(problem: KinkedProblem, basis: Basis, careful: bool = False) -> Optimum:
    """Walk from `basis`, which is used up, to an optimum.

    A round recomputes the residuals and the gradient from the data and then walks. The answer is accepted only from a
    round that takes no step, so it owes nothing to updated quantities. If `careful`, each round also starts from
    fresh directions.

    Raises:
        Unbounded: If the objective has no minimum.
        Stalled: If the rounds run out.
    """
    A, lo, hi, q = problem.A, problem.lo, problem.hi, problem.q
    m, p = A.shape
    r, nudge, eta, on_fit = np.empty(m), np.empty(m), np.empty(m), np.empty(m, dtype=bool)
    g, lengths = np.empty(p), np.empty(p)
    scratch = np.empty((3, m)), np.empty((4, p)), np.empty(m, dtype=np.int64)
    if basis.q is not q and (basis.q != q).any():
        basis.set_curvature(q)

    least_slope = EPSILON * q.max(initial=0.0)  # without it, an optimum at w = 0 and η = 0 is chased to underflow
    total_steps, slack = 0, 1.0
    for attempt in range(_ROUNDS):
        if basis.age > (0 if careful or attempt > 2 else _OLDEST + _OLDEST_PER_COLUMN * p):
            basis = basis.rebuilt(problem)
        C, held, side, w = basis.C, basis.held, basis.side, basis.w
        refresh_residuals(A, problem.y, problem.floor, C, held, _ZERO_RESIDUAL * slack, w, side, r, nudge, on_fit)
        nudge *= irregular(m) * _NUDGE
        size = refresh_gradient(A, lo, hi, q, problem.tilt, C, w, side, eta, g, lengths)
        tolerance = _ZERO_SLOPE * slack * (size + least_slope)
        limit = _MOST_STEPS + _MOST_STEPS_PER_COLUMN * p
        status, steps = walk(
            A, problem.row_norms, lo, hi, q, C, lengths, held, side, w, r, g, nudge, tolerance, limit, *scratch
        )
        total_steps += steps
        basis.age += steps
        if not math.isfinite(w @ lengths):
            break
        if status == UNBOUNDED:
            if not problem.tilt.any():
                slack = min(4 * slack, _MOST_SLACK)
            elif basis.age == 0 or (attempt > 3 and steps <= p):
                raise Unbounded
            basis = basis.rebuilt(problem)
        elif status == OPTIMAL and steps == 0:
            flat = finish(A, lo, hi, C, held, tolerance * lengths, g, scratch[1][0], w, eta)
            return Optimum(basis, eta, on_fit, flat, total_steps)
        if attempt > 0:
            slack = min(2 * slack, _MOST_SLACK)
    raise Stalled(f"the active-set method had not settled after {total_steps} steps")


def break_ties(problem: KinkedProblem, optimum: Optimum, preference: Array, careful: bool) -> Optimum:
    """Among the optima, move to the one that maximises preference·w: tilt slightly that way, and then tilt back."""
    size = _LEAN * np.abs(optimum.eta).sum()
    try:
        leaning = minimise(replace(problem, tilt=problem.tilt + size * preference), optimum.basis.copy(), careful)
    except Unbounded:
        return optimum
    level = minimise(problem, leaning.basis, careful)
    before, after = optimum.basis.w, level.basis.w
    moved = (np.abs(after - before) > _ZERO_RESIDUAL * (1 + np.abs(before))).any()
    return replace(level if moved else optimum, steps=optimum.steps + leaning.steps + level.steps)
