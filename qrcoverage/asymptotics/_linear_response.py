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
from scipy.special import ndtri

from qrcoverage._base._arguments import Array
from ._numerics._normal import density, window, window_slopes
from ._numerics._systems import linear_solution
from ._saddle._loss_side import dual_window
from ._saddle._saddle_point import SaddlePoint, converged_blocks, floored_scales
from ._saddle._setting import Setting

# The six sampling errors: those of the four means over rows, and the relative ones of √(mean e²) and of mean P.
_ETA, _SQUARE, _INSIDE, _COVERED, _ERROR, _SLOPE = range(6)
_BETA0, _LOG_M_U, _LOG_KAPPA = range(3)  # the unknowns
# A smaller fraction of the rows or of the coefficients amounts to none at any n, so its sampling error is left out.
_LEAST_ROWS, _LEAST_COEFFICIENTS = 1e-100, 1e-30
_MOST_KURTOSIS = 1 / _LEAST_COEFFICIENTS
# Without curvature in r, the shared entry is flat and moves nothing: its term is 0/0, and near that it is tiny.
_LEAST_CURVATURE = 1e-6
_ON_ATOM = 100  # in widths of one value of an array; a fit this sharp sees that value alone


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


class _Coefficients(NamedTuple):
    """What the spread needs of the coefficients, with e = θ − B and P = prox′. It is 0 where no coefficient moves.

    Attributes:
        M_u_by_xi: ∂log M_u/∂log ξ = σ·E h·e·P / E e², for the M_u that the penalty returns.
        M_u_by_omega: ∂log M_u/∂log ω = −E e²·P / E e².
        kappa_by_xi: ∂log κ/∂log ξ = E (h² − 1)·P / E P.
        kappa_by_omega: ∂log κ/∂log ω = −E h·e·P / (σ·E P).
        covariance: n times the 2 × 2 covariance of their two sampling errors.
        slope_ratio: E P² / E P, which is 1 if the penalty has no curvature.
        stein_scale: σ/√(γ·E e²), which turns a slope in log ω into a covariance with R2.
        stein_variance: n·Var R2 = 1 + σ²·E P² / E e², which is 1 where no coefficient moves.
    """

    M_u_by_xi: Array
    M_u_by_omega: Array
    kappa_by_xi: Array
    kappa_by_omega: Array
    covariance: Array
    slope_ratio: Array
    stein_scale: Array
    stein_variance: Array


def spread(setting: Setting, solved: SaddlePoint, d: Array) -> Spread:
    """Return the spread at every point. The number of features `d` matters only for a signal with no fourth moment."""
    table = np.full((len(Spread._fields), setting.gamma.size), np.nan)
    for i in converged_blocks(setting, solved):
        with np.errstate(all="ignore"):
            table[:, i] = _spread(setting.take(i), solved.take(i), d[i])
    return Spread(*table)


def _spread(setting: Setting, solved: SaddlePoint, d: Array) -> Spread:
    """Return the spread from n·Var = fᵀV f + the shared entry's term, where f holds a quantity's sensitivities."""
    rows, coefficients = _row_moments(setting, solved), _coefficient_moments(setting, solved, d)
    sensitivities = _sensitivities(rows, coefficients, is_fitted=setting.model.intercept is None)

    covariance = np.zeros((6, 6, d.size))  # V, in which rows and coefficients are independent
    covariance[:_ERROR, :_ERROR], covariance[_ERROR:, _ERROR:] = rows.covariance, coefficients.covariance
    variances = np.einsum("aji,jki,aki->ai", sensitivities, covariance, sensitivities)
    variances += _shared_entry_term(sensitivities, rows, coefficients)

    coverage_sd, loo_sd, beta0_sd, log_M_u_sd = np.sqrt(np.maximum(variances, 0))
    binomial = np.sqrt(solved.coverage * (1 - solved.coverage))
    return Spread(coverage_sd, loo_sd, binomial, beta0_sd, np.exp(solved.log_M_u) * log_M_u_sd)


