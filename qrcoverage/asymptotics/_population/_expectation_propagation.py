"""The mean and covariance of fitted coefficients, with an L1 penalty by expectation propagation (Minka, 2001).

Near its mean w, a fit behaves like the minimiser of a random quadratic. With the Hessian H of that quadratic and the
covariance G of its gradient, the coefficients have the sandwich covariance C = H⁻¹·G·H⁻¹.

An L1 term is not quadratic, so expectation propagation replaces it by a quadratic *site* for each slope. Without its
own site, slope j sees the *cavity*: a precision c_j and a normal linear term F_j, called its field. Under the true L1
term it would then be T_j/c_j, where T_j is F_j soft-thresholded. The site is chosen to give it that same mean, variance
and mean derivative in F_j. Sites and cavities are updated in turn until they agree.

In every vector and matrix here the intercept comes first. It has no site.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import ndtr, ndtri

from qrcoverage._base._arguments import Array
from qrcoverage.asymptotics._numerics._normal import upper_tail
from qrcoverage.asymptotics._numerics._quadrature import Ramp, ramp_remainder

MOST_CHANGE = 3.0  # of any one unknown in a step, so that a few wild ones cannot steer the acceleration
LEAST_RIDGE = 1e-5  # relative to an L1 weight; it picks one of the lassos that tie on redundant columns
_LEAST_SELECTED = 1e-30  # a slope that is non-zero less often than this is 0, and its site would overflow


class Cavity(NamedTuple):
    """For each slope: log c, and the mean and the log standard deviation of its field F."""

    log_precision: Array
    mean: Array
    log_sd: Array


class Sites(NamedTuple):
    """The quadratics that stand in for the L1 terms.

    Attributes:
        selected: A = P(T ≠ 0).
        precision: a = c/A − c, which adds to the diagonal of H.
        linear: b = E T/A − E F, which adds to the right-hand side of the equation for w.
        variance: t = Var T/A² − Var F, which adds to the diagonal of G.
        dead_zone: Where T = 0, in standard deviations of F from its mean.
        field_sd: The standard deviation of F.
    """

    selected: Array
    precision: Array
    linear: Array
    variance: Array
    dead_zone: Ramp
    field_sd: Array

    @classmethod
    def matching(cls, cavity: Cavity, l1_weights: Array) -> Self:
        """Match the moments of each field, soft-thresholded at its L1 weight."""
        mean, sd = cavity.mean, np.exp(cavity.log_sd)
        # The two rows are the upper and the lower tail of F. Lengths are in units of its standard deviation.
        edges = np.minimum((l1_weights - np.array([mean, -mean])) / sd, -ndtri(_LEAST_SELECTED))
        log_tail, excess, tail_variance = upper_tail(edges)
        tail = np.exp(log_tail)
        selected, removed = tail.sum(axis=0), np.maximum(ndtr(edges.min(axis=0)) - ndtr(-edges.max(axis=0)), 0)
        mean_T = tail[0] * excess[0] - tail[1] * excess[1]
        in_tails = tail * (tail_variance + (excess - np.array([mean_T, -mean_T])) ** 2)
        variance_T = in_tails.sum(axis=0) + removed * mean_T**2
        return cls(
            selected=selected,
            precision=np.exp(cavity.log_precision) * removed / selected,
            linear=sd * mean_T / selected - mean,
            variance=sd**2 * np.maximum(variance_T / selected**2 - 1, 0),
            dead_zone=Ramp(-edges[1], edges[0], edges.sum(axis=0)),
            field_sd=sd,
        )


class Quadratic(NamedTuple):
    """The loss and the ridge around the mean fit. Without sites, the next mean would solve hessian·w = right."""

    hessian: Array
    right: Array
    gradient_covariance: Array


class Coefficients(NamedTuple):
    """The mean w of the coefficients, H⁻¹ and G, with the sites added to H and G. Without an L1 term those are None."""

    mean: Array
    inverse: Array
    gradient_covariance: Array
    sites: Sites | None

    @classmethod
    def minimising(cls, loss: Quadratic, sites: Sites | None) -> Self:
        """Solve (H + diag a)·w = right + b."""
        hessian, right, gradient_covariance = loss
        if sites is not None:
            hessian, right = hessian + np.diag(np.r_[0, sites.precision]), right + np.r_[0, sites.linear]
            gradient_covariance = gradient_covariance + np.diag(np.r_[0, sites.variance])
        inverse = _inverse(hessian)
        return cls(inverse @ right, inverse, gradient_covariance, sites)


def cavity_step(
    old: Cavity, l1_weights: Array, loss: Quadratic, fit: Coefficients, damping: float
) -> tuple[Array, Array]:
    """Return the change in the cavities that the fit implies, and the same in units in which 1 is a large change.

    With χ = (H⁻¹)_jj, the new cavity has c = 1/χ − a, E F = w_j/χ − b and Var F = C_jj/χ² − t. A site can be huge, so c
    and Var F are taken as sums that never hold it. `damping` is the factor by which the step in w was shortened.
    """
    assert fit.sites is not None
    chi = fit.inverse.diagonal()[1:]
    precision = np.einsum("ij,ij->i", fit.inverse, loss.hessian)[1:] / chi
    mean = fit.mean[1:] / chi - fit.sites.linear
    sd = np.sqrt(_field_covariance(fit.inverse, fit.inverse, loss.gradient_covariance, fit.sites.variance))

    # Far beyond the threshold only the sign of a field matters, so it may move in proportion to its excess.
    unit = np.hypot(sd, np.maximum(np.abs(old.mean) - l1_weights, 0) / (2 * MOST_CHANGE))
    changes = [np.log(precision) - old.log_precision, damping * (mean - old.mean) / unit, np.log(sd) - old.log_sd]
    scaled = np.clip(changes, -MOST_CHANGE, MOST_CHANGE)
    return np.concatenate([scaled[0], scaled[1] * unit, scaled[2]]), scaled.ravel() / np.sqrt(max(chi.size, 1))


def with_paired_sites(first: Coefficients, second: Coefficients, cross: Array, angles: Array) -> tuple[Array, Array]:
    """Add the sites to the covariance `cross` between the gradients of two fits to the same rows.

    Each slope adds Cov(T1, T2)/(A1·A2) − Cov(F1, F2), where its two fields have the correlation cos(angle).

    Returns:
        That covariance, and the correlations of the fields that it implies in turn.
    """
    one, two = first.sites, second.sites
    if one is None or two is None:
        return cross, np.zeros(0)
    sds = one.field_sd * two.field_sd
    of_sites = sds * ramp_remainder(one.dead_zone, two.dead_zone, angles) / (one.selected * two.selected)
    correlations = _field_covariance(first.inverse, second.inverse, cross, of_sites) / sds
    return cross + np.diag(np.r_[0, of_sites]), correlations


def _field_covariance(first: Array, second: Array, of_loss: Array, of_sites: Array) -> Array:
    """Return the covariance of each slope's fields in two fits, given their H⁻¹ and the two parts of G."""
    others = first * second
    np.fill_diagonal(others, 0)
    total = np.einsum("ij,ij->i", first @ of_loss, second) + others[:, 1:] @ of_sites
    return np.asarray(total / (first.diagonal() * second.diagonal()))[1:]


def _inverse(H: Array) -> Array:
    """Return H⁻¹ for a positive definite H, or NaN if rounding has made it singular."""
    scale = 1 / np.sqrt(H.diagonal())
    try:
        factor = cho_factor(H * scale * scale[:, None])
    except ValueError:
        return np.full_like(H, np.nan)
    return np.asarray(cho_solve(factor, np.diag(scale)) * scale[:, None])
