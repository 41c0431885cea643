"""`validate`, with one check for each result of the paper and each correction, and the table of all checks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType

import numpy as np

from qrcoverage import solvers
from qrcoverage._base._arguments import Array, brief, integer
from qrcoverage._base._display import frozen
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError
from qrcoverage.asymptotics import Prediction, adjusted_intercept, adjusted_level, best_correction
from qrcoverage.model import L1, L2, NoSolutionError, Penalty
from qrcoverage.model._mixture import ZERO
from qrcoverage.model._penalties import as_penalty, closed_form, is_absent
from qrcoverage.validation._simulation._checkpoint import Values
from qrcoverage.validation._simulation._runner import runner
from qrcoverage.validation._simulation._trials import Sampler
from ._beyond_the_paper import (
    binomial_check,
    coefficient_law_check,
    correlated_rows_check,
    interval_check,
    slope_check,
    spread_check,
)
from ._report import CheckResult, DualHistogram, Report, check_named
from ._study import HISTOGRAM_BINS, Evidence, Finding, Scenario, Series, Study, default_suite

_FEWEST_INTERPOLATED = 5  # rows; with fewer, chance decides whether a quantile falls among them
_CUTOFF_ROWS = 12  # with more, the error of a trial would still be that of its training rows
_SAME_COVERAGE = 1e-6  # above the error of the theory, and far below that of any simulation

_ON_FIT = 1e-9  # a residual below this fraction of a typical y is zero, as far as a fit is certified
_JITTER = 1e-3  # the paper's Assumption 1 asks for continuous noise on the columns, however small
_RIDGE = L2(0.05)  # and its Assumption 2 for a ridge, however weak


def validate(
    scenarios: Scenario | Iterable[Scenario] | None = None,
    *,
    quick: bool = False,
    seed: int = 0,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Report:
    """Hold each of the paper's results against exact fits to simulated data.

    A mean passes if its error, extrapolated to n = ∞ along a + b/n, is within about four standard errors of zero.

    Args:
        scenarios: The settings to check. By default, `default_suite()`.
        quick: Whether to use fewer and smaller trials.
        seed: As in `simulate`.
        n_jobs: As in `simulate`.
        scheduler: As in `simulate`.
        progress: As in `simulate`.

    Examples:
        >>> import qrcoverage as qc
        >>> mine = qc.Scenario(0.2, 0.8, penalty=qc.L2(0.3), checks=["Theorem B.1"], sizes=[100, 200])
        >>> qc.validate(mine, quick=True).passed
        True

    See also:
        `CHECKS` lists the checks, and `plots.checks_figure` draws their results.
    """
    seed = integer("seed", seed, 0)
    scenarios = default_suite() if scenarios is None else scenarios
    chosen = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
    if not chosen or not all(isinstance(scenario, Scenario) for scenario in chosen):
        raise InvalidTypeError(f"scenarios must be a Scenario or a list of at least one, got {brief(scenarios)}")
    plan = [(Study(scenario, quick, seed), _check_names(scenario)) for scenario in chosen]
    with runner(n_jobs, scheduler, progress) as run:
        results = []
        for study, names in plan:
            study.runner = run
            results += [_run_check(study, name) for name in names]
    return Report(tuple(results), seed, bool(quick))


def _check_names(scenario: Scenario) -> list[str]:
    if scenario.checks is None:
        return list(CHECKS)
    names = [scenario.checks] if isinstance(scenario.checks, str) else scenario.checks
    if not names:
        raise InvalidValueError("must name at least one check, got none", argument="checks")
    return [check_named(name, list(CHECKS), "each of checks") for name in names]


def _run_check(study: Study, name: str) -> CheckResult:
    try:
        findings, within_theorem, duals, note = _RUN[name][1](study)
    except NoSolutionError as error:
        if name not in ("adjusted_level", "adjusted_intercept", "best_correction"):
            raise
        findings, within_theorem, duals, note = [], _is_proved(study, study.plain_theory), None, error.statement
    histogram = duals and _histogram(*duals)
    names = {
        "noise": str(study.model.noise),
        "signal": str(study.model.signal),
        "design": str(study.samplers[0].design),
    }
    return CheckResult(study.scenario.name, name, within_theorem, tuple(findings), note, histogram, **names)


def _histogram(series: Series, theory: Prediction) -> DualHistogram:
    values, tau, law = series.values[-1], theory.tau[-1], theory.dual_law
    t = np.linspace(tau - 1, tau, 400)
    return DualHistogram(
        n=series.sizes[-1],
        edges=frozen(np.linspace(tau - 1, tau, HISTOGRAM_BINS + 1)),
        density=frozen(values["histogram"].mean(axis=0) * HISTOGRAM_BINS),
        atoms=(float(values["atom_lower"].mean()), float(values["atom_upper"].mean())),
        t=frozen(t),
        theory_density=frozen(law.pdf(t[:, None])[:, -1]),
        theory_atoms=(float(law.atom_lower[-1]), float(law.atom_upper[-1])),
    )


def _is_proved(study: Study, theory: Prediction) -> bool:
    """Tell whether the paper's proof covers the scenario."""
    return bool(np.all(theory.within_theorem)) and study.scenario.design == "gaussian"


