"""The limit's equations for an elastic net, evaluated on a noise's own quantile function by Gauss–Legendre panels.

A row has the residual Z = ε + M_u·g − β0 and the dual η = clip(Z/κ, τ − 1, τ). A coefficient θ minimises
r(θ) + ω·(θ − B)²/2 − ξ·h·θ, with ω = p/(γκ) and ξ = M_η/√γ. Nothing here calls the package.
"""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)
SDS = np.array([-9, -6, -4, -2, 0, 2, 4, 6, 9])
FAR_SDS = np.arange(-14, 15)  # a lasso may keep so few coefficients, and yet they may be huge
TAILS = 0.5 ** np.arange(1, 50, 2)
ARRAY_WIDTH = 1e-6  # each value of an array stands for a normal law, with this fraction of their interquartile range
LEAST = 1e-8  # a strong lasso takes κ and M_u to 0, and a scale this much below its neighbour acts as 0


class End(NamedTuple):
    """One point of a prediction. `blur` is the sd of the normal part of Z, and `width` is κ, each kept above 0."""

    gamma: float
    tau: float
    beta0: float
    M_u: float
    M_eta: float
    omega: float
    l1: float
    l2: float
    blur: float
    width: float

    @classmethod
    def of(cls, p, noise, i=0):
        gamma, tau, beta0, M_u, M_eta, kappa, rho2, l1, l2 = (
            np.broadcast_to(value, np.shape(p.gamma)).flat[i]
            for value in (p.gamma, p.tau, p.beta0, p.M_u, p.M_eta, p.kappa, p.rho2, *p.penalty.strengths())
        )
        own = ARRAY_WIDTH * stats.iqr(noise) if isinstance(noise, np.ndarray) else 0
        blur = max(np.hypot(M_u, own), LEAST * abs(beta0) / 100)
        omega = max(rho2 / (gamma * M_u), 1e-100)  # it underflows where no row is near the fit
        return cls(gamma, tau, beta0, M_u, M_eta, omega, l1, l2, blur, max(kappa, LEAST * blur))

    @property
    def kinks(self):
        """The values of Z at which η reaches τ − 1, 0 and τ."""
        return self.width * np.array([self.tau - 1, 0, self.tau])

    @property
    def xi(self):
        return self.M_eta / np.sqrt(self.gamma)

    def dual(self, Z):
        return np.clip(Z / self.width, self.tau - 1, self.tau)

    def coefficient(self, field):
        """θ, given ω·B + ξ·h."""
        return (field - np.clip(field, -self.l1, self.l1)) / (self.omega + 2 * self.l2)


def panels(knots):
    """Return nodes and weights between the knots along the last axis."""
    knots = np.sort(knots)
    half, shape = np.diff(knots)[..., None] / 2, (*knots.shape[:-1], -1)
    return (knots[..., :-1, None] + half * (1 + NODES)).reshape(shape), (half * WEIGHTS).reshape(shape)


def normal_rule(kinks, grid=SDS):
    """Return a rule for a standard normal variable for each row of kinks."""
    z, weights = panels(np.hstack([np.clip(kinks, grid[0], grid[-1]), np.tile(grid, (len(kinks), 1))]))
    return z, weights * stats.norm.pdf(z)


def law_rule(law, knots):
    """Return a column of values of an array or a SciPy law, and their weights. The panels end at the knots."""
    if isinstance(law, np.ndarray):
        return law[:, None], np.full((law.size, 1), 1 / law.size)
    halves = []
    for tail, quantile in ((law.cdf, law.ppf), (law.sf, law.isf)):
        ends = np.r_[tail(knots), TAILS, TAILS / 2]
        u, weights = panels(np.unique(np.clip(ends, TAILS[-1] / 2, 0.5)))
        halves.append([quantile(u), weights])
    return np.hstack(halves)[:, :, None]


def noise_rule(noise, *ends):
    return law_rule(noise, np.ravel([end.beta0 + end.kinks[:, None] + end.blur * SDS for end in ends]))


def signal_rule(signal, *ends):
    """The same for B, which is a mixture of normal laws and atoms."""
    knots = np.ravel([np.add.outer([-end.l1, end.l1], end.xi * SDS) / end.omega for end in ends])
    parts = []
    for weight, mean, sd in zip(signal.weights, signal.means, signal.sds, strict=True):
        z, weights = normal_rule((knots[None] - mean) / sd) if sd else (np.zeros((1, 1)), np.ones((1, 1)))
        parts.append(np.vstack([mean + sd * z, weight * weights]))
    return np.hstack(parts)[:, :, None]


def rows(end, noise):
    """Return ε, g and their joint weights."""
    epsilon, outer = noise_rule(noise, end)
    g, inner = normal_rule((end.kinks - (epsilon - end.beta0)) / end.blur)
    return epsilon, g, outer * inner


