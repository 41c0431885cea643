"""What the theory and the simulations need to know of a noise or a signal.

A few dozen nodes can stand in for a law of thousands, once a Gaussian has blurred it. A function that is blurred over a
width b is a polynomial, to rounding, on any panel of a few b. So the Gauss rule of the law's own mass on that panel
integrates it, however rough or discrete the law is there. The panels come in a ladder of widths, and each rung is
worked out once for all the points of a grid.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from qrcoverage._base._arguments import TINY, Array, Index, Mask
from qrcoverage._base._running import blocks

_WIDEST = 4.0  # the widest panel, in blurs


class Accuracy(NamedTuple):
    """The nodes on each panel, and how many blurs beyond a step the panels reach."""

    nodes: int
    reach: float


_FULL, _COARSE = Accuracy(12, 8.0), Accuracy(5, 4.5)  # they are right to about 2e-13 and 1e-4
_MOST_PANELS = 96  # of a rung, around the median
_MOST_USED = 12  # by one point. More would gain little over the law's own components.
# Errors are small beside the mass near the window, so that must not be tiny: at least this much within so many blurs.
_LEAST_MASS, _NEAR = 1e-3, 2.0
_BREAKDOWN = 1e-12  # a panel whose next orthogonal polynomial is this small has no more distinct points


class Rung(NamedTuple):
    """Gauss rules on the panels that run from `start` in steps of `width`.

    Attributes:
        nodes: One row for each panel, measured from `start`.
        below: The mass and the first moment below each edge of a panel, from the same origin.
        above: The same above each edge. They are summed apart, so that a small tail keeps its digits.
    """

    start: float
    width: float
    nodes: Array
    weights: Array
    below: Array
    above: Array

    @classmethod
    def of(cls, start: float, width: float, count: int, x: Array, mass: Array, nodes: int = _FULL.nodes) -> Self:
        """Condense point masses at x, which is measured from `start`, into `count` panels."""
        place = np.clip(np.floor(x / width), -1, count).astype(np.intp)
        sums = np.array([np.bincount(place + 1, values, count + 2) for values in (mass, mass * x)])
        inside = (place >= 0) & (place < count)
        t, weights = _gauss_rules(
            2 * (x[inside] / width - place[inside]) - 1, mass[inside], place[inside], count, nodes
        )
        places = width * (np.arange(count)[:, None] + (t + 1) / 2)
        return cls(start, width, places, weights, sums.cumsum(axis=1)[:, :-1], sums[:, ::-1].cumsum(axis=1)[:, -2::-1])

    def with_nodes(self, nodes: int) -> Self:
        """Return the same panels with fewer nodes on each."""
        fewer = self.of(self.start, self.width, len(self.nodes), self.nodes.ravel(), self.weights.ravel(), nodes)
        return self._replace(nodes=fewer.nodes, weights=fewer.weights)

    def span(self, low: Array, high: Array, blur: Array, reach: float) -> tuple[Index, Index, Mask]:
        """Return the first panel and the end of those that each window needs, and whether this rung can serve it."""
        count = len(self.nodes)
        first = np.floor((low - reach * blur) / self.width)
        end = np.ceil((high + reach * blur) / self.width)
        is_within = ((first >= 0) | (self.below[0, 0] == 0)) & ((end <= count) | (self.above[0, -1] == 0))
        first, end = np.minimum(np.maximum([first, end], 0), count).astype(np.intp)
        cdf = np.interp([low - _NEAR * blur, high + _NEAR * blur], self.nodes.ravel(), np.cumsum(self.weights))
        return first, end, is_within & (end - first <= _MOST_USED) & (cdf[1] - cdf[0] >= _LEAST_MASS)

    def rule(self, first: Index, end: Index, panels: int) -> tuple[Array, Array]:
        """Return the nodes and weights of those panels, padded to so many, and a point for the mass on each side."""
        chosen = first[:, None] + np.arange(panels)
        is_used, chosen = chosen < end[:, None], np.minimum(chosen, len(self.nodes) - 1)
        mass, moment = np.array([self.below[:, first], self.above[:, end]]).transpose(1, 2, 0)
        weights = (self.weights.take(chosen, axis=0) * is_used[..., None]).reshape(first.size, -1)
        nodes = self.nodes.take(chosen, axis=0).reshape(first.size, -1)
        return np.concatenate([nodes, moment / np.maximum(mass, TINY)], 1), np.concatenate([weights, mass], 1)


def _gauss_rules(t: Array, mass: Array, panel: Index, count: int, size: int) -> tuple[Array, Array]:
    """Return each panel's nodes in [−1, 1] and their weights, by Stieltjes's recurrence and Golub and Welsch."""
    totals = np.bincount(panel, mass, count)
    before, current = np.zeros(t.size), np.sqrt(mass / np.maximum(totals, TINY)[panel])
    jacobi, beta = np.zeros((count, size, size)), np.zeros(count)
    for k in range(size):
        following = t * current - beta[panel] * before
        jacobi[:, k, k] = alpha = np.bincount(panel, following * current, count)
        following -= alpha[panel] * current
        beta = np.sqrt(np.bincount(panel, following * following, count))
        beta[beta < _BREAKDOWN] = 0.0
        jacobi[:, k + 1 : k + 2, k] = beta[:, None]
        before, current = current, following / np.where(beta > 0, beta, np.inf)[panel]
    nodes, vectors = np.linalg.eigh(jacobi)
    return np.clip(nodes, -1, 1), totals[:, None] * vectors[:, 0] ** 2


class Components(NamedTuple):
    """A Gaussian mixture for each of several points. Each field broadcasts to (points, components)."""

    log_weight: Array
    mean: Array
    sd: Array


# A tail index is measured from the density, so one that is within this of an order counts as equal to it.
MOMENT_MARGIN = 1e-3
_LEAST_BLUR, _FARTHEST = 1e-150, 1e100  # a width, and a distance in widths, whose squares are still floats
_LEAST_TAIL = 1e-15  # a level nearer to 1 rounds to it, and has no quantile
_ONE_SD = ndtr(np.array([-1.0, 1.0]))
_NEARLY_ALL = np.array([0.001, 0.999])  # the levels whose distance stands in for a spread of 0
_LEAST_RUNG, _MOST_RUNG = -10, 20  # in doublings of the spread: blurs outside these are not worth condensing for


class Atoms(NamedTuple):
    """The values that have a probability of their own, those probabilities, and which values are ties in an array."""

    values: Array
    masses: Array
    is_tied: Mask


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
    _accuracy: Accuracy = _FULL
    _coarse_rungs: dict[int, Rung]

    @abstractmethod
    def components(self, anchor: Array, offset: Array, edges: Array, blur: Array) -> Components:
        """Return, for each point, a mixture that stands in for the law of ε − anchor − offset.

        It integrates to full accuracy any function that is smooth but for steps of width `blur` at the `edges`, which
        have the shape (points, edges). There is one width for each point, or one for each edge. The shift comes in two
        parts so that a small offset from a large anchor keeps its digits.
        """

    @abstractmethod
    def quantile(self, q: Array) -> Array:
        """Return the points at which the distribution function reaches q, for q strictly between 0 and 1."""

    def rough_quantile(self, q: Array) -> Array:
        """Return quantiles that are good enough to start a search from, and may cost less than the exact ones."""
        return self.quantile(q)

    def quantile_and_spread(self, tau: Array) -> tuple[Array, Array]:
        """Return about the τ-quantile, and about τ(1−τ) over the density there."""
        around = expit(logit(tau) + np.array([[-0.5], [0.0], [0.5]])).clip(_LEAST_TAIL, 1 - _LEAST_TAIL)
        below, quantile, above = self.rough_quantile(around)
        spread = above - below
        if not (spread > 0).all():  # beyond the last value of an array, or hard against the edge of a bounded law
            spread = np.where(spread > 0, spread, np.ptp(self.rough_quantile(_NEARLY_ALL)) or 1.0)
        return quantile, spread

    @cached_property
    def robust_sd(self) -> float:
        """The sd of the normal law that has the same central 68%, or if that is one point the same central 99.8%."""
        spreads = (np.ptp(self.quantile(q)) / np.ptp(ndtri(q)) for q in (_ONE_SD, _NEARLY_ALL))
        return float(next((spread for spread in spreads if spread), 0))

    @property
    def atoms(self) -> Atoms:
        """The point masses. The values of an array count, even though a noise widens each of them slightly."""
        return Atoms(np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool))

    @property
    def exact_mixture(self) -> tuple[Array, Array, Array] | None:
        """The weights, means and sds of the finite Gaussian mixture that this law is, or None if it is not one."""
        return None

    def as_mixture(self, origin: float = 0.0) -> tuple[Array, Array, Array]:
        """Return the weights, means and sds of a mixture that stands in for ε − origin under any smooth function."""
        parts = self.components(np.array([origin]), np.zeros(1), np.zeros((1, 0)), np.ones(1))
        log_weight, mean, sd = map(np.ravel, np.broadcast_arrays(*parts))
        return np.exp(log_weight), mean, sd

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
            for k in (served[part] for part in blocks(served.size, _MOST_USED * per_panel)):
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
        vars(twin).update(_accuracy=_COARSE, _frame=self._frame, _coarse_rungs={})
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
            width = _WIDEST * spread * 2.0**height
            # Six spreads on each side hold nearly every window, and the panels that reach around it come on top.
            count = min(2 * int(6 * spread / width + _MOST_USED / 2), _MOST_PANELS)
            start = median - count / 2 * width
            known[height] = Rung.of(
                start, width, count, *self._point_masses(start, width * np.arange(count + 1, dtype=np.float64))
            )
        if self._accuracy is _FULL:
            return known[height]
        if height not in self._coarse_rungs:
            self._coarse_rungs[height] = known[height].with_nodes(self._accuracy.nodes)
        return self._coarse_rungs[height]

    def _point_masses(self, start: float, knots: Array) -> tuple[Array, Array]:
        """Return points, measured from `start`, and their masses: exact for polynomials between the knots."""
        weight, mean, _ = self.as_mixture(start)
        return mean, weight

    @property
    def zero_probability(self) -> float:
        """P(ε = 0)."""
        values, masses, _ = self.atoms
        # The masses of a law that is 0 for certain may add up to a little less than 1.
        return 1.0 if np.count_nonzero(values == 0) == self.size else float(masses[values == 0].sum())

    def has_moment(self, order: int) -> bool:
        """Tell whether E|ε|^order is finite."""
        return min(self.tail_indices) > order + MOMENT_MARGIN

    @cached_property
    def moments(self) -> tuple[float, float]:
        """E ε and E ε², for a law that has them."""
        weight, mean, sd = self.as_mixture()
        return float((weight * mean).sum()), float((weight * (mean**2 + sd**2)).sum())

    def fourth_moment(self, reach: Array) -> Array:
        """Return E ε⁴ over the components whose mean is within each `reach` of 0."""
        weight, mean, sd = self.as_mixture()
        order = np.argsort(np.abs(mean))
        terms = weight * (mean**4 + 6 * (mean * sd) ** 2 + 3 * sd**4)
        moment: Array = np.r_[0, np.cumsum(terms[order])][np.searchsorted(np.abs(mean[order]), reach, side="right")]
        return moment

    def blurred(self, anchor: Array, offset: Array, blur: Array) -> tuple[Array, Array]:
        """Return the cdf and the density of ε + blur·g at anchor + offset, where g is standard normal."""
        cdf, pdf = np.empty((2, offset.size))
        blur = np.maximum(blur, _LEAST_BLUR)
        for block, (log_weight, mean, sd) in self.blurred_runs(anchor, offset, np.zeros((offset.size, 1)), blur):
            sd = np.hypot(sd, blur[block, None])
            z = (-mean / sd).clip(-_FARTHEST, _FARTHEST)
            weight = np.exp(log_weight)
            below, above = (weight * ndtr(z)).sum(axis=1), (weight * ndtr(-z)).sum(axis=1)
            cdf[block] = np.where(below < 0.5, below, 1 - above)
            pdf[block] = (np.exp(log_weight - z**2 / 2) / sd).sum(axis=1) / np.sqrt(2 * np.pi)
        return cdf, pdf
