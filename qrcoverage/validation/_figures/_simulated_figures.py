"""Figures 1 to 6 of the paper, all at τ = 0.9 in the Gaussian linear model, with the curves that the program predicts.

With a fitted intercept a coverage is predicted at γ = (d + 1)/n, which is closer at these sizes than d/n. The
estimation error of Figure 3 involves only the d slopes, and is predicted at d/n.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qrcoverage._base._arguments import Array, ArrayLike
from qrcoverage.asymptotics import adjusted_intercept, adjusted_level, best_correction, predict, predict_sample
from qrcoverage.estimators import (
    AdditiveAdjustedRegressor,
    LevelAdjustedRegressor,
    PenaltyAdjustedRegressor,
    QuantileRegressor,
)
from qrcoverage.model import L2, Penalty
from qrcoverage.solvers import fit
from qrcoverage.validation._simulation._trials import Sample, Sampler
from ._experiment import Experiment, Laboratory, Measurements, Panel, PapersAdditiveAdjustment, PapersLevelAdjustment

TAU = 0.9
TOP_LEVEL = 1 - 1e-6
INTERCEPT_RANGE = (-10.0, 10.0)
ALPHA_STEP = 0.005

PLAIN, LEVEL, ADDITIVE, DUAL = "plain", "level adjustment", "additive adjustment", "fixed dual threshold"
RANDOM, CONFORMAL = "random dual threshold", "split conformal"
LEVEL_ONLY, RIDGE_ONLY, BOTH = "level only", "ridge only", "level and ridge"

_MISS = round(1 - TAU, 12)
_N = 200


def ridge_grid(n: int, d: int, largest: float) -> list[Penalty | None]:
    """Return the paper's penalties: α = 0, 0.005, ..., `largest` in "mean loss + α·‖β‖²"."""
    return [None, *(L2.from_alpha(k * ALPHA_STEP, n, d) for k in range(1, round(largest / ALPHA_STEP) + 1))]


def _measure(estimator: Any, sampler: Sampler, sample: Sample, rng: np.random.Generator) -> dict[str, float]:
    estimator.fit(sample.X, sample.y)
    level = getattr(estimator, "level_", estimator.quantile)
    return _scores(sampler, estimator.intercept_, estimator.coef_ - sample.beta, level, rng)


def _scores(sampler: Sampler, beta0: float, error: Array, level: float, rng: np.random.Generator) -> dict[str, float]:
    miscoverage = 1 - sampler.coverage(beta0, error, rng)
    return {"miscoverage": miscoverage, "error": sampler.design.norm(error), "intercept": beta0, "level": level}


def plain(sampler: Sampler, rng: np.random.Generator) -> Measurements:
    """Fit with no correction."""
    return {PLAIN: _measure(QuantileRegressor(TAU), sampler, sampler.draw(rng), rng)}


def level_only(sampler: Sampler, rng: np.random.Generator) -> Measurements:
    """Tune the level, with no penalty."""
    return {LEVEL_ONLY: _level_only(sampler, sampler.draw(rng), rng)}


def _level_only(sampler: Sampler, sample: Sample, rng: np.random.Generator) -> dict[str, float]:
    tuned = LevelAdjustedRegressor(TAU, [None])
    measured = _measure(tuned, sampler, sample, rng)
    if _falls_short(tuned, sampler):
        return _measure(QuantileRegressor(TOP_LEVEL), sampler, sample, rng)
    return measured


def _falls_short(tuned: Any, sampler: Sampler) -> bool:
    """Tell whether the target was out of reach.

    The estimators then keep the closest setting that they met, whereas the paper's bisection runs to the end of its
    range. Its figures show that end, so the unpenalised experiments go there too.
    """
    return bool(tuned.loo_coverage_ < TAU - 1 / sampler.n - 1e-12)


def level_or_ridge(sampler: Sampler, rng: np.random.Generator) -> Measurements:
    """Tune the level, the penalty, or both."""
    sample, grid = sampler.draw(rng), ridge_grid(sampler.n, sampler.d, 0.1)
    # The penalty alone has to go far beyond the grid, and the paper's definition lets it.
    stronger = [L2.from_alpha(alpha, sampler.n, sampler.d) for alpha in 0.1 * 1.1 ** np.arange(1, 100)]
    return {
        LEVEL_ONLY: _level_only(sampler, sample, rng),
        RIDGE_ONLY: _measure(PenaltyAdjustedRegressor(TAU, [*grid, *stronger]), sampler, sample, rng),
        BOTH: _measure(PapersLevelAdjustment(TAU, grid), sampler, sample, rng),
    }


