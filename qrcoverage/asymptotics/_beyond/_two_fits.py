"""Two fits to the same rows: the one more equation that gives the angle between their errors. Derived, not proved.

With Q = u1·u2 = M1·M2·cos(angle), the residuals Z1 and Z2 share one ε and have Gaussian parts of covariance Q. The
coefficients θ1 and θ2 share one B, and their h1 and h2 have the correlation E η1η2/(M_η1·M_η2). Then

    Q = E (θ1 − B)(θ2 − B).

The right-hand side grows with Q no faster than Q does, so there is one root.
"""

from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np

from qrcoverage._base import Array, Index
from qrcoverage.asymptotics._beyond._one_row_two_fits import Clipped, product_of_duals
from qrcoverage.asymptotics._numerics import (
    Function,
    angle_of,
    bracketed_root,
    forward_differences,
    newton,
)
from qrcoverage.asymptotics._saddle import SaddlePoint, Setting, converged_blocks, held_scales

_DIFFERENCE = 1e-6  # of the angle; it leaves eight digits of the slope
# Near 0 the root moves by the error of the response over angle². Below this angle that would show in the seventh digit.
_CLOSE = 0.03
_BRACKET_TOLERANCE = 1e-10
_LEAST_ERROR = 1e-140  # the product of two smaller errors would underflow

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
    duals, errors = _dual_product(first, second), _error_product(first, second)
    has_features = first[0].gamma > 0
    have_errors = np.minimum(first[1].log_M_u, second[1].log_M_u) > np.log(_LEAST_ERROR)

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

    ends = Clipped(first[0].tau, mean, M1, kappa1), Clipped(second[0].tau, mean - shift[:, None], M2, kappa2)
    return product_of_duals(np.exp(log_weight), s, *ends)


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
