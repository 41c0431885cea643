"""One well-defined dual for a fit that passes through more rows than it has coefficients.

Ties in y leave many optimal duals, and the one that a solver finds depends on its start and on the order of the rows.
Either can be related to the column under test, which would bias the test. The dual of least norm depends on neither. It
is the regression analogue of mid-ranks: with an intercept alone, it gives all the tied rows the same score.
"""

import numpy as np
from scipy.linalg import orth
from scipy.optimize import brentq

from qrcoverage._base import TINY, Array
from qrcoverage.model import ConvergenceError

_TOLERANCE = 1e-11  # of the error in the constraints, for each row: a thousand times its rounding error
_DAMPING = 1e-3  # times the norm of the gradient: it bounds a step where the Hessian is singular, and then fades
_STEP_ACCURACY = 1e-6  # of the line search, which need not be exact
_MOST_STEPS = 500  # it seldom takes more than ten


def least_norm_duals(rows: Array, eta: Array, tau: float) -> Array:
    """Minimise ‖z‖ over τ − 1 ≤ z ≤ τ, subject to rowsᵀ·z = rowsᵀ·η.

    With Q an orthonormal basis of the columns, the solution is z = clip(Q·w) for a w that solves Qᵀ·(z − η) = 0. That
    is the gradient of a convex, piecewise quadratic function of w, which a semismooth Newton method minimises.
    """
    Q = orth(rows)
    target = eta @ Q

    def gradient(w: Array) -> Array:
        return np.asarray(np.clip(Q @ w, tau - 1, tau) @ Q - target)

    def slope(length: float, w: Array, step: Array) -> float:
        return float(gradient(w + length * step) @ step)

    w = target
    for _ in range(_MOST_STEPS):
        z, g = Q @ w, gradient(w)
        if (error := np.linalg.norm(g)) <= _TOLERANCE * np.sqrt(eta.size):
            return np.asarray(np.clip(z, tau - 1, tau))
        inside = Q[(tau - 1 < z) & (z < tau)]
        step = -np.linalg.solve(inside.T @ inside + _DAMPING * error * np.eye(w.size), g)
        if slope(1.0, w, step) > 0 > g @ step:
            # The minimum may lie just past a kink that is very near, so its length needs relative accuracy.
            step *= brentq(slope, 0.0, 1.0, args=(w, step), xtol=TINY, rtol=_STEP_ACCURACY, disp=False)
        w = w + step
    raise ConvergenceError(f"The duals of {eta.size} tied rows had not settled after {_MOST_STEPS} steps")
