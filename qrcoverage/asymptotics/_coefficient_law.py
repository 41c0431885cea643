"""The limiting law of a fitted coefficient, and what a penalty selects. Derived and observed, not proved.

In the limit θ = prox_r(X; step), where X = B + σ·h is the coefficient's signal plus Gaussian noise. The proximal
operator never decreases, so every event of the form θ ≤ t is an event X ≤ x, whatever the penalty.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr

from qrcoverage._base._arguments import EPSILON, Array, ArrayLike, Index, Mask, Number
from qrcoverage._base._refusals import Remedy
from qrcoverage._base._roots import first_true, increasing_root
from qrcoverage._base._running import blocks
from qrcoverage.model import ConvergenceError, NoSolutionError, Penalty
from qrcoverage.model._law import MOMENT_MARGIN, Law
from qrcoverage.model._model import Model
from ._numerics._normal import log_mean
from ._numerics._quadrature import normal_expectations
from ._result import PANEL_LEVELS, LimitLaw, abscissae, integral
from ._saddle._penalty_side import PenaltySide
from ._saddle._prox_side import LEAST_LOG_OMEGA
from ._saddle._saddle_point import Solved

_LEAST_SD = 1e-50  # σ at γ = 0. As γ → 0, σ shrinks like √γ and the step like γ.
_FARTHEST = 1e120  # beyond any threshold that the largest step gives, and its square is still a float
_UNBOUNDED = 1e40  # a prox that carries the farthest input beyond this has no bound
_DOUBLINGS = 400  # enough for a search to get from 1 to the farthest input
_DIFFERENCE = 1e-7  # the relative step of a one-sided difference quotient, which leaves about seven digits
_ROUNDING = 100 * EPSILON  # the relative error that is allowed for in a function of θ
_NODES = 400  # about how many values of h the quadrature takes for each component of the signal

_RATES = ("power", "false_positive_rate", "false_discovery_proportion")
_SPARSE_SIGNAL = Remedy("use a sparse signal, such as {}([0.9, 0.1], [0, 0], [0, 3])", "GaussianMixture")


@dataclass(frozen=True)
class Coefficient:
    """The law of θ at each of several points. Every argument of a method has one entry for each point."""

    signal: Law
    penalty: PenaltySide
    sd: Array
    step: Array

    @classmethod
    def of(cls, solved: Solved) -> Self:
        """Read σ = ξ/ω and the step 1/ω off a saddle point."""
        setting, solution = solved
        has_features = setting.gamma > 0
        step = np.exp(-np.maximum(solution.log_omega, LEAST_LOG_OMEGA))
        sd = step * solution.M_eta / np.sqrt(np.where(has_features, setting.gamma, 1))
        sd, step = np.where(has_features, sd, _LEAST_SD), np.where(has_features, step, _LEAST_SD**2)
        return cls(setting.model.signal, setting.penalty_side, sd, step)

    def take(self, index: Index) -> Self:
        """Return the given points."""
        return type(self)(self.signal, self.penalty.take(index), self.sd[index], self.step[index])

    def prox(self, x: Array) -> Array:
        """Return θ for the input x."""
        with np.errstate(all="ignore"):
            return self.penalty.prox(x, self.step)

    def support(self) -> Array:
        """Return the least and the greatest θ."""
        ones = np.ones(self.sd.size)
        with np.errstate(all="ignore"):
            ends = np.array([self.penalty.prox(side * _FARTHEST * ones, ones) for side in (-1, 1)])
        return np.where(np.abs(ends) < _UNBOUNDED, ends, np.array([[-np.inf], [np.inf]]))

    def least_input(self, t: Array) -> Array:
        """Return the x for which θ < t means X < x."""
        return first_true(lambda x: self.prox(x) >= t, t.size, _FARTHEST)

    def greatest_input(self, t: Array) -> Array:
        """Return the x for which θ ≤ t means X ≤ x."""
        return -first_true(lambda x: self.prox(-x) <= t, t.size, _FARTHEST)

    def input_cdf_and_pdf(self, x: Array) -> tuple[Array, Array]:
        """Return the distribution function and the density of X."""
        is_finite = np.isfinite(x)
        with np.errstate(all="ignore"):
            cdf, pdf = self.signal.blurred(np.where(is_finite, x, 0), np.zeros(x.size), self.sd)
        return np.where(is_finite, cdf, x > 0), np.where(is_finite, pdf, 0)

    def input_quantile(self, q: Array) -> Array:
        """Return the q-quantile of X, for q strictly between 0 and 1."""

        def excess(x: Array, i: Index) -> Array:
            return self.take(i).input_cdf_and_pdf(x)[0] - q[i]

        return increasing_root(excess, np.zeros(q.size), 1.0, EPSILON * self.sd, _DOUBLINGS)

    def mass(self, t: Array) -> Array:
        """Return P(θ = t)."""
        below, up_to = (self.input_cdf_and_pdf(x)[0] for x in (self.least_input(t), self.greatest_input(t)))
        return np.maximum(up_to - below, 0)

    def density(self, t: Array) -> Array:
        """Return the density of θ apart from its atoms, which is that of X over the slope of the prox."""
        x = self.greatest_input(t)
        of_input, x = self.input_cdf_and_pdf(x)[1], np.where(np.isfinite(x), x, 0)
        h, theta = _DIFFERENCE * (np.abs(x) + self.sd), self.prox(x)
        # Beside an atom one of the two quotients runs into the flat part of the prox, so the larger is the true one.
        slope = np.maximum(self.prox(x + h) - theta, theta - self.prox(x - h)) / h
        return np.asarray(of_input / np.where(slope > 0, slope, np.inf))

    def log_selected(self) -> Array:
        """Return log P(θ ≠ 0 and B = 0) stacked on log P(θ ≠ 0 and B ≠ 0). A strong lasso would underflow them."""
        zero, table = np.zeros(self.sd.size), np.empty((2, self.sd.size))
        ends = np.column_stack([self.least_input(zero), self.greatest_input(zero)])
        with np.errstate(all="ignore"):
            edges = np.where(np.isfinite(ends), ends, 0)
            for i, (log_weight, mean, s) in self.signal.runs(zero, zero, edges, self.sd):
                sd, is_null = np.hypot(s, self.sd[i, None]), _is_null(mean, s) & (self.signal.zero_probability > 0)
                log_outside = np.logaddexp(log_ndtr((ends[i, :1] - mean) / sd), log_ndtr((mean - ends[i, 1:]) / sd))
                table[:, i] = [
                    log_mean(log_weight, np.where(part, log_outside, -np.inf)) for part in (is_null, ~is_null)
                ]
        return table

    def expectation(self, func: Callable[[Array, Index], Array]) -> Array:
        """Return E func(θ, point). Unless the signal is a mixture, `func` must be smooth."""
        every = np.arange(self.sd.size)
        parts = blocks(every.size, _NODES * self.signal.size)
        return np.concatenate([self.take(every[part])._expectation(func, every[part]) for part in parts])

    def _expectation(self, func: Callable[[Array, Index], Array], numbers: Index) -> Array:
        zero, kinks = np.zeros(self.sd.size), self.penalty.prox_kinks(self.step)
        with np.errstate(all="ignore"):
            log_weight, mean, s = np.broadcast_arrays(*self.signal.components(zero, zero, kinks, self.sd))
        point = np.repeat(np.arange(self.sd.size), mean.shape[1])
        mean, sd = mean.ravel(), np.hypot(s, self.sd[:, None]).ravel()

        def integrand(k: Index, z: Array) -> tuple[Array, Array]:
            values = func(self.take(point[k]).prox(mean[k] + sd[k] * z), numbers[point[k]])
            return values, _ROUNDING * np.abs(values)

        means = normal_expectations(integrand, mean.size, kinks=(kinks[point] - mean[:, None]) / sd[:, None])[0]
        return np.asarray((np.exp(log_weight) * means.reshape(log_weight.shape)).sum(axis=1))


def _is_null(mean: Array, sd: Array) -> Mask:
    return np.asarray((mean == 0) & (sd == 0))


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
    penalty: Penalty | None = field()

    @property
    def _model(self) -> Model:
        return replace(super()._model, penalty=self.penalty)

    @property
    def atom_zero(self) -> Number:
        """P(θ = 0), the fraction of coefficients that the penalty removes."""
        return self._at(Coefficient.mass, 0.0)

    @property
    def atoms(self) -> dict[float, Number]:
        """The probability of each value at which the penalty has a kink or a bound, such as 0 for a lasso."""
        return {float(t): self._at(Coefficient.mass, t) for t in self._setting.penalty_side.atoms()}

    @property
    def power(self) -> Number:
        """P(θ ≠ 0 | B ≠ 0), the fraction of true coefficients that are selected.

        Raises:
            NoSolutionError: If every true coefficient is 0.
        """
        if (nulls := self._setting.model.signal.zero_probability) == 1:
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
        if (nulls := self._setting.model.signal.zero_probability) == 0:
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
        lower, upper = (index <= 1 + MOMENT_MARGIN for index in self._setting.model.signal.tail_indices)
        if lower or upper:
            return self._at(lambda _, t: t + (np.nan if lower and upper else np.inf if upper else -np.inf), 0.0)

        def mean(theta: Coefficient, _: Array) -> Array:
            found = theta.expectation(lambda values, _: values)
            return np.where(np.abs(found) < EPSILON * theta.sd, 0, found)  # so that a symmetric law prints 0

        return self._at(mean, 0.0)

    def var(self) -> Number:
        """Return the variance of θ, which is infinite if that of the signal is."""
        if not self._setting.model.signal.has_moment(2):
            return self._at(lambda _, t: t + np.inf, 0.0)

        def variance(mean: Array, i: Index) -> Array:
            return self._coefficient.take(i).expectation(lambda values, point: (values - mean[point]) ** 2)

        return self._broadcast(variance, np.asarray(self.mean()))

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments of the prediction and the summaries of the law. A rate that is undefined is NaN."""
        arguments = self._attributes("gamma", "tau") | self._setting.numbers(self.penalty)
        return arguments | self._summaries[0] | self._model.names()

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
        if theta.signal.exact_mixture is not None:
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

    def _rows(self) -> dict[str, object]:
        model = self._model.rows() | {"signal": self._model.signal}  # which matters here without a penalty too
        return self._attributes("gamma", "tau") | model | self._summaries[0]

    def _remarks(self) -> list[str]:
        return self._summaries[1]
