"""`predict`: the limiting coverage and dual law of quantile regression."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import Mask, shows_progress, warn
from qrcoverage.asymptotics._dual_law import DualLaw
from qrcoverage.asymptotics._prediction import Prediction
from qrcoverage.asymptotics._saddle import (
    SaddlePoint,
    Setting,
    raises,
    saddle_point,
    value_and_nonzero_share,
)
from qrcoverage.model import Penalty, QRCoverageWarning
from qrcoverage.model._internal import SampleLaw

_CENTRED = 1e-8  # a mean below this fraction of the root mean square is 0 but for the error of the quadrature
_LARGE_TIE = 0.01  # breaking a tie among a smaller fraction of the residuals hardly moves the coverage
_ON_TIE = 100  # in widths of a residual: how near to one the fit must be, and how sharp, to pass through it


@shows_progress
def predict(
    gamma: ArrayLike,
    tau: ArrayLike,
    *,
    penalty: Penalty | None = None,
    noise: object = None,
    signal: object = None,
    intercept: ArrayLike | None = None,
    on_error: Literal["raise", "nan"] = "raise",
) -> Prediction:
    """Predict the coverage of linear quantile regression as n → ∞ with d/n → γ.

    The model is Y = X·β̃ + ε with X ~ N(0, I), and the answer is the saddle point of `objective`, the min-max program
    (B.2) of Gibbs, Cherian and Candès. Newton's method runs until β0, M_u and κ have relative errors below 1e-8,
    and the equations are then checked again at the point that is returned.

    `gamma`, `tau`, `intercept` and the strengths of the penalty broadcast, up to 1,000,000 points, and are solved
    together.

    Args:
        gamma: The aspect ratio d/n, at least 0, and below 1 if there is no penalty. For a given n and d, see
            `predict_sample`.
        tau: The quantile level, strictly between 0 and 1.
        penalty: None, `L1`, `L2`, `ElasticNet` or your own `Penalty`.
        noise: The law of ε: a `GaussianMixture`, a continuous `scipy.stats` distribution, or an array of draws
            of ε, which stands for its empirical law. Standard normal if None. The residuals of a fit are such draws
            only if d/n is tiny: those of its own rows are too small, and held-out ones hold the fit's error too.
        signal: The law of √d·β̃_j, in any of the same forms, point masses allowed. Standard normal if None. It matters
            only under a penalty.
        intercept: None to fit the intercept, or the value at which it is fixed.
        on_error: "nan" puts NaN and `converged=False` at each point that has no answer, instead of raising.

    Raises:
        NoSolutionError: If the fit is not unique, as for γ ≥ 1 without a penalty, or if its error is unbounded.
        ConvergenceError: If a point does not converge.

    Examples:
        >>> import qrcoverage as qc
        >>> round(qc.predict(0.3, 0.9).coverage, 6)
        0.757424
        >>> qc.predict(0.3, 0.9, penalty=qc.L2([0.1, 1.0])).coverage.round(3)
        array([0.806, 0.877])

    See also:
        `predict_sample` for a given n and d, `predict_interval` for two-sided intervals, and `Population` for features
        that are not i.i.d. standard normal.
    """
    strict = raises(on_error)
    return prediction(Setting.parse(gamma, tau, penalty, noise, signal, intercept), penalty, strict=strict)


def prediction(setting: Setting, penalty: Penalty | None, *, strict: bool) -> Prediction:
    """Solve a parsed `setting` and report it."""
    return reported(setting, saddle_point(setting, strict=strict), penalty)


def reported(setting: Setting, solved: SaddlePoint, penalty: Penalty | None) -> Prediction:
    """Report a solved `setting`."""
    shaped = setting.shaped
    _warn_of_ties(setting, solved)
    value, nonzero_share = value_and_nonzero_share(setting, solved)
    kappa = np.exp(solved.log_kappa)
    return Prediction(
        gamma=shaped(setting.gamma),
        tau=shaped(setting.tau),
        penalty=penalty,
        intercept=None if setting.intercept is None else shaped(setting.intercept),
        coverage=shaped(solved.coverage),
        bias=shaped(solved.coverage - setting.tau),
        beta0=shaped(solved.anchor + solved.offset),
        M_u=shaped(np.exp(solved.log_M_u)),
        rho1=shaped(kappa * solved.M_eta),
        M_eta=shaped(solved.M_eta),
        rho2=shaped(setting.gamma * np.exp(solved.log_omega + solved.log_M_u)),
        kappa=shaped(kappa),
        value=shaped(value),
        interpolated_share=shaped(np.minimum(setting.gamma * np.exp(solved.log_omega + solved.log_kappa), 1)),
        nonzero_share=shaped(nonzero_share),
        residual=shaped(solved.mismatch),
        converged=shaped(np.isfinite(solved.mismatch)),
        within_theorem=shaped(_within_theorem(setting)),
        dual_law=DualLaw(shaped(solved.atom_lower), shaped(solved.atom_upper), _setting=setting, _solution=solved),
        _setting=setting,
        _solution=solved,
    )


def _within_theorem(setting: Setting) -> Mask:
    """Tell where Assumptions 3 and 4 hold, and γ is in the range of Theorem 4.1."""
    noise = setting.noise
    if not (noise.has_regular_density and noise.has_moment(2)):
        return np.zeros(setting.gamma.size, dtype=bool)
    mean, second_moment = noise.moments()
    penalty_is_covered = setting.penalty.strengths is not None and setting.signal.has_moment(4)
    covered = (setting.penalty.is_absent | penalty_is_covered) & (mean**2 <= _CENTRED**2 * second_moment)
    within: Mask = covered & (setting.gamma > 0) & (setting.gamma < 2 / np.pi)
    return within


def _warn_of_ties(setting: Setting, solved: SaddlePoint) -> None:
    """Warn where the fit sits exactly on a value that many residuals share, since the coverage then splits the tie."""
    noise = setting.noise
    if isinstance(noise, SampleLaw):
        tied = noise.means[(noise.counts > 1) & (noise.weights > _LARGE_TIE)]
        near = np.abs((solved.anchor + solved.offset)[:, None] - tied) < _ON_TIE * noise.finest_scale
        if (near.any(axis=1) & (np.exp(solved.log_M_u) < _ON_TIE * noise.finest_scale)).any():
            warn(
                "the limiting fit passes exactly through a value that many of the residuals in noise share; the "
                "coverage counts those ties as broken at random, as if the noise were continuous",
                QRCoverageWarning,
            )
