"""Getting to know a user's own penalty: checking it, scaling it, and finding its kinks and its limits."""

import numpy as np
from numpy.polynomial import chebyshev

from qrcoverage._base import Array, InvalidTypeError, InvalidValueError, Remedy
from qrcoverage.model import Penalty
from qrcoverage.model._internal import Law, MixtureLaw

_MAX_CORNERS = 200  # each adds panels to every integral; more than this are the noise of an inexact prox
# Where a prox is tried: from −74 to 74, and under a weak, a middling and a strong penalty.
_TRIAL_POINTS, _TRIAL_STEPS = np.sinh(np.linspace(-5, 5, 24)), np.array([0.01, 0.7, 30.0])
_NEARBY = np.array([-1e-3, 1e-3])
# What a tangent may exceed r by: a hundred times the error of a prox that is found by iteration, and that of a value.
_PROX_SLACK, _VALUE_SLACK, _LEAST_DISTANCE = 1e-7, 1e-9, 1e-6
_KNOTS = np.exp(np.arange(-60, 61) / 2 + 0.1)  # kinks are looked for from 1e-13 to 1e13
_ROUGHNESS = 1e-14  # relative; a polynomial fits a smooth piece more closely than this
_SAME_KINK = 1e-9  # relative; one kink can be found twice, this close together
_SMOOTH_HALVINGS, _MOST_HALVINGS = 6, 50  # a smooth piece is fitted by the first, and floats run out at the second
# Slopes are read at two distances, in powers of two so that nothing rounds. One that still grows there is infinite.
_FAR_STEPS, _STEEPEST, _SETTLED, _FLAT = np.array([[2.0**40], [2.0**80]]), 2.0**20, 1e-6, 1e-9


def check_prox(penalty: Penalty) -> None:
    """Raise unless `prox` is the proximal map of `value` at some trial points, since a mismatch would go unseen."""
    x, step = np.broadcast_arrays(_TRIAL_POINTS[:, None], _TRIAL_STEPS)
    name = type(penalty).__name__
    try:
        b = np.asarray(penalty.prox(x.copy(), step.copy()), dtype=np.float64)
        value = np.asarray(penalty.value(b), dtype=np.float64)
        several = np.size(penalty.value(np.zeros(1))) > 1
    except (TypeError, ValueError) as error:
        raise InvalidTypeError(
            f"must accept NumPy arrays in {name}.prox(x, step) and .value(b), but raised: {error}", argument="penalty"
        ) from error
    if several:
        raise InvalidTypeError(
            f"must have a single strength, and this {name} has several",
            argument="penalty",
            remedies=[Remedy("for an array, use {}(penalty, array)", "ScaledPenalty")],
        )
    if b.shape != x.shape or value.shape != x.shape or not np.isfinite(b + value).all():
        raise InvalidValueError(
            f"must return one finite number for each entry that {name}.prox and .value are given", argument="penalty"
        )
    # (x − b)/step must be a subgradient at b: its tangent lies under r, both nearby and at the other trial points.
    others = np.concatenate([b[..., None] + _NEARBY, np.broadcast_to(b.ravel(), (*b.shape, b.size))], 2)
    rise = ((x - b) / step)[..., None] * (others - b[..., None])
    with np.errstate(all="ignore"):
        excess = np.asarray(penalty.value(others)) - value[..., None] - rise
    slack = _PROX_SLACK * ((1 + np.abs(x)) / step)[..., None] * (np.abs(others - b[..., None]) + _LEAST_DISTANCE)
    wrong = (excess < -slack - _VALUE_SLACK * (np.abs(value[..., None]) + np.abs(rise))).any(axis=2)
    if wrong.any():
        raise InvalidValueError(
            f"is inconsistent: {name}.prox({x[wrong][0]:.4g}, {step[wrong][0]:g}) = {b[wrong][0]:.6g} is not the "
            "proximal map of a convex value(b)",
            argument="penalty",
            remedies=["return argmin_b value(b) + (x − b)²/(2·step)"],
        )