def _sensitivities(rows: _Rows, coefficients: _Coefficients, *, is_fitted: bool) -> Array:
    """Return the derivatives of the coverage, the leave-one-out coverage, β0 and log M_u in the six sampling errors.

    Write δ for a change, which includes the sampling error of a mean. With q = mean η² and p = mean 1{η inside}, the
    penalty sees δlog ξ = δq/(2q) and δlog ω = δp/p − δlog κ. The three equations, linearised, are then

        δ mean η = 0,  or δβ0 = 0 for a fixed intercept,
        δlog M_u = M_u_by_xi·δlog ξ + M_u_by_omega·δlog ω + the error of √(mean e²),
        δlog κ = kappa_by_xi·δlog ξ + kappa_by_omega·δlog ω + the error of mean P.
    """
    q, p = rows.means[_SQUARE], rows.means[_INSIDE]
    # Each change is held as a linear form: its coefficients on the three unknowns, and then on the six errors.
    unknown, error = np.split(np.eye(9)[:, :, None] + np.zeros(q.size), [3])
    of_mean = np.concatenate([rows.slopes, np.zeros((4, 6, q.size))], axis=1) + error[:_ERROR]
    log_xi = of_mean[_SQUARE] / (2 * q)
    log_omega = np.where(p > _LEAST_ROWS, of_mean[_INSIDE] / p - unknown[_LOG_KAPPA], 0)
    log_M_u = coefficients.M_u_by_xi * log_xi + coefficients.M_u_by_omega * log_omega + error[_ERROR]
    log_kappa = coefficients.kappa_by_xi * log_xi + coefficients.kappa_by_omega * log_omega + error[_SLOPE]
    first = of_mean[_ETA] if is_fitted else unknown[_BETA0]
    equations = np.array([first, unknown[_LOG_M_U] - log_M_u, unknown[_LOG_KAPPA] - log_kappa])

    jacobian, by_error = np.split(equations, [3], axis=1)
    of_unknowns = np.stack([linear_solution(jacobian, -by_error[:, k]) for k in range(6)], axis=1)
    coverage = np.einsum("ki,kji->ji", rows.slopes[_COVERED], of_unknowns)
    leave_one_out = coverage + np.eye(6)[_COVERED, :, None]
    return np.array([coverage, leave_one_out, of_unknowns[_BETA0], of_unknowns[_LOG_M_U]])


def _shared_entry_term(sensitivities: Array, rows: _Rows, coefficients: _Coefficients) -> Array:
    """Return what counting the shared entry of X once adds to n times each variance.

    Let v1 and v2 be n times the variances of R1 and R2, and c1 and c2 n times a quantity's covariances with them. By
    Stein's identity those are slopes that are already at hand. The term is

        (c1/v1 + c2/v2)²·v1·v2 / (1 − E P²/E P) − c1²/v1 − c2²/v2.
    """
    row_scale = rows.M_u / (rows.kappa * np.sqrt(rows.means[_SQUARE]))
    v1, v2 = 1 + rows.means[_INSIDE] * row_scale**2, coefficients.stein_variance
    c1 = -row_scale * np.einsum("aji,ji->ai", sensitivities[:, :_COVERED], rows.slopes[:_COVERED, _LOG_KAPPA])
    c2 = coefficients.stein_scale * (
        sensitivities[:, _ERROR] * coefficients.M_u_by_omega
        + sensitivities[:, _SLOPE] * (coefficients.kappa_by_omega + coefficients.slope_ratio)
    )
    curvature = 1 - coefficients.slope_ratio
    of_entry = np.where(curvature > _LEAST_CURVATURE, (c1 / v1 + c2 / v2) ** 2 * v1 * v2 / curvature, 0)
    return np.asarray(of_entry - c1**2 / v1 - c2**2 / v2)


