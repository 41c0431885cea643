"""The result of `predict`."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import Array, Index, InvalidValueError, Number, real_array, warn
from qrcoverage.asymptotics._coefficients import CoefficientLaw
from qrcoverage.asymptotics._dual_law import DualLaw
from qrcoverage.asymptotics._result import TheoryResult
from qrcoverage.asymptotics._saddle import SaddlePoint, Setting, Solved
from qrcoverage.asymptotics._wording import limit_in_words
from qrcoverage.model import CoverageWarning, Penalty
from qrcoverage.model._internal import unscaled

_ANSWERS = (
    "coverage", "bias", "beta0", "M_u", "rho1", "M_eta", "rho2", "kappa", "value", "atom_lower", "atom_upper",
    "interpolated_share", "nonzero_share", "residual", "converged", "within_theorem",
)  # fmt: skip

_NO_DENSITY = 1e-8  # with less of the tails between the atoms, rounding would decide where the quantile falls
_LEVEL_ROUNDING = 1e-15  # by which a typed −0.1 may lie outside a window that starts at 0.9 − 1
_ACCURACY = 1e-7  # of a coverage, for any noise


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Prediction(TheoryResult):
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
    penalty: Penalty | None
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
    def noise(self) -> Any:
        """The law of ε as it was given, or the standard normal `GaussianMixture` if none was."""
        return self._setting.noise.source

    @property
    def signal(self) -> Any:
        """The law of √d·β̃_j, likewise."""
        return self._setting.signal.source

    @property
    def coefficient_law(self) -> CoefficientLaw:
        """The limiting law of √d·β̂_j, with the power and the false discovery proportion of the penalty."""
        return CoefficientLaw(
            gamma=self.gamma,
            tau=self.tau,
            penalty=self.penalty,
            _numbers=model_numbers(self),
            _names=model_names(self),
            _setting=self._setting,
            _solution=self._solution,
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
        outside = np.abs(t - inside) > _LEVEL_ROUNDING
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
        answers = {name: getattr(self, name) for name in _ANSWERS}
        return {"gamma": self.gamma, "tau": self.tau} | model_numbers(self) | answers | model_names(self)

    def _rows(self) -> list[tuple[str, object]]:
        rows: list[tuple[str, object]] = [("gamma", self.gamma), ("tau", self.tau), *model_rows(self)]
        rows.append(("intercept", "fitted" if self.intercept is None else self.intercept))
        rows += [("dual threshold", self.threshold)] if self._is_cutoff else []
        hidden = {"kappa", "atom_lower", "atom_upper", "residual"} | (
            {"converged"} if np.all(self.converged) else set()
        )
        return rows + [(name, getattr(self, name)) for name in _ANSWERS if name not in hidden]

    def _remarks(self) -> list[str]:
        return [limit_in_words(self.tau, self.coverage)] if self.converged is True else []


# The results that build on a Prediction use its public fields and the functions below, and nothing else.


def solution_of(prediction: Prediction) -> Solved:
    """Return the problems behind a prediction and their saddle points, as flat arrays."""
    return Solved(prediction._setting, prediction._solution)


def at_threshold(prediction: Prediction) -> Prediction:
    """Return the prediction for the cutoff at its dual threshold, in place of the plain fit."""
    coverage = np.ravel(prediction.threshold_coverage(np.nan_to_num(prediction.threshold)))
    shaped, tau = prediction._setting.shaped, prediction._setting.tau
    return replace(prediction, coverage=shaped(coverage), bias=shaped(coverage - tau), _is_cutoff=True)


def is_at_threshold(prediction: Prediction) -> bool:
    """Tell whether a prediction comes from `at_threshold`."""
    return prediction._is_cutoff


def model_numbers(prediction: Prediction) -> dict[str, Any]:
    """Return the strengths of the penalty and any fixed intercept, as fields for `to_dict`."""
    setting = prediction._setting
    numbers: dict[str, Any] = {}
    if (strengths := setting.penalty.strengths) is not None:
        numbers |= {"l1": setting.shaped(strengths[0]), "l2": setting.shaped(strengths[1])}
    elif prediction.penalty is not None and np.ndim(factor := unscaled(prediction.penalty)[1]):
        numbers["strength"] = np.broadcast_to(factor, setting.shape)
    if prediction.intercept is not None:
        numbers["intercept"] = prediction.intercept
    return numbers


def model_names(prediction: Prediction) -> dict[str, str]:
    """Return the noise, the signal and a penalty of the user's own as text, as fields for `to_dict`."""
    names = prediction._setting.law_names()
    if prediction.penalty is not None and prediction._setting.penalty.strengths is None:
        base, factor = unscaled(prediction.penalty)
        names["penalty"] = repr(base if np.ndim(factor) else prediction.penalty)
    return names


def model_rows(prediction: Prediction) -> list[tuple[str, object]]:
    """Return the rows that name the model in a printed table. The signal matters only under a penalty."""
    setting = prediction._setting
    penalised = [("penalty", prediction.penalty), ("signal", setting.signal)]
    return [("noise", setting.noise), *([] if setting.penalty.is_absent.all() else penalised)]
