"""`predict_sample`: the coverage of a fit to n rows, and how much it varies."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import Array, Mask, counts, shows_progress, warn
from qrcoverage.asymptotics._beyond._linear_response import Spread, spread
from qrcoverage.asymptotics._beyond._sample_prediction import SamplePrediction
from qrcoverage.asymptotics._predict import reported
from qrcoverage.asymptotics._prediction import Prediction
from qrcoverage.asymptotics._saddle import SaddlePoint, Setting, raises, saddle_point
from qrcoverage.model import ConvergenceError, Penalty, QRCoverageWarning, SmallSampleWarning
from qrcoverage.model._internal import rank, undetermined

# Below these counts the 5% and 95% points stray from simulation by more than about 0.01.
_FEWEST_IN_TAIL, _FEWEST_SPARE_ROWS = 5, 10
_COUNT_ROUNDING = 1e-9  # n·(1 − τ) is not exact in floats
_FEWEST_EFFECTIVE_ROWS = 5  # a coverage that varies like a share of fewer rows is past a first-order theory
_NODES, _WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6  # Gauss–Hermite; exact to fifth order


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
    """
    strict, n, d = raises(on_error), counts("n", n, 1), counts("d", d, 0)
    setting = Setting.parse(0, tau, penalty, noise, signal, intercept, n=n, d=d)
    n, d = (np.broadcast_to(count, setting.shape).ravel() for count in (n, d))
    setting = replace(setting, gamma=d / n)
    if strict and (wide := setting.penalty.is_absent & (d >= n)).any():
        raise undetermined(int(n[wide][0]), int(d[wide][0]))
    solved, coverage, sd, limit = coverage_at_size(setting, n, d, strict=strict)
    shaped, root_n, doubts = setting.shaped, np.sqrt(n), _doubts(setting, n, d, coverage, sd)
    for where, reason, category in doubts:
        if where.any():
            i = int(np.argmax(where))
            point = f"n = {n[i]:.0f}, d = {d[i]:.0f} and tau = {setting.tau[i]:g}"
            warn(f"the prediction for {point} is only rough: {reason}; simulate gives the real figures", category)
    return SamplePrediction(
        n=shaped(n.astype(np.int64)),
        d=shaped(d.astype(np.int64)),
        tau=shaped(setting.tau),
        coverage=shaped(coverage),
        coverage_sd=shaped(sd),
        beta0_sd=shaped(limit.beta0 / root_n),
        # Where hardly a coefficient is expected to move, the first order overstates: no sd exceeds a root mean square.
        M_u_sd=shaped(np.minimum(limit.M_u / root_n, np.exp(solved.log_M_u))),
        loo_coverage_sd=shaped(limit.loo_coverage / root_n),
        loo_error_sd=shaped(limit.loo_error / root_n),
        reliable=shaped(np.isfinite(sd) & ~np.any([where for where, _, _ in doubts], axis=0)),
        converged=shaped(np.isfinite(sd)),
        limit=reported(setting, solved, penalty),
    )


