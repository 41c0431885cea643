"""The columns of a table as the tests see them, and the test that is exact for Gaussian ones.

Every row, and every dual, is multiplied by the root of its weight. Let U be an orthonormal basis of what the other
columns leave of the k tested ones. The duals η of a fit under the hypothesis are orthogonal to those other columns, and
their score is Uᵀη. With m = n − d − 1, the statistic is

    F = (‖Uᵀη‖²/k) / ((‖η‖² − ‖Uᵀη‖²)/m),

and for one column t = ±√F. If the tested columns are Gaussian given the others and the noise does not depend on them,
then under the hypothesis η does not depend on them either, and F has exactly the F(k, m) distribution.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.special import betaincc, fdtrc, stdtrit

from qrcoverage._base._arguments import Array, Mask
from qrcoverage._base._summaries import centred_columns, squared_norms

_ROUNDING = 1e-13  # of a sum of squares: what is left when all of it is explained
_COMMON = 1 / 3  # a column that has one value in this fraction of its rows is discrete, as a dummy is
_CHANCE = 1e-6  # that Gaussian columns are taken for others


class Design:
    """The intercept and the columns of X, none of which may be redundant.

    Attributes:
        X: The columns as they were given.
        standardised: The same with the mean 0 and the variance 1, and without the weights.
        root: The root of each row's weight.
        Q: An orthonormal basis of the intercept and the columns.
        df: The residual degrees of freedom, n − d − 1.
        residual_norms: For each column, the norm of its least-squares residual on all the others.
    """

    def __init__(self, X: Array, weights: Array) -> None:
        (n, d), columns = X.shape, centred_columns(X)
        self.X, self.standardised, self.root, self.df = X, columns.standardised(), np.sqrt(weights), n - d - 1
        self.Q, R = qr(self.root[:, None] * self.rows(slice(None)), mode="economic", check_finite=False)
        self._residuals = solve_triangular(R, np.eye(d + 1))[1:]  # the direction of each, in the basis Q
        self.residual_norms = columns.sd / np.linalg.norm(self._residuals, axis=1)

    def rows(self, chosen: Mask | slice) -> Array:
        """Return these standardised rows, each after a 1 for the intercept."""
        return np.insert(self.standardised[chosen], 0, 1.0, axis=1)

    def unit_residuals(self) -> Array:
        """Return the residual of each column on all the others, with the norm 1."""
        return np.asarray(self.Q @ (self._residuals.T / np.linalg.norm(self._residuals, axis=1)))

    def tested(self, columns: list[int]) -> "Tested":
        """Return these columns, for a hypothesis about them."""
        directions = orthonormal(self._residuals[columns].T)
        return Tested(self, columns, directions, self.Q @ directions)

    @cached_property
    def leverage(self) -> Array:
        """The leverage of each row."""
        return squared_norms(self.Q)

    @cached_property
    def medians(self) -> Array:
        """The lower median of each column."""
        return np.asarray(np.quantile(self.X, 0.5, axis=0, method="lower"))

    @cached_property
    def is_discrete(self) -> Mask:
        """Whether each column has one value in many of its rows."""
        return np.asarray(np.count_nonzero(self.medians == self.X, axis=0) >= max(_COMMON * len(self.X), 2))

    @cached_property
    def supports(self) -> tuple[Mask, Mask, Mask]:
        """The entries above their column's least, the columns with two values, and the pairs that share such a row."""
        is_on = self.X.min(axis=0) < self.X
        on = is_on.astype(np.float32)
        return is_on, (~is_on | (self.X.max(axis=0) == self.X)).all(axis=0), on.T @ on > 0


@dataclass(frozen=True)
class Tested:
    """The k columns of a hypothesis.

    Attributes:
        U: An orthonormal basis of their residuals on the other columns.
        directions: The same in the basis Q of the design.
    """

    design: Design
    columns: list[int]
    directions: Array
    U: Array

    @cached_property
    def other_leverage(self) -> Array:
        """The leverage of each row on the intercept and the other columns."""
        return self.design.leverage - squared_norms(self.U)

    def is_uneven(self) -> bool:
        """Tell whether a column is discrete, or a row has a larger share of U than Gaussian columns would give it."""
        if self.design.is_discrete[self.columns].any():
            return True
        n, k = self.U.shape
        share = min((squared_norms(self.U) / np.maximum(1 - self.other_leverage, _CHANCE)).max(), 1)
        return self.design.df > 1 and bool(n * betaincc(k / 2, self.design.df / 2, share) < _CHANCE)


class Outcome(NamedTuple):
    """An F statistic, with its p-value."""

    statistic: float
    pvalue: float


class Reference(Protocol):
    """The law against which the score of some columns is held. Its methods take the weighted duals."""

    def test(self, score: Array, eta: Array) -> Outcome:
        """Test a score, such as Uᵀη, against the law that it has for duals like these."""

    def critical(self, eta: Array, alpha: float) -> float:
        """Return the largest score of one column that the test at the level α would keep."""


@dataclass(frozen=True)
class Student:
    """Student's t, or for several columns the F law, with `df` residual degrees of freedom."""

    df: int

    def test(self, score: Array, eta: Array) -> Outcome:
        explained = float(score @ score)
        return f_test(explained, float(eta @ eta) - explained, score.size, self.df)

    def critical(self, eta: Array, alpha: float) -> float:
        return critical_correlation(alpha, self.df) * math.sqrt(eta @ eta)


def f_test(explained: float, unexplained: float, k: int, df: int) -> Outcome:
    """Compare two sums of squares. If the second is only rounding, the variance is taken from their total instead."""
    if not explained:
        return Outcome(0.0, 1.0)
    statistic = explained / k / (unexplained / df) if unexplained > _ROUNDING * explained else (df + k) / k
    return Outcome(statistic, float(fdtrc(k, df, statistic)))


def critical_correlation(alpha: float, df: int) -> float:
    """Return the correlation above which Student's two-sided test rejects at the level α."""
    t = -stdtrit(df, alpha / 2)
    return float(t / math.sqrt(df + t * t))


def orthonormal(columns: Array) -> Array:
    """Return the orthonormal columns that are nearest to these independent ones."""
    left, _, right = np.linalg.svd(columns / np.linalg.norm(columns, axis=0), full_matrices=False)
    return np.asarray(left @ right)
