"""What the theory and the simulations need to know of a noise or a signal."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from qrcoverage._base import Array, Index, blocks
from qrcoverage.model._gauss_panels import COARSE, FULL, MOST_PANELS, MOST_USED, WIDEST, Accuracy, Rung


class Components(NamedTuple):
    """A Gaussian mixture for each of several points. Each field broadcasts to (points, components)."""

    log_weight: Array
    mean: Array
    sd: Array


# A tail index is measured from the density, so one that is within this of an order counts as equal to it.
MOMENT_MARGIN = 1e-3
_LEAST_BLUR, _FARTHEST = 1e-150, 1e100  # a width, and a distance in widths, whose squares are still floats
_LEAST_RUNG, _MOST_RUNG = -10, 20  # in doublings of the spread: blurs outside these are not worth condensing for


class Law(ABC):
    """The law of a real random variable ε, seen as a Gaussian mixture.

    Attributes:
        size: About how many components `components` returns.
        tail_indices: For the lower and the upper tail, the order at which moments stop being finite.
        finest_scale: A length below which the density has no feature that matters, or ∞ if only its quantiles tell.
        can_condense: Whether it has many components, all of one width, that `_point_masses` can list.
    """

    size: int
    tail_indices: tuple[float, float] = (np.inf, np.inf)
    finest_scale: float = np.inf
    can_condense: bool = False
    _accuracy: Accuracy = FULL
    _coarse_rungs: dict[int, Rung]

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
    def source(self) -> Any:
        """The mixture, distribution or array that this law was made from, in a form that `predict` takes."""

    @property
    @abstractmethod
    def has_regular_density(self) -> bool:
        """Whether the law has a bounded, continuous density that is positive on the whole line."""

    def runs(
        self, anchor: Array, offset: Array, edges: Array, blur: Array
    ) -> Iterator[tuple[Index | slice, Components]]:
        """Yield runs of points with their `components`, few enough at a time to stay in cache."""
        for part in blocks(offset.size, self.size):
            yield part, self.components(anchor[part], offset[part], edges[part], blur[part])

    def blurred_runs(
        self, anchor: Array, offset: Array, edges: Array, blur: Array
    ) -> Iterator[tuple[Index | slice, Components]]:
        """Yield the same with far fewer components, for a blurred function that is linear outside its edges."""
        if not self.can_condense:
            yield from self.runs(anchor, offset, edges, blur)
            return
        per_panel, reach = self._accuracy
        with np.errstate(all="ignore"):
            heights = np.floor(np.log2(blur / self._frame[1]))
        is_served = (heights >= _LEAST_RUNG) & (heights <= _MOST_RUNG) & np.isfinite(offset + edges.sum(axis=1))
        low, high = edges.min(axis=1), edges.max(axis=1)
        for height in np.unique(heights[is_served]):
            rung, i = self._rung(int(height)), np.flatnonzero(is_served & (heights == height))
            shift = (anchor[i] - rung.start) + offset[i]
            first, end, serves = rung.span(shift + low[i], shift + high[i], blur[i], reach)
            is_served[i] = serves
            served = np.flatnonzero(serves)
            for k in (served[part] for part in blocks(served.size, MOST_USED * per_panel)):
                nodes, weights = rung.rule(first[k], end[k], int((end - first)[k].max()))
                with np.errstate(divide="ignore"):
                    found = Components(np.log(weights), nodes - shift[k, None], np.array([self._own_width]))
                yield i[k], found
        if (i := np.flatnonzero(~is_served)).size:
            yield from ((i[run], found) for run, found in self.runs(anchor[i], offset[i], edges[i], blur[i]))

    @cached_property
    def coarse(self) -> Self:
        """This law with a quarter of the components in `blurred_runs`, which are right to about 1e-4."""
        twin = copy(self)
        vars(twin).update(_accuracy=COARSE, _frame=self._frame, _coarse_rungs={})
        return twin

    @property
    def _own_width(self) -> float:
        return self.finest_scale if self.finest_scale < np.inf else 0.0

    @cached_property
    def _frame(self) -> tuple[float, float, dict[int, Rung]]:
        """The median and a spread, which place the rungs, and those that have been worked out."""
        low, median, high = self.rough_quantile(np.array([0.1, 0.5, 0.9]))
        return float(median), float(high - low), {}

    def _rung(self, height: int) -> Rung:
        median, spread, known = self._frame
        if height not in known:
            width = WIDEST * spread * 2.0**height
            # Six spreads on each side hold nearly every window, and the panels that reach around it come on top.
            count = min(2 * int(6 * spread / width + MOST_USED / 2), MOST_PANELS)
            start = median - count / 2 * width
            known[height] = Rung.of(
                start, width, count, *self._point_masses(start, width * np.arange(count + 1, dtype=np.float64))
            )
        if self._accuracy is FULL:
            return known[height]
        if height not in self._coarse_rungs:
            self._coarse_rungs[height] = known[height].with_nodes(self._accuracy.nodes)
        return self._coarse_rungs[height]

    def _point_masses(self, start: float, knots: Array) -> tuple[Array, Array]:
        """Return points, measured from `start`, and their masses: exact for polynomials between the knots."""
        log_weight, mean, _ = self.components(np.array([start]), np.zeros(1), np.zeros((1, 0)), np.ones(1))
        return mean[0], np.exp(np.ravel(log_weight))

    @property
    def zero_probability(self) -> float:
        """P(ε = 0)."""
        return 0.0

    def has_moment(self, order: int) -> bool:
        """Tell whether E|ε|^order is finite."""
        return min(self.tail_indices) > order + MOMENT_MARGIN

    def moments(self) -> tuple[float, float]:
        """Return E ε and E ε², for a law that has them."""
        return self._moments

    @cached_property
    def _moments(self) -> tuple[float, float]:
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
        for block, (log_weight, mean, sd) in self.blurred_runs(anchor, offset, np.zeros((offset.size, 1)), blur):
            sd = np.hypot(sd, blur[block, None])
            z = np.clip(-mean / sd, -_FARTHEST, _FARTHEST)
            weight = np.exp(log_weight)
            below, above = (weight * ndtr(z)).sum(axis=1), (weight * ndtr(-z)).sum(axis=1)
            cdf[block] = np.where(below < 0.5, below, 1 - above)
            pdf[block] = (np.exp(log_weight - z**2 / 2) / sd).sum(axis=1) / np.sqrt(2 * np.pi)
        return cdf, pdf
