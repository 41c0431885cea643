"""The limiting law P_η of the dual variables: Theorem 4.1, with the formula (B.7).

Where M_u = 0 it is the two atoms of Proposition B.4.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import EPSILON, Array, Index, Number, Tabular, frame, real_array, require
from qrcoverage.asymptotics._numerics import bracketed_root
from qrcoverage.asymptotics._saddle import SaddlePoint, Setting
from qrcoverage.model import ConvergenceError

if TYPE_CHECKING:
    import pandas as pd

# In floats −0.1 lies below −(1 − 0.9). Whoever writes it means the atom.
_SNAP = 2 * EPSILON
_LEAST_KAPPA = 1e-200  # stands in for a κ that has underflowed, and sends every draw to an atom
_QUANTILE_TOLERANCE = 1e-15  # relative to the root mean square of η
_TAILS = np.array([1e-13, 1e-9, 1e-6, 1e-3, 0.1])  # the shares of the density at which `expect` starts a new panel
_CLEAR_OF_ENDS = 1e-9  # QUADPACK fails on a panel that is only a few floats wide
_MOST_ERROR = 1e-8  # of `expect`, which asks QUADPACK for a hundredth of it, since its error bounds are cautious
_QUADRATURE = {"epsabs": 1e-13, "epsrel": _MOST_ERROR / 100, "limit": 500}


@dataclass(frozen=True, repr=False, eq=False)
class DualLaw(Tabular):
    """The law of η = clip(Z/κ, −(1−τ), τ): an atom at each end, and a density between them.

    It comes from `Prediction.dual_law`. The arguments of its methods broadcast against the shape of the prediction.

    Attributes:
        atom_lower: P(η = −(1−τ)), the share of rows that lie below the fit.
        atom_upper: P(η = τ), the share of rows that lie above it.

    Examples:
        >>> import qrcoverage as qc
        >>> law = qc.predict(0.3, 0.9).dual_law
        >>> round(law.atom_lower, 4), round(law.atom_upper, 4), round(law.cdf(0), 4)
        (0.6928, 0.0072, 0.7574)
    """

    atom_lower: Number
    atom_upper: Number
    _setting: Setting = field(kw_only=True)
    _solution: SaddlePoint = field(kw_only=True)

    def support(self) -> tuple[Number, Number]:
        """Return the two ends, −(1−τ) and τ."""
        return self._setting.shaped(self._setting.tau - 1), self._setting.shaped(self._setting.tau)

    def cdf(self, t: ArrayLike) -> Number:
        """Return P(η ≤ t)."""

        def cdf(t: Array, i: Index) -> Array:
            tau = self._setting.tau[i]
            inside = self._of_residual(np.clip(t, tau - 1, tau), i)[0]
            return np.where(t < tau - 1 - _SNAP, 0, np.where(t >= tau - _SNAP, 1, inside))

        return self._broadcast(cdf, _abscissae(t))

    def pdf(self, t: ArrayLike) -> Number:
        """Return the density of the part between the atoms. It integrates to the share of interpolated rows."""

        def pdf(t: Array, i: Index) -> Array:
            tau = self._setting.tau[i]
            return np.where((t < tau - 1) | (t > tau), 0, self._of_residual(np.clip(t, tau - 1, tau), i)[1])

        return self._broadcast(pdf, _abscissae(t))

    def ppf(self, q: ArrayLike) -> Number:
        """Return the least t with P(η ≤ t) ≥ q."""
        q = real_array("q", q)
        require("q", q, (q >= 0) & (q <= 1), "from 0 to 1")
        return self._broadcast(self._quantile, q)

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: int | np.random.Generator | None = None
    ) -> Number:
        """Draw an array of shape `size`, which must end in the shape of the prediction."""
        rng, noise, solved = np.random.default_rng(random_state), self._setting.noise, self._solution

        def draw(_: Array, i: Index) -> Array:
            tau = self._setting.tau[i]
            z = noise.rvs(i.size, rng) - solved.anchor[i] - solved.offset[i]
            z += np.exp(solved.log_M_u[i]) * rng.standard_normal(i.size)
            kappa = np.maximum(np.exp(solved.log_kappa[i]), _LEAST_KAPPA)
            return np.clip(z / kappa, tau - 1, tau)

        template = np.empty(self._setting.shape if size is None else size)
        draws = self._broadcast(draw, template)
        if np.shape(draws) != template.shape:
            raise ValueError(f"size must end in the shape of the prediction, {self._setting.shape}, got {size}")
        return draws

    def mean(self) -> Number:
        """Return E η, which is 0 if the intercept is fitted."""
        return self._setting.shaped(self._solution.mean_eta)

    def var(self) -> Number:
        """Return the variance of η."""
        return self._setting.shaped(np.maximum(self._solution.M_eta**2 - self._solution.mean_eta**2, 0))

    def std(self) -> Number:
        """Return the standard deviation of η."""
        return self.var() ** 0.5

    def expect(self, func: Callable[[float], float] | None = None) -> Number:
        """Return E func(η), atoms included, for a function of one number. With no function, return the mean."""
        if func is None:
            return self.mean()
        return self._setting.shaped(np.array([self._expect(func, i) for i in range(self._setting.tau.size)]))

    def _expect(self, func: Callable[[float], float], point: int) -> float:
        from scipy.integrate import quad

        tau, lower, upper = self._setting.tau[point], self._solution.atom_lower[point], self._solution.atom_upper[point]
        if np.isnan(lower):
            return np.nan
        # The density can be a spike far narrower than the window, so its quantiles show the rule where to look.
        shares = np.r_[_TAILS, 0.5, 1 - _TAILS]
        breaks = self._quantile(lower + (1 - lower - upper) * shares, np.full(shares.size, point))
        breaks = np.unique(np.r_[0, breaks[(breaks > tau - 1 + _CLEAR_OF_ENDS) & (breaks < tau - _CLEAR_OF_ENDS)]])

        def integrand(t: float) -> float:
            return float(func(t) * self._of_residual(np.array([t]), np.array([point]))[1][0])

        inside, error, *_ = quad(integrand, tau - 1, tau, points=breaks, full_output=1, **_QUADRATURE)
        if not error <= _MOST_ERROR * max(abs(inside), 1):
            raise ConvergenceError(f"func could not be integrated over the dual law: the error bound is {error:.2g}")
        return float(lower * func(tau - 1) + inside + upper * func(tau))

    def _of_residual(self, t: Array, i: Index) -> tuple[Array, Array]:
        """Return P(Z ≤ κt) and its derivative in t."""
        solved = self._solution
        kappa, known = np.exp(solved.log_kappa[i]), np.isfinite(solved.mismatch[i])
        cdf, pdf = np.full((2, i.size), np.nan)
        cdf[known], pdf[known] = self._setting.noise.blurred(
            solved.anchor[i][known], (solved.offset[i] + kappa * t)[known], np.exp(solved.log_M_u[i][known])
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

    def _broadcast(self, method: Callable[[Array, Index], Array], argument: Array) -> Number:
        """Apply `method` to each pair of an argument and the point of the prediction that it falls on."""
        points = np.arange(self._setting.tau.size).reshape(self._setting.shape)
        try:
            argument, points = np.broadcast_arrays(argument, points)
        except ValueError:
            raise ValueError(
                f"the argument must broadcast against the prediction's shape {points.shape}, got {argument.shape}"
            ) from None
        i = points.ravel()
        values = np.where(np.isnan(self._solution.mismatch[i]), np.nan, method(argument.ravel(), i))
        return values.reshape(points.shape) if points.shape else values.item()

    def to_frame(self) -> "pd.DataFrame":
        """Return the ends, the atoms, the mean and the standard deviation, with a row for each point."""
        return frame({name.replace(" ", "_"): value for name, value in self._rows()})

    def _rows(self) -> list[tuple[str, object]]:
        lower, upper = self.support()
        return [
            ("lower end", lower),
            ("atom_lower", self.atom_lower),
            ("upper end", upper),
            ("atom_upper", self.atom_upper),
            ("mean", self.mean()),
            ("std", self.std()),
        ]


def _abscissae(t: ArrayLike) -> Array:
    """Check `t`, which may be infinite."""
    raw = np.asarray(t)
    return real_array("t", np.clip(raw, -2, 2) if raw.dtype.kind == "f" else t)