def _law_findings(series: Series, theory: Prediction) -> list[Finding]:
    atoms = [series.finding(name, "fraction", getattr(theory, name)) for name in ("atom_lower", "atom_upper")]
    return [series.finding("Wasserstein distance", "distance", 0), *atoms]


def _coverage_findings(series: Series, theory: Prediction) -> list[Finding]:
    coverages = [series.finding(name, "fraction", theory.coverage) for name in ("coverage", "loo_coverage")]
    return [*coverages, series.finding("|loo_coverage - coverage|", "distance", 0)]


def _threshold_findings(series: Series, theory: Prediction) -> list[Finding]:
    # With hardly a row interpolated, the τ-quantile falls in the gap between the atoms and has no limit.
    has_density = np.all(theory.interpolated_share * np.array(series.sizes) >= _FEWEST_INTERPOLATED)
    return [series.finding("threshold", "fraction", theory.dual_law.ppf(theory.tau))] if has_density else []


def _primal_findings(series: Series, theory: Prediction) -> list[Finding]:
    names = ["beta0", "M_u"] if theory.intercept is None else ["M_u"]
    return [series.finding(name, "length", getattr(theory, name)) for name in names]


def _norm_findings(series: Series, theory: Prediction) -> list[Finding]:
    # Without a variance in the noise, the objective has no standard error.
    value = [series.finding("value", "length", theory.value)] if series.noise.has_moment(2) else []
    return [series.finding("M_eta", "fraction", theory.M_eta), *value]


def _of_plain_fit(findings: Callable[[Series, Prediction], list[Finding]], study: Study) -> Evidence:
    series, theory = study.plain
    found, duals = findings(series, theory), study.plain if findings is _law_findings else None
    note = "" if found else "too few rows are interpolated for the quantile to have a limit"
    return Evidence(found, _is_proved(study, theory), duals, note)


def _fixed_intercept(study: Study) -> Evidence:
    c = study.scenario.intercept
    if c is None:
        fitted = study.plain_theory
        c = float(fitted.beta0[-1] + np.copysign(fitted.M_u[-1] / 2, study.scenario.tau - 0.5))
    theory = study.theory(intercept=c)
    series = study.fits("fixed intercept", theory=theory, intercept=[c] * study.gammas.size)
    groups = (_law_findings, _coverage_findings, _threshold_findings, _primal_findings, _norm_findings)
    findings = [finding for group in groups for finding in group(series, theory)]
    return Evidence(findings, _is_proved(study, theory), (series, theory))


def _two_atoms(study: Study) -> Evidence:
    """M_u is 0 when there is no signal, and an L1 threshold of 50 standard deviations removes every coefficient."""
    penalty, sizes = L1(25 / np.sqrt(study.gammas.min())), study.gammas.size
    theory = study.theory(signal=ZERO.source, penalty=penalty)
    series = study.fits("two atoms", theory=theory, signal=[ZERO] * sizes, penalty=[penalty] * sizes)
    findings = [series.finding(name, "fraction", getattr(theory, name)) for name in ("interpolated_share", "M_u")]
    return Evidence([*_law_findings(series, theory), *findings], _is_proved(study, theory), (series, theory))


