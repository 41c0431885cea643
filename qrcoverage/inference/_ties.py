"""Which duals to test with when ties in y leave a choice.

The optimal duals then give a whole range of scores x_j·η, between the two one-sided slopes of the profile loss. A
hypothesis about the slope stands if any of them would keep it, so the test takes the score that is nearest to 0. Of the
duals with that score it takes those of least norm, which depend neither on the solver nor on the order of the rows.

That score varies more than an ordinary one, because many tied rows can meet the constraints at no cost to it. For two
equal groups, of which one has its quantile at the edge of a tie, its variance is double. The test allows for that.
"""

import math

import numpy as np
from scipy.linalg import orth
from scipy.optimize import brentq

from qrcoverage._base._arguments import TINY, Array
from qrcoverage.model import ConvergenceError
from qrcoverage.solvers._certified_solve import solve
from qrcoverage.solvers._task import Data, Solution, Task

WIDENING = math.sqrt(2)
"""The factor on the standard deviation of the score, for a fit that rests on many ties."""

_RIDGE = 1e5  # times √n. It lets the fit move by about the reciprocal of this, where the other rows are 1 away.

_TOLERANCE = 1e-11  # of the error in the constraints, for each row: a thousand times its rounding error
_DAMPING = 1e-3  # times the norm of the gradient: it bounds a step where the Hessian is singular, and then fades
_STEP_ACCURACY = 1e-6  # of the line search, which need not be exact
_MOST_STEPS = 500  # it seldom takes more than ten


def are_many(ties: int, n: int, tau: float) -> bool:
    """Tell whether so many tied rows can move a score by as much as chance does."""
    return ties > max(math.sqrt(n * tau * (1 - tau)), 1)


def hold_of_ties(ties: int, n: int, d: int, tau: float) -> float:
    """Measure how firmly ties hold a fit against the columns beside a tested one, or return infinity if they are few.

    The tied rows must offset the chance score of each such column. If they cannot, the fit tilts off them and behaves
    as if y were smooth. The test then finds changes in y that leave its quantile where it is.
    """
    return ties**2 / (n * tau * (1 - tau) * (d - 1)) if d > 1 and are_many(ties, n, tau) else math.inf


def least_score_duals(others: Array, tested: Array, weights: Array, solution: Solution, tau: float) -> Array:
    """Return duals of a fit to the columns `others` that are optimal and have the least ‖testedᵀ·(weights·η)‖.

    Only the sign of each residual decides which duals are optimal, so the signs can replace y. A ridge on the tested
    columns then subtracts that squared norm from the dual objective. If the ridge is strong, no row changes its side.
    """
    signs = np.where(solution.on_fit, 0.0, np.sign(solution.eta))
    task = Task(tau, q=_RIDGE * math.sqrt(signs.size), unpenalised=tuple(range(others.shape[1])))
    # The intercept takes up a shift. It removes entries that are 0 but for rounding, which the certificate would trust.
    shifted = tested + 2 * np.abs(tested).max()
    return solve(Data(np.hstack([others, shifted]), signs, weights), task).solution.eta


def least_norm_duals(rows: Array, eta: Array, tau: float, weights: Array | float = 1.0) -> Array:
    """Minimise Σ weights·z² over τ − 1 ≤ z ≤ τ, subject to rowsᵀ·(weights·z) = rowsᵀ·(weights·η).

    The roots of the weights are moved into z and its bounds. With Q an orthonormal basis of the columns, the solution
    is then z = clip(Q·w) for a w that solves Qᵀ·(z − η) = 0. That is the gradient of a convex, piecewise quadratic
    function of w, which a semismooth Newton method minimises.
    """
    root = np.sqrt(weights / np.mean(weights))
    Q, low, high = orth((root * rows.T).T), root * (tau - 1), root * tau
    target = (root * eta) @ Q

    def gradient(w: Array) -> Array:
        return np.asarray(np.clip(Q @ w, low, high) @ Q - target)

    def slope(length: float, w: Array, step: Array) -> float:
        return float(gradient(w + length * step) @ step)

    w = target
    for _ in range(_MOST_STEPS):
        z, g = Q @ w, gradient(w)
        if (error := np.linalg.norm(g)) <= _TOLERANCE * np.sqrt(eta.size):
            return np.asarray(np.clip(z, low, high) / root)
        inside = Q[(low < z) & (z < high)]
        step = -np.linalg.solve(inside.T @ inside + _DAMPING * error * np.eye(w.size), g)
        if slope(1.0, w, step) > 0 > g @ step:
            # The minimum may lie just past a kink that is very near, so its length needs relative accuracy.
            step *= brentq(slope, 0.0, 1.0, args=(w, step), xtol=TINY, rtol=_STEP_ACCURACY, disp=False)
        w = w + step
    raise ConvergenceError(f"The duals of {eta.size} tied rows had not settled after {_MOST_STEPS} steps")
