"""The ways in which a `Task` is reduced to kinked problems, and their answers are translated back."""

from qrcoverage.solvers._routes._direct import Direct, Effort
from qrcoverage.solvers._routes._multipliers import Multipliers
from qrcoverage.solvers._routes._wide import Rotated, WorkingSet

__all__ = ["Direct", "Effort", "Multipliers", "Rotated", "WorkingSet"]
