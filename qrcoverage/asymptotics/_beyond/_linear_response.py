"""How much one fit varies around its limit, to first order in 1/√n. Derived and observed, not proved.

A fit is the only stationary point of its objective, so the Kac–Rice formula gives its density, exp(n·S), and its
covariance is −S″⁻¹/n. S has 13 variables, most of them multipliers. Eliminating those by hand leaves this:

1. The three equations hold with sample means, over independent rows and coefficients, in place of expectations. So six
   sampling errors, those of the means of η, η², 1{η inside}, 1{Z ≤ 0}, e² and P = prox′, move (β0, M_u, κ) through the
   Jacobian of the equations.
2. Rows and coefficients share one entry of X, its component along (η, u). Each side sees it as the error in its own
   Stein identity: R1 = mean(g·η − M_u·η′)/M_η and R2 = −√γ·mean(h·e − σ·P)/M_u. Counting that entry once, not twice,
   conditions on R1 = R2 and multiplies the density by exp(n·R1²/2).

The leave-one-out coverage less the true one is the sampling error of 1{Z ≤ 0} alone. That is uncorrelated with R1,
since η = 0 where it jumps, so its variance is c·(1 − c)/n for the coverage c.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from qrcoverage._base import Array
from qrcoverage.asymptotics._numerics import ORDERS, density, interval_moments, linear_solution
from qrcoverage.asymptotics._saddle import SaddlePoint, Setting, converged_blocks, held_scales
from qrcoverage.model._internal import SampleLaw

_ETA, _SQUARE, _INSIDE, _COVERED, _ERROR, _SLOPE = range(6)  # the sampling errors
# With a smaller share of the rows or the coefficients in play, none is at any n, and their noise is left out.
_LEAST_ROWS, _LEAST_COEFFICIENTS = 1e-100, 1e-30
_MOST_KURTOSIS = 1 / _LEAST_COEFFICIENTS
# Without curvature in r, the shared entry is flat and moves nothing: its term is 0/0, and near that it is tiny.
_LEAST_CURVATURE = 1e-6
_ON_ATOM = 100  # in widths of one value of an array


class Spread(NamedTuple):
    """√n times each standard deviation."""

    coverage: Array
    loo_coverage: Array
    loo_error: Array
    beta0: Array
    M_u: Array


class _Rows(NamedTuple):
    """The means of η, η², 1{η inside} and 1{Z ≤ 0}; their slopes in (β0, log M_u, log κ); and their covariance."""

    means: Array
    slopes: Array
    covariance: Array
    M_u: Array
    kappa: Array


def spread(setting: Setting, solved: SaddlePoint, d: Array) -> Spread:
    """Return the spread at every point. The number of features `d` matters only for a signal with no fourth moment."""
    table = np.full((len(Spread._fields), setting.gamma.size), np.nan)
    for i in converged_blocks(setting, solved):
        with np.errstate(all="ignore"):
            table[:, i] = _spread(setting.take(i), solved.take(i), d[i])
    return Spread(*table)


def _spread(setting: Setting, solved: SaddlePoint, d: Array) -> Spread:
    rows, gamma = _row_moments(setting, solved), np.where(setting.gamma > 0, setting.gamma, 1)
    e = setting.penalty.error_moments(solved.log_omega, solved.M_eta / np.sqrt(gamma), _reach(setting, d))
    moves = (setting.gamma > 0) & (e.slope * (e.slope / e.slope_square) > _LEAST_COEFFICIENTS) & (e.second > 0)

    def moving(values: Array) -> Array:
        return np.where(moves | np.isnan(e.second), values, 0)

    # The slopes of log M_u and log κ, as the penalty returns them, in log ξ and log ω.
    M_by_xi, M_by_omega = moving(e.blur * e.he_slope / e.second), moving(-e.e2_slope / e.second)
    kappa_by_xi, kappa_by_omega = moving(e.h2_slope / e.slope), moving(-e.he_slope / (e.blur * e.slope))

    # Each of these is a change, as a linear form in the three unknowns and then the six sampling errors.
    unit = np.eye(9)[:, :, None]
    of_mean = [np.vstack([rows.slopes[k], np.zeros((6, gamma.size))]) + unit[3 + k] for k in range(4)]
    q, p = rows.means[_SQUARE], rows.means[_INSIDE]
    log_xi, log_omega = of_mean[_SQUARE] / (2 * q), np.where(p > _LEAST_ROWS, of_mean[_INSIDE] / p - unit[2], 0)
    equations = np.array([
        of_mean[_ETA] if setting.intercept is None else unit[0] + 0 * q,
        unit[1] - M_by_xi * log_xi - M_by_omega * log_omega - unit[3 + _ERROR],
        unit[2] - kappa_by_xi * log_xi - kappa_by_omega * log_omega - unit[3 + _SLOPE],
    ])  # fmt: skip
    unknowns = np.stack([linear_solution(equations[:, :3], -equations[:, 3 + k]) for k in range(6)], axis=1)
    coverage = np.einsum("ki,kji->ji", rows.slopes[_COVERED], unknowns)
    forms = np.array([coverage, coverage + np.eye(6)[_COVERED, :, None], unknowns[0], unknowns[1]])

    covariance = np.zeros((6, 6, gamma.size))
    covariance[:4, :4] = rows.covariance
    kurtosis = np.nan_to_num(e.fourth / e.second / e.second, nan=1, posinf=_MOST_KURTOSIS)
    covariance[_ERROR, _ERROR] = np.where(setting.gamma > 0, np.clip(kurtosis, 1, _MOST_KURTOSIS) - 1, 0) / (4 * gamma)
    covariance[_SLOPE, _SLOPE] = moving(e.slope_square / e.slope / e.slope - 1) / gamma
    covariance[_ERROR, _SLOPE] = covariance[_SLOPE, _ERROR] = moving(-M_by_omega / e.slope - 1) / (2 * gamma)
    variances = np.einsum("aji,jki,aki->ai", forms, covariance, forms)

    # By Stein's identity, the covariances with R1 and R2 are slopes that are already at hand.
    to_rows, to_columns = rows.M_u / (rows.kappa * np.sqrt(q)), moving(e.blur / np.sqrt(gamma * e.second))
    mean_slope = moving(e.slope_square / e.slope)
    with_R1 = -to_rows * np.einsum("aji,ji->ai", forms[:, :3], rows.slopes[:3, 2])
    with_R2 = to_columns * (forms[:, _ERROR] * M_by_omega + forms[:, _SLOPE] * (kappa_by_omega + mean_slope))
    of_R1, of_R2 = 1 + p * to_rows**2, 1 + moving(e.blur**2 * e.slope_square / e.second)
    shared = (with_R1 / of_R1 + with_R2 / of_R2) ** 2 * of_R1 * of_R2 / (1 - mean_slope)
    variances += np.where(1 - mean_slope > _LEAST_CURVATURE, shared, 0) - with_R1**2 / of_R1 - with_R2**2 / of_R2

    coverage_sd, loo_sd, beta0_sd, log_M_u_sd = np.sqrt(np.maximum(variances, 0))
    binomial = np.sqrt(solved.coverage * (1 - solved.coverage))
    return Spread(coverage_sd, loo_sd, binomial, beta0_sd, np.exp(solved.log_M_u) * log_M_u_sd)


def _reach(setting: Setting, d: Array) -> Array:
    """Return the size of signal past which E e⁴ is cut off: none if it is finite, or else about the largest of d."""
    reach = np.full(d.size, np.inf)
    if (heavy := setting.error_lacks_moment(4)).any():
        tail = 0.5 / (d[heavy] + 1)
        reach[heavy] = np.abs(setting.signal.rough_quantile(np.array([tail, 1 - tail]))).max(axis=0)
    return reach


def _row_moments(setting: Setting, solved: SaddlePoint) -> _Rows:
    tau, noise = setting.tau, setting.noise
    M_u, kappa, noise_spread = held_scales(setting, solved)
    ends = np.array([tau - 1, 0 * tau, tau])
    log_weight, mean, sd = noise.components(solved.anchor, solved.offset, (ends * kappa).T, M_u)
    weight, sd = np.exp(log_weight), np.hypot(sd, M_u[:, None])
    if isinstance(noise, SampleLaw) and setting.intercept is None:
        # A fit that sits on one value of an array moves among its neighbours at any real n. So it gets a normal noise
        # with the same coverage, and with the density that the array has around there.
        on_atom, z = (M_u + kappa < _ON_ATOM * noise.finest_scale)[:, None], ndtri(solved.coverage)[:, None]
        smooth_sd = density(z) * (noise_spread / (tau * (1 - tau)))[:, None]
        mean, sd = np.where(on_atom, -z * smooth_sd, mean), np.where(on_atom, smooth_sd, sd)
    centre, width, gaussian = -mean / sd, kappa[:, None] / sd, (M_u[:, None] / sd) ** 2
    halves = interval_moments(centre, width, ends[:2, :, None], ends[1:, :, None])

    def average(values: Array) -> Array:
        mean: Array = (weight * values).sum(axis=-1)
        return mean

    def over_window(values: Array) -> Array:
        return average(values.sum(axis=0))

    orders = np.arange(ORDERS)[:, None]
    inside = average(halves.powers)
    negative = inside[:, 0] + average(ndtr(centre + ends[0, :, None] * width)) * (tau - 1) ** orders
    eta = negative + inside[:, 1] + average(ndtr(-centre - ends[2, :, None] * width)) * tau**orders
    window, at_zero = inside.sum(axis=1), density(centre)
    slopes = np.array([
        [-window[0] / kappa, over_window(gaussian * halves.z / width), -window[1]],
        [-2 * window[1] / kappa, 2 * over_window(gaussian * halves.zt / width), -2 * window[2]],
        [-over_window(halves.z / sd), over_window(gaussian * halves.z2), over_window(halves.widening)],
        [average(at_zero / sd), -average(gaussian * centre * at_zero), 0 * tau],
    ])  # fmt: skip
    means = np.array([eta[1], eta[2], window[0], negative[0]])
    products = np.array([
        [eta[2], eta[3], window[1], negative[1]],
        [eta[3], eta[4], window[2], negative[2]],
        [window[1], window[2], window[0], inside[0, 0]],
        [negative[1], negative[2], inside[0, 0], negative[0]],
    ])  # fmt: skip
    return _Rows(means, slopes, products - means * means[:, None], M_u, kappa)
