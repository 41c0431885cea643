"""`predict_sample`: the coverage of a fit to n rows, and how much it varies. Derived and observed, not proved.

The standard deviation is that of `_linear_response.py`. The mean is the limit at γ = d/n with a correction of order
1/n, which depends on how the intercept is treated:

- If it is fitted and there is no penalty, it is one more column, so the mean is the limit at γ = (d + 1)/n.
- If it is fitted beside penalised slopes, it costs (τ − ½)/n of coverage, as any unpenalised column does.
- If it is fixed, the coverage is averaged over the fluctuations of the estimation error.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri

from qrcoverage._base._arguments import (
    COUNT_ROUNDING,
    EPSILON,
    TINY,
    Array,
    ArrayLike,
    Mask,
    Number,
    counts,
    level,
    levels,
)
from qrcoverage._base._refusals import Remedy, warn
from qrcoverage._base._running import shows_progress
from qrcoverage.model import ConvergenceError, Penalty, QRCoverageWarning, SmallSampleWarning
from qrcoverage.model._enough_rows import rank, undetermined
from qrcoverage.model._errors import KEEP_OTHER_POINTS
from qrcoverage.model._model import Model
from ._linear_response import Spread, spread
from ._predict import Prediction, reported, solution_of
from ._result import ModelResult, sample_in_words
from ._saddle._saddle_point import CHECK_THE_PROX, SaddlePoint, Solved, saddle_point
from ._saddle._setting import ModelGrid, Setting, raises

_ANSWERS = ("coverage", "coverage_sd", "beta0_sd", "M_u_sd", "loo_coverage_sd", "loo_error_sd", "reliable", "converged")
_LEAST_CONCENTRATION, _MOST_CONCENTRATION = 1e-3, 1e24  # bounds on a + b: nearly two atoms, and nearly one
_MOST_INVERTIBLE = 1e11  # past this a + b, SciPy's Beta quantiles lose their digits, and in 1.15 may be NaN

# Below these counts the 5% and 95% points stray from simulation by more than about 0.01.
_FEWEST_IN_TAIL, FEWEST_SPARE_ROWS = 5, 10
_FEWEST_EFFECTIVE_ROWS = 5  # a coverage that varies like a proportion of fewer rows is past a first-order theory

_NODES, _WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6  # Gauss–Hermite; exact to fifth order


def beta_shapes(mean: Array, sd: Array, most: float = _MOST_CONCENTRATION) -> tuple[Array, Array]:
    """Return (a, b) of the Beta law with this mean and standard deviation, or of the nearest one that exists."""
    mean = np.clip(mean, EPSILON, 1 - EPSILON)
    concentration = np.clip(mean * (1 - mean) / np.maximum(sd**2, TINY) - 1, _LEAST_CONCENTRATION, most)
    return concentration * mean, concentration * (1 - mean)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SamplePrediction(ModelResult):
    """What quantile regression does on a sample of n rows, over the training sets that might be drawn.

    This goes past the paper: it is derived, and confirmed by simulation, but not proved. Each number is a float, or a
    read-only array if an argument was one. The standard deviations are those of the limit at γ = d/n, over √n.

    Attributes:
        n: The number of rows.
        d: The number of features.
        tau: The level of the pinball loss.
        coverage: The mean of P(Y ≤ prediction).
        coverage_sd: Its standard deviation. With d = 0 this and the mean are exact.
        beta0_sd: The standard deviation of the intercept β̂0.
        M_u_sd: That of the estimation error ‖β̂ − β̃‖. It is at most M_u.
        loo_coverage_sd: That of the leave-one-out coverage.
        loo_error_sd: That of the leave-one-out coverage less the true one: √(c·(1 − c)/n), with c the limit's coverage.
        reliable: False where `predict_sample` warned that these numbers are only rough.
        converged: False where `on_error="nan"` has left NaN in place of an answer.
        limit: What `predict` gives at γ = d/n.
    """

    n: Number
    d: Number
    tau: Number
    coverage: Number
    coverage_sd: Number
    beta0_sd: Number
    M_u_sd: Number
    loo_coverage_sd: Number
    loo_error_sd: Number
    reliable: Number
    converged: Number
    limit: Prediction

    @property
    def _model(self) -> Model:
        return self.limit._model

    @property
    def coverage_law(self) -> Any:
        """The law of one fit's coverage: the frozen `scipy.stats.beta` with that mean and standard deviation.

        A standard deviation below about 1e-6 is raised to that, for SciPy's sake. `coverage_range` needs no such floor.
        """
        from scipy import stats

        return stats.beta(*beta_shapes(np.asarray(self.coverage), np.asarray(self.coverage_sd), _MOST_INVERTIBLE))

    def coverage_range(self, share: float = 0.9) -> tuple[Number, Number]:
        """Return the central range in which the coverage lies for this fraction of training sets."""
        tail, mean, sd = (1 - level("share", share)) / 2, np.ravel(self.coverage), np.ravel(self.coverage_sd)
        tails = np.array([[tail], [1 - tail]])
        beta = betaincinv(*beta_shapes(mean, sd, _MOST_INVERTIBLE), tails)
        normal = np.clip(mean + ndtri(tails) * sd, 0, 1)
        low, high = np.where(sd**2 * _MOST_INVERTIBLE > mean * (1 - mean), beta, normal)
        shaped = solution_of(self.limit).setting.shaped
        return shaped(low), shaped(high)

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments and the answers by name, with the 5% and 95% points of the coverage."""
        arguments = self._attributes("n", "d", "tau") | self.limit._setting.numbers(self.penalty)
        points = dict(zip(("coverage_p05", "coverage_p95"), self.coverage_range(), strict=True))
        return arguments | self._attributes(*_ANSWERS) | points | self._model.names()

    def _title(self) -> str:
        return "SamplePrediction (derived and observed, not proved)"

    def _rows(self) -> dict[str, object]:
        low, high = self.coverage_range()
        coverage = {"coverage": self.coverage, "  5% point": low, "  95% point": high}
        flags = [name for name in _ANSWERS[-2:] if not np.all(getattr(self, name))]
        question = self._attributes("n", "d", "tau") | self._model.rows()
        return question | coverage | self._attributes(*_ANSWERS[1:-2], *flags)

    def _remarks(self) -> list[str]:
        return (
            [sample_in_words(self.n, self.tau, self.coverage, self.coverage_range())] if self.converged is True else []
        )


