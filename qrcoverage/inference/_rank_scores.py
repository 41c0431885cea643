"""The rank-score test of slopes, and its inversion into confidence intervals.

To test β_J = b for a set J of columns, fit with those coefficients held at b and take the duals η, which are the
regression rank scores of Gutenbrunner, Jurečková, Koenker and Portnoy (1993). Their score on the columns J is then held
against a reference law: Student's, that of permutations, or the cluster-robust one.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qrcoverage._base._arguments import Array, Index
from qrcoverage._base._summaries import weighted_quantile
from qrcoverage.model import ConvergenceError
from qrcoverage.solvers._active_set._basis import Unbounded
from qrcoverage.solvers._certified_solve import Certified, solve
from qrcoverage.solvers._task import Data, Solution, Task
from ._clusters import ClusterRobust, Clusters
from ._design import Design, Reference, Student, Tested
from ._permutations import Permutation
from ._ties import WIDENING, are_many, least_norm_duals, least_score_duals

_TILT_TOLERANCE = 1e-4  # relative; it moves a p-value of 0.05 by 2e-5
_MOST_TILTS = 100  # bisection alone would need about 40
# The last tilt stays this far, relatively, below the one at which the problem becomes unbounded. If rounding errors in
# ill-conditioned columns make it unbounded even so, it goes ten times as far.
_MARGIN = 1e-6
_NO_SCORE = 1e-20  # for each row: a squared score that only rounding leaves, as when the hypothesis fits every row


class Finding(NamedTuple):
    """The outcome of a test.

    Attributes:
        sign: That of the first column's score.
        is_permuted: Whether the p-value comes from permutations.
        rests_on_ties: Whether the fit under the hypothesis passes through many tied rows.
    """

    statistic: float
    pvalue: float
    sign: float
    is_permuted: bool
    rests_on_ties: bool


class RankScores:
    """The tests and intervals for one data set and level. X must have no redundant column, and n must exceed d + 1.

    Args:
        data: The rows. Their weights must be positive, and all 1 unless there are `labels`.
        tau: The quantile level.
        labels: The cluster of each row, numbered from 0, or None for i.i.d. rows.

    Attributes:
        plain: The fit with no constraint, from which every other fit starts.
        df: The degrees of freedom of a t statistic.
        ties: The number of tied rows on that fit, or at the quantile of y if those are more.
    """

    def __init__(self, data: Data, tau: float, labels: Index | None = None) -> None:
        self.data, self.tau, self.plain = data, tau, solve(data, Task(tau))
        self.design = Design(data.X, data.weights)
        self.clusters = None if labels is None else Clusters(self.design, labels)
        self.df = self.design.df if self.clusters is None else self.clusters.count - 1
        at_quantile = np.count_nonzero(data.y == weighted_quantile(data.y, data.weights / data.weights.sum(), tau))
        self.ties = max(self.tied_rows(self.plain.solution), int(at_quantile) - 1)
        self._plain_duals = self._duals(self.plain.solution)

    def test(self, hypothesis: Mapping[int, float]) -> Finding:
        """Test that these columns have these slopes.

        Whether to permute is decided at the slopes 0, so that all the tests of a column and its interval share one law.
        """
        tested = self.design.tested(list(hypothesis))
        eta, rests_on_ties = self._duals_under(tested, hypothesis)
        reference = self._reference(tested.columns, is_permuted=False)
        if self.clusters is None and tested.is_uneven() and (law := Permutation(tested, self.tau)).has_heavy_rows:
            zeros = dict.fromkeys(hypothesis, 0.0)
            if law.is_needed(eta if hypothesis == zeros else self._duals_under(tested, zeros)[0]):
                reference = law
        score = eta @ tested.U / (WIDENING if rests_on_ties else 1)
        if score @ score <= _NO_SCORE * eta.size:
            score[:] = 0
        is_permuted = isinstance(reference, Permutation)
        return Finding(*reference.test(score, eta), math.copysign(1, score[0]), is_permuted, rests_on_ties)

    def interval(self, column: int, pvalue: float, is_permuted: bool, confidence_level: float) -> tuple[float, float]:
        """Return the confidence interval for a slope, given the p-value of the slope 0 and whether it was permuted.

        The p-value is not quite monotone in the slope, so its verdict can change more than once near an end. If the
        end that was found contradicts the test of 0, a search that starts from 0 finds another.
        """
        reference, norm = self._reference([column], is_permuted), self.design.residual_norms[column]
        slope, alpha = float(self.plain.solution.beta[column]), 1 - confidence_level

        def search(side: int, is_widened: bool, first_tilt: float = 0.0) -> tuple[float, Solution]:
            factor = float(norm * (WIDENING if is_widened else 1))
            return self._end(column, side, lambda eta: factor * reference.critical(eta, alpha), first_tilt)

        def end(side: int) -> float:
            # The wider limit counts only at a slope whose fit rests on many ties.
            if are_many(self.ties, self.data.y.size, self.tau):
                b, solution = search(side, is_widened=True)
                if self._rests_on_ties(solution):
                    return b
            return search(side, is_widened=False)[0]

        def end_from_zero(side: int) -> float:
            tested = self.design.tested([column])
            eta, rests_on_ties = self._duals_under(tested, {column: 0.0})
            return search(side, rests_on_ties, norm * abs((eta @ tested.U).item()))[0]

        low, high = end(-1), end(1)
        if slope and (pvalue >= alpha) != (low <= 0 <= high):
            low, high = (end_from_zero(-1), high) if slope > 0 else (low, end_from_zero(1))
        return min(low, slope), max(high, slope)  # an end that equals the slope must not pass it by a rounding error

    def _duals(self, solution: Solution, eta: Array | None = None) -> Array:
        """Return the weighted duals of a fit. If ties leave a choice, they are the least that have the scores of η."""
        eta = solution.eta if eta is None else eta
        if solution.tied.any():
            eta, on_fit = eta.copy(), solution.on_fit
            eta[on_fit] = least_norm_duals(self.design.rows(on_fit), eta[on_fit], self.tau, self.data.weights[on_fit])
        return self.design.root * eta

    def tied_rows(self, solution: Solution) -> int:
        """Return the number of rows on a fit beyond one for each coefficient."""
        return max(int(np.count_nonzero(solution.on_fit)) - 1 - solution.beta.size, 0)

    def _rests_on_ties(self, solution: Solution) -> bool:
        return are_many(self.tied_rows(solution), self.data.y.size, self.tau)

    def _reference(self, columns: list[int], is_permuted: bool) -> Reference:
        if self.clusters is not None:
            return ClusterRobust(self.design.tested(columns), self.clusters, self._plain_duals)
        return Permutation(self.design.tested(columns), self.tau) if is_permuted else Student(self.design.df)

    def _duals_under(self, tested: Tested, hypothesis: Mapping[int, float]) -> tuple[Array, bool]:
        """Return the duals that are kindest to a hypothesis, and whether its fit rests on many ties."""
        solution, eta = solve(self.data, Task(self.tau, fixed=hypothesis), self.plain).solution, None
        if solution.tied.any():
            others = np.delete(self.data.X, tested.columns, axis=1)
            eta = least_score_duals(others, tested.U / self.design.root[:, None], self.data.weights, solution, self.tau)
        return self._duals(solution, eta), self._rests_on_ties(solution)

    def _end(
        self, column: int, side: int, critical: Callable[[Array], float], first_tilt: float
    ) -> tuple[float, Solution]:
        """Return the lower (side −1) or the upper (side +1) end of an interval, perhaps infinite, and the last fit.

        The test keeps b if |x_j·η(b)| ≤ critical(η(b)), and the left side is the slope of the profile loss at b. That
        slope is s at the b that minimises the loss − side·s·β_j, so the end is the coefficient of the tilted fit whose
        s solves s = critical(η). The secant method finds that s, inside a bracket. It takes few steps, because the
        critical value changes slowly. It starts from `first_tilt`, or if that is 0 from the plain fit's critical value.
        """
        result, steepest, margin = self.plain, math.inf, _MARGIN
        last_tilt, last_excess = 0.0, critical(self._plain_duals)
        if last_excess == math.inf:
            return side * math.inf, result.solution
        # The tilts that bracket the root, each with its coefficient.
        low, high = (0.0, float(result.solution.beta[column])), (math.inf, math.nan)
        finest = _TILT_TOLERANCE * self.design.residual_norms[column] / math.sqrt(self.data.y.size)
        tilt = max(first_tilt or last_excess, finest)  # a perfect fit has η = 0, and then any positive start will do
        for _ in range(_MOST_TILTS):
            try:
                result = self._tilted(column, side * tilt, result)
            except Unbounded:
                tilt = steepest = min(tilt, self._steepest_slope(column, side)) / (1 + margin)
                margin *= 10
                continue
            b, excess = float(result.solution.beta[column]), critical(self._duals(result.solution)) - tilt
            if excess > 0 and tilt == steepest:
                return side * math.inf, result.solution
            low, high = ((tilt, b), high) if excess > 0 else (low, (tilt, b))
            if abs(excess) <= _TILT_TOLERANCE * tilt or low[1] == high[1] or high[0] - low[0] <= finest:
                return b, result.solution
            rate = (excess - last_excess) / (tilt - last_tilt)
            last_tilt, last_excess = tilt, excess
            tilt = min(tilt - excess / rate if rate < 0 else 2 * tilt, steepest)
            if not low[0] < tilt < high[0]:
                tilt = (low[0] + high[0]) / 2
        raise ConvergenceError(f"The end of an interval had not settled after {_MOST_TILTS} fits")

    def _tilted(self, column: int, tilt: float, start: Certified) -> Certified:
        """Minimise the loss − tilt·β_column."""
        tilts = np.zeros(1 + self.data.X.shape[1])
        tilts[1 + column] = tilt
        return solve(self.data, Task(self.tau, tilt=tilts), start)

    def _steepest_slope(self, column: int, side: int) -> float:
        """Return the slope of the profile loss at b = side·∞, where y is negligible beside b·x_j."""
        others = replace(self.data, X=np.delete(self.data.X, column, axis=1), y=-side * self.data.X[:, column])
        return solve(others, Task(self.tau)).certificate.objective
