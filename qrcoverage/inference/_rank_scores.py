"""The rank-score test of slopes, and its inversion into confidence intervals.

To test β_J = b for a set J of k columns, fit with those coefficients held at b and take the duals η, which are the
regression rank scores of Gutenbrunner, Jurečková, Koenker and Portnoy (1993). They are orthogonal to the intercept and
to the other columns. With P the projection onto the span of (1, X) and m = n − d − 1, the statistic is

    F = (‖Pη‖²/k) / (‖η − Pη‖²/m),

and for one column t = ±√F. If the columns J are Gaussian given the others and the noise does not depend on them, then
under the hypothesis η does not depend on them either, and F has exactly the F(k, m) distribution.

Ties in y leave many optimal duals, and the one that a solver finds depends on its start and on the order of the rows.
Either can be related to the column under test, which would bias the test. The dual of least norm depends on neither. It
is the regression analogue of mid-ranks: with an intercept alone, it gives all the tied rows the same score.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from scipy.linalg import orth, qr, solve_triangular
from scipy.optimize import brentq
from scipy.special import fdtrc, stdtrit

from qrcoverage._base._arguments import TINY, Array
from qrcoverage._base._summaries import centred_columns
from qrcoverage.model import ConvergenceError
from qrcoverage.solvers._active_set._basis import Unbounded
from qrcoverage.solvers._certified_solve import Certified, solve
from qrcoverage.solvers._task import Data, Task

_TILT_TOLERANCE = 1e-4  # relative; it moves a p-value of 0.05 by 2e-5
_MOST_TILTS = 100  # bisection alone would need about 40
# The last tilt stays this far, relatively, below the one at which the problem becomes unbounded. If rounding errors in
# ill-conditioned columns make it unbounded even so, it goes ten times as far.
_MARGIN = 1e-6
_NO_DUALS = 1e-20  # a mean square that only rounding leaves: the hypothesis fits every row, and so is kept

_TOLERANCE = 1e-11  # of the error in the constraints, for each row: a thousand times its rounding error
_DAMPING = 1e-3  # times the norm of the gradient: it bounds a step where the Hessian is singular, and then fades
_STEP_ACCURACY = 1e-6  # of the line search, which need not be exact
_MOST_STEPS = 500  # it seldom takes more than ten


class RankScores:
    """The tests and intervals for one data set and level. X must have no redundant column, and n must exceed d + 1.

    Attributes:
        plain: The fit with no constraint, from which every other fit starts.
        df: The residual degrees of freedom, m = n − d − 1.
        design: The intercept and the standardised columns.
        Q: An orthonormal basis of their span.
        residual_norms: For each column x_j, the norm of its least-squares residual r_j on all the others.
    """

    def __init__(self, data: Data, tau: float) -> None:
        self.data, self.tau, self.plain = data, tau, solve(data, Task(tau))
        n, d = data.X.shape
        self.df = n - d - 1
        columns = centred_columns(data.X)
        self.design = np.column_stack([np.ones(n), columns.standardised()])
        self.Q, R = qr(self.design, mode="economic", check_finite=False)
        self.residual_norms = columns.sd / np.linalg.norm(solve_triangular(R, np.eye(d + 1))[1:], axis=1)
        self._plain_norm = float(np.linalg.norm(self._duals(self.plain)))

    def t_statistic(self, column: int, value: float) -> float:
        """Return the t statistic of the hypothesis β_column = value. It is positive if the slope seems greater."""
        eta = self._duals_under({column: value})
        return math.copysign(math.sqrt(self._variance_ratio(eta, 1)), self.design[:, 1 + column] @ eta)

    def f_test(self, hypothesis: Mapping[int, float]) -> tuple[float, float]:
        """Return the F statistic and the p-value of the hypothesis that these columns have these slopes."""
        statistic = self._variance_ratio(self._duals_under(hypothesis), len(hypothesis))
        return statistic, float(fdtrc(len(hypothesis), self.df, statistic))

    def interval(self, column: int, confidence_level: float) -> tuple[float, float]:
        """Return the confidence interval for a slope."""
        slope = float(self.plain.solution.beta[column])  # an end that equals it must not pass it by a rounding error
        low, high = (self._end(column, side, confidence_level) for side in (-1, 1))
        return min(low, slope), max(high, slope)

    def _end(self, column: int, side: int, confidence_level: float) -> float:
        """Return the lower (side −1) or the upper (side +1) end of the interval for a slope. It may be infinite.

        With q the quantile of Student's t, the test keeps b if |x_j·η(b)| ≤ c·‖η(b)‖, where c = ‖r_j‖·q/√(m + q²). The
        left side is the slope of the profile loss at b. It equals s at the b that minimises the loss − side·s·β_j, so
        the end is the coefficient of the tilted fit whose s solves s = c·‖η‖. The secant method finds that s, inside a
        bracket. It takes few steps, because ‖η‖ changes slowly.
        """
        q = -stdtrit(self.df, (1 - confidence_level) / 2)
        c = self.residual_norms[column] * q / math.sqrt(self.df + q * q)
        result, steepest, margin = self.plain, math.inf, _MARGIN
        last_tilt, last_excess = 0.0, c * self._plain_norm
        # The tilts that bracket the root, each with its coefficient.
        low, high = (0.0, float(result.solution.beta[column])), (math.inf, math.nan)
        tilt = last_excess or c  # a perfect fit has η = 0, and then any positive start will do
        for _ in range(_MOST_TILTS):
            try:
                result = self._tilted(column, side * tilt, result)
            except Unbounded:
                tilt = steepest = min(tilt, self._steepest_slope(column, side)) / (1 + margin)
                margin *= 10
                continue
            b, excess = float(result.solution.beta[column]), c * float(np.linalg.norm(self._duals(result))) - tilt
            if excess > 0 and tilt == steepest:
                return side * math.inf
            low, high = ((tilt, b), high) if excess > 0 else (low, (tilt, b))
            if abs(excess) <= _TILT_TOLERANCE * tilt or low[1] == high[1] or high[0] - low[0] <= _TILT_TOLERANCE * c:
                return b
            rate = (excess - last_excess) / (tilt - last_tilt)
            last_tilt, last_excess = tilt, excess
            tilt = min(tilt - excess / rate if rate < 0 else 2 * tilt, steepest)
            if not low[0] < tilt < high[0]:
                tilt = (low[0] + high[0]) / 2
        raise ConvergenceError(f"The end of an interval had not settled after {_MOST_TILTS} fits")

    def _tilted(self, column: int, tilt: float, start: Certified) -> Certified:
        """Minimise the loss − tilt·β_column."""
        tilts = np.zeros(self.design.shape[1])
        tilts[1 + column] = tilt
        return solve(self.data, Task(self.tau, tilt=tilts), start)

    def _steepest_slope(self, column: int, side: int) -> float:
        """Return the slope of the profile loss at b = side·∞, where y is negligible beside b·x_j."""
        others = replace(self.data, X=np.delete(self.data.X, column, axis=1), y=-side * self.data.X[:, column])
        return solve(others, Task(self.tau)).certificate.objective

    def _duals_under(self, hypothesis: Mapping[int, float]) -> Array:
        return self._duals(solve(self.data, Task(self.tau, fixed=hypothesis), self.plain), hypothesis)

    def _duals(self, result: Certified, fixed: Collection[int] = ()) -> Array:
        """Return the duals of a fit, or those of least norm if ties leave a choice."""
        solution = result.solution
        if not solution.tied.any():
            return solution.eta
        eta, on_fit = solution.eta.copy(), solution.on_fit
        rows = np.delete(self.design[on_fit], [1 + j for j in fixed], axis=1)
        eta[on_fit] = least_norm_duals(rows, eta[on_fit], self.tau)
        return eta

    def _variance_ratio(self, eta: Array, k: int) -> float:
        projection = self.Q @ (eta @ self.Q)
        explained, unexplained = float(projection @ projection), float(np.sum((eta - projection) ** 2))
        if explained + unexplained <= _NO_DUALS * eta.size:
            return 0.0
        return explained / k / (unexplained / self.df) if unexplained else math.inf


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
