"""The equations of a fit to n draws from the rows of a table. Derived and observed, not proved.

Write ⟨·⟩ for the mean over the table, and R for the Hessian of the ridge. Row i has its own κ_i and its own variance
v_i of the fit. With Z_i = y_i − x_i·w + √v_i·g, η_i = clip(Z_i/κ_i, τ − 1, τ) and p_i = P(τ − 1 < η_i < τ),

    H = n·⟨(p/κ)·x xᵀ⟩ + R,    C = H⁻¹·n·⟨E η²·x xᵀ⟩·H⁻¹,    κ_i = x_iᵀH⁻¹x_i,    v_i = x_iᵀC x_i,    n·⟨E η·x⟩ = R·w.

For standard normal rows these are the paper's equations. An L1 penalty enters as a quadratic for each coefficient, as
`Sites` describes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import ndtr, ndtri

from qrcoverage._base import Array, beat, one_blas_thread
from qrcoverage.asymptotics._beyond._population_rows import Frame, Responses
from qrcoverage.asymptotics._numerics import Ramp, Step, anderson, beyond, density, window

_TOLERANCE = 1e-6  # of the root mean square change in log κ, log v and the fitted values; the coverage errs by less
_LONGEST_MOVE = 1.5  # in the same root mean square
_MOST_CHANGE = 3.0  # of any one unknown in a step, so that a few wild rows cannot steer the acceleration
# A rare category is often absent from n rows, and no equation then holds its coefficient. As in `fit` it should be 0,
# so rare columns get a ridge of this many rows' worth. Any other free direction gets a weaker pull to the first guess,
# give or take a typical residual. Together they move the coverage of other rows by about 1e-5.
_RARE_RIDGE, _PULL = 0.1, 0.005
_LEAST_RIDGE = 1e-5  # relative to an L1 weight; it picks one of the lassos that tie on redundant columns
_LEAST_ACTIVE = 1e-30  # a coefficient that is non-zero less often than this is 0


class Sites(NamedTuple):
    """The quadratics that stand in for the L1 terms, and what they were matched to.

    Without its own term, coefficient j has the precision c and feels a normal field F. It is then T/c, where T is F
    soft-thresholded at the coefficient's L1 weight. The quadratic gives it that same mean, variance and mean slope.

    Attributes:
        active: A = P(T ≠ 0).
        precision: c/A − c, which adds to H.
        pull: E T/A − E F, which adds to the gradient.
        variance: Var T/A² − Var F, which adds to the middle of C.
        dead_zone: Where T = 0, in standard deviations of F from its mean.
        sd: That of F.
    """

    active: Array
    precision: Array
    pull: Array
    variance: Array
    dead_zone: Ramp
    sd: Array

    @classmethod
    def of(cls, weight: Array, precision: Array, mean: Array, sd: Array) -> Self:
        """Match the quadratics, for the cavity's precision and the mean and sd of its field."""
        t = np.minimum((weight - np.array([mean, -mean])) / sd, -ndtri(_LEAST_ACTIVE))
        log_tail, excess, spread = beyond(t)
        tail = np.exp(log_tail)
        active, dead = tail.sum(axis=0), np.maximum(ndtr(t.min(axis=0)) - ndtr(-t.max(axis=0)), 0)
        shift = tail[0] * excess[0] - tail[1] * excess[1]
        variance = (tail * (spread + (excess - np.array([shift, -shift])) ** 2)).sum(axis=0) + dead * shift**2
        zone = Ramp(-t[1], t[0], t.sum(axis=0))
        extra = sd**2 * np.maximum(variance / active**2 - 1, 0)
        return cls(active, precision * dead / active, sd * shift / active - mean, extra, zone, sd)


class RowFit(NamedTuple):
    """A solution. `gain` is X·H⁻¹, and `sites` is None without an L1 term."""

    fitted: Array
    kappa: Array
    variance: Array
    inverse: Array
    gain: Array
    sites: Sites | None


