"""Trials that hold the signs of the duals against n real refits."""

import numpy as np

from qrcoverage._base import Array
from qrcoverage.model import L2, Penalty
from qrcoverage.model._internal import as_penalty, is_absent
from qrcoverage.validation._simulation import LinearModel, Values

_ON_FIT = 1e-9  # a residual below this fraction of a typical y is zero, as far as a fit is certified
_JITTER = 1e-3  # the paper's Assumption 1 asks for continuous noise on the columns, however small
_RIDGE = L2(0.05)  # and its Assumption 2 for a ridge, however weak


def sign_trial(tau: float, penalty: Penalty | None, model: LinearModel, rng: np.random.Generator) -> Values:
    """Count the rows that lie strictly below their refit with η̂ > 0, or strictly above it with η̂ < 0."""
    X, y, _ = model.draw(rng)
    eta, residuals = _duals_and_refit_residuals(X, y, tau, penalty, None)
    wrong = (np.abs(residuals) > _ON_FIT * np.median(np.abs(y))) & (eta * residuals < 0)
    return {"rows with the wrong sign": int(wrong.sum())}


def equivalence_trial(tau: float, penalty: Penalty | None, model: LinearModel, rng: np.random.Generator) -> Values:
    """Count the rows where η̂ ≤ 0 differs from "the refit covers it", under each of the paper's sets of assumptions.

    In both, the intercept is a column like any other. The first perturbs every column, and the second penalises them.
    A `penalty` is tried too: a ridge on all columns, as the theorem has it, and any other beside a fitted intercept.
    """
    X, y, _ = model.draw(rng)
    with_ones = np.column_stack([np.ones(model.n), X])
    cases: dict[str, tuple[Array, Penalty | None, float | None]] = {"ridge on all columns": (with_ones, _RIDGE, 0.0)}
    if model.d < model.n - 2:
        cases["noise on all columns"] = with_ones + _JITTER * rng.standard_normal(with_ones.shape), None, 0.0
    if not is_absent(penalty):
        cases["the scenario's penalty"] = (with_ones, penalty, 0.0) if is_quadratic(penalty) else (X, penalty, None)
    values: Values = {}
    for name, (columns, own_penalty, intercept) in cases.items():
        eta, residuals = _duals_and_refit_residuals(columns, y, tau, own_penalty, intercept)
        values[f"rows that differ, with {name}"] = int(np.sum((eta <= 0) != (residuals <= 0)))
    return values


def is_quadratic(penalty: Penalty | None) -> bool:
    """Tell whether Theorem 3.1 allows this penalty: a ridge, or none."""
    strengths = as_penalty(penalty).strengths()
    return strengths is not None and not strengths[0]


def _duals_and_refit_residuals(
    X: Array, y: Array, tau: float, penalty: Penalty | None, intercept: float | None
) -> tuple[Array, Array]:
    from qrcoverage.solvers import fit

    residuals = np.empty_like(y)
    for i in range(y.size):
        refit = fit(np.delete(X, i, axis=0), np.delete(y, i), tau, penalty=penalty, intercept=intercept)
        residuals[i] = y[i] - refit.beta0 - X[i] @ refit.beta
    return fit(X, y, tau, penalty=penalty, intercept=intercept).eta, residuals
