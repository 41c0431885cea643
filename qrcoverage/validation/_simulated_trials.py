"""One trial of each of the paper's simulated experiments, all at τ = 0.9 in the Gaussian linear model."""

from typing import Any

import numpy as np

from qrcoverage.estimators import (
    AdditiveAdjustedRegressor,
    DualThresholdRegressor,
    LevelAdjustedRegressor,
    PenaltyAdjustedRegressor,
    QuantileRegressor,
)
from qrcoverage.model import L2, Penalty
from qrcoverage.solvers import fit
from qrcoverage.validation._experiment import Measurements
from qrcoverage.validation._linear_model import LinearModel, Sample

TAU = 0.9
INTERCEPT_RANGE = (-10.0, 10.0)
ALPHA_STEP = 0.005

PLAIN, LEVEL, ADDITIVE, DUAL = "plain", "level adjustment", "additive adjustment", "fixed dual threshold"
RANDOM, CONFORMAL = "random dual threshold", "split conformal"
LEVEL_ONLY, RIDGE_ONLY, BOTH = "level only", "ridge only", "level and ridge"


def ridge_grid(n: int, d: int, largest: float) -> list[Penalty | None]:
    """Return the paper's penalties: α = 0, 0.005, ..., `largest` in "mean loss + α·‖β‖²"."""
    return [None, *(L2.from_alpha(k * ALPHA_STEP, n, d) for k in range(1, round(largest / ALPHA_STEP) + 1))]


def _measure(estimator: Any, model: LinearModel, sample: Sample, rng: np.random.Generator) -> dict[str, float]:
    estimator.fit(sample.X, sample.y)
    error = estimator.coef_ - sample.beta
    return {
        "miscoverage": 1 - model.coverage(estimator.intercept_, error, rng),
        "error": model.design.norm(error),
        "intercept": estimator.intercept_,
        "level": getattr(estimator, "level_", TAU),
    }


def plain(model: LinearModel, rng: np.random.Generator) -> Measurements:
    """Fit with no correction."""
    return {PLAIN: _measure(QuantileRegressor(TAU), model, model.draw(rng), rng)}


def level_only(model: LinearModel, rng: np.random.Generator) -> Measurements:
    """Tune the level, with no penalty."""
    return {LEVEL_ONLY: _measure(LevelAdjustedRegressor(TAU, [None]), model, model.draw(rng), rng)}


def level_or_ridge(model: LinearModel, rng: np.random.Generator) -> Measurements:
    """Tune the level, the penalty, or both."""
    sample, grid = model.draw(rng), ridge_grid(model.n, model.d, 0.1)
    estimators = {
        LEVEL_ONLY: LevelAdjustedRegressor(TAU, [None]),
        RIDGE_ONLY: PenaltyAdjustedRegressor(TAU, grid),
        BOTH: LevelAdjustedRegressor(TAU, grid),
    }
    return {name: _measure(estimator, model, sample, rng) for name, estimator in estimators.items()}


def intercept_only(model: LinearModel, rng: np.random.Generator) -> Measurements:
    """Tune the fixed intercept, with no penalty."""
    estimator = AdditiveAdjustedRegressor(TAU, [None], intercept_range=INTERCEPT_RANGE)
    return {ADDITIVE: _measure(estimator, model, model.draw(rng), rng)}


def fixed_intercept(model: LinearModel, c: float, rng: np.random.Generator) -> Measurements:
    """Fit with the intercept fixed at c."""
    X, y, beta = model.draw(rng)
    return {ADDITIVE: {"miscoverage": 1 - model.coverage(c, fit(X, y, TAU, intercept=c).beta - beta, rng)}}


def _threshold(
    model: LinearModel, sample: Sample, t: float | str, rows: int, rng: np.random.Generator
) -> dict[str, float]:
    estimator = DualThresholdRegressor(TAU, threshold=t).fit(sample.X, sample.y)
    coverage, cutoff = model.cutoff_coverage(sample, fit(sample.X, sample.y, TAU), estimator, rows, rng)
    return {"miscoverage": 1 - coverage, "cutoff": cutoff}


def given_threshold(model: LinearModel, U: float, rng: np.random.Generator) -> Measurements:
    """Cut off one new row at the dual threshold U."""
    return {RANDOM: _threshold(model, model.draw(rng), U, 1, rng)}


def all_corrections(model: LinearModel, rows: int, rng: np.random.Generator) -> Measurements:
    """Fit the plain regression and the three corrections to one sample."""
    sample, grid = model.draw(rng), ridge_grid(model.n, model.d, 0.1)
    estimators = {
        PLAIN: QuantileRegressor(TAU),
        LEVEL: LevelAdjustedRegressor(TAU, grid),
        ADDITIVE: AdditiveAdjustedRegressor(TAU, grid, intercept_range=INTERCEPT_RANGE),
    }
    linear = {name: _measure(estimator, model, sample, rng) for name, estimator in estimators.items()}
    return linear | {DUAL: _threshold(model, sample, "fixed", rows, rng)}
