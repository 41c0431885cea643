"""The checks of results that go past the paper. None is within a theorem."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qrcoverage._base._arguments import Array
from qrcoverage.asymptotics import Population
from qrcoverage.asymptotics._linear_response import spread
from qrcoverage.asymptotics._predict import solution_of
from qrcoverage.asymptotics._predict_interval import joined
from qrcoverage.inference._rank_scores import RankScores
from qrcoverage.model._penalties import as_penalty, closed_form, is_absent
from qrcoverage.solvers._task import Data
from qrcoverage.validation._simulation._checkpoint import Values
from qrcoverage.validation._simulation._results import INTERVAL_SUMMARIES
from qrcoverage.validation._simulation._trials import Design, Sampler, fit_trial, pair_trial
from ._study import Evidence, Kind, Study, judge

# A standard deviation takes many more trials than a mean, so by default they are made at half the sizes.
_MORE_TRIALS = 6
_SPREADS = ("coverage", "loo_coverage", "beta0", "M_u")
_FEWEST_MOVING = 5  # coefficients that are not zero; with fewer, M_u varies like a small count, not like a normal mean

_QUANTILES = (0.15, 0.85)  # the distribution function is checked at 0, and about a standard deviation to either side
_CORRELATION = 0.7  # of neighbouring columns, unless the scenario has its own: enough to move a penalised fit
# The theory of correlated rows costs d³ under a lasso, so by default the sizes are divided by this.
_SMALLER_FOR_ROWS = 2
_FEWEST_SELECTED = 5  # coefficients; with fewer, the mean of a ratio is far from the ratio of the means
_KEPT = ("coef", "true_coef")

# The test of the slopes is exact at any n, and a trial takes several fits, so by default the sizes are divided by this.
_SMALLER_FOR_SLOPES = 4
_COLUMNS = 5  # that each trial tests, one at a time and then jointly
_LEVELS = (0.05, 0.5, 0.9)  # the usual level of a test, and two more points of the distribution function


def spread_check(study: Study) -> Evidence:
    """Hold √n times each standard deviation against the Kac–Rice formula."""
    return _deviations(study, _SPREADS)


def binomial_check(study: Study) -> Evidence:
    """Hold √n times the standard deviation of the leave-one-out error against √(c·(1 − c))."""
    return _deviations(study, ("loo_error",))


def _deviations(study: Study, names: Sequence[str]) -> Evidence:
    scenario = study.scenario
    if not study.samplers[0].design.is_gaussian:
        return Evidence([], False, note="the coverage of one fit is known exactly only for a Gaussian design")
    samplers = study.smaller(2)
    n, d = np.array([[sampler.n, sampler.d] for sampler in samplers], dtype=float).T
    limit = study.theory(gammas=d / n)
    theory = spread(*solution_of(limit), d)
    series = study.series(
        "spread",
        lambda _, sampler: partial(fit_trial, sampler, scenario.tau, ()),
        samplers,
        [_MORE_TRIALS * trials for trials in study.trials],
    )
    tables = [values | {"loo_error": values["loo_coverage"] - values["coverage"]} for values in series.values]
    if np.any(limit.nonzero_share * d < _FEWEST_MOVING):
        names = [name for name in names if name != "M_u"]
    findings = [
        judge(f"sqrt(n) sd of {name}", "length", series.sizes, _as_means(tables, name, n), getattr(theory, name))
        for name in names
    ]
    return Evidence(findings, False)


def _as_means(tables: list[dict[str, Array]], name: str, n: Array) -> list[Array]:
    """Return values whose mean is √n times the standard deviation, and whose standard error is that of it."""
    samples = []
    for table, size in zip(tables, n, strict=True):
        squares = size * (table[name] - table[name].mean()) ** 2
        sd = np.sqrt(squares.sum() / (squares.size - 1))
        samples.append(sd + (squares - squares.mean()) / (2 * sd or 1))
    return samples


def interval_check(study: Study) -> Evidence:
    """Fit τ and its mirror image to the same rows, and hold the interval against the joint limit."""
    tail = min(study.scenario.tau, 1 - study.scenario.tau)
    taus = (tail, 1 - tail) if tail < 0.5 else (0.25, 0.75)
    theory = joined(*(study.theory(tau) for tau in taus))
    series = study.series("interval", lambda _, sampler: partial(pair_trial, sampler, taus, ()))
    kinds: dict[str, Kind] = {name: "length" if name == "length" else "fraction" for name in INTERVAL_SUMMARIES}
    return Evidence([series.finding(name, kind, getattr(theory, name)) for name, kind in kinds.items()], False)


def coefficient_law_check(study: Study) -> Evidence:
    """Hold the distribution function of √d·β̂_j against the limit, and for a sparse signal the rates of selection."""
    scenario, law, nulls = study.scenario, study.plain_theory.coefficient_law, study.model.signal.zero_probability
    low, high = (float(law.ppf(q)[-1]) for q in _QUANTILES)
    points = {f"P(coefficient <= {t:.3g})": t for t in (low, 0.0, high)}
    series = study.series("coefficients", lambda _, sampler: partial(_law_trial, sampler, scenario.tau, points, nulls))
    findings = [series.finding(name, "fraction", law.cdf(t)) for name, t in points.items()]
    if 0 < nulls < 1:
        names = ["power", "false_positive_rate"]
        if all((1 - law.atom_zero) * [sampler.d for sampler in study.samplers] >= _FEWEST_SELECTED):
            names.append("false_discovery_proportion")
        findings += [series.finding(name, "fraction", getattr(law, name)) for name in names]
    return Evidence(findings, False)


def _law_trial(
    sampler: Sampler, tau: float, points: dict[str, float], nulls: float, rng: np.random.Generator
) -> Values:
    fitted = fit_trial(sampler, tau, _KEPT, rng)
    theta, is_null = math.sqrt(sampler.d) * fitted["coef"], fitted["true_coef"] == 0
    values: Values = {name: np.mean(theta <= t) for name, t in points.items()}
    if 0 < nulls < 1:
        # The two rates divide by the expected numbers of coefficients, since a small trial may have none of a kind.
        false, true = np.mean((theta != 0) & is_null), np.mean((theta != 0) & ~is_null)
        values |= {"power": true / (1 - nulls), "false_positive_rate": false / nulls}
        values["false_discovery_proportion"] = false / (false + true) if false else 0.0
    return values


def correlated_rows_check(study: Study) -> Evidence:
    """Fit Gaussian rows with the covariance ρ^|j−k| and fixed coefficients, and hold them against `Population`."""
    scenario, design = study.scenario, study.samplers[0].design
    if closed_form(as_penalty(scenario.penalty)) is None:
        return Evidence([], False, note="Population takes no penalty of your own")
    rho = design.parameter if design.kind == "correlated" and design.parameter is not None else _CORRELATION
    samplers: list[Sampler] = []
    theories: list[Any] = []  # for Gaussian rows, no field of a PopulationPrediction is None
    for sampler in study.smaller(_SMALLER_FOR_ROWS):
        columns = np.arange(sampler.d)
        coef = sampler.draw(np.random.default_rng([study.seed, sampler.n])).beta
        population = Population.gaussian(rho ** np.abs(columns - columns[:, None]), coef, scenario.noise)
        samplers.append(replace(sampler, design=Design("correlated", rho), coef=coef))
        theories.append(population.predict(sampler.n, scenario.tau, scenario.penalty, progress=False))

    series = study.series(
        "correlated rows",
        lambda k, sampler: partial(_correlated_trial, sampler, scenario.tau, theories[k].coef_mean),
        samplers,
    )
    expected: dict[str, tuple[Kind, list[float]]] = {
        "coverage": ("fraction", [p.coverage for p in theories]),
        "nonzero_share": ("fraction", [p.nonzero_share for p in theories]),
        "M_u squared": ("length", [p.M_u**2 for p in theories]),
        "squared distance from coef_mean": ("length", [np.sum(p.coef_sd**2) for p in theories]),
    }
    if any(p.nonzero_share * sampler.d < _FEWEST_SELECTED for p, sampler in zip(theories, samplers, strict=True)):
        expected = {name: entry for name, entry in expected.items() if entry[0] == "fraction"}
    return Evidence([series.finding(name, kind, values) for name, (kind, values) in expected.items()], False)


def _correlated_trial(sampler: Sampler, tau: float, coef_mean: Array, rng: np.random.Generator) -> Values:
    fitted = fit_trial(sampler, tau, _KEPT, rng)
    return {
        "coverage": fitted["coverage"],
        "nonzero_share": fitted["nonzero_share"],
        "M_u squared": fitted["M_u"] ** 2,
        "squared distance from coef_mean": np.sum((fitted["coef"] - coef_mean) ** 2),
    }


def slope_check(study: Study) -> Evidence:
    """Test the true slopes, and hold the distribution of the p-values against the uniform one."""
    scenario = study.scenario
    if not is_absent(scenario.penalty):
        return Evidence([], False, note="slopes are tested only without a penalty")
    samplers = study.smaller(_SMALLER_FOR_SLOPES)
    if any(sampler.n <= sampler.d + 1 for sampler in samplers):
        return Evidence([], False, note="slopes can be tested only if n > d + 1")
    series = study.series("slopes", lambda _, sampler: partial(_pvalue_trial, sampler, scenario.tau), samplers)
    uniform = {f"P(p <= {level:g})": level for level in _LEVELS} | {"mean p of a joint test": 0.5}
    return Evidence([series.finding(name, "fraction", value) for name, value in uniform.items()], False)


def _pvalue_trial(sampler: Sampler, tau: float, rng: np.random.Generator) -> Values:
    X, y, beta = sampler.draw(rng)
    scores = RankScores(Data(X, y, np.ones(sampler.n)), tau)
    truth = dict(enumerate(beta[:_COLUMNS].tolist()))
    pvalues = np.array([scores.test({j: slope}).pvalue for j, slope in truth.items()])
    rates: Values = {f"P(p <= {level:g})": float(np.mean(pvalues <= level)) for level in _LEVELS}
    return rates | {"mean p of a joint test": scores.test(truth).pvalue}
