"""The exact method for one `KinkedProblem`. It knows nothing of levels, penalties or the user's units."""

from qrcoverage.solvers._active_set._admm_guess import cold_basis
from qrcoverage.solvers._active_set._basis import Basis
from qrcoverage.solvers._active_set._compile import compiled, compiled_helper
from qrcoverage.solvers._active_set._kinked_problem import LAPACK_BLOCK, Indices, KinkedProblem, Stalled, Unbounded
from qrcoverage.solvers._active_set._rounds import Optimum, break_ties, irregular, minimise
from qrcoverage.solvers._active_set._row_screening import first_band, screened_basis, working_rows

__all__ = [
    "LAPACK_BLOCK",
    "Basis",
    "Indices",
    "KinkedProblem",
    "Optimum",
    "Stalled",
    "Unbounded",
    "break_ties",
    "cold_basis",
    "compiled",
    "compiled_helper",
    "first_band",
    "irregular",
    "minimise",
    "screened_basis",
    "working_rows",
]