@dataclass(frozen=True)
class RowEquations:
    """One point: n draws, a level, and a penalty l1·‖β‖₁ + l2·‖β‖² on the summed loss, in the user's units.

    The unknowns are log κ, log v and w, and with an L1 term also log c, E F and log sd F of each slope.
    """

    frame: Frame
    responses: Responses
    n: float
    tau: float
    l1: float
    l2: float

    @one_blas_thread()
    def solve(self, start: Array | None = None) -> tuple[Array, RowFit] | None:
        """Return the unknowns and the solution, or None. `start` holds the unknowns of a nearby point."""
        with np.errstate(all="ignore"):
            found = None if start is None else anderson(self._step, start, _TOLERANCE, self._length)
            return found or anderson(self._step, self._first_guess(), _TOLERANCE, self._length)

    @cached_property
    def _l1_weights(self) -> Array:
        return self.l1 / self.frame.scales[1:]

    @cached_property
    def _ridge(self) -> Array:
        scales, unit = self.frame.scales, self.frame.unit
        least = _LEAST_RIDGE * self.l1 / scales + _RARE_RIDGE * min(self.tau, 1 - self.tau) * self.frame.rare
        return 2 * self.l2 / scales**2 + least / unit

    def _split(self, unknowns: Array) -> list[Array]:
        N, p = self.frame.X.shape
        return np.split(unknowns, [N, 2 * N, 2 * N + p])

    def _first_guess(self) -> Array:
        """Take the classical formulas, for a normal noise and with κ and v in proportion to the leverage."""
        (X, _, w, unit, _), tau = self.frame, self.tau
        share = X.shape[1] / self.n
        share = share / (1 + 2 * share) if self.l1 or self.l2 or share >= 1 else share
        level = tau - (tau - 0.5) * share
        leverage, error = np.einsum("ij,ij->i", X, X) / X.shape[1], unit**2 * 2 * share / (1 - share)
        noise_density = density(ndtri(level)) / np.sqrt(unit**2 + error)
        w = w + np.eye(w.size)[0] * (np.median(self.responses.location - X @ w) + ndtri(level) * unit)
        cavity = np.array([np.log(self.n * noise_density), 0, np.log(self.n * tau * (1 - tau)) / 2])
        rows = [np.log(leverage * share / noise_density), np.log(leverage * error), w]
        if self.l1:  # start with no more coefficients in play than the rows can hold
            cavity = np.array([[cavity[0]], [0], [cavity[2]]]) + 0 * self._l1_weights
            cavity[2] = np.minimum(cavity[2], np.log(self._l1_weights / -ndtri(min(0.25 * self.n / X.shape[1], 0.45))))
            rows.append(cavity.ravel())
        return np.concatenate(rows)

    def _length(self, move: Array) -> float:
        log_kappa, log_v, *_ = self._split(move)
        return float(np.sqrt(np.mean(log_kappa**2 + log_v**2))) / _LONGEST_MOVE

    def dual_moments(self, fitted: Array, kappa: Array, variance: Array) -> Array:
        """Return E η, E η² and p at each row."""
        tau, responses, table = self.tau, self.responses, np.empty((3, fitted.size))
        for rows in responses.blocks():
            mean, sd = responses.components(rows, fitted)
            sd = np.sqrt(sd**2 + variance[rows, None])
            part = window(-mean / sd, kappa[rows, None] / sd, np.array(1 - tau), np.array(tau))
            first = tau * part.above - (1 - tau) * part.below + part.first
            second = tau**2 * part.above + (1 - tau) ** 2 * part.below + np.maximum(part.second, 0)
            table[:, rows] = np.array([first, second, np.exp(part.log_inside)]) @ responses.weights
        return table

    def _step(self, unknowns: Array) -> Step[RowFit]:
        beat()
        (X, _, guess, unit, _), share = self.frame, self.n / len(self.frame.X)
        log_kappa, log_v, w, cavity = self._split(unknowns)
        fitted, kappa, variance = X @ w, np.exp(log_kappa), np.exp(log_v)
        mean_eta, mean_square, inside = self.dual_moments(fitted, kappa, variance)

        pull = _PULL * min(self.tau, 1 - self.tau) / (unit * len(X))
        curvature = weighted_gram(X, share * inside / kappa + pull) + np.diag(self._ridge)
        noise = weighted_gram(X, share * mean_square + (pull * unit) ** 2)
        # Newton's step, written for the new w itself, so that a coefficient near 0 keeps its digits.
        drive = (share * mean_eta + pull * (X @ guess - fitted)) @ X - self._ridge * w + curvature @ w
        sites, added, extra = None, np.zeros(w.size), np.zeros(w.size)
        if self.l1:
            log_c, field, log_sd = cavity.reshape(3, -1)
            sites = Sites.of(self._l1_weights, np.exp(log_c), field, np.exp(log_sd))
            added[1:], extra[1:] = sites.precision, sites.variance
            drive[1:] += sites.pull
        inverse = _inverse(curvature + np.diag(added))
        gain, new_w = X @ inverse, inverse @ drive
        move = new_w - w
        new_kappa = np.einsum("ij,ij->i", gain, X)
        new_variance = np.einsum("ij,ij->i", gain @ (noise + np.diag(extra)), gain)

        of_rows = np.clip([np.log(new_kappa) - log_kappa, np.log(new_variance) - log_v], -_MOST_CHANGE, _MOST_CHANGE)
        blur = np.sqrt(variance + self.responses.scale**2 * self.responses.sds.min() ** 2 + (kappa / 8) ** 2)
        shift = (X @ move) / blur
        shortening = 1 / max(float(np.sqrt(np.mean(shift**2))), 1)
        change, residual = (
            [*of_rows, shortening * move],
            [*of_rows / np.sqrt(len(X)), shortening * shift / np.sqrt(len(X))],
        )
        if sites is not None:
            # Take each coefficient's own term out again, by sums that never hold it, since it can be huge.
            chi = inverse.diagonal()[1:]
            precision = np.einsum("ij,ij->i", inverse, curvature)[1:] / chi
            new_field = new_w[1:] / chi - sites.pull
            new_sd = np.sqrt(field_covariance(inverse, inverse, noise, extra))
            # Far beyond the threshold only the sign of a field matters, so it may move in proportion to its excess.
            reach = np.hypot(new_sd, np.maximum(np.abs(field) - self._l1_weights, 0) / (2 * _MOST_CHANGE))
            of_cavity = [np.log(precision) - log_c, shortening * (new_field - field) / reach, np.log(new_sd) - log_sd]
            of_cavity = np.clip(of_cavity, -_MOST_CHANGE, _MOST_CHANGE)
            change += [of_cavity[0], of_cavity[1] * reach, of_cavity[2]]
            residual += [of_cavity.ravel() / np.sqrt(max(chi.size, 1))]
        fit = RowFit(fitted, kappa, variance, inverse, gain, sites)
        return Step(np.concatenate(change), np.concatenate(residual), fit)


def weighted_gram(X: Array, weights: Array) -> Array:
    """Return Σ_i weights_i·x_i x_iᵀ for weights that are not negative."""
    scaled = X * np.sqrt(weights)[:, None]
    return scaled.T @ scaled


def field_covariance(first: Array, second: Array, noise: Array, extra: Array) -> Array:
    """Return the covariance of each slope's fields in two fits, given their H⁻¹, and both parts of the middle of C."""
    others = first * second
    np.fill_diagonal(others, 0)
    total = np.einsum("ij,ij->i", first @ noise, second) + others @ extra
    return np.asarray(total / (first.diagonal() * second.diagonal()))[1:]


def _inverse(H: Array) -> Array:
    """Return H⁻¹ for a positive definite H, or NaN if rounding has made it singular."""
    scale = 1 / np.sqrt(H.diagonal())
    try:
        factor = cho_factor(H * scale * scale[:, None])
    except ValueError:
        return np.full_like(H, np.nan)
    return np.asarray(cho_solve(factor, np.diag(scale)) * scale[:, None])
