"""The limiting law of a fitted coefficient, and what a penalty selects. Derived and observed, not proved."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import EPSILON, Array, Index, Number, Remedy
from qrcoverage.asymptotics._coefficients._coefficient import Coefficient
from qrcoverage.asymptotics._limit_law import PANEL_LEVELS, LimitLaw, abscissae, integral
from qrcoverage.asymptotics._saddle import Solved
from qrcoverage.model import ConvergenceError, NoSolutionError, Penalty
from qrcoverage.model._internal import MOMENT_MARGIN, MixtureLaw

_RATES = ("power", "false_positive_rate", "false_discovery_proportion")
_SPARSE_SIGNAL = Remedy("use a sparse signal, such as {}([0.9, 0.1], [0, 0], [0, 3])", "GaussianMixture")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoefficientLaw(LimitLaw):
    """The limiting law of a fitted coefficient θ = √d·β̂_j, whose true value is B = √d·β̃_j.

    In the limit θ = prox_r(B + σ·h), where h is standard normal and `predict` finds σ and the step of the proximal
    operator. A coefficient is *selected* if θ ≠ 0. This goes past the paper: it is confirmed by simulation, not proved.

    It comes from `Prediction.coefficient_law`, and the arguments of its methods broadcast against the shape of the
    prediction. At γ = 0 each number is its limit as γ falls to 0.

    Attributes:
        gamma: The aspect ratio d/n.
        tau: The level of the pinball loss.
        penalty: The penalty, as it was given.

    Examples:
        A lasso finds 79% of the true coefficients here, but most of what it selects is noise:

        >>> import qrcoverage as qc
        >>> sparse = qc.GaussianMixture([0.8, 0.2], [0, 0], [0, 5**0.5])
        >>> law = qc.predict(0.3, 0.9, penalty=qc.L1(0.3), signal=sparse).coefficient_law
        >>> round(law.power, 2), round(law.false_discovery_proportion, 2), round(law.atom_zero, 2)
        (0.79, 0.72, 0.43)

    See also:
        `Population.gaussian` describes each coefficient of a given vector, with correlated features.
    """

    gamma: Number
    tau: Number
    penalty: Penalty | None
    _numbers: dict[str, Number] = field()  # the strengths of the penalty, and any fixed intercept
    _names: dict[str, str] = field()

    @property
    def atom_zero(self) -> Number:
        """P(θ = 0), the fraction of coefficients that the penalty removes."""
        return self._at(Coefficient.mass, 0.0)

    @property
    def atoms(self) -> dict[float, Number]:
        """The probability of each value at which the penalty has a kink or a bound, such as 0 for a lasso."""
        return {float(t): self._at(Coefficient.mass, t) for t in self._setting.penalty.atoms()}

    @property
    def power(self) -> Number:
        """P(θ ≠ 0 | B ≠ 0), the fraction of true coefficients that are selected.

        Raises:
            NoSolutionError: If every true coefficient is 0.
        """
        if (nulls := self._setting.signal.zero_probability) == 1:
            raise NoSolutionError(
                "the power is undefined, since every coefficient of the signal is 0", remedies=[_SPARSE_SIGNAL]
            )
        return self._setting.shaped(np.minimum(np.exp(self._log_selected[1]) / (1 - nulls), 1))

    @property
    def false_positive_rate(self) -> Number:
        """P(θ ≠ 0 | B = 0), the fraction of null coefficients that are selected.

        Raises:
            NoSolutionError: If the signal has no point mass at 0, as the default one has not.
        """
        if (nulls := self._setting.signal.zero_probability) == 0:
            raise NoSolutionError(
                "the false-positive rate is undefined, since no coefficient of the signal is exactly 0",
                remedies=[_SPARSE_SIGNAL],
            )
        return self._setting.shaped(np.minimum(np.exp(self._log_selected[0]) / nulls, 1))

    @property
    def false_discovery_proportion(self) -> Number:
        """P(B = 0 | θ ≠ 0), the fraction of selected coefficients that are null.

        Raises:
            NoSolutionError: If the penalty lets no coefficient be selected.
        """
        false, true = self._log_selected
        if np.isneginf(np.maximum(false, true)).any():
            raise NoSolutionError(
                "the false discovery proportion is undefined, since the penalty selects no coefficient",
                remedies=["use a weaker penalty"],
            )
        with np.errstate(invalid="ignore"):
            return self._setting.shaped(np.exp(false - np.logaddexp(false, true)))

    def support(self) -> tuple[Number, Number]:
        """Return the least and the greatest value, which are infinite unless the penalty is a constraint."""
        lower, upper = self._coefficient.support()
        return self._setting.shaped(lower), self._setting.shaped(upper)

    def cdf(self, t: ArrayLike) -> Number:
        """Return P(θ ≤ t)."""
        return self._at(lambda theta, t: theta.input_cdf_and_pdf(theta.greatest_input(t))[0], t)

    def pdf(self, t: ArrayLike) -> Number:
        """Return the density of the part without atoms. It integrates to 1 less the probabilities in `atoms`."""
        return self._at(Coefficient.density, t)

    def mean(self) -> Number:
        """Return E θ. If the signal has no mean, this is infinite or NaN, as in SciPy."""
        lower, upper = (index <= 1 + MOMENT_MARGIN for index in self._setting.signal.tail_indices)
        if lower or upper:
            return self._at(lambda _, t: t + (np.nan if lower and upper else np.inf if upper else -np.inf), 0.0)

        def mean(theta: Coefficient, _: Array) -> Array:
            found = theta.expectation(lambda values, _: values)
            return np.where(np.abs(found) < EPSILON * theta.sd, 0, found)  # so that a symmetric law prints 0

        return self._at(mean, 0.0)

    def var(self) -> Number:
        """Return the variance of θ, which is infinite if that of the signal is."""
        if not self._setting.signal.has_moment(2):
            return self._at(lambda _, t: t + np.inf, 0.0)

        def variance(mean: Array, i: Index) -> Array:
            return self._coefficient.take(i).expectation(lambda values, point: (values - mean[point]) ** 2)

        return self._broadcast(variance, np.asarray(self.mean()))

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments of the prediction and the summaries of the law. A rate that is undefined is NaN."""
        return {"gamma": self.gamma, "tau": self.tau} | self._numbers | self._summaries[0] | self._names

    @cached_property
    def _coefficient(self) -> Coefficient:
        return Coefficient.of(Solved(self._setting, self._solution))

    @cached_property
    def _log_selected(self) -> Array:
        table, known = (
            np.full((2, self._setting.tau.size), np.nan),
            np.flatnonzero(np.isfinite(self._solution.mismatch)),
        )
        table[:, known] = self._coefficient.take(known).log_selected()
        return table

    @cached_property
    def _summaries(self) -> tuple[dict[str, Number], list[str]]:
        """The numbers that a table shows, and the reason for each that is undefined."""
        numbers, reasons = {"atom_zero": self.atom_zero, "mean": self.mean(), "std": self.std()}, []
        for name in _RATES:
            try:
                numbers[name] = getattr(self, name)
            except NoSolutionError as error:
                numbers[name] = self._setting.shaped(np.full(self._setting.tau.size, np.nan))
                reasons.append(f"{error.problem.capitalize()}.")
        return numbers, reasons

    def _at(self, method: Callable[[Coefficient, Array], Array], t: ArrayLike) -> Number:
        return self._broadcast(lambda t, i: method(self._coefficient.take(i), t), abscissae(t))

    def _quantile(self, q: Array, i: Index) -> Array:
        theta, is_inside = self._coefficient.take(i), (q > 0) & (q < 1)
        inside = theta.prox(theta.input_quantile(np.where(is_inside, q, 0.5)))
        return np.where(is_inside, inside, np.where(q == 0, *theta.support()))

    def _draw(self, i: Index, rng: np.random.Generator) -> Array:
        theta = self._coefficient.take(i)
        return theta.prox(theta.signal.rvs(i.size, rng) + theta.sd * rng.standard_normal(i.size))

    def _expect(self, func: Callable[[float], float], point: int) -> float:
        theta = self._coefficient.take(np.array([point]))
        if isinstance(theta.signal, MixtureLaw):
            mean = float(theta.expectation(lambda values, _: np.vectorize(func, otypes=[float])(values))[0])
            if np.isnan(mean):
                raise ConvergenceError("could not be integrated over this law", argument="func")
            return mean

        # The rule for a continuous signal would miss a jump of `func`, so this integrates over the density of X.
        def integrand(x: float) -> float:
            density = theta.input_cdf_and_pdf(np.array([x]))[1][0]
            return float(func(theta.prox(np.array([x]))[0]) * density) if density else 0.0

        quantiles = self._coefficient.take(np.full(PANEL_LEVELS.size, point)).input_quantile(PANEL_LEVELS)
        kinks = np.clip(theta.penalty.prox_kinks(theta.step)[0], quantiles.min(), quantiles.max())
        return integral(integrand, [-np.inf, *quantiles, *kinks, np.inf])

    def _title(self) -> str:
        return "CoefficientLaw (derived and observed, not proved)"

    def _rows(self) -> list[tuple[str, object]]:
        model = self._names | {"penalty": self.penalty}
        return [("gamma", self.gamma), ("tau", self.tau), *model.items(), *self._summaries[0].items()]

    def _remarks(self) -> list[str]:
        return self._summaries[1]
