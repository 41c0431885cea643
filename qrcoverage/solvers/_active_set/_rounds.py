"""Solve a `KinkedProblem` exactly: walk, recompute all from the data, and repeat until there is no step to take."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qrcoverage._base import EPSILON, Array, Mask, beat
from qrcoverage.solvers._active_set._basis import Basis
from qrcoverage.solvers._active_set._kink_walk import OPTIMAL, UNBOUNDED, UNFINISHED, walk
from qrcoverage.solvers._active_set._kinked_problem import Indices, KinkedProblem, Stalled, Unbounded
from qrcoverage.solvers._active_set._refresh import finish, refresh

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
WIDEST_BAND = 0.6  # past this share of the rows, walking on all of them is as quick
_SHORT_ROW, _IN_CACHE = 32, 100_000  # columns and entries up to which a transposed copy pays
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


def minimise(problem: KinkedProblem, basis: Basis, careful: bool = False, band: int | None = None) -> Optimum:
    """Walk from `basis`, which is used up, to an optimum.

    A round recomputes the residuals and the gradient from the data and then walks. The answer is accepted only from a
    round that takes no step, so it owes nothing to updated quantities. If `careful`, each round also starts from
    fresh directions. With a `band`, the first rounds look only at so many rows nearest to the fit.

    Raises:
        Unbounded: If the objective has no minimum.
        Stalled: If the rounds run out.
    """
    A, lo, hi, q = problem.A, problem.lo, problem.hi, problem.q
    m, p = A.shape
    r, nudge, eta, on_fit = np.empty(m), np.empty(m), np.empty(m), np.empty(m, dtype=bool)
    g, lengths = np.empty(p), np.empty(p)
    scratch = _scratch(A)
    if basis.q is not q and (basis.q != q).any():
        basis.set_curvature(q)

    least_slope = EPSILON * q.max(initial=0.0)  # without it, an optimum at w = 0 and η = 0 is chased to underflow
    total_steps, slack, attempt, band, jitter = 0, 1.0, 0, band or m, irregular(m) * _NUDGE
    while attempt < _ROUNDS:
        beat()
        if basis.age > (0 if careful or attempt > 2 else _OLDEST + _OLDEST_PER_COLUMN * p):
            basis = basis.rebuilt(problem)
        C, held, side, w = basis.C, basis.held, basis.side, basis.w
        size = refresh(
            A, problem.y, lo, hi, q, problem.tilt, problem.floor, C, held, _ZERO_RESIDUAL * slack,
            w, side, r, nudge, on_fit, eta, g, lengths,
        )  # fmt: skip
        nudge *= jitter
        tolerance = _ZERO_SLOPE * slack * (size + least_slope)
        limit, is_banded = _MOST_STEPS + _MOST_STEPS_PER_COLUMN * p, band < WIDEST_BAND * m
        # One step on all rows tells whether there is any walk to take, and so any band to cut out.
        status, steps = walk(
            A, problem.row_norms, lo, hi, q, C, lengths, held, side, w, r, g, nudge, tolerance,
            1 if is_banded else limit, *scratch,
        )  # fmt: skip
        if is_banded and status == UNFINISHED:
            more = _walk_in_band(problem, basis, band, lengths, r, g, nudge, tolerance, limit)
            total_steps, basis.age, band = total_steps + 1 + more, basis.age + 1 + more, 2 * band
            continue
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
        attempt += 1
    raise Stalled(f"the active-set method had not settled after {total_steps} steps")


def _walk_in_band(
    problem: KinkedProblem,
    basis: Basis,
    count: int,
    lengths: Array,
    r: Array,
    g: Array,
    nudge: Array,
    tolerance: float,
    limit: int,
) -> int:
    """Walk as if only the `count` rows nearest to the fit could cross it. The next round counts any others that did.

    Returns:
        The number of steps; or 0, with the basis as it was, if those rows are too few to stop the descent.
    """
    distance = np.abs(r) / problem.row_norms
    distance[basis.side == 0] = -1.0
    rows = np.sort(np.argpartition(distance, count)[:count])
    C, w, side, is_held = basis.C.copy(), basis.w.copy(), basis.side[rows], basis.held >= 0
    held = np.where(is_held, np.searchsorted(rows, basis.held), basis.held)
    A = problem.A[rows]
    status, steps = walk(
        A, problem.row_norms[rows], problem.lo[rows], problem.hi[rows], problem.q, C, lengths, held,
        side, w, r[rows], g, nudge[rows], tolerance, limit, *_scratch(A),
    )  # fmt: skip
    if status != OPTIMAL or not math.isfinite(w @ lengths):
        return 0
    basis.C, basis.w, basis.side[rows], basis.held = C, w, side, np.where(held >= 0, rows[np.maximum(held, 0)], held)
    return steps


def _scratch(A: Array) -> tuple[Array, Array, Indices, Array]:
    """Return the last four arguments of `walk`."""
    m, p = A.shape
    columns = A.T.copy() if p <= _SHORT_ROW and A.size <= _IN_CACHE else np.empty((0, 0))
    return np.empty((3, m)), np.empty((4, p)), np.empty(m, dtype=np.int64), columns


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
