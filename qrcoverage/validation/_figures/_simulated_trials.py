"""One trial of each of the paper's simulated experiments, all at τ = 0.9 in the Gaussian linear model."""

from typing import Any

import numpy as np

from qrcoverage._base import Array
from qrcoverage.estimators import (
    AdditiveAdjustedRegressor,
    DualThresholdRegressor,
    LevelAdjustedRegressor,
    PenaltyAdjustedRegressor,
    QuantileRegressor,
)
from qrcoverage.model import L2, Penalty
from qrcoverage.solvers import fit
from qrcoverage.validation._figures._experiment import Measurements
from qrcoverage.validation._simulation import LinearModel, Sample

TAU = 0.9
TOP_LEVEL = 1 - 1e-6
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
    level = getattr(estimator, "level_", estimator.quantile)
    return _scores(model, estimator.intercept_, estimator.coef_ - sample.beta, level, rng)


def _scores(model: LinearModel, beta0: float, error: Array, level: float, rng: np.random.Generator) -> dict[str, float]:
    miscoverage = 1 - model.coverage(beta0, error, rng)
    return {"miscoverage": miscoverage, "error": model.design.norm(error), "intercept": beta0, "level": level}


def plain(model: LinearModel, rng: np.random.Generator) -> Measurements:
    """Fit with no correction."""
    return {PLAIN: _measure(QuantileRegressor(TAU), model, model.draw(rng), rng)}


def level_only(model: LinearModel, rng: np.random.Generator) -> Measurements:
    """Tune the level, with no penalty."""
    return {LEVEL_ONLY: _level_only(model, model.draw(rng), rng)}


def _level_only(model: LinearModel, sample: Sample, rng: np.random.Generator) -> dict[str, float]:
    tuned = LevelAdjustedRegressor(TAU, [None])
    measured = _measure(tuned, model, sample, rng)
    if _falls_short(tuned, model):
        return _measure(QuantileRegressor(TOP_LEVEL), model, sample, rng)
    return measured


def _falls_short(tuned: Any, model: LinearModel) -> bool:
    """Tell whether the target was out of reach.

    The estimators then keep the closest setting that they met, whereas the paper's bisection runs to the end of its
    range. Its figures show that end, so the unpenalised experiments go there too.
    """
    return bool(tuned.loo_coverage_ < TAU - 1 / model.n - 1e-12)


def level_or_ridge(model: LinearModel, rng: np.random.Generator) -> Measurements:
    """Tune the level, the penalty, or both."""
    sample, grid = model.draw(rng), ridge_grid(model.n, model.d, 0.1)
    # The penalty alone has to go far beyond the grid, and the paper's definition lets it.
    stronger = [L2.from_alpha(alpha, model.n, model.d) for alpha in 0.1 * 1.1 ** np.arange(1, 100)]
    return {
        LEVEL_ONLY: _level_only(model, sample, rng),
        RIDGE_ONLY: _measure(PenaltyAdjustedRegressor(TAU, [*grid, *stronger]), model, sample, rng),
        BOTH: _measure(LevelAdjustedRegressor(TAU, grid), model, sample, rng),
    }


def intercept_only(model: LinearModel, rng: np.random.Generator) -> Measurements:
    """Tune the fixed intercept, with no penalty."""
    sample, tuned = model.draw(rng), AdditiveAdjustedRegressor(TAU, [None], intercept_range=INTERCEPT_RANGE)
    measured = _measure(tuned, model, sample, rng)
    return {ADDITIVE: _at_intercept(model, sample, INTERCEPT_RANGE[1], rng) if _falls_short(tuned, model) else measured}


def fixed_intercept(model: LinearModel, c: float, rng: np.random.Generator) -> Measurements:
    """Fit with the intercept fixed at c."""
    return {ADDITIVE: _at_intercept(model, model.draw(rng), c, rng)}


def _at_intercept(model: LinearModel, sample: Sample, c: float, rng: np.random.Generator) -> dict[str, float]:
    return _scores(model, c, fit(sample.X, sample.y, TAU, intercept=c).beta - sample.beta, TAU, rng)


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
