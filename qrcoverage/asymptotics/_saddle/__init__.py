"""The paper's asymptotic program (B.2): its objective, its equations, and their solution.

Read `_objective.py`, then `_equations.py`, and then the two halves that it joins, `_loss_side.py` and
`_penalty_side.py`.
"""

from qrcoverage.asymptotics._saddle._equations import DIFFERENCE, Equations, quantile_and_spread
from qrcoverage.asymptotics._saddle._interpolation import interpolates
from qrcoverage.asymptotics._saddle._loss_side import one_sided_dual_moments
from qrcoverage.asymptotics._saddle._objective import objective
from qrcoverage.asymptotics._saddle._saddle_point import (
    LEAST_LOG_SCALE,
    SaddlePoint,
    converged_blocks,
    held_scales,
    saddle_point,
    unknowns_at,
    value_and_nonzero_share,
)
from qrcoverage.asymptotics._saddle._setting import MAX_POINTS, Setting, grid_shape, raises

__all__ = [
    "DIFFERENCE",
    "LEAST_LOG_SCALE",
    "MAX_POINTS",
    "Equations",
    "SaddlePoint",
    "Setting",
    "converged_blocks",
    "grid_shape",
    "held_scales",
    "interpolates",
    "objective",
    "one_sided_dual_moments",
    "quantile_and_spread",
    "raises",
    "saddle_point",
    "unknowns_at",
    "value_and_nonzero_share",
]
