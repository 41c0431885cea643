"""Two fits to the same rows: the angle between their errors, and what they do at one row. Derived, not proved.

With Q = u1·u2 = M1·M2·cos(angle), the residuals Z1 and Z2 share one ε and have Gaussian parts of covariance Q. The
coefficients θ1 and θ2 share one B, and their h1 and h2 have the correlation E η1η2/(M_η1·M_η2). Then

    Q = E (θ1 − B)(θ2 − B).

The right-hand side grows with Q no faster than Q does, so there is one root.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from qrcoverage._base._arguments import EPSILON, Array, Index
from qrcoverage._base._roots import Function, bracketed_root
from qrcoverage._base._running import blocks
from qrcoverage.model._law import Law
from ._numerics._normal import density
from ._numerics._quadrature import Ramp, angle_of, below_and_above, ramp_remainder, shared_angle
from ._numerics._systems import forward_differences, newton
from ._saddle._loss_side import ResidualLaw, dual_window
from ._saddle._saddle_point import Solved, converged_blocks, floored_scales

_LEAST_BLUR = 1e-150  # stands in for an error of 0

_DIFFERENCE = 1e-6  # of the angle; it leaves eight digits of the slope
# Near 0 the root moves by the error of the response over angle². Below this angle that would show in the seventh digit.
_CLOSE = 0.03
_BRACKET_TOLERANCE = 1e-10  # in the angle; finer than the error of the integrals that it depends on
_LEAST_ERROR = 1e-140  # the product of two smaller errors would underflow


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
        sd = np.hypot(s, end.error[:, None])
        eta = dual_window(end.mean, sd, end.kappa[:, None], end.tau[:, None])
        centre, width = -end.mean / sd, end.kappa[:, None] / sd
        means *= eta.clipped(1)
        slopes *= eta.powers[0] / width
        scale /= width
        ramps.append(np.array([centre + eta.start * width, centre + eta.end * width, width]))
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


def at_new_row(first: Solved, second: Solved, shifts: Array | float = 0.0) -> tuple[Between, Array]:
    """Return what the two fits do at a new row if each is moved by its shift, and the angle between their errors."""
    angle, ends = _error_angle(first, second), (first.solution, second.solution)
    anchors, offsets = np.array([end.anchor for end in ends]), np.array([end.offset for end in ends]) + shifts
    return between(first.setting.model.noise, anchors, offsets, np.exp([end.log_M_u for end in ends]), angle), angle


def _error_angle(first: Solved, second: Solved) -> Array:
    """Return the angle between the errors of the two fits at every point, or NaN. π/2 where one has no error."""
    angle = np.full(first.setting.gamma.size, np.nan)
    known = first.solution._replace(mismatch=first.solution.mismatch + second.solution.mismatch)

    def at(i: Index) -> list[Solved]:
        return [first.take(i), second.take(i)]

    for i in converged_blocks(first.setting, known):
        with np.errstate(all="ignore"):
            angle[i] = _by_newton(*at(i))
            if (close := i[np.isnan(angle[i])]).size:
                angle[close] = _by_bracketing(*at(close))
    return angle


def _by_newton(first: Solved, second: Solved) -> Array:
    """Return the angle, or NaN where it is too small for this method."""
    every, one, two = np.arange(first.setting.gamma.size), first.solution, second.solution
    response = _response(first, second, one.M_eta * two.M_eta, np.exp(one.log_M_u + two.log_M_u))
    root = newton(_FixedPoint(response, every), response(np.full(every.size, np.pi / 2), every)[None])
    return np.where(root.converged, (root.x + root.last_step)[0], np.nan)


def _by_bracketing(first: Solved, second: Solved) -> Array:
    """Return any angle. The norms are taken by the same rules as the products, so that their errors cancel."""
    every = np.arange(first.setting.gamma.size)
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
    duals, errors = _dual_product(first, second), _error_product(first, second)
    has_features = first.setting.gamma > 0
    have_errors = np.minimum(first.solution.log_M_u, second.solution.log_M_u) > np.log(_LEAST_ERROR)

    def response(angle: Array, i: Index) -> Array:
        of_duals = angle_of(duals(angle, i) / dual_norms[i])
        of_errors = angle_of(np.where(have_errors[i], errors(of_duals, i) / error_norms[i], 0))
        # As γ → 0 the penalty fades, and the errors follow the duals.
        return np.where(has_features[i], of_errors, of_duals)

    return response


def _error_product(first: Solved, second: Solved) -> Function:
    """Return E (θ1 − B)(θ2 − B) as a function of the angle between h1 and h2."""
    (setting, one), (other, two) = first, second
    xi = np.array([one.M_eta, two.M_eta]) / np.sqrt(np.where(setting.gamma > 0, setting.gamma, 1))
    return setting.penalty_side.overlap(other.penalty_side, np.array([one.log_omega, two.log_omega]), xi)


def _dual_product(first: Solved, second: Solved) -> Function:
    """Return E η1η2 as a function of the angle."""
    laws = []
    for setting, solution in (first, second):
        M_u, kappa, _ = floored_scales(setting, solution)
        laws.append(ResidualLaw(solution.anchor, solution.offset, M_u, kappa, setting.tau))
    return dual_product(first.setting.model.noise, *laws)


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
