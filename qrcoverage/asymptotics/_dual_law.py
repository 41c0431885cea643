"""The limiting law P_η of the dual variables: Theorem 4.1, with the formula (B.7).

Where M_u = 0 it is the two atoms of Proposition B.4.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qrcoverage._base._arguments import EPSILON, Array, ArrayLike, Index, Number
from qrcoverage._base._roots import bracketed_root
from ._result import PANEL_LEVELS, LimitLaw, abscissae, integral

# In floats −0.1 lies below −(1 − 0.9). Whoever writes it means the atom.
_SNAP = 2 * EPSILON
_LEAST_KAPPA = 1e-200  # stands in for a κ that has underflowed, and sends every draw to an atom
_QUANTILE_TOLERANCE = 1e-15  # relative to the root mean square of η
_CLEAR_OF_ENDS = 1e-9  # QUADPACK fails on a panel that is only a few floats wide


@dataclass(frozen=True, repr=False, eq=False)
class DualLaw(LimitLaw):
    """The law of η = clip(Z/κ, −(1−τ), τ): an atom at each end, and a density between them.

    It comes from `Prediction.dual_law`. The arguments of its methods broadcast against the shape of the prediction.

    Attributes:
        atom_lower: P(η = −(1−τ)), the fraction of rows that lie below the fit.
        atom_upper: P(η = τ), the fraction of rows that lie above it.

    Examples:
        >>> import qrcoverage as qc
        >>> law = qc.predict(0.3, 0.9).dual_law
        >>> round(law.atom_lower, 4), round(law.atom_upper, 4), round(law.cdf(0), 4)
        (0.6928, 0.0072, 0.7574)
    """

    atom_lower: Number
    atom_upper: Number

    def support(self) -> tuple[Number, Number]:
        """Return the two ends, −(1−τ) and τ."""
        return self._setting.shaped(self._setting.tau - 1), self._setting.shaped(self._setting.tau)

    def cdf(self, t: ArrayLike) -> Number:
        """Return P(η ≤ t)."""

        def cdf(t: Array, i: Index) -> Array:
            tau = self._setting.tau[i]
            inside = self._of_residual(np.clip(t, tau - 1, tau), i)[0]
            return np.where(t < tau - 1 - _SNAP, 0, np.where(t >= tau - _SNAP, 1, inside))

        return self._broadcast(cdf, abscissae(t))

    def pdf(self, t: ArrayLike) -> Number:
        """Return the density of the part between the atoms. It integrates to the fraction of interpolated rows."""

        def pdf(t: Array, i: Index) -> Array:
            tau = self._setting.tau[i]
            return np.where((t < tau - 1) | (t > tau), 0, self._of_residual(np.clip(t, tau - 1, tau), i)[1])

        return self._broadcast(pdf, abscissae(t))

    def mean(self) -> Number:
        """Return E η, which is 0 if the intercept is fitted."""
        return self._setting.shaped(self._solution.mean_eta)

    def var(self) -> Number:
        """Return the variance of η."""
        return self._setting.shaped(np.maximum(self._solution.M_eta**2 - self._solution.mean_eta**2, 0))

    def _draw(self, i: Index, rng: np.random.Generator) -> Array:
        tau, solved = self._setting.tau[i], self._solution
        z = self._setting.model.noise.rvs(i.size, rng) - solved.anchor[i] - solved.offset[i]
        z += np.exp(solved.log_M_u[i]) * rng.standard_normal(i.size)
        kappa = np.maximum(np.exp(solved.log_kappa[i]), _LEAST_KAPPA)
        return np.clip(z / kappa, tau - 1, tau)

    def _expect(self, func: Callable[[float], float], point: int) -> float:
        tau, lower, upper = self._setting.tau[point], self._solution.atom_lower[point], self._solution.atom_upper[point]
        knots = self._quantile(lower + (1 - lower - upper) * PANEL_LEVELS, np.full(PANEL_LEVELS.size, point))
        knots = knots[(knots > tau - 1 + _CLEAR_OF_ENDS) & (knots < tau - _CLEAR_OF_ENDS)]

        def integrand(t: float) -> float:
            return float(func(t) * self._of_residual(np.array([t]), np.array([point]))[1][0])

        return float(lower * func(tau - 1) + integral(integrand, [tau - 1, 0, *knots, tau]) + upper * func(tau))

    def _of_residual(self, t: Array, i: Index) -> tuple[Array, Array]:
        """Return P(Z ≤ κt) and its derivative in t."""
        solved = self._solution
        kappa = np.exp(solved.log_kappa[i])
        cdf, pdf = self._setting.model.noise.blurred(
            solved.anchor[i], solved.offset[i] + kappa * t, np.exp(solved.log_M_u[i])
        )
        return cdf, kappa * pdf

    def _quantile(self, q: Array, i: Index) -> Array:
        tau = self._setting.tau[i]
        at_lower, at_upper = (self._of_residual(end, i)[0] - q for end in (tau - 1, tau))
        root = bracketed_root(
            lambda t, j: self._of_residual(t, i[j])[0] - q[j], tau - 1, tau, at_lower, at_upper,
            _QUANTILE_TOLERANCE * self._solution.M_eta[i],
        )  # fmt: skip
        return np.where((at_lower >= 0) | (q == 0), tau - 1, np.where((at_upper < 0) | (q == 1), tau, root))

    def to_dict(self) -> dict[str, Any]:
        """Return the ends, the atoms, the mean and the standard deviation, and then the fields of the model."""
        summaries = {name.replace(" ", "_"): value for name, value in self._summaries().items()}
        return summaries | self._model.names() | self._setting.numbers(self.penalty)

    def _rows(self) -> dict[str, object]:
        return self._model.rows() | self._summaries()

    def _summaries(self) -> dict[str, Number]:
        lower, upper = self.support()
        ends = {"lower end": lower, "atom_lower": self.atom_lower, "upper end": upper, "atom_upper": self.atom_upper}
        return ends | {"mean": self.mean(), "std": self.std()}
