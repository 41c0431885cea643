"""A reference law for columns that rest on few rows: that of the score when the duals are permuted.

The score of a rare dummy is the sum of a few duals. Most duals are τ or τ − 1, so that sum has a few skewed atoms, and
Student's t rejects too often. Three things keep those atoms in the law of the permuted score:

- The rows of the other levels of a factor have an intercept of their own, so they stay where they are.
- The permuted duals meet the columns as they are. Residuals on the other columns would blur each atom, and the p-value
  would then count only half of the one that was observed.
- Where the other columns explain much of a column, that makes its score look too small. So the score is standardised as
  a residual's would be, and then lowered by up to half the step of one row, as in Yates's continuity correction.

The permutations come from a fixed seed, and are applied to sorted rows and duals. So they do not depend on their order.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import fdtrc, fdtri, stdtrit

from qrcoverage._base._arguments import TINY, Array, Index, Mask
from qrcoverage._base._running import blocks
from qrcoverage._base._summaries import squared_norms
from qrcoverage.solvers._active_set._compile import compiled
from ._design import Design, Outcome, Student, Tested, orthonormal

PERMUTATIONS = 9999  # a p-value near 0.05 has the standard error 0.002, and none is below 0.0001
# Student's t is kept if it rejects at most so often at these levels. Each is well beyond the error of the permutations.
_SIZES = {0.05: 0.065, 0.01: 0.016, 0.001: 0.005}
_NEARLY = 0.98  # of a critical F: an atom this near below it would pass it for other duals
# A row counts singly if it can move the score by so many standard deviations. The others add up to a normal term.
_HEAVY = 0.3
_MOST_HEAVY = 1000  # which bounds the time and the memory
_CONCENTRATED = 3  # residuals are used if their fourth moment is this many times that of the columns
_SAME = 1e-3  # relative: scores this close are one atom. It is well above the accuracy of the end of an interval.
_DIGITS = 9  # sizes that agree to so many digits are equal


class Permutation:
    """The permutation law of the score, for rows of equal weight."""

    def __init__(self, tested: Tested, tau: float) -> None:
        self._tested, self._pool = tested, _pool(tested.design, tested.columns)
        values = tested.design.standardised[:, tested.columns][self._pool]
        basis = orthonormal(values - values.mean(axis=0))
        # Two common columns can differ in only a few rows, as an interaction and its main effect do.
        is_residual = np.sum(squared_norms(tested.U) ** 2) > _CONCENTRATED * np.sum(squared_norms(basis) ** 2)
        if is_residual:
            self._pool, basis = np.ones(len(tested.U), dtype=bool), tested.U
        self._basis = _skewed_right(basis)

        # The first gives a permuted score the variance of Uᵀη. The second turns Uᵀη into the score of the basis.
        self._scale = math.sqrt((len(basis) - 1) / np.sum(1 - tested.other_leverage[self._pool]))
        self._to_basis = (not is_residual) * self._scale * tested.U[self._pool].T @ basis
        self._largest_row = math.sqrt(squared_norms(tested.U).max())

        steps = np.sqrt(squared_norms(self._basis - np.quantile(self._basis, 0.5, axis=0, method="lower")))
        heavy = np.flatnonzero(steps > _HEAVY * math.sqrt(tau * (1 - tau)))
        order = np.lexsort(np.round([*self._basis[heavy].T, -steps[heavy]], _DIGITS))
        self._heavy = heavy[order[: min(_MOST_HEAVY, len(basis) - 1)]]

    @property
    def has_heavy_rows(self) -> bool:
        """Whether one row can move the score by much. If none can, this law is as good as normal."""
        return bool(self._heavy.size)

    def is_needed(self, eta: Array) -> bool:
        """Tell whether Student's law would reject the permutations of these duals too often."""
        k, df = len(self._tested.columns), self._tested.design.df
        ratios = _NEARLY * k * fdtri(k, df, 1 - np.array(list(_SIZES))) / df
        is_rejected = self._permuted_scores(eta)[:, None] ** 2 > (eta @ eta) * ratios / (1 + ratios)
        return bool((is_rejected.mean(axis=0) > list(_SIZES.values())).any())

    def test(self, score: Array, eta: Array) -> Outcome:
        """Count the permutations with as large a score. The p-value is never below that of Student's law."""
        k, df, norm = score.size, self._tested.design.df, float(np.linalg.norm(score))
        lowered = np.clip(np.linalg.norm(score @ self._to_basis), norm - self._half_step(eta), norm)
        counted = (1 + np.count_nonzero(self._permuted_scores(eta) >= lowered)) / (1 + PERMUTATIONS)
        # This F takes its variance from all of η, since a discrete column may leave no residual.
        least = fdtrc(k, df, (df + k) / k * norm**2 / max(eta @ eta, TINY))
        return Outcome(Student(df).test(score, eta).statistic, float(max(counted, least)))

    def critical(self, eta: Array, alpha: float) -> float:
        needed = math.ceil(round(alpha * (1 + PERMUTATIONS), _DIGITS)) - 1  # permutations with as large a score
        if needed < 1:
            return math.inf
        df, quantile = self._tested.design.df, float(np.partition(self._permuted_scores(eta), -needed)[-needed])
        raised = np.clip(quantile / max(abs(self._to_basis.item()), _SAME), quantile, quantile + self._half_step(eta))
        return float(max(raised, -stdtrit(df, alpha / 2) * math.sqrt(eta @ eta / (df + 1))))

    def _half_step(self, eta: Array) -> float:
        return self._largest_row * float(np.ptp(eta[self._pool])) / 2

    def _permuted_scores(self, eta: Array) -> Array:
        """Return the norm of each permutation's score, raised a little so that it passes the others in its atom."""
        duals, (places, heavy, light) = np.sort(_skewed_right(eta[self._pool])), self._draws
        scores = light * math.sqrt(duals @ duals / (duals.size - 1))
        for part in blocks(PERMUTATIONS, len(heavy)):
            scores[part] += duals.take(places[part]) @ heavy
        return (1 + _SAME) * self._scale * np.sqrt(squared_norms(scores))

    @cached_property
    def _draws(self) -> tuple[Index, Array, Array]:
        """The duals that each permutation gives to the heavy rows, those rows, and a normal score for the others."""
        rng, light = np.random.default_rng(0), np.delete(self._basis, self._heavy, axis=0)
        centre = light.mean(axis=0)  # the duals sum to 0, so the light rows get the opposite of the heavy rows' sum
        variances, axes = np.linalg.eigh((light - centre).T @ (light - centre))
        root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
        places = _samples(len(self._basis), self._heavy.size, rng)
        return places, self._basis[self._heavy] - centre, rng.standard_normal((PERMUTATIONS, len(root))) @ root


