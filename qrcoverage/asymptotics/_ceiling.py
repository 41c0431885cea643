"""The coverage in the limit of an endless adjustment. Each limit is a program of its own, solved as such.

As the level goes to 1, the duals divided by 1 − τ are clipped from below only, and the penalty, which now outweighs the
loss, confines the coefficients to the set where it is least. As a fixed intercept c grows, everything measured in
units of c sees no noise, no signal, and only the slopes that the penalty has at infinity.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from qrcoverage.asymptotics._loss_side import one_sided_dual_moments
from qrcoverage.asymptotics._normal import beyond
from qrcoverage.asymptotics._own_penalty import least_set
from qrcoverage.asymptotics._penalty_side import ElasticSide, PenaltySide
from qrcoverage.asymptotics._prox_side import ProxSide
from qrcoverage.asymptotics._setting import Setting
from qrcoverage.asymptotics._solution import solution
from qrcoverage.model._checks import Array
from qrcoverage.model._laws import ZERO
from qrcoverage.model._penalties import Penalty


def ceiling(setting: Setting, method: str, side: Array) -> Array:
    """Return the limit of the coverage as the adjustment goes up (`side` 1) or down (−1). NaN if the solver fails."""
    coverage = (side + 1) / 2
    i = np.flatnonzero((setting.gamma > 0) & ~setting.interpolates)
    if i.size:
        coverage[i] = (_level_limit if method == "level" else _additive_limit)(setting.take(i), side[i])
    return np.where(setting.interpolates, np.nan, coverage)


def _level_limit(setting: Setting, side: Array) -> Array:
    penalty, coverage = setting.penalty, (side + 1) / 2
    if isinstance(penalty, ProxSide):
        lower, upper = least_set(penalty.penalty)
        limit: PenaltySide = ProxSide.of(setting.signal, _Confined(lower, upper), penalty.factor)
        free_share = np.full(side.size, np.isinf([lower, upper]).mean())
        is_free = np.full(side.size, upper - lower > 1e-6)
    else:
        limit, free_share, is_free = penalty, np.ones(side.size), penalty.is_absent

    # An outer tail with no variance makes M_u infinite, so that Z is Gaussian and its window has a closed form.
    swamped = np.where(side > 0, *setting.noise.tail_indices[::-1]) <= 2.001
    i = np.flatnonzero(is_free & swamped & (free_share > 0))
    p = free_share[i] * setting.gamma[i]
    coverage[i] = ndtr(side[i] * (-ndtri(p) + p * beyond(-ndtri(p))[1]))

    i = np.flatnonzero(is_free & ~swamped)
    if i.size:
        # The level now only says which side is clipped. This one puts the start of the search in the right place.
        level = 0.5 + side[i] * (0.5 - np.minimum(setting.gamma[i], 1) / 4)
        limiting = replace(replace(setting, penalty=limit).take(i), tau=level)
        equations = replace(limiting.equations(), moments=one_sided_dual_moments)
        coverage[i] = solution(limiting, strict=False, equations=equations).coverage
    return coverage


def _additive_limit(setting: Setting, side: Array) -> Array:
    penalty, coverage = setting.penalty, (side + 1) / 2
    if isinstance(penalty, ProxSide):
        lower, upper = penalty.slopes
        limit: PenaltySide = ProxSide.of(ZERO, _Linear(lower, upper), penalty.factor)
        is_free = np.full(side.size, np.isfinite(lower) or np.isfinite(upper))
    else:
        assert isinstance(penalty, ElasticSide)
        limit, is_free = replace(penalty, signal=ZERO), penalty.l2 == 0
    i = np.flatnonzero(is_free)
    if i.size:
        limiting = replace(setting, noise=ZERO, signal=ZERO, penalty=limit, intercept=side).take(i)
        coverage[i] = solution(limiting, strict=False).coverage
    return coverage


@dataclass(frozen=True)
class _Confined(Penalty):
    """The constraint lower ≤ b ≤ upper."""

    lower: float
    upper: float

    def value(self, b: ArrayLike) -> Array:
        return np.where(self.prox(b, 1) == b, 0, np.inf)

    def prox(self, x: ArrayLike, step: ArrayLike) -> Array:
        return np.clip(np.asarray(x, dtype=np.float64), self.lower, self.upper)


@dataclass(frozen=True)
class _Linear(Penalty):
    """The penalty with the slope `lower` left of zero and `upper` right of it. Either may be infinite."""

    lower: float
    upper: float

    def value(self, b: ArrayLike) -> Array:
        b = np.asarray(b, dtype=np.float64)
        r: Array = b * np.where(b > 0, self.upper, np.where(b < 0, self.lower, 0))
        return r

    def prox(self, x: ArrayLike, step: ArrayLike) -> Array:
        x, step = np.asarray(x, dtype=np.float64), np.asarray(step, dtype=np.float64)
        b: Array = x - np.clip(x, self.lower * step, self.upper * step)
        return b
