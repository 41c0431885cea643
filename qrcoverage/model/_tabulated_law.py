"""A continuous `scipy.stats` law, integrated by a Gauss–Legendre rule whose panels follow the integrand."""

from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from qrcoverage._base import TINY, Array
from qrcoverage.model._density_table import AT_ENDS, NODES, WEIGHTS, tabulate
from qrcoverage.model._law import MOMENT_MARGIN, Components, Law
from qrcoverage.model._scipy import Distribution

# Extra knots around a blurred step, in units of its width. Beyond 9 widths the step is flat to 1e-19.
_AROUND_EDGE = np.array([-9.0, -4.0, 0.0, 4.0, 9.0])
# Extra knots around the peak of an integrand that lives far out in a tail, in units of its decay length.
_AROUND_PEAK = np.array([-45.0, -18.0, -6.0, 6.0, 18.0, 45.0])
_TWELFTHS = np.arange(1, 12) / 12  # the peak may lie anywhere in the two panels beside that knot, so both are split
_LOG_FAR = -15.0  # with less mass than this near the edges, the integrand peaks somewhere else
_FAR_POINT = 1e12  # in means of a tail: so far out that the mass which carries its variance adds nothing to its mean


class TabulatedLaw(Law):
    """A continuous law. Its mixture has a point mass at each quadrature node."""

    can_condense = True

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution
        self._table = table = tabulate(distribution)
        self.tail_indices = (table.tails[0].index, table.tails[1].index)
        self.size = (table.knots.size + 2 * _AROUND_EDGE.size) * NODES.size
        self._log_masses = np.log(np.maximum(table.masses, TINY))
        ends = (table.coefficients @ AT_ENDS).T
        self._log_density_at_knots = np.maximum(np.r_[ends[0], -np.inf], np.r_[-np.inf, ends[1]])
        self._tail_log_weights, self._tail_points = self._tail_masses()

    def _tail_masses(self) -> tuple[Array, Array]:
        """Stand in for each power-law tail with two point masses that match its first two moments, where finite."""
        table, weights, points = self._table, [], []
        for tail, knot in zip(table.tails, table.knots[[0, -1]], strict=True):
            if tail.mass > 0:
                start, index = knot - table.median, tail.index
                mean = start * index / (index - 1) if index > 1 + MOMENT_MARGIN else start
                variance = mean**2 / (index * (index - 2)) if index > 2 + MOMENT_MARGIN else 0.0
                far = _FAR_POINT * mean
                weights += [tail.mass, tail.mass * variance / far**2]
                points += [table.median + mean, far]
        with np.errstate(divide="ignore"):
            return np.log(weights), np.array(points)

    def components(self, anchor: Array, offset: Array, edges: Array, blur: Array) -> Components:
        table = self._table
        knots = (table.knots - anchor[:, None]) - offset[:, None]
        blur = blur.reshape(len(edges), -1)
        extra = (edges[:, :, None] + blur[:, :, None] * _AROUND_EDGE).reshape(len(edges), -1)
        far = self._around_far_peak(knots, edges, blur.max(axis=1))
        return self._with_knots(anchor, offset, knots, np.hstack([extra, far]))

    def _point_masses(self, start: float, knots: Array) -> tuple[Array, Array]:
        # Halving the panels leaves the rule enough degrees for a polynomial times the density.
        halved = np.concatenate([knots, (knots[1:] + knots[:-1]) / 2])
        log_weight, mean, _ = self._with_knots(
            np.array([start]), np.zeros(1), self._table.knots[None] - start, halved[None]
        )
        return mean[0], np.exp(log_weight[0])

    def _with_knots(self, anchor: Array, offset: Array, knots: Array, extra: Array) -> Components:
        """Return the rule on the table's own `knots` and some `extra` ones, both less anchor + offset."""
        table, extra = self._table, np.clip(extra, knots[:, :1], knots[:, -1:])

        # Each knot is kept twice: shifted (z), where the steps are sharp, and unshifted (x), where the density is.
        z = np.hstack([knots, extra])
        x = np.hstack([np.broadcast_to(table.knots, knots.shape), anchor[:, None] + (offset[:, None] + extra)])
        order = np.argsort(z, axis=1, kind="stable")
        z, x = np.take_along_axis(z, order, axis=1), np.take_along_axis(x, order, axis=1)
        is_original = order < table.knots.size
        panel = np.minimum(np.cumsum(is_original[:, :-1], axis=1) - 1, table.knots.size - 2)
        start, end = table.knots[panel], table.knots[panel + 1]
        left, right = np.clip(x[:, :-1], start, end), np.clip(x[:, 1:], start, end)
        x_is_finer = (is_original[:, :-1] & is_original[:, 1:]) | (np.abs(left) < np.abs(z[:, :-1]))
        half = np.where(x_is_finer, np.maximum(right - left, 0), np.diff(z)) / 2

        t_left, t_right = ((2 * (knot - start) / (end - start) - 1)[..., None] for knot in (left, right))
        t = (t_left + t_right) / 2 + (t_right - t_left) / 2 * NODES
        log_density = chebyshev.chebval(t, table.coefficients.T[:, panel, None], tensor=False)
        with np.errstate(divide="ignore"):
            log_weight = log_density + np.log(half)[..., None] + np.log(WEIGHTS)
        nodes = (z[:, :-1] + half)[..., None] + half[..., None] * NODES

        tail_points = (self._tail_points - anchor[:, None]) - offset[:, None]
        return Components(
            np.hstack([log_weight.reshape(len(z), -1), np.broadcast_to(self._tail_log_weights, tail_points.shape)]),
            np.hstack([nodes.reshape(len(z), -1), tail_points]),
            np.zeros(1),
        )

    def _around_far_peak(self, knots: Array, edges: Array, blur: Array) -> Array:
        """Return knots for where a Gaussian tail from the edges meets the law, if the law is thin at the edges."""
        if not edges.size:
            return edges
        distance = np.abs(knots - np.clip(knots, edges.min(axis=1)[:, None], edges.max(axis=1)[:, None]))
        with np.errstate(over="ignore"):
            log_kernel = -((distance / blur[:, None]) ** 2) / 2
        straddled = (knots[:, :-1] <= edges.max(axis=1)[:, None]) & (knots[:, 1:] >= edges.min(axis=1)[:, None])
        log_reach = self._log_masses + np.where(straddled, 0, np.maximum(log_kernel[:, :-1], log_kernel[:, 1:]))
        if (log_reach.max(axis=1) > _LOG_FAR).all():
            return edges[:, :0]
        rows, peak = np.arange(len(knots)), np.argmax(self._log_density_at_knots + log_kernel, axis=1)
        before, at, after = (knots[rows, np.clip(peak + k, 0, knots.shape[1] - 1), None] for k in (-1, 0, 1))
        decay = blur**2 / np.maximum(distance[rows, peak], blur)
        return np.hstack(
            [at + decay[:, None] * _AROUND_PEAK, at + (before - at) * _TWELFTHS, at + (after - at) * _TWELFTHS]
        )

    def rough_quantile(self, q: Array) -> Array:
        return self.distribution.quantile(q)

    def rvs(self, size: int, rng: np.random.Generator) -> Array:
        return self.distribution.rvs(size, rng)

    @property
    def source(self) -> Any:
        return self.distribution.source

    @property
    def has_regular_density(self) -> bool:
        return self._table.is_positive_and_continuous

    def __str__(self) -> str:
        return str(self.distribution)