def _pool(design: Design, columns: list[int]) -> Mask:
    """Mark the rows that are in no other level of the factor to which these columns belong.

    The other levels are dummies that share no row with these columns, or with each other.
    """
    is_on, is_dummy, overlaps = design.supports
    is_level = is_dummy & ~overlaps[columns].any(axis=0)
    counts = overlaps[is_level].sum(axis=0)
    while (most := counts[is_level].max(initial=0)) > 1:
        is_dropped = is_level & (counts == most)
        is_level &= ~is_dropped
        counts -= overlaps[is_dropped].sum(axis=0)
    return np.asarray(~is_on[:, is_level].any(axis=1))


def _skewed_right(values: Array) -> Array:
    """Return the values or their opposites, so that the sign of y or of a column does not matter."""
    return values if np.sum(values * values * values) >= 0 else -values


@compiled
def _samples(n: int, size: int, rng: np.random.Generator) -> Index:
    """Draw `size` of n places without replacement for each permutation, by the first steps of Fisher and Yates."""
    order, samples = np.arange(n), np.empty((PERMUTATIONS, size), dtype=np.intp)
    for b in range(PERMUTATIONS):
        for i in range(size):
            j = i + int(rng.random() * (n - i))
            order[i], order[j] = order[j], order[i]
            samples[b, i] = order[i]
    return samples