@shows_progress
def predict_sample(
    n: ArrayLike,
    d: ArrayLike,
    tau: ArrayLike,
    *,
    penalty: Penalty | None = None,
    noise: object = None,
    signal: object = None,
    intercept: ArrayLike | None = None,
    on_error: Literal["raise", "nan"] = "raise",
) -> SamplePrediction:
    """Predict the coverage of a fit to n rows: its mean over training sets, its spread and its law.

    The spread is the first-order one of the Kac–Rice formula. The mean is the limit with the intercept counted as one
    more coefficient, and the law is the Beta law with these two moments. This goes past the paper: it is confirmed by
    simulation, and not proved. With d = 0 the law is exact. The signal counts as drawn anew for each training set.

    `n`, `d`, `tau`, `intercept` and the strengths of the penalty broadcast. The keywords are those of `predict`.

    Args:
        n: The number of rows.
        d: The number of features, not counting the intercept. It must be below n if there is no penalty.
        tau: The quantile level.

    Warns:
        SmallSampleWarning: If fewer than 5 rows are expected in the smaller tail, or n − d is below 10 without a
            penalty. The numbers are then only rough.
        QRCoverageWarning: If a ridge acts on a signal with no fourth moment, whose largest entries rule the spread.

    Examples:
        >>> import qrcoverage as qc
        >>> s = qc.predict_sample(300, 90, 0.9)
        >>> round(s.coverage, 3), [round(end, 2) for end in s.coverage_range(0.9)]
        (0.756, [0.72, 0.79])

    See also:
        `sample_size` finds the n that a coverage needs, and `simulate` measures the same figures on real fits.
    """
    strict, n, d = raises(on_error), counts("n", n, 1), counts("d", d, 0)
    grid = ModelGrid.of(Model.of(penalty, noise, signal, intercept), n=n, d=d, tau=tau)
    n, d = grid.flat(n), grid.flat(d)
    setting = grid.at(d / n, grid.flat(levels("tau", tau)))
    if strict and (wide := setting.penalty_side.is_absent & (d >= n)).any():
        raise undetermined(int(n[wide][0]), int(d[wide][0]))

    limit, coverage, sd, around = coverage_moments(setting, n, d, strict=strict)
    is_rough = warn_if_rough(setting, n, d, coverage, sd)
    shaped, root_n = setting.shaped, np.sqrt(n)
    return SamplePrediction(
        n=shaped(n.astype(np.int64)),
        d=shaped(d.astype(np.int64)),
        tau=shaped(setting.tau),
        coverage=shaped(coverage),
        coverage_sd=shaped(sd),
        beta0_sd=shaped(around.beta0 / root_n),
        # Under a very strong lasso the first-order formula can exceed M_u, which is a root mean square.
        M_u_sd=shaped(np.minimum(around.M_u / root_n, np.exp(limit.log_M_u))),
        loo_coverage_sd=shaped(around.loo_coverage / root_n),
        loo_error_sd=shaped(around.loo_error / root_n),
        reliable=shaped(np.isfinite(sd) & ~is_rough),
        converged=shaped(np.isfinite(sd)),
        limit=reported(setting, limit),
    )