def _refits(study: Study, label: str, trial: Callable[..., Values]) -> list[Finding]:
    """Run `trial` at sizes where n refits are cheap, and ask that each of its values be 0."""
    sizes = (30, 60) if study.quick else (30, 60, 120)
    samplers = [study.sampler(n) for n in sizes]
    # Each refit must have more rows than unknowns.
    samplers = [
        replace(sampler, d=min(sampler.d, sampler.n - 4)) if study.scenario.gamma < 1 else sampler
        for sampler in samplers
    ]
    series = study.series(
        label, lambda _, sampler: partial(trial, sampler), samplers, [6 if study.quick else 60] * len(sizes)
    )
    return [series.finding(name, "identity", 0) for name in series.values[0]]


def _signs(study: Study) -> Evidence:
    return Evidence(_refits(study, "refits", partial(_sign_trial, study.scenario.tau)), True)


def _equivalence(study: Study) -> Evidence:
    findings = _refits(study, "refits under the assumptions", partial(_equivalence_trial, study.scenario.tau))
    return Evidence(findings, within_theorem=_is_quadratic(study.model.penalty))


def _covers(study: Study, series: Series, theory: Prediction) -> Evidence:
    """Hold the coverage against τ, and against the scenario's own theory too if that expects something else."""
    findings = [series.finding("coverage", "fraction", study.scenario.tau)]
    if np.abs(theory.coverage - study.scenario.tau).max() > _SAME_COVERAGE:
        on_trial = series.finding("coverage", "fraction", theory.coverage)
        findings.append(replace(on_trial, quantity="coverage, by the theory on trial"))
    return Evidence(findings, _is_proved(study, theory))


def _adjusted_level(study: Study) -> Evidence:
    level = adjusted_level(study.gammas, study.scenario.tau, **study.model.keywords)
    return _covers(study, study.fits("adjusted level", tau=level), study.theory(level))


def _adjusted_intercept(study: Study) -> Evidence:
    c = adjusted_intercept(study.gammas, study.scenario.tau, **study.model.keywords)
    return _covers(study, study.fits("adjusted intercept", intercept=c), study.theory(intercept=c))


def _best_correction(study: Study) -> Evidence:
    best = best_correction(study.gammas, study.scenario.tau, noise=study.model.noise, signal=study.model.signal)
    strengths, theory = best.prediction.to_dict()["l2"], study.theory(best.level, penalty=best.penalty)
    series = study.fits("best correction", tau=best.level, penalty=[L2(strength) for strength in strengths])
    evidence = _covers(study, series, theory)
    return evidence._replace(findings=[*evidence.findings, series.finding("M_u", "length", theory.M_u)])


