"""What two fits with correlated errors do at one row: the product of its duals, and its place between them."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from qrcoverage._base import EPSILON, Array, Index, blocks
from qrcoverage.asymptotics._numerics import (
    Function,
    Ramp,
    below_and_above,
    density,
    ramp_remainder,
    shared_angle,
    window,
)
from qrcoverage.asymptotics._saddle import ResidualLaw
from qrcoverage.model._internal import Law

_LEAST_BLUR = 1e-150  # stands in for an error of 0


class Clipped(NamedTuple):
    """η = clip((mean + s·z + error·g)/κ, τ − 1, τ). `mean` has a column for each component of the noise."""

    tau: Array
    mean: Array
    error: Array
    kappa: Array


def product_of_duals(weight: Array, s: Array, first: Clipped, second: Clipped) -> Function:
    """Return E η1η2 as a function of the angle between g1 and g2, for two duals that share their z."""
    weight, s, _ = np.broadcast_arrays(weight, s, first.mean)
    ramps, (means, slopes, scale) = [], np.ones((3, *s.shape))
    for end in (first, second):
        tau, sd = end.tau[:, None], np.hypot(s, end.error[:, None])
        centre, width = -end.mean / sd, end.kappa[:, None] / sd
        part = window(centre, width, 1 - tau, tau)
        means *= tau * part.above - (1 - tau) * part.below + part.first
        slopes *= np.exp(part.log_inside) / width
        scale /= width
        ramps.append(np.array([centre - (1 - tau) * width, centre + tau * width, width]))
    constant = (weight * means).sum(axis=1)

    def product(angle: Array, i: Index) -> Array:
        shared = shared_angle(s[i], first.error[i, None], second.error[i, None], angle[:, None])
        rest = ramp_remainder(Ramp(*ramps[0][:, i]), Ramp(*ramps[1][:, i]), shared)
        total: Array = constant[i] + (weight[i] * (slopes[i] * np.cos(shared) + scale[i] * rest)).sum(axis=1)
        return total

    return product


def dual_product(noise: Law, first: ResidualLaw, second: ResidualLaw) -> Function:
    """Return `product_of_duals` for two residuals that share one draw from a noise law."""
    shift = (second.anchor - first.anchor) + (second.offset - first.offset)
    edges = np.hstack([first.edges, shift[:, None] + second.edges])
    blurs = np.column_stack([first.M_u, first.M_u, second.M_u, second.M_u])
    log_weight, mean, s = np.broadcast_arrays(*noise.components(first.anchor, first.offset, edges, blurs))
    return product_of_duals(
        np.exp(log_weight),
        s,
        Clipped(first.tau, mean, first.M_u, first.kappa),
        Clipped(second.tau, mean - shift[:, None], second.M_u, second.kappa),
    )


class Between(NamedTuple):
    """What two bounds do at a new row.

    Attributes:
        in_order: P(lower < Y ≤ upper).
        reversed: P(upper < Y ≤ lower).
        gap: The mean of upper − lower, which is normal.
        gap_sd: Its standard deviation.
    """

    in_order: Array
    reversed: Array
    gap: Array
    gap_sd: Array

    @property
    def crossing(self) -> Array:
        """P(upper < lower)."""
        chance: Array = ndtr(-self.gap / self.gap_sd)
        return chance

    @property
    def length(self) -> Array:
        """E|upper − lower|."""
        t = np.abs(self.gap) / self.gap_sd
        length: Array = np.abs(self.gap) + 2 * self.gap_sd * (density(t) - t * ndtr(-t))
        return length


def between(noise: Law, anchors: Array, offsets: Array, errors: Array, angle: Array) -> Between:
    """Describe two bounds that lie anchor + offset + error·z above the regression line, where z is standard normal.

    The first three arrays have a row for the lower bound and one for the upper. Their z have the given angle.
    """
    gap, errors = (anchors[1] - anchors[0]) + (offsets[1] - offsets[0]), np.maximum(errors, _LEAST_BLUR)
    chances = np.full((2, angle.size), np.nan)
    known = np.flatnonzero(np.isfinite(angle))
    for part in blocks(known.size, noise.size):
        i = known[part]
        edges = np.column_stack([0 * gap[i], gap[i]])
        log_weight, mean, s = noise.components(anchors[0, i], offsets[0, i], edges, errors.T[i])
        chances[:, i] = (np.exp(log_weight) * either_side(mean, s, gap[i], errors[:, i], angle[i])).sum(axis=2)
    return Between(np.minimum(chances[0], 1), chances[1], gap, spread_of_gap(gap, errors, angle))


def either_side(mean: Array, s: Array, gap: Array, errors: Array, angle: Array) -> Array:
    """Return the chances in order and reversed, for each component N(mean, s²) of Y less the lower bound's mean."""
    M1, M2 = errors[:, :, None]
    with np.errstate(all="ignore"):
        h, k = -mean / np.hypot(s, M1), (gap[:, None] - mean) / np.hypot(s, M2)
        return below_and_above(np.array([k, h]), np.array([h, k]), shared_angle(s, M1, M2, angle[:, None]))


def spread_of_gap(gap: Array, errors: Array, angle: Array) -> Array:
    """Return the sd of upper − lower, but no less than is lost in the rounding of the angle or of the gap."""
    middle = np.sqrt(errors[0] * errors[1])
    least = np.sqrt(EPSILON) * np.hypot(middle, np.sqrt(EPSILON) * gap)
    return np.asarray(np.maximum(np.hypot(errors[0] - errors[1], 2 * middle * np.sin(angle / 2)), least))
