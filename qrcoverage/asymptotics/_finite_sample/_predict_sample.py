"""`predict_sample`: the coverage of a fit to n rows, and how much it varies."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import Array, Mask, Remedy, counts, shows_progress, warn
from qrcoverage.asymptotics._finite_sample._coverage_moments import coverage_moments
from qrcoverage.asymptotics._finite_sample._linear_response import Spread, spread
from qrcoverage.asymptotics._finite_sample._sample_prediction import SamplePrediction
from qrcoverage.asymptotics._predict import reported
from qrcoverage.asymptotics._prediction import Prediction, solution_of
from qrcoverage.asymptotics._saddle import Setting, raises
from qrcoverage.model import Penalty, QRCoverageWarning, SmallSampleWarning
from qrcoverage.model._internal import undetermined

# Below these counts the 5% and 95% points stray from simulation by more than about 0.01.
_FEWEST_IN_TAIL, _FEWEST_SPARE_ROWS = 5, 10
_COUNT_ROUNDING = 1e-9  # n·(1 − τ) is not exact in floats
_FEWEST_EFFECTIVE_ROWS = 5  # a coverage that varies like a proportion of fewer rows is past a first-order theory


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
    setting = Setting.parse(0, tau, penalty, noise, signal, intercept, n=n, d=d)
    n, d = setting.flat(n), setting.flat(d)
    setting = replace(setting, gamma=d / n)
    if strict and (wide := setting.penalty.is_absent & (d >= n)).any():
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
        limit=reported(setting, limit, penalty),
    )


def spread_of(prediction: Prediction, d: Array) -> Spread:
    """Return √n times the standard deviations around a limit."""
    return spread(*solution_of(prediction), d)


def warn_if_rough(setting: Setting, n: Array, d: Array, mean: Array, sd: Array) -> Mask:
    """Warn of each reason for which the moments are only rough, and return the points at which there is one."""
    is_approximate = (d > 0) & np.isfinite(sd)
    thin_tail = n * np.minimum(setting.tau, 1 - setting.tau) < _FEWEST_IN_TAIL - _COUNT_ROUNDING
    few_spare_rows = ~thin_tail & setting.penalty.is_absent & (n - d < _FEWEST_SPARE_ROWS)
    wide_spread = ~thin_tail & ~few_spare_rows & (sd**2 * (_FEWEST_EFFECTIVE_ROWS + 1) > mean * (1 - mean))
    heavy_signal = setting.error_lacks_moment(4)
    for where, reason, category in (
        (thin_tail, f"fewer than {_FEWEST_IN_TAIL} rows are expected in the smaller tail", SmallSampleWarning),
        (few_spare_rows, f"there are fewer than {_FEWEST_SPARE_ROWS} more rows than features", SmallSampleWarning),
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
