"""The one problem that the active-set method solves."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qrcoverage._base import Array

Indices: TypeAlias = NDArray[np.int64]
LAPACK_BLOCK = 64  # columns of workspace with which LAPACK's blocked routines run at full speed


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

    def select(self, rows: Indices, A: Any = None) -> "KinkedProblem":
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
