"""Two fits to the same rows: the one more equation that gives the angle between their errors. Derived, not proved.

With Q = u1·u2 = M1·M2·cos(angle), the residuals Z1 and Z2 share one ε and have Gaussian parts of covariance Q. The
coefficients θ1 and θ2 share one B, and their h1 and h2 have the correlation E η1η2/(M_η1·M_η2). Then

    Q = E (θ1 − B)(θ2 − B).

The right-hand side grows with Q no faster than Q does, so there is one root.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import ndtr

from qrcoverage._base import EPSILON, Array, Index, blocks
from qrcoverage.asymptotics._numerics import (
    Function,
    Ramp,
    below_and_above,
    bracketed_root,
    density,
    forward_differences,
    newton,
    ramp_remainder,
    shared_angle,
    window,
)
from qrcoverage.asymptotics._saddle import SaddlePoint, Setting, converged_blocks, held_scales
from qrcoverage.model._internal import Law

_DIFFERENCE = 1e-6  # of the angle; it leaves eight digits of the slope
# Near 0 the root moves by the error of the response over angle². Below this angle that would show in the seventh digit.
_CLOSE = 0.03
_SAME = 16 * EPSILON  # a cosine this near to 1 is 1
_BRACKET_TOLERANCE = 1e-10
_LEAST_ERROR = 1e-140  # the product of two smaller errors would underflow
_LEAST_BLUR = 1e-150  # stands in for an error of 0

Solved: TypeAlias = tuple[Setting, SaddlePoint]


def error_angle(first: Solved, second: Solved) -> Array:
    """Return the angle between the errors of the two fits at every point, or NaN. π/2 where one has no error."""
    angle = np.full(first[0].gamma.size, np.nan)
    known = first[1]._replace(mismatch=first[1].mismatch + second[1].mismatch)

    def at(i: Index) -> list[Solved]:
        return [(setting.take(i), solved.take(i)) for setting, solved in (first, second)]

    for i in converged_blocks(first[0], known):
        with np.errstate(all="ignore"):
            angle[i] = _by_newton(*at(i))
            if (close := i[np.isnan(angle[i])]).size:
                angle[close] = _by_bracketing(*at(close))
    return angle


def _by_newton(first: Solved, second: Solved) -> Array:
    """Return the angle, or NaN where it is too small for this method."""
    every, one, two = np.arange(first[0].gamma.size), first[1], second[1]
    response = _response(first, second, one.M_eta * two.M_eta, np.exp(one.log_M_u + two.log_M_u))
    root = newton(_FixedPoint(response, every), response(np.full(every.size, np.pi / 2), every)[None])
    return np.where(root.converged, (root.x + root.last_step)[0], np.nan)


def _by_bracketing(first: Solved, second: Solved) -> Array:
    """Return any angle. The norms are taken by the same rules as the products, so that their errors cancel."""
    every = np.arange(first[0].gamma.size)
    low, high = np.zeros(every.size), np.full(every.size, np.pi)
    dual_norms, error_norms = (
        np.sqrt(product(first, first)(low, every)) * np.sqrt(product(second, second)(low, every))
        for product in (_dual_product, _error_product)
    )
    response = _response(first, second, dual_norms, error_norms)

    def mismatch(angle: Array, i: Index) -> Array:
        return angle - response(angle, i)

    return bracketed_root(mismatch, low, high, mismatch(low, every), mismatch(high, every), _BRACKET_TOLERANCE)


def _response(first: Solved, second: Solved, dual_norms: Array, error_norms: Array) -> Function:
    """Return the map from an angle between the errors, through the duals and the penalty, to the one it implies."""
    dual_product, error_product = _dual_product(first, second), _error_product(first, second)
    has_features = first[0].gamma > 0
    have_errors = np.minimum(first[1].log_M_u, second[1].log_M_u) > np.log(_LEAST_ERROR)

    def response(angle: Array, i: Index) -> Array:
        of_duals = _angle(dual_product(angle, i) / dual_norms[i])
        of_errors = _angle(np.where(have_errors[i], error_product(of_duals, i) / error_norms[i], 0))
        # As γ → 0 the penalty fades, and the errors follow the duals.
        return np.where(has_features[i], of_errors, of_duals)

    return response


def _angle(cosine: Array) -> Array:
    return np.asarray(np.arccos(np.where(cosine > 1 - _SAME, 1, np.maximum(cosine, -1))))


def _error_product(first: Solved, second: Solved) -> Function:
    """Return E (θ1 − B)(θ2 − B) as a function of the angle between h1 and h2."""
    (setting, one), (other, two) = first, second
    xi = np.array([one.M_eta, two.M_eta]) / np.sqrt(np.where(setting.gamma > 0, setting.gamma, 1))
    return setting.penalty.overlap(other.penalty, np.array([one.log_omega, two.log_omega]), xi)


def _dual_product(first: Solved, second: Solved) -> Function:
    """Return E η1η2 as a function of the angle."""
    (M1, kappa1, _), (M2, kappa2, _) = held_scales(*first), held_scales(*second)
    one, two = first[1], second[1]
    shift = (two.anchor - one.anchor) + (two.offset - one.offset)
    taus, windows = (first[0].tau[:, None], second[0].tau[:, None]), np.array([-1.0, 0.0])
    edges = np.hstack([(taus[0] + windows) * kappa1[:, None], shift[:, None] + (taus[1] + windows) * kappa2[:, None]])
    blurs = np.column_stack([M1, M1, M2, M2])
    log_weight, mean, s = np.broadcast_arrays(*first[0].noise.components(one.anchor, one.offset, edges, blurs))

    weight, ramps = np.exp(log_weight), []
    means, slopes, scale = np.ones((3, *mean.shape))
    for tau, M_u, kappa, centre in ((taus[0], M1, kappa1, -mean), (taus[1], M2, kappa2, shift[:, None] - mean)):
        sd = np.hypot(s, M_u[:, None])
        centre, width = centre / sd, kappa[:, None] / sd
        part = window(centre, width, 1 - tau, tau)
        means *= tau * part.above - (1 - tau) * part.below + part.first
        slopes *= np.exp(part.log_inside) / width
        scale /= width
        ramps.append(np.array([centre - (1 - tau) * width, centre + tau * width, width]))
    constant = (weight * means).sum(axis=1)

    def product(angle: Array, i: Index) -> Array:
        between = shared_angle(s[i], M1[i, None], M2[i, None], angle[:, None])
        rest = ramp_remainder(Ramp(*ramps[0][:, i]), Ramp(*ramps[1][:, i]), between)
        total: Array = constant[i] + (weight[i] * (slopes[i] * np.cos(between) + scale[i] * rest)).sum(axis=1)
        return total

    return product


@dataclass(frozen=True)
class _FixedPoint:
    """angle = response(angle) at some of the points, as a system for Newton's method."""

    response: Function
    points: Index

    def take(self, index: Index) -> Self:
        return replace(self, points=self.points[index])

    def linearise(self, x: Array) -> tuple[Array, Array]:
        def mismatch(angle: Array) -> Array:
            inside = np.where((angle[0] > _CLOSE) & (angle[0] < np.pi), angle[0], np.nan)
            return angle - self.response(inside, np.tile(self.points, 2))

        return forward_differences(mismatch, x, np.full_like(x, _DIFFERENCE))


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
    M1, M2 = errors
    chances = np.full((2, angle.size), np.nan)
    known = np.flatnonzero(np.isfinite(angle))
    for part in blocks(known.size, noise.size):
        i = known[part]
        edges = np.column_stack([0 * gap[i], gap[i]])
        log_weight, mean, s = noise.components(anchors[0, i], offsets[0, i], edges, errors.T[i])
        with np.errstate(all="ignore"):
            h, k = -mean / np.hypot(s, M1[i, None]), (gap[i, None] - mean) / np.hypot(s, M2[i, None])
            shared = shared_angle(s, M1[i, None], M2[i, None], angle[i, None])
            both = below_and_above(np.array([k, h]), np.array([h, k]), shared)
        chances[:, i] = (np.exp(log_weight) * both).sum(axis=2)
    # A smaller spread than this is lost in the rounding of the angle or of the gap.
    least = np.sqrt(EPSILON) * np.hypot(np.sqrt(M1 * M2), np.sqrt(EPSILON) * gap)
    gap_sd = np.maximum(np.hypot(M1 - M2, 2 * np.sqrt(M1 * M2) * np.sin(angle / 2)), least)
    return Between(np.minimum(chances[0], 1), chances[1], gap, gap_sd)
