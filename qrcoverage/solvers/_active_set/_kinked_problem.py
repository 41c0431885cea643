"""The one problem that the active-set method solves."""

from dataclasses import dataclass
from typing import TypeAlias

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
        floor: For each row, the size of a typical residual. Rounding errors are judged against at least this.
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


class Unbounded(Exception):
    """The tilt drives the objective to −∞."""


class Stalled(Exception):
    """Rounding errors kept a method from reaching the optimum."""
