"""Split conformalized quantile regression."""

import itertools
import math
import numbers
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from qrcoverage._base import InvalidTypeError, InvalidValueError, Remedy, brief, shows_progress, warn
from qrcoverage.estimators._composition import QuantileTags
from qrcoverage.estimators._counting import CalibrationRows, gaps_left_out, merge_copies, supported_level
from qrcoverage.estimators._regressor import QuantileEstimator
from qrcoverage.model import InfiniteBoundWarning, Penalty
from qrcoverage.model._internal import rank
from qrcoverage.solvers._internal import Data, make_task, redundant_columns, solve, warn_redundant


class SplitConformalRegressor(QuantileEstimator):
    """Fit on some rows, and shift the fit until it covers the others (Romano, Patterson and Candès, 2019).

    With m calibration rows the shift is their ⌈(m + 1)·τ⌉-th smallest residual, so that an exchangeable new row is
    covered with probability at least τ. If that rank is above m, the bound is infinite and `fit` warns. The copies
    of a row stay on one side of the split, and count as one row.

    Args:
        quantile: The level τ. One below ½ is the mirror image of an upper one.
        calibration_size: The fraction of the rows to hold out, rounded up; or their number, as an integer.
        penalty: None or a `Penalty`, applied to the remaining rows as given.
        random_state: The seed of the split. The default gives the same split on every run.
        assurance: None to cover τ on average, or the fraction of training sets for which the coverage must be at
            least τ. The rank is then Wilks's, which guarantees that. Too few rows raise `NoSolutionError`.

    Attributes:
        intercept_: The intercept, with the shift.
        coef_: The coefficients.
        shift_ (float): What calibration added to the intercept.
        calibration_rows_ (Array): The positions of the rows held out.

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 20))
        >>> model = qc.SplitConformalRegressor(0.9).fit(X, X[:, 0] + rng.normal(size=200))
        >>> model.calibration_rows_.size
        50

    See also:
        `ResidualQuantileRegressor` calibrates on all the rows, and gives shorter intervals without a guarantee.
    """

    assurance: float | None = None  # for an estimator that was stored before the setting existed

    def __init__(
        self,
        quantile: float = 0.9,
        calibration_size: float = 0.25,
        penalty: Penalty | None = None,
        random_state: int | np.random.RandomState | None = 0,
        *,
        assurance: float | None = None,
    ) -> None:
        self.quantile = quantile
        self.calibration_size = calibration_size
        self.penalty = penalty
        self.random_state = random_state
        self.assurance = assurance

    @shows_progress
    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Split the rows, fit on one part and calibrate on the other."""
        data, tau, sign = self._upper_problem(X, y)
        data, copies = merge_copies(data)
        n, d = data.X.shape
        m = self._calibration_count(n)
        if self.assurance is None:
            k = rank(m + 1, tau)
        else:
            k = m + 1 - gaps_left_out(self._calibration_rows(n), tau, self.assurance)
        order = check_random_state(self.random_state).permutation(n)
        held_out, kept = np.sort(order[:m]), np.sort(order[m:])
        result = solve(Data(data.X[kept], data.y[kept], data.weights[kept]), make_task(d, tau, self.penalty, None))
        warn_redundant(redundant_columns(result), self._feature_names())

        beta0, beta = result.solution.beta0, result.solution.beta
        residuals = np.sort(data.y[held_out] - beta0 - data.X[held_out] @ beta)
        if k > m:
            warn(
                f"The bound is infinite: with {m} calibration rows {supported_level(m, self.quantile)}",
                InfiniteBoundWarning,
                remedies=[Remedy("raise {}", "calibration_size"), "use a correction that holds no rows out"],
            )
        self.shift_ = sign * (float(residuals[k - 1]) if k <= m else np.inf)
        self.intercept_, self.coef_ = sign * beta0 + self.shift_, sign * beta
        self.calibration_rows_ = np.flatnonzero(np.isin(copies.labels, held_out))
        return self

    def __qrcoverage_tags__(self) -> QuantileTags:
        return QuantileTags(calibration_rows=self._calibration_rows)

    def _calibration_rows(self, n: int) -> CalibrationRows:
        def total(rows: int) -> int:
            below = math.floor((rows - 1) / self.calibration_size)
            return next(n for n in itertools.count(below) if rank(n, self.calibration_size) >= rows)

        is_fraction = not isinstance(self.calibration_size, numbers.Integral)
        return CalibrationRows(self._calibration_count(n), fewest_gaps=1, total=total if is_fraction else None)

    def _calibration_count(self, n: int) -> int:
        size = self.calibration_size
        if isinstance(size, bool) or not isinstance(size, numbers.Real):
            raise InvalidTypeError(f"calibration_size must be a fraction or a number of rows, got {brief(size)}")
        count = int(size) if isinstance(size, numbers.Integral) else int(rank(n, size)) if 0 < size < 1 else 0
        if not 0 < count < n:
            raise InvalidValueError(
                "must be a fraction between 0 and 1, or a whole number of rows, that leaves at least one row on each "
                f"side, got {size} for {n} samples",
                argument="calibration_size",
            )
        return count
