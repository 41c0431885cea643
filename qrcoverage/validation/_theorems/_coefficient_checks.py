"""Checks of the fitted coefficients: their limiting law, and their moments on correlated rows. Both are observed."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qrcoverage._base import Array
from qrcoverage.asymptotics import Population
from qrcoverage.model import Penalty
from qrcoverage.model._internal import as_penalty
from qrcoverage.validation._simulation import Design, LinearModel, Values, fit_trial
from qrcoverage.validation._theorems._study import Evidence, Study
from qrcoverage.validation._theorems._verdict import Kind

_QUANTILES = (0.15, 0.85)  # the distribution function is checked at 0, and about a standard deviation to either side
_CORRELATION = 0.7  # of neighbouring columns, unless the scenario has its own: enough to move a penalised fit
_SMALLER = 2  # the theory of correlated rows costs d³ under a lasso, so by default the sizes are divided by this
_FEWEST_SELECTED = 5  # coefficients; with fewer, the mean of a ratio is far from the ratio of the means
_KEPT = ("coef", "true_coef")


def coefficient_law_check(study: Study) -> Evidence:
    """Hold the distribution function of √d·β̂_j against the limit, and for a sparse signal the rates of selection."""
    scenario, law, nulls = study.scenario, study.plain_theory.coefficient_law, study.signal.zero_probability
    low, high = (float(law.ppf(q)[-1]) for q in _QUANTILES)
    points = {f"P(coefficient <= {t:.3g})": t for t in (low, 0.0, high)}
    series = study.series(
        "coefficients",
        lambda _, model: partial(_law_trial, model, scenario.tau, scenario.penalty, points, nulls),
        study.models,
        study.trials,
    )
    findings = [series.finding(name, "fraction", law.cdf(t)) for name, t in points.items()]
    if 0 < nulls < 1:
        names = ["power", "false_positive_rate"]
        if all((1 - law.atom_zero) * [model.d for model in study.models] >= _FEWEST_SELECTED):
            names.append("false_discovery_proportion")
        findings += [series.finding(name, "fraction", getattr(law, name)) for name in names]
    return Evidence(findings, False)


def _law_trial(
    model: LinearModel, tau: float, penalty: Penalty | None, points: dict[str, float], nulls: float,
    rng: np.random.Generator,
) -> Values:  # fmt: skip
    fitted = fit_trial(model, tau, penalty, None, _KEPT, rng)
    theta, is_null = math.sqrt(model.d) * fitted["coef"], fitted["true_coef"] == 0
    values: Values = {name: np.mean(theta <= t) for name, t in points.items()}
    if 0 < nulls < 1:
        # The two rates divide by the expected numbers of coefficients, since a small trial may have none of a kind.
        false, true = np.mean((theta != 0) & is_null), np.mean((theta != 0) & ~is_null)
        values |= {"power": true / (1 - nulls), "false_positive_rate": false / nulls}
        values["false_discovery_proportion"] = false / (false + true) if false else 0.0
    return values


def correlated_rows_check(study: Study) -> Evidence:
    """Fit Gaussian rows with the covariance ρ^|j−k| and fixed coefficients, and hold them against `Population`."""
    scenario, design = study.scenario, study.models[0].design
    if as_penalty(scenario.penalty).strengths() is None:
        return Evidence([], False, note="Population takes no penalty of your own")
    rho = design.parameter if design.kind == "correlated" and design.parameter is not None else _CORRELATION
    models: list[LinearModel] = []
    theories: list[Any] = []  # for Gaussian rows, no field of a PopulationPrediction is None
    for model in study.models if scenario.sizes else [study.model(m.n // _SMALLER) for m in study.models]:
        columns = np.arange(model.d)
        coef = model.draw(np.random.default_rng([study.seed, model.n])).beta
        population = Population.gaussian(rho ** np.abs(columns - columns[:, None]), coef, scenario.noise)
        models.append(replace(model, design=Design("correlated", rho), coef=coef))
        theories.append(population.predict(model.n, scenario.tau, scenario.penalty, progress=False))

    series = study.series(
        "correlated rows",
        lambda k, model: partial(_correlated_trial, model, scenario.tau, scenario.penalty, theories[k].coef_mean),
        models,
        study.trials,
    )
    expected: dict[str, tuple[Kind, list[float]]] = {
        "coverage": ("fraction", [p.coverage for p in theories]),
        "nonzero_share": ("fraction", [p.nonzero_share for p in theories]),
        "M_u squared": ("length", [p.M_u**2 for p in theories]),
        "squared distance from coef_mean": ("length", [np.sum(p.coef_sd**2) for p in theories]),
    }
    if any(p.nonzero_share * model.d < _FEWEST_SELECTED for p, model in zip(theories, models, strict=True)):
        expected = {name: entry for name, entry in expected.items() if entry[0] == "fraction"}
    return Evidence([series.finding(name, kind, values) for name, (kind, values) in expected.items()], False)


def _correlated_trial(
    model: LinearModel, tau: float, penalty: Penalty | None, coef_mean: Array, rng: np.random.Generator
) -> Values:
    fitted = fit_trial(model, tau, penalty, None, _KEPT, rng)
    return {
        "coverage": fitted["coverage"],
        "nonzero_share": fitted["nonzero_share"],
        "M_u squared": fitted["M_u"] ** 2,
        "squared distance from coef_mean": np.sum((fitted["coef"] - coef_mean) ** 2),
    }
