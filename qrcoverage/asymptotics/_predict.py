"""`predict` and its result: the limiting coverage and dual law of quantile regression."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from qrcoverage._base._arguments import LEVEL_ROUNDING, Array, ArrayLike, Index, Mask, Number, real_array
from qrcoverage._base._refusals import InvalidValueError, warn
from qrcoverage._base._running import shows_progress
from qrcoverage.model import CoverageWarning, Penalty, QRCoverageWarning
from qrcoverage.model._model import Model
from ._coefficient_law import CoefficientLaw
from ._dual_law import DualLaw
from ._result import ModelResult, limit_in_words
from ._saddle._saddle_point import SaddlePoint, Solved, saddle_point, value_and_nonzero_share
from ._saddle._setting import Setting, raises

_ANSWERS = (
    "coverage", "bias", "beta0", "M_u", "rho1", "M_eta", "rho2", "kappa", "value", "atom_lower", "atom_upper",
    "interpolated_share", "nonzero_share", "residual", "converged", "within_theorem",
)  # fmt: skip

_NO_DENSITY = 1e-8  # with less of the tails between the atoms, rounding would decide where the quantile falls
_ACCURACY = 1e-7  # of a coverage, for any noise

_CENTRED = 1e-8  # a mean below this fraction of the root mean square is 0 but for the error of the quadrature
_LARGE_TIE = 0.01  # breaking a tie among a smaller fraction of the residuals hardly moves the coverage
_ON_TIE = 100  # in widths of a residual: how near to one the fit must be, and how sharp, to pass through it


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Prediction(ModelResult):
    """The limit of quantile regression as n → ∞ with d/n → γ.

    Each number is a float, or a read-only array if an argument of `predict` was an array.

    Attributes:
        gamma: The aspect ratio d/n.
        tau: The level of the pinball loss.
        penalty: The penalty, as it was given.
        intercept: The fixed intercept, or None if it is fitted.
        coverage: P(Y ≤ prediction) for a new row. For an end of `corrected_interval(method="dual")` the prediction is
            the cutoff at `threshold`, and only `coverage` and `bias` differ from those of the plain fit.
        bias: coverage − τ.
        beta0: The limit of the intercept β̂0.
        M_u: The limit of the estimation error ‖β̂ − β̃‖.
        rho1: The third minimiser of the program, κ·M_η.
        M_eta: The limit of ‖η̂‖/√n.
        rho2: The second maximiser of the program, p·M_u/κ.
        kappa: ρ1/M_η: how far the fit at a row moves for each unit of that row's dual variable.
        value: The value of the program: the limit of the fitted objective over n. Infinite if the noise has no mean.
        interpolated_share: The fraction p of rows that the fit passes through.
        nonzero_share: The fraction of coefficients that are not zero.
        residual: The largest relative mismatch in the three equations. It is at most 1e-8, and mostly below 1e-13.
        converged: False where `on_error="nan"` has left NaN in place of an answer.
        within_theorem: Whether the paper's proof covers the case: 0 < γ < 2/π; a noise with mean zero, a variance and a
            positive, bounded, continuous density; and no penalty, or a built-in one and a signal with four moments.
        dual_law: The limiting law P_η of the dual variables.
    """

    gamma: Number
    tau: Number
    penalty: Penalty | None = field()
    intercept: Number | None
    coverage: Number
    bias: Number
    beta0: Number
    M_u: Number
    rho1: Number
    M_eta: Number
    rho2: Number
    kappa: Number
    value: Number
    interpolated_share: Number
    nonzero_share: Number
    residual: Number
    converged: Number
    within_theorem: Number
    dual_law: DualLaw
    _setting: Setting = field()
    _solution: SaddlePoint = field()
    _is_cutoff: bool = False

    @property
    def _model(self) -> Model:
        return replace(self._setting.model, penalty=self.penalty, intercept=self.intercept)

    @property
    def coefficient_law(self) -> CoefficientLaw:
        """The limiting law of √d·β̂_j, with the power and the false discovery proportion of the penalty."""
        return CoefficientLaw(
            gamma=self.gamma, tau=self.tau, penalty=self.penalty, _setting=self._setting, _solution=self._solution
        )

    @property
    def atom_lower(self) -> Number:
        """P(η = −(1−τ)), as in `dual_law`."""
        return self.dual_law.atom_lower

    @property
    def atom_upper(self) -> Number:
        """P(η = τ), as in `dual_law`."""
        return self.dual_law.atom_upper

    @property
    def threshold(self) -> Number:
        """The dual threshold whose cutoff covers τ: the τ-quantile of P_η, which is the limit of Corollary 4.2.

        In the two-atom law of a fitted intercept every threshold covers τ, and this is τ − ½, the limit as κ → 0.

        Warns:
            CoverageWarning: If no threshold covers τ, as can happen with a fixed intercept. This is then the nearest
                end of the range.
        """
        tau = self._setting.tau
        two_atoms = (np.ravel(self.interpolated_share) < _NO_DENSITY * tau * (1 - tau)) & (self.intercept is None)
        least, most = np.ravel(self.atom_lower), 1 - np.ravel(self.atom_upper)
        if self.intercept is not None and (unreached := np.abs(np.clip(tau, least, most) - tau) > _ACCURACY).any():
            i = int(np.argmax(unreached))
            warn(
                f"no threshold reaches the coverage tau at {self._setting.describe(i)}: the cutoffs cover only from "
                f"{least[i]:.6g} to {most[i]:.6g}, and the nearest is returned",
                CoverageWarning,
                remedies=["fit the intercept", "fix it nearer to the fitted one"],
            )
        return self._setting.shaped(np.where(two_atoms, tau - 0.5, np.ravel(self.dual_law.ppf(self.tau))))

    def threshold_offset(self, t: ArrayLike) -> Number:
        """Return κ·t, by which the cutoff sup{y : η̂ ≤ t} exceeds the plain prediction.

        `t` lies from −(1−τ) to τ. At τ this is the limit from below, which is the conservative cutoff.
        """
        kappa = np.ravel(self.kappa)
        return self.dual_law._broadcast(lambda t, i: kappa[i] * self._inside(t, i), real_array("t", t))

    def threshold_coverage(self, t: ArrayLike) -> Number:
        """Return P(Z ≤ κ·t), the coverage of the cutoff at the dual threshold `t`."""
        law = self.dual_law
        return law._broadcast(lambda t, i: law._of_residual(self._inside(t, i), i)[0], real_array("t", t))

    def _inside(self, t: Array, i: Index) -> Array:
        tau = self._setting.tau[i]
        inside: Array = np.clip(t, tau - 1, tau)
        outside = np.abs(t - inside) > LEVEL_ROUNDING
        if outside.any():
            end = tau[outside][0]
            raise InvalidValueError(
                f"must be from tau − 1 = {end - 1:.10g} to tau = {end:.10g}, got {t[outside][0]:.10g}", argument="t"
            )
        return inside

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments and the answers by name.

        The strengths of a built-in penalty are `l1` and `l2`. A penalty of your own is named in `penalty`, and an
        array of its strengths is `strength`. The fields `noise` and `signal` are text.
        """
        arguments = self._attributes("gamma", "tau") | self._setting.numbers(self.penalty)
        return arguments | self._attributes(*_ANSWERS) | self._model.names()

    def _rows(self) -> dict[str, object]:
        rows = self._attributes("gamma", "tau") | self._model.rows()
        rows.setdefault("intercept", "fitted")
        if self._is_cutoff:
            rows["dual threshold"] = self.threshold
        hidden = ["kappa", "atom_lower", "atom_upper", "residual", *(["converged"] if np.all(self.converged) else [])]
        return rows | self._attributes(*(name for name in _ANSWERS if name not in hidden))

    def _remarks(self) -> list[str]:
        return [limit_in_words(self.tau, self.coverage)] if self.converged is True else []