def warn_if_rough(setting: Setting, n: Array, d: Array, mean: Array, sd: Array) -> Mask:
    """Warn of each reason for which the moments are only rough, and return the points at which there is one."""
    is_approximate = (d > 0) & np.isfinite(sd)
    thin_tail = n * np.minimum(setting.tau, 1 - setting.tau) < _FEWEST_IN_TAIL - COUNT_ROUNDING
    few_spare_rows = ~thin_tail & setting.penalty_side.is_absent & (n - d < FEWEST_SPARE_ROWS)
    wide_spread = ~thin_tail & ~few_spare_rows & (sd**2 * (_FEWEST_EFFECTIVE_ROWS + 1) > mean * (1 - mean))
    heavy_signal = setting.error_lacks_moment(4)
    for where, reason, category in (
        (thin_tail, f"fewer than {_FEWEST_IN_TAIL} rows are expected in the smaller tail", SmallSampleWarning),
        (few_spare_rows, f"there are fewer than {FEWEST_SPARE_ROWS} more rows than features", SmallSampleWarning),
        (wide_spread, "the coverage varies too much from sample to sample", SmallSampleWarning),
        (heavy_signal, "the signal has no fourth moment, so its largest entries rule the spread", QRCoverageWarning),
    ):
        for i in np.flatnonzero(where & is_approximate)[:1]:
            warn(
                f"the prediction for n = {n[i]:.0f}, d = {d[i]:.0f} and tau = {setting.tau[i]:g} is only rough: "
                f"{reason}",
                category,
                remedies=[Remedy("{} gives the real figures", "simulate")],
            )
    return np.asarray(is_approximate & (thin_tail | few_spare_rows | wide_spread | heavy_signal))


class CoverageMoments(NamedTuple):
    """The saddle point at γ = d/n, the mean and the sd of the coverage at n, and the spread around that limit."""

    limit: SaddlePoint
    mean: Array
    sd: Array
    spread: Spread


