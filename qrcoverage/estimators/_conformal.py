"""The two conformal methods, which calibrate a plain fit: on rows that are held out, or by a threshold on the duals."""

from __future__ import annotations

import itertools
import math
import numbers
from collections import Counter
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from sklearn.utils import check_random_state

from qrcoverage._base._arguments import LEVEL_ROUNDING, Array, ArrayLike, brief, choice, real_number
from qrcoverage._base._copied_rows import Copies
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError, Remedy, warn
from qrcoverage._base._running import in_threads, one_blas_thread, shows_progress
from qrcoverage.model import InfiniteBoundWarning, Penalty
from qrcoverage.model._enough_rows import fewest_rows, rank
from qrcoverage.solvers._active_set._rounds import irregular
from qrcoverage.solvers._certified_solve import Certified, dual_cutoff, redundant_columns, solve, warn_redundant
from qrcoverage.solvers._task import Data, make_task
from ._composition import QuantileTags
from ._counting import CalibrationRows, gaps_left_out, merge_copies, supported_level, warn_if_too_few
from ._regressor import QuantileEstimator, mirrored

_FINGERPRINT_STEPS = 2**26  # half the digits of a float: rows differ in these, and rounding errors in the others
# Kept beside each estimator and not in it, so that the solver's working state is never stored or copied with it.
_TRAINING_FITS: WeakKeyDictionary[DualThresholdRegressor, tuple[Data, Certified]] = WeakKeyDictionary()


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
        self._note_region(data)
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