def solution_of(prediction: Prediction) -> Solved:
    """Return the problems behind a prediction and their saddle points, as flat arrays."""
    return Solved(prediction._setting, prediction._solution)


def at_threshold(prediction: Prediction) -> Prediction:
    """Return the prediction for the cutoff at its dual threshold, in place of the plain fit."""
    coverage = np.ravel(prediction.threshold_coverage(np.nan_to_num(prediction.threshold)))
    shaped, tau = prediction._setting.shaped, prediction._setting.tau
    return replace(prediction, coverage=shaped(coverage), bias=shaped(coverage - tau), _is_cutoff=True)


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
    strict, setting = raises(on_error), Setting.parse(gamma, tau, Model.of(penalty, noise, signal, intercept))
    return reported(setting, saddle_point(setting, strict=strict))


def reported(setting: Setting, solved: SaddlePoint) -> Prediction:
    """Report a solved `setting`."""
    shaped = setting.shaped
    _warn_of_ties(setting, solved)
    value, nonzero_share = value_and_nonzero_share(setting, solved)
    kappa = np.exp(solved.log_kappa)
    return Prediction(
        gamma=shaped(setting.gamma),
        tau=shaped(setting.tau),
        penalty=setting.model.penalty,
        intercept=setting.shaped_model.intercept,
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
    noise = setting.model.noise
    if not (noise.has_regular_density and noise.has_moment(2)):
        return np.zeros(setting.gamma.size, dtype=bool)
    mean, second_moment = noise.moments
    penalty_is_covered = setting.penalty_side.strengths is not None and setting.model.signal.has_moment(4)
    covered = (setting.penalty_side.is_absent | penalty_is_covered) & (mean**2 <= _CENTRED**2 * second_moment)
    within: Mask = covered & (setting.gamma > 0) & (setting.gamma < 2 / np.pi)
    return within


def _warn_of_ties(setting: Setting, solved: SaddlePoint) -> None:
    """Warn where the fit sits exactly on a value that many residuals share, since the coverage then splits the tie."""
    values, masses, is_tied = setting.model.noise.atoms
    if not is_tied.any():
        return
    reach, tied = _ON_TIE * setting.model.noise.finest_scale, values[is_tied & (masses > _LARGE_TIE)]
    near = np.abs((solved.anchor + solved.offset)[:, None] - tied) < reach
    if (near.any(axis=1) & (np.exp(solved.log_M_u) < reach)).any():
        warn(
            "the limiting fit passes exactly through a value that many of the residuals in noise share; the "
            "coverage counts those ties as broken at random, as if the noise were continuous",
            QRCoverageWarning,
        )