def _coefficient_moments(setting: Setting, solved: SaddlePoint, d: Array) -> _Coefficients:
    has_features = setting.gamma > 0
    gamma = np.where(has_features, setting.gamma, 1)
    e = setting.penalty_side.error_moments(solved.log_omega, solved.M_eta / np.sqrt(gamma), _signal_cutoff(setting, d))
    moves = has_features & (e.slope * (e.slope / e.slope_square) > _LEAST_COEFFICIENTS) & (e.second > 0)

    def where_moving(values: Array) -> Array:
        return np.where(moves | np.isnan(e.second), values, 0)

    # These are means over d = γ·n coefficients, and the relative error of √(mean e²) is half that of mean e².
    kurtosis = np.clip(np.nan_to_num(e.fourth / e.second / e.second, nan=1), 1, _MOST_KURTOSIS)
    of_error = np.where(has_features, kurtosis - 1, 0) / 4
    of_slope = where_moving(e.slope_square / e.slope / e.slope - 1)
    of_both = where_moving(e.e2_slope / e.second / e.slope - 1) / 2
    return _Coefficients(
        M_u_by_xi=where_moving(e.blur * e.he_slope / e.second),
        M_u_by_omega=where_moving(-e.e2_slope / e.second),
        kappa_by_xi=where_moving(e.h2_slope / e.slope),
        kappa_by_omega=where_moving(-e.he_slope / (e.blur * e.slope)),
        covariance=np.array([[of_error, of_both], [of_both, of_slope]]) / gamma,
        slope_ratio=where_moving(e.slope_square / e.slope),
        stein_scale=where_moving(e.blur / np.sqrt(gamma * e.second)),
        stein_variance=1 + where_moving(e.blur**2 * e.slope_square / e.second),
    )


def _signal_cutoff(setting: Setting, d: Array) -> Array:
    """Return the size of signal past which E e⁴ is cut off: none if it is finite, or else about the largest of d."""
    cutoff = np.full(d.size, np.inf)
    if (heavy := setting.error_lacks_moment(4)).any():
        tail = 0.5 / (d[heavy] + 1)
        cutoff[heavy] = np.abs(setting.model.signal.rough_quantile(np.array([tail, 1 - tail]))).max(axis=0)
    return cutoff


def _row_moments(setting: Setting, solved: SaddlePoint) -> _Rows:
    """Integrate over each normal component of Z, around the window in which η = Z/κ."""
    tau, noise = setting.tau, setting.model.noise
    M_u, kappa, noise_spread = floored_scales(setting, solved)
    ends = np.array([tau - 1, 0 * tau, tau])
    log_weight, mean, sd = noise.components(solved.anchor, solved.offset, (ends * kappa).T, M_u)
    weight, sd = np.exp(log_weight), np.hypot(sd, M_u[:, None])
    if noise.atoms.values.size and setting.model.intercept is None:
        # A fit that sits on one value of an array moves among its neighbours at any real n. So it gets a normal noise
        # with the same coverage, and with the density that the array has around there.
        on_atom, z = (M_u + kappa < _ON_ATOM * noise.finest_scale)[:, None], ndtri(solved.coverage)[:, None]
        smooth_sd = density(z) * (noise_spread / (tau * (1 - tau)))[:, None]
        mean, sd = np.where(on_atom, -z * smooth_sd, mean), np.where(on_atom, smooth_sd, sd)
    # For each component: where Z = 0 and how wide the window is, in its sds, and the part of its variance due to M_u.
    centre, width, gaussian = -mean / sd, kappa[:, None] / sd, (M_u[:, None] / sd) ** 2
    whole = dual_window(mean, sd, kappa[:, None], tau[:, None], order=4)
    covered = window(centre, width, whole.start, 0 * whole.end)  # its part below 0

    def average(values: Array | list[Array]) -> Array:
        return np.asarray((weight * values).sum(axis=-1))

    # E η^k over everything, over the window, and over η ≤ 0.
    eta, inside = average([whole.clipped(k) for k in range(5)]), average(whole.powers)
    negative = average([covered.below + covered.powers[0], covered.clipped(1), covered.clipped(2)])
    (z, zt, z2, widening), at_zero = window_slopes(centre, width, whole), density(centre)
    slopes = np.array([
        [-inside[0] / kappa, average(gaussian * z / width), -inside[1]],
        [-2 * inside[1] / kappa, 2 * average(gaussian * zt / width), -2 * inside[2]],
        [-average(z / sd), average(gaussian * z2), average(widening)],
        [average(at_zero / sd), -average(gaussian * centre * at_zero), 0 * tau],
    ])  # fmt: skip
    means, inside_and_covered = np.array([eta[1], eta[2], inside[0], negative[0]]), average(covered.powers[0])
    products = np.array([
        [eta[2], eta[3], inside[1], negative[1]],
        [eta[3], eta[4], inside[2], negative[2]],
        [inside[1], inside[2], inside[0], inside_and_covered],
        [negative[1], negative[2], inside_and_covered, negative[0]],
    ])  # fmt: skip
    return _Rows(means, slopes, products - means * means[:, None], M_u, kappa)
