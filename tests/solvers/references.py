"""Seeded problems, and answers to them that share no code with the solver."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def gaussian(n, d, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    return X, X @ rng.normal(size=d) / np.sqrt(max(d, 1)) + rng.normal(size=n)


def degenerate(n, d, seed=0):
    """Small integers throughout, with every row about three times."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(n // 3, size=n)
    return rng.integers(3, size=(n, d))[rows].astype(float), rng.integers(3, size=n)[rows].astype(float)


def strengths(penalty, d):
    """Return the factors of ‖β‖₁ and of ‖β‖² in the objective."""
    l1, l2 = (0.0, 0.0) if penalty is None else penalty.strengths()
    return np.sqrt(d) * float(l1), d * float(l2)


def objective(X, y, tau, beta0, beta, penalty=None, weights=1.0):
    l1, l2 = strengths(penalty, X.shape[1])
    r = y.astype(np.longdouble) - beta0 - X.astype(np.longdouble) @ beta
    return float(np.sum(weights * np.maximum(tau * r, (tau - 1) * r)) + l1 * np.abs(beta).sum() + l2 * beta @ beta)


def _standard_form(X, y, tau, penalty, intercept, weights):
    """The variables are β0, then the positive and the negative parts of β and of the residuals."""
    n, d = X.shape
    weights = np.ones(n) * weights
    A = sparse.hstack([np.full((n, 1), float(intercept is None)), X, -X, sparse.eye(n), -sparse.eye(n)], format="csc")
    cost = np.r_[0, np.full(2 * d, strengths(penalty, d)[0]), tau * weights, (1 - tau) * weights]
    return A, y - (intercept or 0), cost


def highs(X, y, tau, penalty=None, intercept=None, weights=1.0):
    """Return β0, β and η of an unpenalised or L1 fit."""
    d = X.shape[1]
    A, b, cost = _standard_form(X, y, tau, penalty, intercept, weights)
    result = linprog(cost, A_eq=A, b_eq=b, bounds=[(None, None)] + [(0, None)] * (cost.size - 1), method="highs-ds")
    assert result.success, result.message
    x = result.x
    return (
        x[0] if intercept is None else intercept,
        x[1 : d + 1] - x[d + 1 : 2 * d + 1],
        result.eqlin.marginals / weights,
    )


def conic(X, y, tau, penalty, intercept=None, weights=1.0):
    """Return β0, β and η of a ridge or elastic-net fit, from Clarabel."""
    n, d = X.shape
    A, b, cost = _standard_form(X, y, tau, penalty, intercept, weights)
    curvature = np.r_[intercept is not None, np.full(2 * d, 2 * strengths(penalty, d)[1]), np.zeros(2 * n)]
    signs = -sparse.eye(cost.size, format="csr")[1:]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    cones = [clarabel.ZeroConeT(n), clarabel.NonnegativeConeT(cost.size - 1)]
    constraints = sparse.vstack([A, signs], format="csc"), np.r_[b, np.zeros(cost.size - 1)]
    result = clarabel.DefaultSolver(sparse.diags(curvature, format="csc"), cost, *constraints, cones, settings).solve()
    x = np.array(result.x)
    return (
        x[0] if intercept is None else intercept,
        x[1 : d + 1] - x[d + 1 : 2 * d + 1],
        -np.array(result.z[:n]) / weights,
    )


def reference(X, y, tau, penalty=None, intercept=None, weights=1.0):
    return (conic if strengths(penalty, X.shape[1])[1] else highs)(X, y, tau, penalty, intercept, weights)


def assert_optimal(fit, X, y, intercept=None, weights=1.0, tolerance=1e-9):
    """Check the optimality conditions from their definition, for data of moderate scale."""
    tau, eta, beta = fit.tau, fit.eta, fit.beta
    r = y - fit.beta0 - X @ beta
    assert np.all((tau - 1 <= eta) & (eta <= tau))
    assert np.all(eta[r > tolerance] == tau)
    assert np.all(eta[r < -tolerance] == tau - 1)
    l1, l2 = strengths(fit.penalty, X.shape[1])
    z = (weights * eta) @ X - 2 * l2 * beta
    np.testing.assert_allclose(z[beta != 0], l1 * np.sign(beta[beta != 0]), rtol=0, atol=tolerance * len(y))
    assert np.all(np.abs(z[beta == 0]) <= l1 + tolerance * len(y))
    if intercept is None:
        assert abs(np.sum(weights * eta)) <= tolerance * len(y)
    else:
        assert fit.beta0 == intercept
    assert max(fit.gap, fit.primal_residual, fit.dual_residual) <= 1e-9