def coefficients(end, signal):
    """Return B, h and their joint weights."""
    B, outer = signal_rule(signal, end)
    h, inner = normal_rule((np.array([-end.l1, end.l1]) - end.omega * B) / end.xi, FAR_SDS)
    return B, h, outer * inner


def assert_solves_the_equations(p, noise):
    """Each point of a prediction satisfies the three equations, and has the coverage and the duals that follow."""
    for i in range(p.gamma.size):
        end = End.of(p, noise, i)
        epsilon, g, weights = rows(end, noise)
        eta = end.dual(epsilon - end.beta0 + end.blur * g)
        events = [eta <= 0, eta == end.tau - 1, eta == end.tau, (end.tau - 1 < eta) & (eta < end.tau)]
        chances = [np.sum(weights * event) for event in events]
        reported = [p.coverage[i], p.atom_lower[i], p.atom_upper[i], p.interpolated_share[i]]
        assert reported == pytest.approx(chances, abs=1e-7)
        assert end.M_eta**2 == pytest.approx(np.sum(weights * eta**2), rel=1e-6)
        assert end.omega * end.gamma * end.width == pytest.approx(chances[3], rel=1e-6, abs=1e-20)
        if p.intercept is None:
            assert np.sum(weights * eta) == pytest.approx(0, abs=1e-7)

        B, h, weights = coefficients(end, p.signal)
        theta = end.coefficient(end.omega * B + end.xi * h)
        mean_slope = np.sum(weights * (theta != 0)) * end.omega / (end.omega + 2 * end.l2)
        assert end.M_u**2 == pytest.approx(np.sum(weights * (theta - B) ** 2), rel=1e-6, abs=0)
        assert p.interpolated_share[i] == pytest.approx(end.gamma * mean_slope, rel=1e-6, abs=1e-20)


def clipped_mean(mean, sd, low, high):
    """Return E clip(V, low, high) for a normal V."""
    mean = np.clip(mean, low - 40 * sd, high + 40 * sd)
    above_low, above_high = (z * ndtr(z) + stats.norm.pdf(z) for z in ((mean - low) / sd, (mean - high) / sd))
    return low + sd * (above_low - above_high)


def given_first(kinks, sd, correlation):
    """Return the knots in z1 for a function of sd·z2 with these kinks, and the sd that z1 leaves in its argument."""
    rest = sd * max(np.sqrt(max(1 - correlation**2, 0)), LEAST)
    return np.hstack([(kinks + k * rest) / (sd * correlation) for k in (-6, -2, 0, 2, 6)]), rest


def interval_from_correlation(p, noise):
    """Return what the correlation of an interval's first point implies: a new row's fate, and that correlation again.

    The errors of the two fits at a row have that correlation. Their duals then have another, which is that of the
    two h of a coefficient, and the errors of the coefficients must give the first one back.
    """
    one, two = End.of(p.lower, noise), End.of(p.upper, noise)
    covariance = p.correlation[0] * one.M_u * two.M_u
    gap, gap_sd = two.beta0 - one.beta0, np.sqrt(max(one.M_u**2 + two.M_u**2 - 2 * covariance, 0))
    rho = (covariance + one.blur**2 - one.M_u**2) / (one.blur * two.blur)

    epsilon, outer = noise_rule(noise, one, two)
    knots, rest = given_first(two.kinks - (epsilon - two.beta0), two.blur, rho)
    g, inner = normal_rule(np.hstack([(one.kinks - (epsilon - one.beta0)) / one.blur, knots]))
    Z1, mean_Z2, weights = epsilon - one.beta0 + one.blur * g, epsilon - two.beta0 + two.blur * rho * g, outer * inner
    in_order = np.sum(weights * (Z1 > 0) * ndtr(-mean_Z2 / rest))
    in_reverse = np.sum(weights * (Z1 <= 0) * ndtr(mean_Z2 / rest))
    second_dual = clipped_mean(mean_Z2 / two.width, rest / two.width, two.tau - 1, two.tau)
    rho = np.sum(weights * one.dual(Z1) * second_dual) / (one.M_eta * two.M_eta)

    B, outer = signal_rule(p.signal, one, two)
    knots, rest = given_first(np.array([-two.l1, two.l1]) - two.omega * B, two.xi, rho)
    h, inner = normal_rule(np.hstack([(np.array([-one.l1, one.l1]) - one.omega * B) / one.xi, knots]))
    field = two.omega * B + two.xi * rho * h
    second_theta = (field - clipped_mean(field, rest, -two.l1, two.l1)) / (two.omega + 2 * two.l2)
    overlap = np.sum(outer * inner * (one.coefficient(one.omega * B + one.xi * h) - B) * (second_theta - B))

    gap_sd = max(gap_sd, LEAST * one.blur)
    return {
        "coverage": in_order + in_reverse,
        "unswapped_coverage": in_order,
        "crossing": ndtr(-gap / gap_sd),
        "length": 2 * clipped_mean(gap, gap_sd, 0, abs(gap) + 50 * gap_sd) - gap,
        "correlation": overlap / (one.M_u * two.M_u),
    }