def intercept_only(sampler: Sampler, rng: np.random.Generator) -> Measurements:
    """Tune the fixed intercept, with no penalty."""
    sample, tuned = sampler.draw(rng), AdditiveAdjustedRegressor(TAU, [None], intercept_range=INTERCEPT_RANGE)
    measured = _measure(tuned, sampler, sample, rng)
    return {
        ADDITIVE: _at_intercept(sampler, sample, INTERCEPT_RANGE[1], rng) if _falls_short(tuned, sampler) else measured
    }


def fixed_intercept(sampler: Sampler, c: float, rng: np.random.Generator) -> Measurements:
    """Fit with the intercept fixed at c."""
    return {ADDITIVE: _at_intercept(sampler, sampler.draw(rng), c, rng)}


def _at_intercept(sampler: Sampler, sample: Sample, c: float, rng: np.random.Generator) -> dict[str, float]:
    return _scores(sampler, c, fit(sample.X, sample.y, TAU, intercept=c).beta - sample.beta, TAU, rng)


def _threshold(
    sampler: Sampler, sample: Sample, t: float | str, rows: int, rng: np.random.Generator
) -> dict[str, float]:
    coverage, cutoff = sampler.cutoff_coverage(sample, TAU, t, rows, rng)
    return {"miscoverage": 1 - coverage, "cutoff": cutoff}


def given_threshold(sampler: Sampler, U: float, rng: np.random.Generator) -> Measurements:
    """Cut off one new row at the dual threshold U."""
    return {RANDOM: _threshold(sampler, sampler.draw(rng), U, 1, rng)}


def all_corrections(sampler: Sampler, rows: int, rng: np.random.Generator) -> Measurements:
    """Fit the plain regression and the three corrections to one sample."""
    sample, grid = sampler.draw(rng), ridge_grid(sampler.n, sampler.d, 0.1)
    estimators = {
        PLAIN: QuantileRegressor(TAU),
        LEVEL: PapersLevelAdjustment(TAU, grid),
        ADDITIVE: PapersAdditiveAdjustment(TAU, grid, intercept_range=INTERCEPT_RANGE),
    }
    linear = {name: _measure(estimator, sampler, sample, rng) for name, estimator in estimators.items()}
    return linear | {DUAL: _threshold(sampler, sample, "fixed", rows, rng)}


def _by_size(
    lab: Laboratory, run: Callable[..., Measurements], sizes: Iterable[tuple[int, int]], count: int
) -> pd.DataFrame:
    frames = [lab.trials(partial(run, Sampler(n, d)), count, n=n, d=d) for n, d in sizes]
    return pd.concat(frames, ignore_index=True)


def _tuned_level(d: Array) -> Array:
    """Where no level suffices, tuning ends next to 1."""
    return np.asarray(np.nan_to_num(adjusted_level((d + 1) / _N, TAU, on_error="nan"), nan=TOP_LEVEL))


def _plain_band(x: Array, size: Callable[[Array], tuple[ArrayLike, ArrayLike]], step: int = 1) -> tuple[Array, Array]:
    """Return the 5% and 95% points of the plain fit's miscoverage, from the x at which `size` gives whole numbers."""
    whole = np.unique(step * np.round(x / step))
    low, high = predict_sample(*size(whole), TAU).coverage_range(0.9)
    return np.interp(x, whole, 1 - high), np.interp(x, whole, 1 - low)


def figure_1(lab: Laboratory) -> Experiment:
    """The miscoverage of the plain fit."""
    trials = _by_size(lab, plain, [(300, d) for d in (1, 15, 30, 60, 90)], 100)
    theory = {PLAIN: lambda d: 1 - predict((d + 1) / 300, TAU).coverage}
    band = {PLAIN: partial(_plain_band, size=lambda d: (300, d))}
    panel = Panel.of(trials, "d", "miscoverage", "box", target=_MISS, theory=theory, band=band)
    return Experiment(1, "quantile regression misses more as d grows (n = 300)", (panel,), 1, trials)


def figure_2(lab: Laboratory) -> Experiment:
    """The level adjustment with no penalty."""
    trials = _by_size(lab, level_only, [(_N, d) for d in (1, 10, 20, 30, 40, 50)], 30 if lab.quick else 100)
    missed = {LEVEL_ONLY: lambda d: 1 - predict((d + 1) / _N, _tuned_level(d)).coverage}
    panels = (
        Panel.of(trials, "d", "level", "mean", y_label="adjusted level", theory={LEVEL_ONLY: _tuned_level}),
        Panel.of(trials, "d", "miscoverage", "box", target=_MISS, theory=missed),
    )
    return Experiment(2, "the level alone runs out of room (n = 200)", panels, 2, trials)


