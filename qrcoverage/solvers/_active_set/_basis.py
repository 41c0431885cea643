"""The one problem that the active-set method solves, and the state of that method, which is called a basis."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from qrcoverage._base._arguments import Array, Index, Mask
from ._compile import compiled
from ._updates import FREE, PINNED, add_row, dot, residual_and_size

LAPACK_BLOCK = 64  # columns of workspace with which LAPACK's blocked routines run at full speed

# A row is held only if this fraction of it lies outside the span of the rows before it.
_INDEPENDENT = 1e-9
_CLEARLY_INDEPENDENT = 100 * _INDEPENDENT  # for the rows that pivoted QR keeps, so that they then pass the test above
# A direction of unit length starts out free only if it has this much curvature. The walk decides on the others.
_CURVED = 1e-7
_LEAST_PIVOT = 1e-10  # relative to the largest; a smaller one has too few digits left to divide by


@dataclass(slots=True)
class KinkedProblem:
    """Minimise Σ_i max(lo_i·r_i, hi_i·r_i) + ½·Σ_j q_j·w_j² − tilt·w over w, where r = y − A·w.

    A row of data has (lo, hi) = weight·(τ − 1, τ). An L1 penalty is one more row for each coefficient, with y = 0 and
    lo = −hi. The point w is optimal if Aᵀη = q∘w − tilt for some η that equals hi where r > 0, equals lo where r < 0,
    and lies between them where r = 0.

    Attributes:
        row_norms: The Euclidean norm of each row of A.
        floor: The size of a typical residual, as one entry for all rows or one for each. Rounding errors are judged
            against at least this.
        gram: AᵀA, if it is already known.
    """

    A: Array
    y: Array
    lo: Array
    hi: Array
    q: Array
    tilt: Array
    row_norms: Array
    floor: Array
    gram: Array | None = None

    def select(self, rows: Index, A: Any = None) -> "KinkedProblem":
        """Return the problem with only these rows. `A` is their part of the matrix, if the caller has it already."""
        floor = self.floor[rows] if self.floor.size > 1 else self.floor
        y, lo, hi, row_norms = self.y[rows], self.lo[rows], self.hi[rows], self.row_norms[rows]
        return KinkedProblem(self.A[rows] if A is None else A, y, lo, hi, self.q, self.tilt, row_norms, floor)

    def with_rows(self, A: Array, y: Array, bound: Array, floor: Array | float) -> "KinkedProblem":
        """Return the problem with more rows, each of which adds bound·|r| to the objective."""
        floors = np.append(np.broadcast_to(self.floor, self.y.size), np.broadcast_to(floor, y.size))
        lo, hi, row_norms = np.append(self.lo, -bound), np.append(self.hi, bound), np.linalg.norm(A, axis=1)
        A, y, row_norms = np.vstack([self.A, A]), np.append(self.y, y), np.append(self.row_norms, row_norms)
        return KinkedProblem(A, y, lo, hi, self.q, self.tilt, row_norms, floors)


class Unbounded(Exception):
    """The tilt drives the objective to −∞."""


class Stalled(Exception):
    """Rounding errors kept a method from reaching the optimum."""


@dataclass(slots=True)
class Basis:
    """A point w of a `KinkedProblem` and p directions, the rows of C, each of one of three kinds.

    - `held[k]` = i ≥ 0: row i is interpolated. Direction k changes its fitted value by 1 and no other held row's.
    - `held[k]` = FREE: it moves no held row, has unit curvature, and is conjugate in q to every other direction.
    - `held[k]` = PINNED: it moves no held row and may have no curvature. The walk turns it into another kind.

    Without curvature no direction is free, and C is the inverse of a simplex basis, transposed.

    Attributes:
        side: For each row, 0 if it is held, and otherwise the sign of its residual, which picks η = hi or lo.
        q: The curvature that the free directions were made for.
        age: The number of updates since C was computed afresh.
    """

    w: Array
    side: Array
    held: Index
    C: Array
    q: Array
    age: int = 0

    @classmethod
    def build(cls, problem: KinkedProblem, w: Array, rows: Index, side: Array | None = None) -> "Basis":
        """Return a basis at w that holds the given rows, or as many of them as are independent."""
        A, p = problem.A, w.size
        side = np.ones(A.shape[0]) if side is None else np.where(side == 0, 1.0, side)
        rows, C = _directions(A, problem.row_norms, rows)
        held = np.full(p, PINNED)
        held[: rows.size] = rows
        side[rows] = 0.0
        basis = cls(w, side, held, C, problem.q)
        basis.set_curvature(problem.q)
        return basis

    def rebuilt(self, problem: KinkedProblem) -> "Basis":
        """Return the same basis with its directions computed afresh."""
        return Basis.build(problem, self.w, self.held[self.held >= 0], self.side)

    def copy(self) -> "Basis":
        """Return a basis that can walk on without changing this one."""
        return Basis(self.w.copy(), self.side.copy(), self.held.copy(), self.C.copy(), self.q, self.age)

    def set_curvature(self, q: Array) -> None:
        """Make the directions that move no held row free, as far as q curves them."""
        self.q = q
        loose = (self.held < 0).nonzero()[0]
        self.held[loose] = PINNED
        if not loose.size or not q.any():
            return
        Z = self.C[loose]
        Z /= np.sqrt(np.einsum("ij,ij->i", Z, Z))[:, None]
        H = (Z * q) @ Z.T
        largest = H.diagonal().max()
        if largest <= _CURVED:
            return
        L, order, rank, _ = lapack.dpstrf(H, tol=max(_CURVED, _LEAST_PIVOT * largest), lower=True)
        chosen = order[:rank] - 1
        Z = blas.dtrsm(1.0, L[:rank, :rank], Z[chosen].T, side=1, lower=True, trans_a=True).T
        self.C -= (self.C @ (Z * q).T) @ Z
        self.C[loose[chosen]] = Z
        self.held[loose[chosen]] = FREE


def _directions(A: Array, row_norms: Array, rows: Index) -> tuple[Index, Array]:
    """Return an independent subset of `rows`, and the inverse of those rows completed by unit vectors, transposed."""
    p = A.shape[1]
    rows = rows[row_norms[rows] > 0][:p]
    while rows.size:
        LU, swaps, _ = lapack.dgetrf(A[rows].T, overwrite_a=True)
        weak = np.abs(LU.diagonal()) <= _INDEPENDENT * row_norms[rows]
        if weak.any():
            rows = _independent(A[rows] / row_norms[rows, None], rows, weak.argmax())
            continue
        return rows, _completed_inverse(LU, swaps)
    return rows, np.eye(p)


def _completed_inverse(LU: Array, swaps: Index) -> Array:
    """Return the inverse of P·[[L₁U, 0], [L₂U, I]], given the factors P·[L₁; L₂]·U of a p × m matrix."""
    p, m = LU.shape
    inverse = np.eye(p, order="F")
    if m < p:
        inverse[m:, :m] = blas.dtrsm(-1.0, LU[:m], LU[m:], side=1, lower=True, diag=True)
    inverse[:m, :m] = lapack.dgetri(LU[:m], np.arange(m), lwork=LAPACK_BLOCK * m, overwrite_lu=True)[0]
    order = lapack.dlaswp(np.arange(p, dtype=float)[:, None], swaps)[:, 0]
    return np.ascontiguousarray(inverse[:, np.argsort(order)])


def _independent(unit_rows: Array, rows: Index, weak: np.intp) -> Index:
    """Return fewer rows: a well-conditioned subset, or failing that all but the one at position `weak`."""
    R, order, *_ = lapack.dgeqp3(unit_rows.T)
    rank = np.count_nonzero(np.abs(R.diagonal()) > _CLEARLY_INDEPENDENT)
    return rows[order[:rank] - 1] if rank < rows.size else np.delete(rows, weak)


@compiled
def refresh(
    A: Array,
    y: Array,
    lo: Array,
    hi: Array,
    q: Array,
    tilt: Array,
    floor: Array,
    C: Array,
    held: Index,
    zero: float,
    w: Array,
    side: Array,
    r: Array,
    on_fit: Mask,
    g: Array,
    lengths: Array,
) -> float:
    """Move w onto the held rows, and then recompute the last five arguments in one pass over A.

    A residual r = y − A·w below `zero` times the size of its terms is on the fit, and keeps its side, since either is
    right. The gradient g leaves out the held rows. It uses Kahan's compensated summation, because a plain sum would
    lose digits of the duals when a million rows come sorted by y.

    Returns:
        The summed size of the terms of g, which scales its rounding error.
    """
    for _ in range(2):
        for k in range(held.size):
            if held[k] >= 0:
                r[held[k]] = y[held[k]] - dot(A[held[k]], w)
        for k in range(held.size):
            if held[k] >= 0:
                add_row(w, r[held[k]], C, k)
    total_size, lost = 0.0, lengths
    for j in range(w.size):
        g[j] = q[j] * w[j] - tilt[j]
        total_size += abs(g[j])
        lost[j] = 0.0
    for i in range(y.size):
        r[i], size = residual_and_size(A, y, floor, w, i)
        on_fit[i] = side[i] == 0.0 or abs(r[i]) <= zero * size
        if not on_fit[i]:
            side[i] = math.copysign(1.0, r[i])
        dual = hi[i] if side[i] > 0.0 else lo[i] if side[i] < 0.0 else 0.0
        total_size += abs(dual)
        for j in range(w.size):
            term = lost[j] - dual * A[i, j]
            total = g[j] + term
            lost[j] = term - (total - g[j])
            g[j] = total
    for k in range(w.size):
        lengths[k] = math.sqrt(dot(C[k], C[k]))
    return total_size


@compiled
def finish(
    A: Array,
    lo: Array,
    hi: Array,
    C: Array,
    held: Index,
    side: Array,
    noise: Array,
    g: Array,
    v: Array,
    w: Array,
    eta: Array,
) -> bool:
    """Fill in the duals η. Those of the held rows, and w, get one step of iterative refinement.

    A dual within its `noise` of lo, 0 or hi becomes exactly that. v is scratch, and g is used up.

    Returns:
        Whether some direction is flat, and so may lead to other optima.
    """
    for i in range(eta.size):
        eta[i] = hi[i] if side[i] > 0.0 else lo[i] if side[i] < 0.0 else 0.0
    for _ in range(2):
        for k in range(held.size):
            v[k] = dot(C[k], g)
        for k in range(held.size):
            if held[k] >= 0:
                eta[held[k]] += v[k]
                add_row(g, -v[k], A, held[k])
    flat = False
    for k in range(held.size):
        i = held[k]
        if i == FREE:
            add_row(w, -v[k], C, k)
        elif i < 0:
            flat = True
        else:
            nearest = hi[i] if eta[i] > hi[i] / 2 else lo[i] if eta[i] < lo[i] / 2 else 0.0
            if abs(eta[i] - nearest) <= noise[k] or not lo[i] < eta[i] < hi[i]:
                eta[i] = nearest
                flat = flat or nearest != 0.0
    return flat