def coverage_at_size(setting: Setting, n: Array, d: Array, *, strict: bool) -> tuple[SaddlePoint, Array, Array, Spread]:
    """Return the limit at γ = d/n, the mean and the sd of the coverage at n, and the spread of the limit."""
    tau, every, is_fitted = setting.tau, np.arange(n.size), setting.intercept is None
    # Without a penalty the intercept is exactly one more column. Both aspect ratios are solved in one go.
    has_free_slopes = setting.penalty.is_absent & (d > 0)
    plain = np.flatnonzero(has_free_slopes & (d + 1 < n) & is_fitted)
    both = replace(setting.take(np.r_[every, plain]), gamma=np.r_[setting.gamma, ((d + 1) / n)[plain]])
    solutions = saddle_point(both, strict=strict)
    solved = solutions.take(every)
    limit = spread(setting, solved, d)
    failed = ~np.isfinite(limit).all(axis=0)
    if strict and failed.any():
        raise ConvergenceError(
            f"the spread could not be computed at {setting.describe(int(np.argmax(failed)))}; the noise must have "
            "some density at the fit, and a penalty of your own an accurate prox, or pass on_error='nan' to keep the "
            "other points"
        )
    coverage, sd = solved.coverage, limit.coverage / np.sqrt(n)
    if is_fitted:
        # A fit that passes through no row for its slopes' sake is an order statistic. The number of rows that it does
        # pass through is about Poisson under a penalty, and d without one.
        alone, alone_sd = intercept_alone(n, tau)
        rows = d * np.exp(solved.log_omega + solved.log_kappa)
        sawtooth = np.where(has_free_slopes, 0, np.exp(-rows))
        coverage = coverage + sawtooth * (alone - tau) - (1 - sawtooth) * (tau - 0.5) / n
        coverage = np.where(has_free_slopes, 0.5, coverage)
        coverage[plain] = solutions.coverage[n.size :]
        sd = np.where(d == 0, alone_sd, sd)
    else:
        coverage = _mean_at_fixed_intercept(setting, solved, limit.M_u / np.sqrt(n))
    coverage = np.where(failed, np.nan, np.clip(coverage, 0, 1))
    return solved, coverage, np.minimum(sd, np.sqrt(coverage * (1 - coverage))), limit


def _mean_at_fixed_intercept(setting: Setting, solved: SaddlePoint, M_u_sd: Array) -> Array:
    """Average the coverage over log M_u, whose mean falls short of the limit by 1 − p times its variance.

    That shortfall is exact for least squares, with p = γ. Here it is observed.
    """
    coverage, M_u = solved.coverage.copy(), np.exp(solved.log_M_u)
    i = np.flatnonzero((M_u > 0) & (M_u_sd > 0))
    sd = np.minimum(M_u_sd[i], M_u[i]) / M_u[i]
    interpolated = setting.gamma[i] * np.exp(solved.log_omega[i] + solved.log_kappa[i])
    errors = M_u[i] * np.exp(sd * _NODES[:, None] - (1 - interpolated) * sd**2)
    anchors = np.tile(solved.anchor[i], _NODES.size)
    coverage[i] = _WEIGHTS @ setting.noise.blurred(anchors, 0 * anchors, errors.ravel())[0].reshape(errors.shape)
    return coverage


def spread_of(prediction: Prediction, d: Array) -> Spread:
    """Return √n times the standard deviations around a limit."""
    return spread(prediction._setting, prediction._solution, d)


def intercept_alone(n: Array, tau: Array) -> tuple[Array, Array]:
    """Return the exact mean and sd of the coverage with d = 0, where `fit` puts the intercept on an order statistic."""
    mean = np.where(tau >= 0.5, rank(n, tau), n + 1 - rank(n, 1 - tau)) / (n + 1)
    return mean, np.sqrt(mean * (1 - mean) / (n + 2))


def _doubts(setting: Setting, n: Array, d: Array, mean: Array, sd: Array) -> list[tuple[Mask, str, type[Warning]]]:
    """Return where the numbers are only rough, and why."""
    judged, in_tail = (d > 0) & np.isfinite(sd), n * np.minimum(setting.tau, 1 - setting.tau)
    thin = judged & (in_tail < _FEWEST_IN_TAIL - _COUNT_ROUNDING)
    tight = judged & ~thin & setting.penalty.is_absent & (n - d < _FEWEST_SPARE_ROWS)
    wild = judged & ~thin & ~tight & (sd**2 * (_FEWEST_EFFECTIVE_ROWS + 1) > mean * (1 - mean))
    heavy = judged & setting.error_lacks_moment(4)
    return [
        (thin, f"fewer than {_FEWEST_IN_TAIL} rows are expected in the smaller tail", SmallSampleWarning),
        (tight, f"there are fewer than {_FEWEST_SPARE_ROWS} more rows than features", SmallSampleWarning),
        (wild, "the coverage varies too much from sample to sample", SmallSampleWarning),
        (heavy, "the signal has no fourth moment, so its largest entries rule the spread", QRCoverageWarning),
    ]