def coverage_moments(setting: Setting, n: Array, d: Array, *, strict: bool) -> CoverageMoments:
    """Return the moments at each point of a setting whose γ is d/n."""
    every, counted = np.arange(n.size), np.flatnonzero(_counts_intercept(setting, n, d))
    # Solving both aspect ratios in one call costs hardly more than solving one.
    both = replace(setting.take(np.r_[every, counted]), gamma=np.r_[setting.gamma, ((d + 1) / n)[counted]])
    solutions = saddle_point(both, strict=strict)
    limit = solutions.take(every)

    around = spread(setting, limit, d)
    failed = ~np.isfinite(around).all(axis=0)
    if strict and failed.any():
        raise ConvergenceError(
            f"the spread could not be computed at {setting.describe(int(np.argmax(failed)))}",
            remedies=["check that the noise has some density at the fit", CHECK_THE_PROX, KEEP_OTHER_POINTS],
        )

    sd = around.coverage / np.sqrt(n)
    if setting.model.intercept is None:
        with_intercept = every.copy()
        with_intercept[counted] = n.size + np.arange(counted.size)
        mean = _mean_at_fitted_intercept(setting, solutions.take(with_intercept), n, d)
        sd = np.where(d == 0, intercept_alone(n, setting.tau)[1], sd)
    else:
        mean = _mean_at_fixed_intercept(setting, limit, around.M_u / np.sqrt(n))
    mean = np.where(failed, np.nan, np.clip(mean, 0, 1))
    # No variable between 0 and 1 varies more than a Bernoulli one with the same mean.
    return CoverageMoments(limit, mean, np.minimum(sd, np.sqrt(mean * (1 - mean))), around)


def mean_coverage(setting: Setting, n: Array, d: Array) -> tuple[Array, Solved]:
    """Return the mean alone for a fitted intercept, and the limit that it is read from."""
    counted = replace(setting, gamma=(d + _counts_intercept(setting, n, d)) / n)
    solution = saddle_point(counted, strict=False)
    return np.clip(_mean_at_fitted_intercept(setting, solution, n, d), 0, 1), Solved(counted, solution)


def intercept_alone(n: Array, tau: Array) -> tuple[Array, Array]:
    """Return the exact mean and sd of the coverage with d = 0, where `fit` puts the intercept on an order statistic."""
    mean = np.where(tau >= 0.5, rank(n, tau), n + 1 - rank(n, 1 - tau)) / (n + 1)
    return mean, np.sqrt(mean * (1 - mean) / (n + 2))


def _counts_intercept(setting: Setting, n: Array, d: Array) -> Mask:
    """Tell where the mean is the limit at γ = (d + 1)/n."""
    return np.asarray(setting.penalty_side.is_absent & (d > 0) & (d + 1 < n) & (setting.model.intercept is None))


def _mean_at_fitted_intercept(setting: Setting, solution: SaddlePoint, n: Array, d: Array) -> Array:
    """Return the mean, given the solution at (d + 1)/n where `_counts_intercept` says so, and at d/n elsewhere."""
    tau = setting.tau
    unpenalised = np.where(d + 1 < n, solution.coverage, 0.5)  # a fit through all its rows errs either way alike
    # Under a very strong penalty only the intercept is fitted, and the mean is that of a sample quantile. The number
    # of rows that the slopes interpolate is about Poisson, which gives the probability of that case.
    no_slopes = np.exp(-d * np.exp(solution.log_omega + solution.log_kappa))
    correction = no_slopes * (intercept_alone(n, tau)[0] - tau) - (1 - no_slopes) * (tau - 0.5) / n
    return np.where(setting.penalty_side.is_absent & (d > 0), unpenalised, solution.coverage + correction)


def _mean_at_fixed_intercept(setting: Setting, solution: SaddlePoint, M_u_sd: Array) -> Array:
    """Average the coverage over log M_u, whose mean falls short of the limit by 1 − p times its variance.

    That shortfall is exact for least squares, with p = γ. Here it is observed.
    """
    coverage, M_u = solution.coverage.copy(), np.exp(solution.log_M_u)
    i = np.flatnonzero((M_u > 0) & (M_u_sd > 0))
    sd = np.minimum(M_u_sd[i], M_u[i]) / M_u[i]
    interpolated = setting.gamma[i] * np.exp(solution.log_omega[i] + solution.log_kappa[i])
    errors = M_u[i] * np.exp(sd * _NODES[:, None] - (1 - interpolated) * sd**2)
    anchors = np.tile(solution.anchor[i], _NODES.size)
    coverage[i] = _WEIGHTS @ setting.model.noise.blurred(anchors, 0 * anchors, errors.ravel())[0].reshape(errors.shape)
    return coverage
