"""A few dozen nodes that stand in for a law of thousands, once a Gaussian has blurred it.

A function that is blurred over a width b is a polynomial, to rounding, on any panel of a few b. So the Gauss rule of
the law's own mass on that panel integrates it, however rough or discrete the law is there. The panels come in a ladder
of widths, and each rung is worked out once for all the points of a grid.
"""

from typing import NamedTuple, Self

import numpy as np

from qrcoverage._base import TINY, Array, Index, Mask

WIDEST = 4.0  # the widest panel, in blurs


class Accuracy(NamedTuple):
    """The nodes on each panel, and how many blurs beyond a step the panels reach."""

    nodes: int
    reach: float


FULL, COARSE = Accuracy(12, 8.0), Accuracy(5, 4.5)  # they are right to about 2e-13 and 1e-4
MOST_PANELS = 96  # of a rung, around the median
MOST_USED = 12  # by one point. More would gain little over the law's own components.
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
    def of(cls, start: float, width: float, count: int, x: Array, mass: Array, nodes: int = FULL.nodes) -> Self:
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
        return first, end, is_within & (end - first <= MOST_USED) & (cdf[1] - cdf[0] >= _LEAST_MASS)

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
