"""The paper's asymptotic program (B.2): its objective, its equations, and their solution.

Read `_objective.py`, then `_equations.py`, and then the two halves that it joins, `_loss_side.py` and
`_penalty_side.py`.
"""

from qrcoverage.asymptotics._saddle._equations import DIFFERENCE, Equations, quantile_and_spread
from qrcoverage.asymptotics._saddle._interpolation import interpolates
from qrcoverage.asymptotics._saddle._loss_side import ResidualLaw, dual_moments, one_sided_dual_moments
from qrcoverage.asymptotics._saddle._newton_then_bracketing import solve_equations
from qrcoverage.asymptotics._saddle._objective import objective
from qrcoverage.asymptotics._saddle._penalty_side import PenaltySide, Responder, Response
from qrcoverage.asymptotics._saddle._prox_integrals import LEAST_LOG_OMEGA
from qrcoverage.asymptotics._saddle._saddle_point import (
    CHECK_THE_PROX,
    LEAST_LOG_SCALE,
    SaddlePoint,
    Solved,
    converged_blocks,
    floored_scales,
    saddle_point,
    unknowns_at,
    value_and_nonzero_share,
)
from qrcoverage.asymptotics._saddle._setting import MAX_POINTS, Setting, grid_shape, raises

__all__ = [
    "CHECK_THE_PROX",
    "DIFFERENCE",
    "LEAST_LOG_OMEGA",
    "LEAST_LOG_SCALE",
    "MAX_POINTS",
    "Equations",
    "PenaltySide",
    "ResidualLaw",
    "Responder",
    "Response",
    "SaddlePoint",
    "Setting",
    "Solved",
    "converged_blocks",
    "dual_moments",
    "floored_scales",
    "grid_shape",
    "interpolates",
    "objective",
    "one_sided_dual_moments",
    "quantile_and_spread",
    "raises",
    "saddle_point",
    "solve_equations",
    "unknowns_at",
    "value_and_nonzero_share",
]
