"""The coverage as the adjustment grows without bound. Each limit is a program of its own, solved as such.

These are the plateaus of the paper's Figures 2 and 4, which it measures and does not compute.

As the level goes to 1, the duals divided by 1 − τ are clipped from below only, and the penalty, which now outweighs the
loss, confines the coefficients to the set where it is least. As a fixed intercept c grows, everything measured in
units of c sees no noise, no signal, and only the slopes that the penalty has at infinity.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from qrcoverage._base import Array
from qrcoverage.asymptotics._numerics import upper_tail
from qrcoverage.asymptotics._saddle import (
    Setting,
    interpolates,
    one_sided_dual_moments,
    saddle_point,
)
from qrcoverage.model._internal import MOMENT_MARGIN, ZERO


def ceiling(setting: Setting, method: str, side: Array) -> Array:
    """Return the limit of the coverage as the adjustment goes up (`side` 1) or down (−1). NaN if the solver fails."""
    coverage = (side + 1) / 2
    solvable = setting.is_solvable
    if method == "additive":  # no bounded set of coefficients can make up for an infinite intercept
        interpolating = interpolates(setting.gamma, setting.penalty, lambda i: np.full(i.size, np.inf))
        solvable = ~(setting.error_lacks_moment(2) | interpolating)
    i = np.flatnonzero((setting.gamma > 0) & solvable)
    if i.size:
        coverage[i] = (_level_limit if method == "level" else _additive_limit)(setting.take(i), side[i])
    return np.where(solvable, coverage, np.nan)


def _level_limit(setting: Setting, side: Array) -> Array:
    coverage = (side + 1) / 2
    limit, unbounded_fraction, is_flat = setting.penalty.strong_limit()

    # An outer tail with no variance makes M_u infinite, so that Z is Gaussian and its window has a closed form.
    infinite_variance = np.where(side > 0, *setting.noise.tail_indices[::-1]) <= 2 + MOMENT_MARGIN
    i = np.flatnonzero(is_flat & infinite_variance & (unbounded_fraction > 0))
    p = unbounded_fraction[i] * setting.gamma[i]
    coverage[i] = ndtr(side[i] * (-ndtri(p) + p * upper_tail(-ndtri(p))[1]))

    i = np.flatnonzero(is_flat & ~infinite_variance)
    if i.size:
        # The level now only says which side is clipped. This one puts the start of the search in the right place.
        level = 0.5 + side[i] * (0.5 - np.minimum(setting.gamma[i], 1) / 4)
        limiting = replace(replace(setting, penalty=limit).take(i), tau=level)
        equations = replace(limiting.equations(), moments=one_sided_dual_moments)
        coverage[i] = saddle_point(limiting, strict=False, equations=equations).coverage
    return coverage


def _additive_limit(setting: Setting, side: Array) -> Array:
    coverage = (side + 1) / 2
    limit, has_finite_slope = setting.penalty.recession_limit()
    i = np.flatnonzero(has_finite_slope)
    if i.size:
        limiting = replace(setting, noise=ZERO, signal=ZERO, penalty=limit, intercept=side).take(i)
        coverage[i] = saddle_point(limiting, strict=False).coverage
    return coverage
