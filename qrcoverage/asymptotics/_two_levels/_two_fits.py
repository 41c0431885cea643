"""Two fits to the same rows: the one more equation that gives the angle between their errors. Derived, not proved.

With Q = u1·u2 = M1·M2·cos(angle), the residuals Z1 and Z2 share one ε and have Gaussian parts of covariance Q. The
coefficients θ1 and θ2 share one B, and their h1 and h2 have the correlation E η1η2/(M_η1·M_η2). Then

    Q = E (θ1 − B)(θ2 − B).

The right-hand side grows with Q no faster than Q does, so there is one root.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qrcoverage._base import Array, Index
from qrcoverage.asymptotics._numerics import (
    Function,
    angle_of,
    bracketed_root,
    forward_differences,
    newton,
)
from qrcoverage.asymptotics._saddle import ResidualLaw, Solved, converged_blocks, floored_scales
from qrcoverage.asymptotics._two_levels._one_row_two_fits import Between, between, dual_product

_DIFFERENCE = 1e-6  # of the angle; it leaves eight digits of the slope
# Near 0 the root moves by the error of the response over angle². Below this angle that would show in the seventh digit.
_CLOSE = 0.03
_BRACKET_TOLERANCE = 1e-10  # in the angle; finer than the error of the integrals that it depends on
_LEAST_ERROR = 1e-140  # the product of two smaller errors would underflow


def at_new_row(first: Solved, second: Solved, shifts: Array | float = 0.0) -> tuple[Between, Array]:
    """Return what the two fits do at a new row if each is moved by its shift, and the angle between their errors."""
    angle, ends = _error_angle(first, second), (first.solution, second.solution)
    anchors, offsets = np.array([end.anchor for end in ends]), np.array([end.offset for end in ends]) + shifts
    return between(first.setting.noise, anchors, offsets, np.exp([end.log_M_u for end in ends]), angle), angle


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
    return setting.penalty.overlap(other.penalty, np.array([one.log_omega, two.log_omega]), xi)


def _dual_product(first: Solved, second: Solved) -> Function:
    """Return E η1η2 as a function of the angle."""
    laws = []
    for setting, solution in (first, second):
        M_u, kappa, _ = floored_scales(setting, solution)
        laws.append(ResidualLaw(solution.anchor, solution.offset, M_u, kappa, setting.tau))
    return dual_product(first.setting.noise, *laws)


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
