"""One check for each result of the paper and each correction that the theory computes, and the table of all checks."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType

import numpy as np

from qrcoverage.asymptotics import Prediction, adjusted_intercept, adjusted_level, best_correction
from qrcoverage.model import L1, L2, GaussianMixture, Penalty
from qrcoverage.validation._simulation import LinearModel, Values
from qrcoverage.validation._theorems._beyond_the_paper import binomial_check, interval_check, spread_check
from qrcoverage.validation._theorems._coefficient_checks import coefficient_law_check, correlated_rows_check
from qrcoverage.validation._theorems._leave_one_out import equivalence_trial, is_quadratic, sign_trial
from qrcoverage.validation._theorems._slope_pvalues import slope_check
from qrcoverage.validation._theorems._study import Evidence, Series, Study
from qrcoverage.validation._theorems._verdict import Finding

_FEWEST_INTERPOLATED = 5  # rows; with fewer, chance decides whether a quantile falls among them
_CUTOFF_ROWS = 12  # with more, the error of a trial would still be that of its training rows
_SAME_COVERAGE = 1e-6  # above the error of the theory, and far below that of any simulation


def is_proved(study: Study, theory: Prediction) -> bool:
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
    return Evidence(found, is_proved(study, theory), duals, note)


def _fixed_intercept(study: Study) -> Evidence:
    c = study.scenario.intercept
    if c is None:
        fitted = study.plain_theory
        c = float(fitted.beta0[-1] + np.copysign(fitted.M_u[-1] / 2, study.scenario.tau - 0.5))
    theory = study.theory(intercept=c)
    series = study.fits("fixed intercept", intercept=c, theory=theory)
    groups = (_law_findings, _coverage_findings, _threshold_findings, _primal_findings, _norm_findings)
    findings = [finding for group in groups for finding in group(series, theory)]
    return Evidence(findings, is_proved(study, theory), (series, theory))


def _two_atoms(study: Study) -> Evidence:
    """M_u is 0 when there is no signal, and an L1 threshold of 50 standard deviations removes every coefficient."""
    signal, penalty = GaussianMixture([1], [0], [0]), L1(25 / np.sqrt(study.gammas.min()))
    theory = study.theory(signal=signal, penalty=penalty)
    series = study.fits("two atoms", signal=signal, penalty=lambda _: penalty, theory=theory)
    findings = [series.finding(name, "fraction", getattr(theory, name)) for name in ("interpolated_share", "M_u")]
    return Evidence([*_law_findings(series, theory), *findings], is_proved(study, theory), (series, theory))


def _refits(study: Study, label: str, trial: Callable[..., Values]) -> list[Finding]:
    """Run `trial` at sizes where n refits are cheap, and ask that each of its values be 0."""
    sizes = (30, 60) if study.quick else (30, 60, 120)
    models = [study.model(n) for n in sizes]
    # Each refit must have more rows than unknowns.
    models = [replace(model, d=min(model.d, model.n - 4)) if study.scenario.gamma < 1 else model for model in models]
    series = study.series(
        label, lambda _, model: partial(trial, model), models, [6 if study.quick else 60] * len(sizes)
    )
    return [series.finding(name, "identity", 0) for name in series.values[0]]


def _signs(study: Study) -> Evidence:
    return Evidence(_refits(study, "refits", partial(sign_trial, study.scenario.tau, study.scenario.penalty)), True)


def _equivalence(study: Study) -> Evidence:
    tau, penalty = study.scenario.tau, study.scenario.penalty
    findings = _refits(study, "refits under the assumptions", partial(equivalence_trial, tau, penalty))
    return Evidence(findings, within_theorem=is_quadratic(penalty))


def _covers(study: Study, series: Series, theory: Prediction) -> Evidence:
    """Hold the coverage against τ, and against the scenario's own theory too if that expects something else."""
    findings = [series.finding("coverage", "fraction", study.scenario.tau)]
    if np.abs(theory.coverage - study.scenario.tau).max() > _SAME_COVERAGE:
        on_trial = series.finding("coverage", "fraction", theory.coverage)
        findings.append(replace(on_trial, quantity="coverage, by the theory on trial"))
    return Evidence(findings, is_proved(study, theory))


def _adjusted_level(study: Study) -> Evidence:
    level = adjusted_level(study.gammas, study.scenario.tau, **study.laws)
    return _covers(study, study.fits("adjusted level", tau=level), study.theory(level))


def _adjusted_intercept(study: Study) -> Evidence:
    c = adjusted_intercept(study.gammas, study.scenario.tau, **study.laws)
    return _covers(study, study.fits("adjusted intercept", intercept=c), study.theory(intercept=c))


def _best_correction(study: Study) -> Evidence:
    best = best_correction(study.gammas, study.scenario.tau, noise=study.noise, signal=study.signal)
    strengths, theory = best.prediction.to_dict()["l2"], study.theory(best.level, penalty=best.penalty)
    series = study.fits("best correction", tau=best.level, penalty=lambda k: L2(strengths[k]))
    evidence = _covers(study, series, theory)
    return evidence._replace(findings=[*evidence.findings, series.finding("M_u", "length", theory.M_u)])


def _dual_threshold(study: Study) -> Evidence:
    scenario, thresholds = study.scenario, study.plain_theory.threshold

    def trial(k: int, model: LinearModel) -> Callable[[np.random.Generator], Values]:
        return partial(_cutoff_trial, model, scenario.tau, scenario.penalty, float(thresholds[k]))

    series = study.series("dual threshold", trial, study.models, [max(t // 2, 5) for t in study.trials])
    return Evidence([series.finding("coverage", "fraction", scenario.tau)], is_proved(study, study.plain_theory))


def _cutoff_trial(
    model: LinearModel, tau: float, penalty: Penalty | None, t: float, rng: np.random.Generator
) -> Values:
    from qrcoverage.estimators import DualThresholdRegressor
    from qrcoverage.solvers import fit

    sample = model.draw(rng)
    threshold = DualThresholdRegressor(tau, threshold=t, penalty=penalty).fit(sample.X, sample.y)
    return {
        "coverage": model.cutoff_coverage(
            sample, fit(sample.X, sample.y, tau, penalty=penalty), threshold, _CUTOFF_ROWS, rng
        )[0]
    }


RUN: dict[str, tuple[str, Callable[[Study], Evidence]]] = {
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

CHECKS: Mapping[str, str] = MappingProxyType({name: claim for name, (claim, _) in RUN.items()})
"""The key of each check, and the claim that it tests. A result of the paper can also be named by its number."""
