"""Trials that hold the signs of the duals against n real refits."""

import numpy as np

from qrcoverage._base import Array
from qrcoverage.model import L2, Penalty
from qrcoverage.validation._simulation import LinearModel, Values

_ON_FIT = 1e-9  # a residual below this share of a typical y is zero, as far as a fit is certified
_JITTER = 1e-3  # the paper's Assumption 1 asks for continuous noise on the columns, however small


def sign_trial(tau: float, penalty: Penalty | None, model: LinearModel, rng: np.random.Generator) -> Values:
    """Count the rows that lie strictly below their refit with η̂ > 0, or strictly above it with η̂ < 0."""
    X, y, _ = model.draw(rng)
    eta, residuals = _duals_and_refit_residuals(X, y, tau, penalty, None)
    wrong = (np.abs(residuals) > _ON_FIT * np.median(np.abs(y))) & (eta * residuals < 0)
    return {"rows with the wrong sign": int(wrong.sum())}


def equivalence_trial(tau: float, model: LinearModel, rng: np.random.Generator) -> Values:
    """Count the rows where η̂ ≤ 0 differs from "the refit covers it", under each of the paper's sets of assumptions.

    In both, the intercept is a column like any other. The first perturbs every column, and the second penalises them.
    """
    X, y, _ = model.draw(rng)
    X = np.column_stack([np.ones(model.n), X])
    cases: dict[str, tuple[Array, Penalty | None]] = {"rows that differ, with ridge on all columns": (X, L2(0.05))}
    if model.d < model.n - 2:
        cases["rows that differ, with noise on all columns"] = X + _JITTER * rng.standard_normal(X.shape), None
    values: Values = {}
    for name, (columns, penalty) in cases.items():
        eta, residuals = _duals_and_refit_residuals(columns, y, tau, penalty, 0.0)
        values[name] = int(np.sum((eta <= 0) != (residuals <= 0)))
    return values


def _duals_and_refit_residuals(
    X: Array, y: Array, tau: float, penalty: Penalty | None, intercept: float | None
) -> tuple[Array, Array]:
    from qrcoverage.solvers import fit

    residuals = np.empty_like(y)
    for i in range(y.size):
        refit = fit(np.delete(X, i, axis=0), np.delete(y, i), tau, penalty=penalty, intercept=intercept)
        residuals[i] = y[i] - refit.beta0 - X[i] @ refit.beta
    return fit(X, y, tau, penalty=penalty, intercept=intercept).eta, residuals
