"""The mean and the standard deviation of the coverage of a fit to n rows. Derived and observed, not proved.

The standard deviation is that of `_linear_response.py`. The mean is the limit at γ = d/n with a correction of order
1/n, which depends on how the intercept is treated:

- If it is fitted and there is no penalty, it is one more column, so the mean is the limit at γ = (d + 1)/n.
- If it is fitted beside penalised slopes, it costs (τ − ½)/n of coverage, as any unpenalised column does.
- If it is fixed, the coverage is averaged over the fluctuations of the estimation error.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qrcoverage._base import Array, Mask
from qrcoverage.asymptotics._finite_sample._linear_response import Spread, spread
from qrcoverage.asymptotics._saddle import CHECK_THE_PROX, SaddlePoint, Setting, Solved, saddle_point
from qrcoverage.model import ConvergenceError
from qrcoverage.model._internal import KEEP_OTHER_POINTS, rank

_NODES, _WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6  # Gauss–Hermite; exact to fifth order


class CoverageMoments(NamedTuple):
    """The saddle point at γ = d/n, the mean and the sd of the coverage at n, and the spread around that limit."""

    limit: SaddlePoint
    mean: Array
    sd: Array
    spread: Spread


def coverage_moments(setting: Setting, n: Array, d: Array, *, strict: bool) -> CoverageMoments:
    """Return the moments at each point of a setting whose γ is d/n."""
    every, counted = np.arange(n.size), np.flatnonzero(_counts_intercept(setting, n, d))
    # Solving both aspect ratios in one call costs hardly more than solving one.
    both = replace(setting.take(np.r_[every, counted]), gamma=np.r_[setting.gamma, ((d + 1) / n)[counted]])
    solutions = saddle_point(both, strict=strict)
    limit = solutions.take(every)

    around = spread(setting, limit, d)
    failed = ~np.isfinite(around).all(axis=0)
    if strict and failed.any():
        raise ConvergenceError(
            f"the spread could not be computed at {setting.describe(int(np.argmax(failed)))}",
            remedies=["check that the noise has some density at the fit", CHECK_THE_PROX, KEEP_OTHER_POINTS],
        )

    sd = around.coverage / np.sqrt(n)
    if setting.intercept is None:
        with_intercept = every.copy()
        with_intercept[counted] = n.size + np.arange(counted.size)
        mean = _mean_at_fitted_intercept(setting, solutions.take(with_intercept), n, d)
        sd = np.where(d == 0, intercept_alone(n, setting.tau)[1], sd)
    else:
        mean = _mean_at_fixed_intercept(setting, limit, around.M_u / np.sqrt(n))
    mean = np.where(failed, np.nan, np.clip(mean, 0, 1))
    # No variable between 0 and 1 varies more than a Bernoulli one with the same mean.
    return CoverageMoments(limit, mean, np.minimum(sd, np.sqrt(mean * (1 - mean))), around)


def mean_coverage(setting: Setting, n: Array, d: Array) -> tuple[Array, Solved]:
    """Return the mean alone for a fitted intercept, and the limit that it is read from."""
    counted = replace(setting, gamma=(d + _counts_intercept(setting, n, d)) / n)
    solution = saddle_point(counted, strict=False)
    return np.clip(_mean_at_fitted_intercept(setting, solution, n, d), 0, 1), Solved(counted, solution)


def intercept_alone(n: Array, tau: Array) -> tuple[Array, Array]:
    """Return the exact mean and sd of the coverage with d = 0, where `fit` puts the intercept on an order statistic."""
    mean = np.where(tau >= 0.5, rank(n, tau), n + 1 - rank(n, 1 - tau)) / (n + 1)
    return mean, np.sqrt(mean * (1 - mean) / (n + 2))


def _counts_intercept(setting: Setting, n: Array, d: Array) -> Mask:
    """Tell where the mean is the limit at γ = (d + 1)/n."""
    return np.asarray(setting.penalty.is_absent & (d > 0) & (d + 1 < n) & (setting.intercept is None))


def _mean_at_fitted_intercept(setting: Setting, solution: SaddlePoint, n: Array, d: Array) -> Array:
    """Return the mean, given the solution at (d + 1)/n where `_counts_intercept` says so, and at d/n elsewhere."""
    tau = setting.tau
    unpenalised = np.where(d + 1 < n, solution.coverage, 0.5)  # a fit through all its rows errs either way alike
    # Under a very strong penalty only the intercept is fitted, and the mean is that of a sample quantile. The number
    # of rows that the slopes interpolate is about Poisson, which gives the probability of that case.
    no_slopes = np.exp(-d * np.exp(solution.log_omega + solution.log_kappa))
    correction = no_slopes * (intercept_alone(n, tau)[0] - tau) - (1 - no_slopes) * (tau - 0.5) / n
    return np.where(setting.penalty.is_absent & (d > 0), unpenalised, solution.coverage + correction)


def _mean_at_fixed_intercept(setting: Setting, solution: SaddlePoint, M_u_sd: Array) -> Array:
    """Average the coverage over log M_u, whose mean falls short of the limit by 1 − p times its variance.

    That shortfall is exact for least squares, with p = γ. Here it is observed.
    """
    coverage, M_u = solution.coverage.copy(), np.exp(solution.log_M_u)
    i = np.flatnonzero((M_u > 0) & (M_u_sd > 0))
    sd = np.minimum(M_u_sd[i], M_u[i]) / M_u[i]
    interpolated = setting.gamma[i] * np.exp(solution.log_omega[i] + solution.log_kappa[i])
    errors = M_u[i] * np.exp(sd * _NODES[:, None] - (1 - interpolated) * sd**2)
    anchors = np.tile(solution.anchor[i], _NODES.size)
    coverage[i] = _WEIGHTS @ setting.noise.blurred(anchors, 0 * anchors, errors.ravel())[0].reshape(errors.shape)
    return coverage
