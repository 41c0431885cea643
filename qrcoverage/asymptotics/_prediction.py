"""The result of `predict`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import Array, Index, Number, Tabular, frame, real_array, warn
from qrcoverage.asymptotics._dual_law import DualLaw
from qrcoverage.asymptotics._saddle import SaddlePoint, Setting
from qrcoverage.model import CoverageWarning, Penalty

if TYPE_CHECKING:
    import pandas as pd

_ANSWERS = (
    "coverage", "bias", "beta0", "M_u", "rho1", "M_eta", "rho2", "kappa", "value", "atom_lower", "atom_upper",
    "interpolated_share", "nonzero_share", "residual", "converged", "within_theorem",
)  # fmt: skip

_NO_DENSITY = 1e-8  # with less of the tails between the atoms, rounding would decide where the quantile falls
_LEVEL_ROUNDING = 1e-15  # by which a typed −0.1 may lie outside a window that starts at 0.9 − 1
_ACCURACY = 1e-7  # of a coverage, for any noise


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Prediction(Tabular):
    """The limit of quantile regression as n → ∞ with d/n → γ.

    Each number is a float, or a read-only array if an argument of `predict` was an array.

    Attributes:
        gamma: The aspect ratio d/n.
        tau: The level of the pinball loss.
        penalty: The penalty, as it was given.
        intercept: The fixed intercept, or None if it is fitted.
        coverage: P(Y ≤ prediction) for a new row.
        bias: coverage − τ.
        beta0: The limit of the intercept β̂0.
        M_u: The limit of the estimation error ‖β̂ − β̃‖.
        rho1: The third minimiser of the program, κ·M_η.
        M_eta: The limit of ‖η̂‖/√n.
        rho2: The second maximiser of the program, p·M_u/κ.
        kappa: ρ1/M_η: how far the fit at a row moves for each unit of that row's dual variable.
        value: The value of the program: the limit of the fitted objective over n. Infinite if the noise has no mean.
        interpolated_share: The share p of rows that the fit passes through.
        nonzero_share: The share of coefficients that are not zero.
        residual: The largest relative mismatch in the three equations. It is at most 1e-8, and mostly near 1e-15.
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
        if self.intercept is not None and (missed := np.abs(np.clip(tau, least, most) - tau) > _ACCURACY).any():
            i = int(np.argmax(missed))
            warn(
                f"no threshold reaches the coverage tau at {self._setting.describe(i)}: the cutoffs cover only from "
                f"{least[i]:.6g} to {most[i]:.6g}, and the nearest is returned; fit the intercept, or fix it nearer to "
                "the fitted one",
                CoverageWarning,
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
            raise ValueError(f"t must be from tau − 1 = {end - 1:.10g} to tau = {end:.10g}, got {t[outside][0]:.10g}")
        return inside

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments and the answers by name. The strengths of a built-in penalty are `l1` and `l2`."""
        answers = {name: getattr(self, name) for name in _ANSWERS}
        return {"gamma": self.gamma, "tau": self.tau} | self._other_arguments() | answers

    def _other_arguments(self) -> dict[str, Any]:
        setting = self._setting
        arguments: dict[str, Any] = {}
        if (strengths := setting.penalty.strengths) is not None:
            arguments |= {"l1": setting.shaped(strengths[0]), "l2": setting.shaped(strengths[1])}
        if self.intercept is not None:
            arguments["intercept"] = self.intercept
        return arguments

    def to_frame(self) -> "pd.DataFrame":
        """Return a DataFrame with a row for each point and the columns of `to_dict`."""
        return frame(self.to_dict())

    def _laws(self) -> list[tuple[str, object]]:
        setting = self._setting
        penalised = [("penalty", self.penalty), ("signal", setting.signal)]
        return [("noise", setting.noise), *([] if setting.penalty.is_absent.all() else penalised)]

    def _rows(self) -> list[tuple[str, object]]:
        rows: list[tuple[str, object]] = [("gamma", self.gamma), ("tau", self.tau), *self._laws()]
        rows.append(("intercept", "fitted" if self.intercept is None else self.intercept))
        hidden = {"kappa", "atom_lower", "atom_upper", "residual"} | (
            {"converged"} if np.all(self.converged) else set()
        )
        return rows + [(name, getattr(self, name)) for name in _ANSWERS if name not in hidden]
