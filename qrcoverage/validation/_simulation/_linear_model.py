"""The paper's linear model: draw data from it, and score a fitted bound against the truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qrcoverage._base import Array
from qrcoverage.asymptotics._internal import between
from qrcoverage.model._internal import STANDARD_NORMAL, Law
from qrcoverage.validation._simulation._designs import Design
from qrcoverage.validation._simulation._results import INTERVAL_SUMMARIES

if TYPE_CHECKING:
    from qrcoverage.estimators import DualThresholdRegressor
    from qrcoverage.solvers import Fit

_TEST_BLOCKS, _TEST_ROWS = 8, 500  # new rows, in blocks that fit in the cache; they leave an error of about 0.005
_PILOT_ROWS = 3  # they choose the constant, and are then set aside so that the estimate stays unbiased
_ENDLESS = 1e100  # stands in for an infinite cutoff


class Sample(NamedTuple):
    """Training data, and the coefficients β̃ that made them."""

    X: Array
    y: Array
    beta: Array


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Y = X·β̃ + ε. β̃ is `coef`, or else the entries of √d·β̃ are drawn from the signal anew for each sample."""

    n: int
    d: int
    noise: Law = STANDARD_NORMAL
    signal: Law = STANDARD_NORMAL
    design: Design = Design("gaussian", None)  # noqa: RUF009  (it is frozen)
    coef: Array | None = None

    def draw(self, rng: np.random.Generator) -> Sample:
        """Draw one training set."""
        beta = self.signal.rvs(self.d, rng) / np.sqrt(max(self.d, 1)) if self.coef is None else self.coef
        X = self.design.rows(self.n, self.d, rng)
        return Sample(X, X @ beta + self.noise.rvs(self.n, rng), beta)

    def coverage(self, beta0: float, error: Array, rng: np.random.Generator) -> float:
        """Return P(ε ≤ β0 + X·error): exactly for a Gaussian design, and otherwise on 4,000 new rows."""
        if self.design.is_gaussian:
            return float(self.noise_cdf(np.array([beta0]), self.design.norm(error))[0])
        bounds = np.concatenate([self.design.rows(_TEST_ROWS, self.d, rng) @ error for _ in range(_TEST_BLOCKS)])
        return float(np.mean(self.noise.rvs(bounds.size, rng) <= beta0 + bounds))

    def interval(self, beta0: Sequence[float], errors: Sequence[Array], rng: np.random.Generator) -> dict[str, float]:
        """Score the interval between two fits with these intercepts and errors, in the same two ways as `coverage`."""
        norms = np.array([self.design.norm(error) for error in errors])
        angle = np.pi / 2
        if norms.all():
            first, second = (error / norm for error, norm in zip(errors, norms, strict=True))
            angle = 2 * math.atan2(self.design.norm(first - second), self.design.norm(first + second))
        if self.design.is_gaussian:
            row = between(self.noise, np.array(beta0)[:, None], np.zeros((2, 1)), norms[:, None], np.array([angle]))
            scores = [row.in_order + row.reversed, row.in_order, row.crossing, row.length]
        else:
            blocks = [self.design.rows(_TEST_ROWS, self.d, rng) @ np.transpose(errors) for _ in range(_TEST_BLOCKS)]
            lower, upper = (np.vstack(blocks) + beta0).T
            y = self.noise.rvs(lower.size, rng)
            scores = [(lower < y) == (y <= upper), (lower < y) & (y <= upper), upper < lower, np.abs(upper - lower)]
        means = [*(float(np.mean(score)) for score in scores), math.sin(np.pi / 2 - angle)]
        return dict(zip(INTERVAL_SUMMARIES, means, strict=True))

    def cutoff_coverage(
        self, sample: Sample, plain: "Fit", threshold: "DualThresholdRegressor", rows: int, rng: np.random.Generator
    ) -> tuple[float, float]:
        """Return the coverage of a dual threshold's cutoffs, and their mean, from `rows` new rows.

        A cutoff is close to the plain fit plus a constant, whose coverage is known. So the new rows estimate only the
        small difference between the two, and a hundred of them do the work of thousands.
        """
        X = self.design.rows(_PILOT_ROWS + rows, self.d, rng)
        cutoffs, linear, truth = threshold.predict(X), plain.predict(X), X @ sample.beta
        shift = float(np.nan_to_num(np.median((cutoffs - linear)[:_PILOT_ROWS]), posinf=0, neginf=0))
        difference = self.noise_cdf(cutoffs - truth, 0) - self.noise_cdf(linear + shift - truth, 0)
        coverage = self.coverage(plain.beta0 + shift, plain.beta - sample.beta, rng) + float(
            difference[_PILOT_ROWS:].mean()
        )
        return coverage, plain.beta0 + float(np.mean(cutoffs - linear))

    def noise_cdf(self, x: Array, blur: float = 0.0) -> Array:
        """Return P(ε + blur·g ≤ x), where g is standard normal."""
        x = np.clip(x, -_ENDLESS, _ENDLESS)
        return self.noise.blurred(x, np.zeros_like(x), np.full_like(x, blur))[0]
