"""What the theory and the simulations need to know of a noise or a signal."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from qrcoverage._base import Array, blocks


class Components(NamedTuple):
    """A Gaussian mixture for each of several points. Each field broadcasts to (points, components)."""

    log_weight: Array
    mean: Array
    sd: Array


# A tail index is measured from the density, so one that is within this of an order counts as equal to it.
MOMENT_MARGIN = 1e-3
_LEAST_BLUR, _FARTHEST = 1e-150, 1e100  # a width, and a distance in widths, whose squares are still floats


class Law(ABC):
    """The law of a real random variable ε, seen as a Gaussian mixture.

    Attributes:
        size: About how many components `components` returns.
        tail_indices: For the lower and the upper tail, the order at which moments stop being finite.
        finest_scale: A length below which the density has no feature that matters, or ∞ if only its quantiles tell.
    """

    size: int
    tail_indices: tuple[float, float] = (np.inf, np.inf)
    finest_scale: float = np.inf

    @abstractmethod
    def components(self, anchor: Array, offset: Array, edges: Array, blur: Array) -> Components:
        """Return, for each point, a mixture that stands in for the law of ε − anchor − offset.

        It integrates to full accuracy any function that is smooth but for steps of width `blur` at the `edges`, which
        have the shape (points, edges). There is one width for each point, or one for each edge. The shift comes in two
        parts so that a small offset from a large anchor keeps its digits.
        """

    @abstractmethod
    def rough_quantile(self, q: Array) -> Array:
        """Return quantiles that are good enough to start a search from."""

    @abstractmethod
    def rvs(self, size: int, rng: np.random.Generator) -> Array:
        """Draw `size` values."""

    @property
    @abstractmethod
    def has_regular_density(self) -> bool:
        """Whether the law has a bounded, continuous density that is positive on the whole line."""

    def has_moment(self, order: int) -> bool:
        """Tell whether E|ε|^order is finite."""
        return min(self.tail_indices) > order + MOMENT_MARGIN

    def moments(self) -> tuple[float, float]:
        """Return E ε and E ε², for a law that has them."""
        zero = np.zeros(1)
        log_weight, mean, sd = self.components(zero, zero, np.zeros((1, 0)), zero + 1)
        weight = np.exp(log_weight)
        return float((weight * mean).sum()), float((weight * (mean**2 + sd**2)).sum())

    def fourth_moment(self, reach: Array) -> Array:
        """Return E ε⁴ over the components whose mean is within each `reach` of 0."""
        zero = np.zeros(1)
        parts = self.components(zero, zero, np.zeros((1, 0)), zero + 1)
        log_weight, mean, sd = map(np.ravel, np.broadcast_arrays(*parts))
        order = np.argsort(np.abs(mean))
        terms = np.exp(log_weight) * (mean**4 + 6 * (mean * sd) ** 2 + 3 * sd**4)
        moment: Array = np.r_[0, np.cumsum(terms[order])][np.searchsorted(np.abs(mean[order]), reach, side="right")]
        return moment

    def blurred(self, anchor: Array, offset: Array, blur: Array) -> tuple[Array, Array]:
        """Return the cdf and the density of ε + blur·g at anchor + offset, where g is standard normal."""
        cdf, pdf = np.empty((2, offset.size))
        blur = np.maximum(blur, _LEAST_BLUR)
        for block in blocks(offset.size, self.size):
            width = blur[block]
            log_weight, mean, sd = self.components(anchor[block], offset[block], np.zeros((width.size, 1)), width)
            sd = np.hypot(sd, width[:, None])
            z = np.clip(-mean / sd, -_FARTHEST, _FARTHEST)
            weight = np.exp(log_weight)
            below, above = (weight * ndtr(z)).sum(axis=1), (weight * ndtr(-z)).sum(axis=1)
            cdf[block] = np.where(below < 0.5, below, 1 - above)
            pdf[block] = (np.exp(log_weight - z**2 / 2) / sd).sum(axis=1) / np.sqrt(2 * np.pi)
        return cdf, pdf
