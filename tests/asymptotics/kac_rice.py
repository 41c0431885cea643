"""The Kac–Rice Hessian in all its 13 variables, by SymPy and a plain grid.

The package eliminates most of these variables by hand, and shares no formula with this.
"""

from functools import cache

import numpy as np
import sympy as sp
from scipy import stats

from tests.asymptotics import plain_quadrature

X = beta0, M, q, kappa, a, D, l0, l1, l2, nu, mu, L, t = sp.symbols("beta0 M q kappa a D l0 l1 l2 nu mu L t")
gamma, inside, covered, rho, eta, smooth, curvature, s, e = sp.symbols("gamma inside covered rho eta smooth r2 s e")
G = (rho + beta0) / M
ROW = inside * sp.log(kappa) - sp.log(M) - G**2 / 2 + l0 * eta + l1 * eta * G - l2 * eta**2 / 2 + t * covered
COLUMN = smooth * sp.log(a + gamma * curvature) - gamma * s**2 / (2 * q) + nu * e * s - mu * e**2 / 2
REST = -gamma / 2 * sp.log(q) + gamma**2 * D**2 / (2 * q * M**2) + l1 * gamma * D / M - gamma * nu * D
REST += l2 * q / 2 + gamma * mu * M**2 / 2 - a * kappa - t * L


@cache
def derivatives(expression, variables):
    gradient = [expression.diff(x) for x in X]
    return sp.lambdify((*X, gamma, *variables), [*gradient, *(g.diff(x) for g in gradient for x in X)])


def hessian_of_log_mean(expression, variables, at, values, weights):
    table = np.array([value + 0 * weights for value in derivatives(expression, variables)(*at, *values)])
    return (table[13:] @ weights).reshape(13, 13) + np.cov(table[:13], aweights=weights, bias=True)


def plane(kinks):
    """Return nodes and weights for two independent normal variables, on panels that end at kinks of the first."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    knots = np.unique(np.clip(np.r_[np.linspace(-10, 10, 9), kinks], -10, 10))
    half = np.diff(knots)[:, None] / 2
    z = (knots[:-1, None] + half * (1 + nodes)).ravel()
    other, other_weights = np.polynomial.hermite_e.hermegauss(6)
    weight = np.outer((half * weights).ravel() * stats.norm.pdf(z), other_weights / other_weights.sum())
    return np.repeat(z, 6), np.tile(other, z.size), weight.ravel()


def spreads(p, second_derivative, kinks):
    """Return √n times the sd of the coverage, the leave-one-out coverage, their difference, β̂0 and M_u.

    The noise and the signal are standard normal. `second_derivative(θ)` is r″, or ∞ at a kink of r. `kinks(step)` are
    those of the prox.
    """
    sd = np.hypot(1, p.M_u)
    z, other, weights = plane((p.beta0 + p.kappa * np.array([p.tau - 1, 0, p.tau])) / sd)
    rows = (z - p.M_u * other) / sd, (p.M_u * z + other) / sd, weights

    step = p.gamma * p.M_u / p.rho2
    blur = step * p.M_eta / np.sqrt(p.gamma)
    sd = np.hypot(1, blur)
    z, other, weights = plane(kinks(step) / sd)
    return spreads_on_grid(p, second_derivative, rows, ((z - blur * other) / sd, (blur * z + other) / sd, weights))


def elastic_net_spreads(p, noise):
    """Return the same for an elastic net, with any noise, and a signal that is a mixture."""
    end = plain_quadrature.End.of(p, noise)
    grids = plain_quadrature.rows(end, noise), plain_quadrature.coefficients(end, p.signal)
    flat = ([values.ravel() for values in np.broadcast_arrays(*grid)] for grid in grids)
    return spreads_on_grid(p, lambda theta: np.where(theta == 0, np.inf, 2 * end.l2), *flat)


def spreads_on_grid(p, second_derivative, row_grid, column_grid):
    """The grids hold ε, g and their weights for a row, and B, h and their weights for a coefficient."""
    (noise, g, row_weights), (B, h, weights), tau = row_grid, column_grid, p.tau
    Z = noise - p.beta0 + p.M_u * g
    duals = np.clip(Z / p.kappa, tau - 1, tau)
    rows = ((duals > tau - 1) & (duals < tau)) * 1.0, (Z <= 0) * 1.0, p.M_u * g - p.beta0 - p.kappa * duals, duals

    a_, q_ = p.rho2 / p.M_u, p.M_eta**2
    V, step = B + np.sqrt(p.gamma * q_) / a_ * h, p.gamma / a_
    theta = p.penalty.prox(V, step)
    r2 = second_derivative(theta)
    columns = np.isfinite(r2) * 1.0, np.where(np.isfinite(r2), r2, 0), (V - theta) / step, theta - B

    k = p.kappa / p.M_u
    at = (p.beta0, p.M_u, q_, p.kappa, a_, weights @ (columns[2] * columns[3]), 0, -k, k**2, -a_ / q_)
    at += (a_**2 / (p.gamma * q_), p.coverage, 0, p.gamma)
    hessian = hessian_of_log_mean(ROW, (inside, covered, rho, eta), at, rows, row_weights)
    hessian += p.gamma * hessian_of_log_mean(COLUMN, (smooth, curvature, s, e), at, columns, weights)
    hessian += np.reshape(derivatives(REST, ())(*at)[13:], (13, 13))
    kept = np.arange(13) if p.intercept is None else np.delete(np.arange(13), [0, 6])
    covariance = np.zeros((13, 13))
    covariance[np.ix_(kept, kept)] = -np.linalg.inv(hessian[np.ix_(kept, kept)])
    unit, below = np.eye(13), row_weights * (Z <= 0)
    coverage = (below @ (g**2 - 1) * unit[1] - below @ g * unit[0]) / p.M_u  # its slopes, by Stein's identity
    return [np.sqrt(form @ covariance @ form) for form in (coverage, unit[11], unit[11] - coverage, unit[0], unit[1])]
