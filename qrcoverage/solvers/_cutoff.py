"""The dual threshold's cutoff, as one tilted fit for each test row."""

from dataclasses import replace

import numpy as np

from qrcoverage._base import Array
from qrcoverage.solvers._active_set import Unbounded
from qrcoverage.solvers._certified_solve import Certified, solve
from qrcoverage.solvers._data import Data

# How far past t the walk goes: above the rounding error of a sum of n duals, and short of the next real kink.
_BEYOND, _BEYOND_PER_ROW = 1e-8, 1e-12


def dual_cutoff(data: Data, base: Certified, x: Array, t: float) -> float:
    """Return sup{y: η_{n+1} ≤ t}, where η_{n+1} is the dual of a new row (x, y) in the fit that includes it.

    The cutoff is the prediction at x of the fit whose objective is tilted by −t·(1, x)·(β0, β), and is infinite if
    that has no minimum. Where several fits tie, the supremum belongs to the highest, so the walk first goes a little
    past t and then comes back. At t = τ it comes from below instead, which gives the limit t ↑ τ.

    Args:
        data: The training rows.
        base: Their untilted fit, where the walk starts.
        x: The features of the new row.
        t: The threshold, from τ − 1 to τ.
    """
    row, tau = np.append(1.0, x), base.task.tau
    beyond = max(_BEYOND, _BEYOND_PER_ROW * data.y.size) * (1 if t < tau else -1)
    result = base
    for threshold in (t + beyond, t):
        try:
            result = solve(data, replace(base.task, tilt=threshold * row), result)
        except Unbounded:
            return np.inf if threshold > 0 else -np.inf
    return result.solution.beta0 + float(x @ result.solution.beta)
