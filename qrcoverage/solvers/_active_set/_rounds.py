"""Solve a `KinkedProblem` exactly: walk, recompute all from the data, and repeat until there is no step to take."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from qrcoverage._base._arguments import EPSILON, Array, Index, Mask
from qrcoverage._base._running import beat
from ._basis import Basis, KinkedProblem, Stalled, Unbounded, finish, refresh
from ._kink_walk import OPTIMAL, UNBOUNDED, UNFINISHED, walk

_ROUNDS = 40  # a fit takes two. This leaves room for the slack to reach its limit, and then for fresh directions.
# A residual is zero if it is below this fraction of the terms that make it up, and likewise a slope.
_ZERO_RESIDUAL = 32 * EPSILON
_ZERO_SLOPE = 8 * EPSILON
# Each round that rounding errors undo doubles both, up to this factor, which keeps them well within the certificate.
_MOST_SLACK = 2048.0
_TRUSTED_ROUNDS = 2  # after these, each round starts from fresh directions
# Updates after which the directions are computed afresh. That costs about p of them, and so adds a tenth at most.
_OLDEST, _OLDEST_PER_COLUMN = 2000, 10
# A walk takes a few steps for each column. One that takes this many is going round in rounding errors.
_MOST_STEPS, _MOST_STEPS_PER_COLUMN = 1000, 50
WIDEST_BAND = 0.6  # past this fraction of the rows, walking on all of them is as quick
_BAND_SAMPLE = 20_000  # rows that place the edge of a band: for a band of 3% they get its size right to about 4%
_SHORT_ROW, _IN_CACHE = 32, 100_000  # columns and entries up to which a transposed copy pays
_TIE_BREAKING_TILT = 1e-9  # of the duals' total: far above their rounding error, and below any real slope
_TABLE_SIZE = 8191  # irregular numbers that are kept, since drawing them anew would show in the time of a small fit

_Scratch: TypeAlias = tuple[Array, Array, Array, Index, Array]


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
    """Return pseudo-random numbers between 1 and 2, which are the same on every call."""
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
    r, on_fit, g, lengths = np.empty(m), np.empty(m, dtype=bool), np.empty(p), np.empty(p)
    if basis.q is not q and (basis.q != q).any():
        basis.set_curvature(q)

    # Without this term, an optimum at w = 0 and η = 0 would be chased to underflow.
    least_slope = EPSILON * q.max() if np.count_nonzero(q) else 0.0
    total_steps, slack, attempt, band, scratch = 0, 1.0, 0, band or m, None
    while attempt < _ROUNDS:
        beat()
        if basis.age > (0 if careful or attempt > _TRUSTED_ROUNDS else _OLDEST + _OLDEST_PER_COLUMN * p):
            basis = basis.rebuilt(problem)
        C, held, side, w = basis.C, basis.held, basis.side, basis.w
        size = refresh(
            A, problem.y, lo, hi, q, problem.tilt, problem.floor, C, held, _ZERO_RESIDUAL * slack,
            w, side, r, on_fit, g, lengths,
        )  # fmt: skip
        tolerance = _ZERO_SLOPE * slack * (size + least_slope)
        if band < WIDEST_BAND * m:
            status, steps = _walk(problem, basis, lengths, r, g, tolerance, 0, _scratch(A[:0]))
            if status == UNFINISHED:
                total_steps += _walk_in_band(problem, basis, band, lengths, r, g, tolerance)
                band *= 2
                continue
        else:
            scratch = scratch or _scratch(A)
            status, steps = _walk(problem, basis, lengths, r, g, tolerance, _most_steps(p), scratch)
        total_steps += steps
        if not math.isfinite(w.dot(lengths)):
            break
        if status == UNBOUNDED:
            if not problem.tilt.any():  # then the objective is bounded, and only rounding errors said otherwise
                slack = min(4 * slack, _MOST_SLACK)
            elif basis.age == 0 or (attempt > _TRUSTED_ROUNDS + 1 and steps <= p):
                raise Unbounded
            basis = basis.rebuilt(problem)
        elif status == OPTIMAL and steps == 0:
            eta = r  # the residuals are no longer needed, and on a tall table their memory counts
            flat = finish(A, lo, hi, C, held, side, tolerance * lengths, g, np.empty(p), w, eta)
            return Optimum(basis, eta, on_fit, flat, total_steps)
        if attempt > 0:
            slack = min(2 * slack, _MOST_SLACK)
        attempt += 1
    raise Stalled(f"the active-set method had not settled after {total_steps} steps")


def nearest_rows(problem: KinkedProblem, r: Array, count: int, always: Index | slice) -> Index:
    """Return the rows `always` and about `count` rows in all, whose kinks are the nearest for the residuals r."""
    distance = np.divide(r, problem.row_norms, out=np.empty(r.size, np.float32))
    np.abs(distance, out=distance)
    distance[always] = -1.0
    sample = distance[:: 1 + r.size // _BAND_SAMPLE]
    rank = count * sample.size // r.size
    return np.flatnonzero(~(distance > max(np.partition(sample, rank)[rank], 0.0)))


def _walk_in_band(
    problem: KinkedProblem, basis: Basis, count: int, lengths: Array, r: Array, g: Array, tolerance: float
) -> int:
    """Walk as if only the `count` rows nearest to the fit could cross it. The next round counts any others that did.

    Returns:
        The number of steps; or 0, with the basis as it was, if those rows are too few to stop the descent.
    """
    rows = nearest_rows(problem, r, count, always=basis.held[basis.held >= 0])
    part, held = problem.select(rows), np.where(basis.held >= 0, np.searchsorted(rows, basis.held), basis.held)
    moved = Basis(basis.w.copy(), basis.side[rows], held, basis.C.copy(), basis.q, basis.age)
    status, steps = _walk(part, moved, lengths, r[rows], g, tolerance, _most_steps(g.size), _scratch(part.A))
    if status != OPTIMAL or not math.isfinite(moved.w @ lengths):
        return 0
    basis.C, basis.w, basis.side[rows], basis.age = moved.C, moved.w, moved.side, moved.age
    basis.held = np.where(held >= 0, rows[np.maximum(held, 0)], held)
    return steps


def _walk(
    problem: KinkedProblem,
    basis: Basis,
    lengths: Array,
    r: Array,
    g: Array,
    tolerance: float,
    max_steps: int,
    scratch: _Scratch,
) -> tuple[int, int]:
    status, steps = walk(
        problem.A, problem.y, problem.floor, problem.row_norms, problem.lo, problem.hi, problem.q,
        basis.C, lengths, basis.held, basis.side, basis.w, r, g, tolerance, max_steps, *scratch,
    )  # fmt: skip
    basis.age += steps
    return status, steps


def _most_steps(p: int) -> int:
    return _MOST_STEPS + _MOST_STEPS_PER_COLUMN * p


def _scratch(A: Array) -> _Scratch:
    """Return the last five arguments of `walk`."""
    m, p = A.shape
    columns = A.T.copy() if p <= _SHORT_ROW and A.size <= _IN_CACHE else np.empty((0, 0))
    return irregular(m), np.empty((4, m)), np.zeros((4, p)), np.empty(m, dtype=np.int64), columns


def break_ties(problem: KinkedProblem, optimum: Optimum, preference: Array, careful: bool) -> Optimum:
    """Among the optima, move to the one that maximises preference·w: tilt slightly that way, and then tilt back."""
    size = _TIE_BREAKING_TILT * np.abs(optimum.eta).sum()
    try:
        tilted = minimise(replace(problem, tilt=problem.tilt + size * preference), optimum.basis.copy(), careful)
    except Unbounded:
        return optimum
    back = minimise(problem, tilted.basis, careful)
    before, after = optimum.basis.w, back.basis.w
    moved = (np.abs(after - before) > _ZERO_RESIDUAL * (1 + np.abs(before))).any()
    return replace(back if moved else optimum, steps=optimum.steps + tilted.steps + back.steps)