def _dual_threshold(study: Study) -> Evidence:
    scenario, thresholds = study.scenario, study.plain_theory.threshold

    def trial(k: int, sampler: Sampler) -> Callable[[np.random.Generator], Values]:
        return partial(_cutoff_trial, sampler, scenario.tau, float(thresholds[k]))

    series = study.series("dual threshold", trial, trials=[max(t // 2, 5) for t in study.trials])
    return Evidence([series.finding("coverage", "fraction", scenario.tau)], _is_proved(study, study.plain_theory))


def _cutoff_trial(sampler: Sampler, tau: float, t: float, rng: np.random.Generator) -> Values:
    return {"coverage": sampler.cutoff_coverage(sampler.draw(rng), tau, t, _CUTOFF_ROWS, rng)[0]}


_RUN: dict[str, tuple[str, Callable[[Study], Evidence]]] = {
    "thm:main_asym_consistency": ("the duals converge in law to P_η", partial(_of_plain_fit, _law_findings)),
    "corr:loo_cov_consistency": ("dual, true and predicted coverage meet", partial(_of_plain_fit, _coverage_findings)),
    "corr:quantile_consistency": ("the τ-quantile of the duals converges", partial(_of_plain_fit, _threshold_findings)),
    "thm:primal_convergence": ("β̂0 and ‖β̂ − β̃‖ converge", partial(_of_plain_fit, _primal_findings)),
    "prop:norm_conv": ("‖η̂‖/√n and the objective converge", partial(_of_plain_fit, _norm_findings)),
    "thm:add_adj_high_dim": ("the same limits hold with a fixed intercept", _fixed_intercept),
    "prop:M_u_is_0": ("with no estimation error, P_η is two atoms", _two_atoms),
    "prop:initial_loo_comparison": ("no dual has the wrong sign for its refit", _signs),
    "thm:loo_equivalence": ("η̂ ≤ 0 exactly where the refit covers the row", _equivalence),
    "adjusted_level": ("a fit at the adjusted level covers τ", _adjusted_level),
    "adjusted_intercept": ("a fit at the adjusted intercept covers τ", _adjusted_intercept),
    "best_correction": ("the best ridge and level cover τ, with the predicted error", _best_correction),
    "dual_threshold": ("cutoffs at the predicted threshold cover τ", _dual_threshold),
    "spread": ("one fit varies as predict_sample says (derived and observed, not proved)", spread_check),
    "binomial_loo_error": ("the leave-one-out error is binomial (derived and observed, not proved)", binomial_check),
    "interval": ("two fits behave jointly as predict_interval says (derived and observed, not proved)", interval_check),
    "coefficient_law": ("√d·β̂_j follows coefficient_law (derived and observed, not proved)", coefficient_law_check),
    "correlated_rows": ("fits follow Population.gaussian (derived and observed, not proved)", correlated_rows_check),
    "slope_pvalues": ("the p-values of slope_inference are uniform under the hypothesis", slope_check),
}

CHECKS: Mapping[str, str] = MappingProxyType({name: claim for name, (claim, _) in _RUN.items()})
"""The key of each check, and the claim that it tests. A result of the paper can also be named by its number."""


def _sign_trial(tau: float, sampler: Sampler, rng: np.random.Generator) -> Values:
    """Count the rows that lie strictly below their refit with η̂ > 0, or strictly above it with η̂ < 0."""
    X, y, _ = sampler.draw(rng)
    eta, residuals = _duals_and_refit_residuals(X, y, tau, sampler.model.penalty, None)
    wrong = (np.abs(residuals) > _ON_FIT * np.median(np.abs(y))) & (eta * residuals < 0)
    return {"rows with the wrong sign": int(wrong.sum())}


def _equivalence_trial(tau: float, sampler: Sampler, rng: np.random.Generator) -> Values:
    """Count the rows where η̂ ≤ 0 differs from "the refit covers it", under each of the paper's sets of assumptions.

    In both, the intercept is a column like any other. The first perturbs every column, and the second penalises them.
    The model's penalty is tried too: a ridge on all columns, as in the theorem, and any other beside an intercept.
    """
    X, y, _ = sampler.draw(rng)
    with_ones = np.column_stack([np.ones(sampler.n), X])
    cases: dict[str, tuple[Array, Penalty | None, float | None]] = {"ridge on all columns": (with_ones, _RIDGE, 0.0)}
    if sampler.d < sampler.n - 2:
        cases["noise on all columns"] = with_ones + _JITTER * rng.standard_normal(with_ones.shape), None, 0.0
    if not is_absent(penalty := sampler.model.penalty):
        cases["the scenario's penalty"] = (with_ones, penalty, 0.0) if _is_quadratic(penalty) else (X, penalty, None)
    values: Values = {}
    for name, (columns, own_penalty, intercept) in cases.items():
        eta, residuals = _duals_and_refit_residuals(columns, y, tau, own_penalty, intercept)
        values[f"rows that differ, with {name}"] = int(np.sum((eta <= 0) != (residuals <= 0)))
    return values


def _is_quadratic(penalty: Penalty | None) -> bool:
    """Tell whether Theorem 3.1 allows this penalty: a ridge, or none."""
    strengths = closed_form(as_penalty(penalty))
    return strengths is not None and not strengths[0]


def _duals_and_refit_residuals(
    X: Array, y: Array, tau: float, penalty: Penalty | None, intercept: float | None
) -> tuple[Array, Array]:
    residuals = np.empty_like(y)
    for i in range(y.size):
        refit = solvers.fit(np.delete(X, i, axis=0), np.delete(y, i), tau, penalty=penalty, intercept=intercept)
        residuals[i] = y[i] - refit.beta0 - X[i] @ refit.beta
    return solvers.fit(X, y, tau, penalty=penalty, intercept=intercept).eta, residuals