def figure_3(lab: Laboratory) -> Experiment:
    """The estimation error of three ways to reach the coverage."""
    trials = _by_size(lab, level_or_ridge, [(_N, d) for d in (1, 10, 20, 30, 40, 50)], 20 if lab.quick else 100)

    def ridge_only(d: Array) -> Array:
        """The error at the least penalty whose coverage is τ − 1/n."""
        p = predict(d / _N, TAU, penalty=L2(np.geomspace(1e-3, 100, 500)[:, None]))
        suffices = p.coverage >= TAU - 1 / _N
        return np.asarray(p.M_u[suffices.argmax(axis=0), np.arange(d.size)])

    theory = {
        LEVEL_ONLY: lambda d: predict(d / _N, _tuned_level(d)).M_u,
        RIDGE_ONLY: ridge_only,
        # The paper chooses the penalty by multiaccuracy, which has no limit here. This is the best choice there is.
        BOTH: lambda d: best_correction(d / _N, TAU).prediction.M_u,
    }
    panel = Panel.of(trials, "d", "error", "mean", y_label="estimation error", theory=theory)
    return Experiment(3, "level and ridge together estimate best (n = 200)", (panel,), 1, trials)


def figure_4(lab: Laboratory) -> Experiment:
    """The additive adjustment with no penalty."""
    count, cap = 30 if lab.quick else 100, INTERCEPT_RANGE[1]
    tuned = _by_size(lab, intercept_only, [(_N, d) for d in (1, 20, 40, 60, 80)], count)
    runs = {c: partial(fixed_intercept, Sampler(_N, 80), c) for c in (0, 1, 2, 3, 4, 5, 6)}
    fixed = pd.concat([lab.trials(run, count, n=_N, d=80, c=c) for c, run in runs.items()], ignore_index=True)

    def intercept(d: Array) -> Array:
        return np.asarray(np.fmin(adjusted_intercept(d / _N, TAU, on_error="nan"), cap))

    by_d = {ADDITIVE: lambda d: 1 - predict(d / _N, TAU, intercept=intercept(d)).coverage}
    by_c = {ADDITIVE: lambda c: 1 - predict(80 / _N, TAU, intercept=c).coverage}
    panels = (
        Panel.of(tuned, "d", "intercept", "mean", y_label="tuned c, at most 10", theory={ADDITIVE: intercept}),
        Panel.of(tuned, "d", "miscoverage", "box", title="c tuned", target=_MISS, theory=by_d),
        Panel.of(fixed, "c", "miscoverage", "box", title="c fixed, d = 80", target=_MISS, theory=by_c),
    )
    trials = pd.concat([tuned, fixed], ignore_index=True)
    return Experiment(4, "the intercept alone runs out of room (n = 200)", panels, 3, trials)


def figure_5(lab: Laboratory) -> Experiment:
    """How much the randomised cutoff depends on its random threshold."""
    thresholds = [round(0.1 * k - 0.05, 2) for k in range(10)]
    runs = {U: partial(given_threshold, Sampler(_N, 40), U) for U in thresholds}
    count = 100 if lab.quick else 2000
    trials = pd.concat([lab.trials(run, count, n=_N, d=40, U=U) for U, run in runs.items()], ignore_index=True)
    p = predict(41 / _N, TAU)
    panels = (
        Panel.of(trials, "U", "cutoff", "mean", theory={RANDOM: lambda U: p.beta0 + p.threshold_offset(U)}),
        Panel.of(
            trials,
            "U",
            "miscoverage",
            "mean",
            target=_MISS,
            theory={RANDOM: lambda U: 1 - p.threshold_coverage(U)},
        ),
    )
    return Experiment(5, "the randomised cutoff depends on its threshold U (n = 200, d = 40)", panels, 2, trials)


def figure_6(lab: Laboratory) -> Experiment:
    """The three corrections."""
    count, rows = (12, 50) if lab.quick else (200, 200)

    def run(sampler: Sampler, rng: np.random.Generator) -> Measurements:
        return all_corrections(sampler, rows, rng)

    by_d = _by_size(lab, run, [(_N, d) for d in (1, 20, 40, 60, 80, 100)], count)
    by_n = _by_size(lab, run, [(n, n // 10) for n in (100, 200, 400, 600, 800)], count)
    along_d = {PLAIN: lambda d: 1 - predict((d + 1) / _N, TAU).coverage}
    along_n = {PLAIN: lambda n: 1 - predict(0.1 + 1 / n, TAU).coverage}
    band_d = {PLAIN: partial(_plain_band, size=lambda d: (_N, d))}
    band_n = {PLAIN: partial(_plain_band, size=lambda n: (n, n // 10), step=10)}
    panels = (
        Panel.of(by_d, "d", "miscoverage", "box", title="n = 200", target=_MISS, theory=along_d, band=band_d),
        Panel.of(by_n, "n", "miscoverage", "box", title="d/n = 0.1", target=_MISS, theory=along_n, band=band_n),
    )
    trials = pd.concat([by_d, by_n[by_n["n"] != _N]], ignore_index=True)
    return Experiment(6, "all three corrections restore the coverage", panels, 2, trials)