def needed_corners(penalty: Penalty, signal: Law) -> tuple[Array, Array]:
    """Return the `corners` for an integral over the signal. A mixture can do without, but is slower then."""
    found = corners(penalty)
    if found is None and isinstance(signal, MixtureLaw):
        return np.zeros(0), np.zeros(0)
    if found is None:
        raise InvalidValueError(
            f"must have a prox that is exact to rounding and has at most {_MAX_CORNERS} kinks to be used with a "
            f"scipy.stats signal, and {type(penalty).__name__} has not",
            argument="penalty",
            remedies=[Remedy("give the signal as a {} instead", "GaussianMixture")],
        )
    return found


def corners(penalty: Penalty) -> tuple[Array, Array] | None:
    """Return the points (b, v) at which the graph of the subdifferential, v ∈ ∂r(b), is not smooth.

    The prox has its kinks at b + step·v for every step, so they are found once, at step 1, by halving the panels on
    which no polynomial fits it. The result is None for a prox that is too rough.
    """
    t = chebyshev.chebpts2(16)
    to_last_coefficients = np.linalg.inv(chebyshev.chebvander(t, 15))[-3:].T
    # Knots in an irrational ratio, because a kink exactly on a knot would go unseen, and kinks favour round numbers.
    knots = _KNOTS
    middle, half = np.outer([-1, 1], (knots[1:] + knots[:-1]) / 2).ravel(), np.tile(np.diff(knots) / 2, 2)
    found = [np.zeros(1)]
    for halving in range(_MOST_HALVINGS):
        x = middle[:, None] + half[:, None] * t
        rough = np.abs(penalty.prox(x, np.ones_like(x)) @ to_last_coefficients).max(axis=1) > _ROUGHNESS * np.abs(
            middle
        )
        if halving > _SMOOTH_HALVINGS:
            ended = ~rough.reshape(2, -1).any(axis=0)
            found.append(middle.reshape(2, -1).mean(axis=0)[ended])
        if not 0 < rough.sum() <= 10 * _MAX_CORNERS:
            break
        half = np.tile(half[rough] / 2, 2)
        middle = np.tile(middle[rough], 2) + half * np.repeat([-1, 1], rough.sum())
    x = np.concatenate(found)
    if rough.any() or x.size > _MAX_CORNERS:
        return None
    b = np.asarray(penalty.prox(x, np.ones_like(x)), dtype=np.float64)
    return b, x - b


def flat_values(penalty: Penalty) -> Array:
    """Return the values on which the prox is flat between two of its kinks: the kinks and the bounds of r itself."""
    b, subgradient = corners(penalty) or (np.zeros(1), np.zeros(1))
    kinks = np.unique(np.r_[-_KNOTS[-1], b + subgradient, _KNOTS[-1]])
    is_wide = np.diff(kinks) > _SAME_KINK * np.abs(kinks[1:])
    x = (kinks[:-1] + np.diff(kinks) * np.array([[1 / 3], [2 / 3]]))[:, is_wide]
    left, right = penalty.prox(x, np.ones_like(x))
    return np.asarray(np.unique(left[left == right]) + 0.0)


def slopes_at_infinity(penalty: Penalty) -> tuple[float, float]:
    """Return the limits of r′(b) as b → ∓∞, read off the prox, whose value cannot overflow."""
    step = _FAR_STEPS * np.ones(2)
    x = step * np.array([-1, 1]) * _STEEPEST
    with np.errstate(all="ignore"):
        near, far = (x - penalty.prox(x, step)) / step
    settled = (np.abs(far - near) <= _SETTLED * np.abs(far) + _FLAT) & (np.abs(far) < _STEEPEST / 2)
    lower, upper = np.where(settled, far, [-np.inf, np.inf])
    return lower, upper
