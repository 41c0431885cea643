"""Getting to know a user's own penalty: checking it, scaling it, and finding its kinks and its limits."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from qrcoverage.model._checks import Array
from qrcoverage.model._law import Law
from qrcoverage.model._laws import MixtureLaw
from qrcoverage.model._penalties import Penalty

_MAX_CORNERS = 200


@dataclass(frozen=True, eq=False)
class Scaled(Penalty):
    """The penalty factor·r(b). For the theory, `factor` may be an array."""

    penalty: Penalty
    factor: float | Array

    def value(self, b: ArrayLike) -> Array:
        """Return factor·r(b)."""
        return self.factor * self.penalty.value(b)

    def prox(self, x: ArrayLike, step: ArrayLike) -> Array:
        """Return prox_r(x; factor·step)."""
        return self.penalty.prox(x, self.factor * np.asarray(step, dtype=np.float64))


def check_prox(penalty: Penalty) -> None:
    """Raise unless `prox` is the proximal map of `value` at some trial points, since a mismatch would go unseen."""
    x, step = np.broadcast_arrays(np.sinh(np.linspace(-5, 5, 24))[:, None], np.array([0.01, 0.7, 30.0]))
    name = type(penalty).__name__
    try:
        b = np.asarray(penalty.prox(x.copy(), step.copy()), dtype=np.float64)
        value = np.asarray(penalty.value(b), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"penalty: {name}.prox(x, step) and .value(b) must accept NumPy arrays ({error})") from error
    if b.shape != x.shape or value.shape != x.shape or not np.isfinite(b + value).all():
        raise ValueError(f"penalty: {name}.prox and .value must return one finite number for each entry they are given")
    # (x − b)/step must be a subgradient at b: its tangent lies under r, both nearby and at the other trial points.
    others = np.concatenate([b[..., None] + np.array([-1e-3, 1e-3]), np.broadcast_to(b.ravel(), (*b.shape, b.size))], 2)
    rise = ((x - b) / step)[..., None] * (others - b[..., None])
    with np.errstate(all="ignore"):
        excess = np.asarray(penalty.value(others)) - value[..., None] - rise
    slack = 1e-7 * ((1 + np.abs(x)) / step)[..., None] * (np.abs(others - b[..., None]) + 1e-6)
    wrong = (excess < -slack - 1e-9 * (np.abs(value[..., None]) + np.abs(rise))).any(axis=2)
    if wrong.any():
        raise ValueError(
            f"penalty: {name}.prox({x[wrong][0]:.4g}, {step[wrong][0]:g}) = {b[wrong][0]:.6g} is not the proximal map "
            "of a convex value(b); it must return argmin_b value(b) + (x − b)²/(2·step)"
        )


def corners(penalty: Penalty, signal: Law) -> tuple[Array, Array]:
    """Return the points (b, v) at which the graph of the subdifferential, v ∈ ∂r(b), is not smooth.

    The prox has its kinks at b + step·v for every step, so they are found once, at step 1, by halving the panels on
    which no polynomial fits it. A mixture `signal` is integrated without them, so then none are looked for.
    """
    if isinstance(signal, MixtureLaw):
        return np.zeros(0), np.zeros(0)
    t = chebyshev.chebpts2(16)
    to_last_coefficients = np.linalg.inv(chebyshev.chebvander(t, 15))[-3:].T
    # Knots in an irrational ratio, because a kink exactly on a knot would go unseen, and kinks favour round numbers.
    knots = np.exp(np.arange(-60, 61) / 2 + 0.1)
    middle, half = np.outer([-1, 1], (knots[1:] + knots[:-1]) / 2).ravel(), np.tile(np.diff(knots) / 2, 2)
    found = [np.zeros(1)]
    for halving in range(50):
        x = middle[:, None] + half[:, None] * t
        rough = np.abs(penalty.prox(x, np.ones_like(x)) @ to_last_coefficients).max(axis=1) > 1e-14 * np.abs(middle)
        if halving > 6:
            ended = ~rough.reshape(2, -1).any(axis=0)
            found.append(middle.reshape(2, -1).mean(axis=0)[ended])
        if not 0 < rough.sum() <= 10 * _MAX_CORNERS:
            break
        half = np.tile(half[rough] / 2, 2)
        middle = np.tile(middle[rough], 2) + half * np.repeat([-1, 1], rough.sum())
    x = np.concatenate(found)
    if rough.any() or x.size > _MAX_CORNERS:
        raise ValueError(
            f"penalty: {type(penalty).__name__}.prox must be exact to rounding and have at most {_MAX_CORNERS} kinks "
            "to be used with a scipy.stats signal; give the signal as a GaussianMixture instead"
        )
    b = np.asarray(penalty.prox(x, np.ones_like(x)), dtype=np.float64)
    return b, x - b


def least_set(penalty: Penalty) -> tuple[float, float]:
    """Return the ends of the interval on which the penalty is least."""
    with np.errstate(all="ignore"):
        centre = np.asarray(penalty.prox(np.zeros(2), np.full(2, 1e30)))
        least, direction = penalty.value(centre), np.array([-1.0, 1.0])
        log_reach = np.zeros(2)
        for half in 20 * 0.5 ** np.arange(56):
            log_reach += np.where(penalty.value(centre + direction * np.exp(log_reach)) <= least, half, -half)
    lower, upper = centre + direction * np.where(log_reach > 39, np.inf, np.exp(log_reach))
    return lower, upper


def slopes_at_infinity(penalty: Penalty) -> tuple[float, float]:
    """Return the limits of r′(b) as b → ∓∞, read off the prox, whose value cannot overflow."""
    step = np.array([[2.0**40], [2.0**80]]) * np.ones(2)
    x = step * np.array([-1, 1]) * 2.0**20
    with np.errstate(all="ignore"):
        near, far = (x - penalty.prox(x, step)) / step
    settled = (np.abs(far - near) <= 1e-6 * np.abs(far) + 1e-9) & (np.abs(far) < 2.0**19)
    lower, upper = np.where(settled, far, [-np.inf, np.inf])
    return lower, upper