class DualThresholdRegressor(QuantileEstimator):
    """Predict sup{y: η_{n+1} ≤ t}, where η_{n+1} is the dual of the row (x, y) in a fit that includes it.

    Each prediction is one exact tilted fit, so it is not linear in x and costs far more than an inner product. Where
    the training rows cannot bound it, it is infinite and `predict` warns.

    With the fixed threshold, the coverage varies more between training sets than that of the tuned estimators. At
    n = 200, d = 60 and τ = 0.9 its standard deviation is 0.035, against 0.019 for `LevelAdjustedRegressor`.

    Args:
        quantile: The level τ. Below ½ the prediction is the mirror image, inf{y: η_{n+1} ≥ t}.
        threshold: How to choose t.

            - "fixed": the τ-quantile of the training duals. The coverage tends to τ as n and d grow.
            - "random": uniform between τ − 1 and τ, for each row. The coverage is exactly τ for exchangeable rows.
            - "conservative": the limit t ↑ τ, or t ↓ τ − 1 for a lower quantile. The coverage is at least τ.
            - A number from τ − 1 to τ.

            Under the three rules, the copies of a training row count as one row.
        penalty: None or a `Penalty`, applied to the data as given.
        random_state: The seed of the random thresholds. A row's draw depends on the seed and on its features, so it
            is the same whether rows are predicted together or one at a time. Copies of a row within one call to
            `predict` draw independently.
        n_jobs: The number of threads that `predict` uses; −1 for every core. It does not change the result.
        progress: Whether `predict` shows a progress bar. By default a terminal or a notebook gets one, after a second.

    Attributes:
        threshold_ (float | None): The threshold t, or None if it is random.
        duals_ (Array): The duals of the training rows.

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 20))
        >>> model = qc.DualThresholdRegressor(0.9).fit(X, X[:, 0] + rng.normal(size=200))
        >>> model.predict(X[:3]).shape
        (3,)

    See also:
        `Prediction.threshold` is the fixed threshold in the limit. `LevelAdjustedRegressor` gives a linear bound.
    """

    # For an estimator that was stored before these existed.
    n_jobs: int | None = None
    progress: bool | None = None

    def __init__(
        self,
        quantile: float = 0.9,
        threshold: str | float = "fixed",
        penalty: Penalty | None = None,
        random_state: int | np.random.RandomState | None = None,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.quantile = quantile
        self.threshold = threshold
        self.penalty = penalty
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Fit the training rows, choose the threshold, and keep a copy of the rows for `predict`."""
        data, tau, sign = self._upper_problem(X, y)
        # The rules promise a coverage, for which a new row must be exchangeable with the training rows.
        data, copies = merge_copies(data) if isinstance(self.threshold, str) else (data, Copies.none(data.y.size))
        self._note_region(data)
        self._X, self._y, self._sign = data.X.copy(), data.y.copy(), sign
        self._task = make_task(data.X.shape[1], tau, self.penalty, None)
        _TRAINING_FITS.pop(self, None)
        result = self._training_fit()[1]
        warn_redundant(redundant_columns(result), self._feature_names())
        self._t = self._choose_threshold(result.solution.eta, tau, sign)
        # The other two rules keep their guarantee with any number of rows, by infinite bounds of which `predict` warns.
        if self.threshold not in ("random", "conservative"):
            warn_if_too_few(data.y.size, self.quantile)
        if self._t is None:
            self._seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        self.threshold_ = None if self._t is None else sign * self._t
        self.duals_ = sign * result.solution.eta[copies.labels]
        return self

    def _training_fit(self) -> tuple[Data, Certified]:
        """Return the training rows and their fit, from which every prediction starts."""
        if (known := _TRAINING_FITS.get(self)) is None:
            data = Data(self._X, self._y, np.ones(self._y.size))
            with one_blas_thread():
                known = _TRAINING_FITS[self] = data, solve(data, self._task)
        return known

    def _choose_threshold(self, eta: Array, tau: float, sign: float) -> float | None:
        if isinstance(self.threshold, str):
            rule = choice("threshold, if not a number,", self.threshold, ("fixed", "random", "conservative"))
            fixed = float(np.sort(eta)[rank(eta.size, tau) - 1])
            return {"fixed": fixed, "random": None, "conservative": tau}[rule]
        t = sign * real_number("threshold", self.threshold)
        if not tau - 1 - LEVEL_ROUNDING <= t <= tau + LEVEL_ROUNDING:
            raise InvalidValueError(
                f"must be from quantile − 1 = {self.quantile - 1:g} to quantile = {self.quantile:g}, "
                f"got {self.threshold}",
                argument="threshold",
            )
        return tau if t > tau - LEVEL_ROUNDING else t

    def _bounds(self, X: Array) -> Array:
        data, base = self._training_fit()
        thresholds = self._task.tau - self._uniforms(X) if self._t is None else np.full(len(X), self._t)
        with one_blas_thread():
            rows = list(zip(X, thresholds.tolist(), strict=True))
            bounds = np.array(
                in_threads(lambda row: dual_cutoff(data, base, *row), rows, self.n_jobs, "rows", self.progress)
            )
        infinite = np.flatnonzero(np.isinf(bounds))
        if infinite.size:
            n, quantile = self._y.size, mirrored(self._task.tau, self._sign)
            shortage = f". With {n} rows {supported_level(n, quantile)}" if n < fewest_rows(quantile) else ""
            warn(
                f"The bound is infinite for {infinite.size} of {len(X)} rows, first for row {infinite[0]}: the "
                "training rows cannot balance its dual at the threshold. That happens when a row has a feature that is "
                "rare or absent in training, or when there are too few rows for this quantile and this many features. "
                f"A ridge penalty cures all but a shortage of rows{shortage}",
                InfiniteBoundWarning,
            )
        return bounds if self._sign > 0 else -bounds

    def _uniforms(self, X: Array) -> Array:
        """Return a uniform draw for each row, seeded by a fingerprint of the row that does not depend on units."""
        origin = self._X[0]
        spread = np.abs(self._X - origin).mean(axis=0)
        distances = np.abs(X - origin) / np.where(spread > 0, spread, np.inf)
        fingerprints = np.round(np.log1p(distances @ irregular(origin.size)) * _FINGERPRINT_STEPS)
        copies: Counter[float] = Counter()
        draws = np.empty(len(X))
        for i, fingerprint in enumerate(fingerprints):
            copies[fingerprint] += 1
            draws[i] = np.random.default_rng([self._seed, int(fingerprint), copies[fingerprint]]).random()
        return draws
