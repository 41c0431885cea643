"""One coefficient in the limit: θ = prox_r(X; step), where X = B + σ·h is its signal plus Gaussian noise.

The proximal operator never decreases, so every event of the form θ ≤ t is an event X ≤ x, whatever the penalty.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr

from qrcoverage._base import EPSILON, Array, Index, Mask, blocks
from qrcoverage.asymptotics._numerics import first_true, increasing_root, log_mean, normal_expectations
from qrcoverage.asymptotics._saddle import LEAST_LOG_OMEGA, PenaltySide, Solved
from qrcoverage.model._internal import Law

_LEAST_SD = 1e-50  # σ at γ = 0. As γ → 0, σ shrinks like √γ and the step like γ.
_FARTHEST = 1e120  # beyond any threshold that the largest step gives, and its square is still a float
_UNBOUNDED = 1e40  # a prox that carries the farthest input beyond this has no bound
_DOUBLINGS = 400  # enough for a search to get from 1 to the farthest input
_DIFFERENCE = 1e-7  # the relative step of a one-sided difference quotient, which leaves about seven digits
_ROUNDING = 100 * EPSILON  # the relative error that is allowed for in a function of θ
_NODES = 400  # about how many values of h the quadrature takes for each component of the signal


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
        return cls(setting.signal, setting.penalty, sd, step)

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
