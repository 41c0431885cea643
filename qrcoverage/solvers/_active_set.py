"""Solve a `Program` exactly: walk, recompute everything from the data, and repeat until there is no step to take."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qrcoverage.model._checks import Array, Mask
from qrcoverage.solvers._basis import Basis
from qrcoverage.solvers._program import EPSILON, Program, Stalled, Unbounded
from qrcoverage.solvers._updates import FREE
from qrcoverage.solvers._walk import OPTIMAL, UNBOUNDED, residuals, walk

_ROUNDS = 40
# A residual is zero if it is below this share of the terms that make it up, and likewise a slope.
_ZERO_RESIDUAL = 32 * EPSILON
_ZERO_SLOPE = 8 * EPSILON
# Each round that rounding errors undo doubles both, up to this factor.
_MOST_SLACK = 2048.0


@dataclass(slots=True)
class Optimum:
    """The solution of a `Program`.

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
    return np.random.default_rng(0).uniform(1.0, 2.0, 8191)


def irregular(size: int) -> Array:
    """Return the same numbers between 1 and 2 on every call, with no pattern that data could share."""
    table = _irregular_table()
    return table[:size] if size <= table.size else np.random.default_rng(0).uniform(1.0, 2.0, size)


def minimise(program: Program, basis: Basis, careful: bool = False) -> Optimum:
    """Walk from `basis`, which is used up, to an optimum.

    A round recomputes the residuals and the gradient from the data and then walks. The answer is accepted only from a
    round that takes no step, so it owes nothing to updated quantities. If `careful`, each round also starts from
    fresh directions.

    Raises:
        Unbounded: If the objective has no minimum.
        Stalled: If the rounds run out.
    """
    A, lo, hi, q = program.A, program.lo, program.hi, program.q
    m, p = A.shape
    r, sizes, rows = np.empty(m), np.empty(m), np.empty(m, dtype=np.int64)
    scratch = np.empty((3, m)), np.empty((4, p)), rows
    if (basis.q != q).any():
        basis.set_curvature(q)

    least_slope = EPSILON * q.max(initial=0.0)  # without it, an optimum at w = 0 and η = 0 is chased to underflow
    total_steps, slack = 0, 1.0
    for attempt in range(_ROUNDS):
        if basis.age > (0 if careful or attempt > 2 else 2000 + 10 * p):
            basis = basis.rebuilt(program)
        C, held, side, w = basis.C, basis.held, basis.side, basis.w
        on_fit = _restore(program, basis, r, sizes, _ZERO_RESIDUAL * slack)
        eta = np.where(side > 0, hi, lo)
        eta *= np.abs(side)
        pull = q * w - program.tilt
        g = pull - eta @ A
        tolerance = _ZERO_SLOPE * slack * float(np.abs(eta).sum() + np.abs(pull).sum() + least_slope)
        lengths = np.sqrt(np.einsum("ij,ij->i", C, C))
        nudge = sizes * irregular(m)
        nudge *= EPSILON / 8
        limit = 1000 + 50 * p
        status, steps = walk(
            A, program.row_norms, lo, hi, q, C, lengths, held, side, w, r, g, nudge, tolerance, limit, *scratch
        )
        total_steps += steps
        basis.age += steps
        if not np.isfinite(w @ w + lengths.sum()):
            break
        if status == UNBOUNDED:
            if not program.tilt.any():
                slack = min(4 * slack, _MOST_SLACK)
            elif basis.age == 0 or (attempt > 3 and steps <= p):
                raise Unbounded
            basis = basis.rebuilt(program)
        elif status == OPTIMAL and steps == 0:
            flat = _fill_duals(program, basis, g, tolerance * lengths, eta)
            return Optimum(basis, eta, on_fit, flat, total_steps)
        if attempt > 0:
            slack = min(2 * slack, _MOST_SLACK)
    raise Stalled(f"the active-set method had not settled after {total_steps} steps")


def break_ties(program: Program, optimum: Optimum, preference: Array, careful: bool) -> Optimum:
    """Among the optima, move to the one that maximises preference·w: tilt slightly that way, and then tilt back."""
    size = 1e-9 * np.abs(optimum.eta).sum()
    try:
        leaning = minimise(replace(program, tilt=program.tilt + size * preference), optimum.basis.copy(), careful)
    except Unbounded:
        return optimum
    level = minimise(program, leaning.basis, careful)
    before, after = optimum.basis.w, level.basis.w
    moved = (np.abs(after - before) > _ZERO_RESIDUAL * (1 + np.abs(before))).any()
    return replace(level if moved else optimum, steps=optimum.steps + leaning.steps + level.steps)


def _restore(program: Program, basis: Basis, r: Array, sizes: Array, zero: float) -> Mask:
    """Move w onto the held rows, recompute r and the sides, and return which residuals are zero.

    A row whose residual is zero keeps its side, since either is right.
    """
    A, y, held = program.A, program.y, basis.held
    is_row = held >= 0
    rows = held[is_row]
    A_held, y_held, misfit = A[rows], y[rows], np.zeros(held.size)
    for _ in range(2):
        misfit[is_row] = y_held - A_held @ basis.w
        basis.w += misfit @ basis.C
    residuals(A, y, program.floor, basis.w, r, sizes)
    on_fit: Mask = np.abs(r) <= zero * sizes
    on_fit[rows] = True
    np.copyto(basis.side, np.sign(r), where=~on_fit)
    return on_fit


def _fill_duals(program: Program, basis: Basis, g: Array, noise: Array, eta: Array) -> bool:
    """Solve for the duals of the held rows, with refinement, and return whether any direction is flat."""
    C, held = basis.C, basis.held
    is_row = held >= 0
    rows = held[is_row]
    duals = (C @ g)[is_row]
    correction = C @ (g - duals @ program.A[rows])
    duals += correction[is_row]
    free = held == FREE
    if free.any():
        basis.w -= correction[free] @ C[free]
    lo, hi, noise = program.lo[rows], program.hi[rows], noise[is_row]
    nearest = np.where(duals > hi / 2, hi, np.where(duals < lo / 2, lo, 0.0))
    exact = (np.abs(duals - nearest) <= noise) | (duals > hi) | (duals < lo)
    eta[rows] = np.where(exact, nearest, duals)
    return bool(nearest[exact].any() or rows.size + np.count_nonzero(free) < held.size)
