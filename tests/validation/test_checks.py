"""The checks pass on what is true, and fail on what is not."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import qrcoverage as qc
from qrcoverage.validation._theorems._study import _against_law, _tabulated_cdfs, judge

SIZES = (200, 400, 800)


def verdicts(scenario):
    return {result.check: result.verdict for result in qc.validate(scenario, quick=True).results}


@pytest.mark.slow
def test_every_check_passes_at_a_setting_of_ones_own():
    scenario = qc.Scenario(
        0.23,
        0.27,
        penalty=qc.ElasticNet(0.1, 0.1),
        noise=qc.GaussianMixture([0.5, 0.5], [-1, 1], [0.7, 1.2]),
        sizes=[110, 250],
        trials=30,
    )
    report = qc.validate(scenario, quick=True)
    assert {result.check: result.verdict for result in report.results} == dict.fromkeys(qc.CHECKS, "pass") | {
        "slope_pvalues": "skipped"  # slopes are tested only without a penalty
    }
    assert set(report.to_frame()["n"]) == {30, 60, 110, 250}
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["version"] == 1
    assert "18 passed, 0 failed" in repr(report)


def test_the_misprinted_signal_scaling_is_rejected():
    def as_printed(gamma, tau, **laws):
        """The paper has γ·B where B/√γ belongs, which shrinks the signal by γ^(3/2)."""
        return qc.predict(gamma, tau, **laws | {"signal": qc.GaussianMixture([1], [0], [0.3**1.5])})

    assert as_printed(0.3, 0.9, penalty=qc.L2(0.1)).M_u == pytest.approx(0.655, abs=5e-4)
    scenario = qc.Scenario(
        0.3, 0.9, penalty=qc.L2(0.1), checks=["thm:primal_convergence", "prop:norm_conv"], sizes=[100, 400], trials=80
    )
    assert set(verdicts(scenario).values()) == {"pass"}
    assert set(verdicts(replace(scenario, theory=as_printed)).values()) == {"FAIL"}


def test_a_prediction_for_the_wrong_gamma_is_rejected():
    checks = list(qc.CHECKS)[:6]
    scenario = qc.Scenario(
        0.3,
        0.9,
        checks=checks,
        sizes=[100, 400],
        trials=80,
        theory=lambda gamma, tau, **laws: qc.predict(gamma + 0.1, tau, **laws),
    )
    assert verdicts(scenario) == dict.fromkeys(checks, "FAIL")


def test_the_corrections_are_held_against_the_theory_on_trial():
    checks = ["adjusted_level", "adjusted_intercept", "best_correction"]
    scenario = qc.Scenario(0.1, 0.8, checks=checks, sizes=[100, 400], trials=60)
    assert verdicts(scenario) == dict.fromkeys(checks, "pass")
    wrong = replace(scenario, theory=lambda gamma, tau, **laws: qc.predict(gamma + 0.2, tau, **laws))
    assert verdicts(wrong) == dict.fromkeys(checks, "FAIL")


@pytest.mark.slow
def test_the_results_past_the_paper_are_marked_and_can_fail():
    checks = ["spread", "binomial_loo_error", "interval"]
    scenario = qc.Scenario(0.05, 0.9, checks=checks, sizes=[100, 300], trials=120)
    report = qc.validate(scenario, quick=True)
    assert [(result.verdict, result.within_theorem) for result in report.results] == [("pass", False)] * 3
    assert "not proved" in repr(report)
    wrong = replace(scenario, theory=lambda gamma, tau, **laws: qc.predict(gamma + 0.5, tau, **laws))
    assert verdicts(wrong) == dict.fromkeys(checks, "FAIL")


def test_independent_errors_in_the_two_fits_are_rejected(monkeypatch):
    monkeypatch.setattr(
        "qrcoverage.asymptotics._two_fits._error_angle",
        lambda first, _: 0 * first.setting.tau + np.pi / 2,
    )
    assert verdicts(qc.Scenario(0.5, 0.9, checks=["interval"], sizes=[100, 200], trials=60)) == {"interval": "FAIL"}


def test_the_spread_is_not_checked_where_a_fits_coverage_is_itself_estimated():
    assert verdicts(qc.Scenario(0.3, 0.9, design="t", checks=["spread"])) == {"spread": "skipped"}


@pytest.mark.slow
def test_a_threshold_for_the_wrong_gamma_is_rejected():
    """At γ = 0.6 the thresholds span 60% of the coverage, so a wrong one shows. At a small γ any would nearly do."""
    scenario = qc.Scenario(0.6, 0.8, checks=["dual_threshold"], sizes=[100, 400], trials=60)
    assert verdicts(scenario) == {"dual_threshold": "pass"}
    wrong = replace(scenario, theory=lambda gamma, tau, **laws: qc.predict(gamma / 10, tau, **laws))
    assert verdicts(wrong) == {"dual_threshold": "FAIL"}


def test_a_dual_law_with_a_density_is_rejected_where_it_should_be_two_atoms():
    scenario = qc.Scenario(0.3, 0.9, checks=["prop:M_u_is_0"], sizes=[100, 200], trials=10)
    assert verdicts(scenario) == {"prop:M_u_is_0": "pass"}
    wrong = replace(
        scenario, theory=lambda gamma, tau, **laws: qc.predict(gamma, tau, **laws | {"penalty": qc.L1(0.5)})
    )
    assert verdicts(wrong) == {"prop:M_u_is_0": "FAIL"}


def test_duals_with_the_wrong_sign_are_rejected(monkeypatch):
    fit = qc.fit

    def flipped(*arguments, **options):
        result = fit(*arguments, **options)
        return replace(result, eta=-result.eta)

    monkeypatch.setattr("qrcoverage.solvers.fit", flipped)
    checks = ["prop:initial_loo_comparison", "thm:loo_equivalence"]
    assert verdicts(qc.Scenario(0.2, 0.9, checks=checks)) == dict.fromkeys(checks, "FAIL")


def test_an_unreachable_correction_is_skipped_with_its_reason():
    report = qc.validate(qc.Scenario(0.3, 0.9, checks=["adjusted_level"]), quick=True)
    assert (report.results[0].verdict, report.results[0].within_theorem, report.passed) == ("skipped", True, False)
    assert "0.762625" in repr(report)
    assert not qc.validate(qc.Scenario(0.8, 0.9, checks=["adjusted_level"]), quick=True).results[0].within_theorem


def test_a_pass_beside_a_skip_passes_and_shows_its_tolerance():
    scenario = qc.Scenario(0.3, 0.9, checks=["adjusted_level", "prop:norm_conv"], sizes=[50, 100], trials=10)
    report = qc.validate(scenario, quick=True)
    assert report.passed
    assert f" {report.results[1].findings[0].tolerance:.2g} " in repr(report)
    assert report.results[1].to_frame().equals(report.to_frame())


def test_the_rule_forgives_a_bias_of_order_one_over_n_and_no_more():
    rng = np.random.default_rng(0)
    samples = [20 / n + rng.normal(size=400) / n**0.5 for n in SIZES]
    assert judge("x", "length", SIZES, samples, 0.0).passed
    assert not judge("x", "length", SIZES, samples, 0.025).passed
    assert judge("x", "length", SIZES, [rng.normal(size=4000) / n**0.5 for n in SIZES], 0.0).rate == pytest.approx(
        -0.5, abs=0.05
    )


def test_only_a_positive_limit_counts_against_a_distance():
    """One that falls like 1/n, and so faster than the rule expects, extrapolates to below 0."""
    faster = judge("x", "distance", SIZES, [np.full(50, 20 / n) for n in SIZES], 0.0)
    assert (faster.discrepancy < -faster.tolerance, faster.passed) == (True, True)
    assert not judge("x", "distance", SIZES, [np.full(50, 0.01 + n**-0.5) for n in SIZES], 0.0).passed


def test_the_table_shows_each_estimate_at_the_largest_size():
    report = qc.validate(qc.Scenario(0.3, 0.9, checks=["prop:norm_conv"], sizes=[30, 60], trials=5))
    row = report.to_frame().query("n == 60").iloc[0]
    words = f"{row.quantity} {row.theory:.4g} {row.estimate:.4g} ± {row.standard_error:.1g} 60 "
    assert words in " ".join(repr(report).split())


def test_wasserstein_distance_matches_scipy():
    p = qc.predict([0.3], 0.9)
    eta = qc.simulate(100, 30, 0.9, trials=1, keep_duals=True).duals[0]
    values = _against_law(lambda rng: {"duals": eta, "coverage": 0, "loo_coverage": 0}, _tabulated_cdfs(p)[0], None)
    quantiles = p.dual_law.ppf((np.arange(20_000) + 0.5) / 20_000)
    assert values["Wasserstein distance"] == pytest.approx(stats.wasserstein_distance(eta, quantiles), abs=2e-5)


def test_the_default_suite_runs_every_check():
    assert {name for scenario in qc.default_suite() for name in scenario.checks} == set(qc.CHECKS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"checks": ["thm:fermat"]}, "checks"),
        ({"sizes": [100]}, "two different"),
        ({"gamma": 1.2}, "penalty"),
        ({"gamma": 0}, "positive"),
    ],
)
def test_bad_scenario(arguments, message):
    with pytest.raises(ValueError, match=message):
        qc.validate(qc.Scenario(**{"gamma": 0.3, "tau": 0.9} | arguments))


@pytest.mark.slow
def test_the_quick_suite_passes():
    report = qc.validate(quick=True, n_jobs=2)
    assert {result.verdict for result in report.results} == {"pass"}
    observed = [result for result in report.results if not result.within_theorem]
    in_the_lasso = [result.title for result in observed if result.scenario == "L1, sparse signal"]
    assert in_the_lasso == ["Theorem 3.1, duals give leave-one-out coverage"]  # it assumes a quadratic penalty
    assert {result.scenario for result in observed} == {
        "L1, sparse signal",
        "gamma 0.8",
        "L2, gamma 2",
        "Rademacher design",
        *(scenario.name for scenario in qc.default_suite() if scenario.name.startswith("past the paper")),
    }


def test_a_result_is_named_by_its_number_and_its_key_still_works():
    names = ["Proposition B.5", "propositionb5", "prop:norm_conv", "Proposition B.5, size of the duals"]
    report = qc.validate(qc.Scenario(0.3, 0.9, checks=names, sizes=[30, 60], trials=5))
    assert {(result.check, result.title) for result in report.results} == {(names[2], names[3])}
    assert (names[3] in repr(report), names[2] in repr(report) + report._repr_html_()) == (True, False)


SPARSE_LASSO = {"penalty": qc.L1(0.3), "signal": qc.GaussianMixture([0.8, 0.2], [0, 0], [0, 3])}


def test_the_law_of_the_coefficients_is_marked_and_can_fail():
    scenario = qc.Scenario(0.3, 0.9, checks=["coefficient_law"], sizes=[100, 300], trials=60, **SPARSE_LASSO)
    (result,) = qc.validate(scenario).results
    assert (result.verdict, result.within_theorem, len(result.findings)) == ("pass", False, 6)
    wrong = replace(
        scenario, theory=lambda gamma, tau, **laws: qc.predict(gamma, tau, **laws | {"penalty": qc.L1(0.45)})
    )
    assert verdicts(wrong) == {"coefficient_law": "FAIL"}


def test_a_theory_that_ignores_the_correlations_is_rejected(monkeypatch):
    scenario = qc.Scenario(0.3, 0.9, checks=["correlated_rows"], sizes=[100, 200], trials=100, **SPARSE_LASSO)
    (result,) = qc.validate(scenario).results
    assert (result.verdict, result.within_theorem) == ("pass", False)
    right = qc.Population.gaussian
    monkeypatch.setattr(qc.Population, "gaussian", lambda cov, *rest: right(np.eye(len(cov)), *rest))
    assert verdicts(scenario) == {"correlated_rows": "FAIL"}


@pytest.mark.parametrize(("penalty", "is_proved"), [(qc.L1(0.3), False), (qc.L2(0.3), True)])
def test_theorem_3_1_is_tried_with_the_scenarios_penalty_and_proved_only_for_a_ridge(penalty, is_proved, monkeypatch):
    scenario, fit = qc.Scenario(0.2, 0.9, penalty=penalty, noise=stats.t(3), checks=["Theorem 3.1"]), qc.fit

    def wrong_under_this_penalty(*arguments, **options):
        result = fit(*arguments, **options)
        return replace(result, eta=-result.eta) if options["penalty"] is penalty else result

    monkeypatch.setattr("qrcoverage.solvers.fit", wrong_under_this_penalty)
    report = qc.validate(scenario, quick=True)
    (result,) = report.results
    assert ([finding.passed for finding in result.findings], result.within_theorem) == ([True, True, False], is_proved)
    assert set(report.to_frame()["noise"]) == {report.to_dict()["results"][0]["noise"]} == {result.noise}
    assert result.noise.startswith("t(")
