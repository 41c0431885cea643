"""The state of the active-set method: a point, the rows it interpolates, and the directions that lead away."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from qrcoverage._base import Array
from qrcoverage.solvers._active_set._kinked_problem import LAPACK_BLOCK, Indices, KinkedProblem
from qrcoverage.solvers._active_set._updates import FREE, PINNED

# A row is held only if this fraction of it lies outside the span of the rows before it.
_INDEPENDENT = 1e-9
_CLEARLY_INDEPENDENT = 100 * _INDEPENDENT  # for the rows that pivoted QR keeps, so that they then pass the test above
# A direction of unit length starts out free only if it has this much curvature. The walk decides on the others.
_CURVED = 1e-7
_LEAST_PIVOT = 1e-10  # relative to the largest; a smaller one has too few digits left to divide by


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
    held: Indices
    C: Array
    q: Array
    age: int = 0

    @classmethod
    def build(cls, problem: KinkedProblem, w: Array, rows: Indices, side: Array | None = None) -> "Basis":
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


def _directions(A: Array, row_norms: Array, rows: Indices) -> tuple[Indices, Array]:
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


def _completed_inverse(LU: Array, swaps: Indices) -> Array:
    """Return the inverse of P·[[L₁U, 0], [L₂U, I]], given the factors P·[L₁; L₂]·U of a p × m matrix."""
    p, m = LU.shape
    inverse = np.eye(p, order="F")
    if m < p:
        inverse[m:, :m] = blas.dtrsm(-1.0, LU[:m], LU[m:], side=1, lower=True, diag=True)
    inverse[:m, :m] = lapack.dgetri(LU[:m], np.arange(m), lwork=LAPACK_BLOCK * m, overwrite_lu=True)[0]
    order = lapack.dlaswp(np.arange(p, dtype=float)[:, None], swaps)[:, 0]
    return np.ascontiguousarray(inverse[:, np.argsort(order)])


def _independent(unit_rows: Array, rows: Indices, weak: np.intp) -> Indices:
    """Return fewer rows: a well-conditioned subset, or failing that all but the one at position `weak`."""
    R, order, *_ = lapack.dgeqp3(unit_rows.T)
    rank = np.count_nonzero(np.abs(R.diagonal()) > _CLEARLY_INDEPENDENT)
    return rows[order[:rank] - 1] if rank < rows.size else np.delete(rows, weak)
