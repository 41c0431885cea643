"""What later layers may use of the solver, beside `fit`: warm starts, tilted and constrained fits, and their duals."""

from qrcoverage.solvers._active_set import Unbounded, irregular
from qrcoverage.solvers._certified_solve import Certified, redundant_columns, solve, warn_redundant
from qrcoverage.solvers._cutoff import dual_cutoff
from qrcoverage.solvers._data import Data, checked_data
from qrcoverage.solvers._fit import fit_checked
from qrcoverage.solvers._task import Solution, Task, is_penalised, make_task
from qrcoverage.solvers._uniqueness import has_plain_fit

__all__ = [
    "Certified",
    "Data",
    "Solution",
    "Task",
    "Unbounded",
    "checked_data",
    "dual_cutoff",
    "fit_checked",
    "has_plain_fit",
    "irregular",
    "is_penalised",
    "make_task",
    "redundant_columns",
    "solve",
    "warn_redundant",
]
