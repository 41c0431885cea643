"""The corrections in the limit, and how far they reach."""

import numpy as np
import pytest
from scipy import stats

import qrcoverage as qc
from tests.own_penalties import Huber, NonNegative, OwnElasticNet

SPARSE = qc.GaussianMixture([0.9, 0.1], [0, 0], [0, 3])


@pytest.mark.parametrize(
    ("gamma", "laws"),
    [
        ([0, 1e-6, 0.05, 0.109], {}),
        ([0.05], {"noise": stats.expon()}),
        ([0.05], {"noise": np.random.default_rng(0).normal(size=101)}),
        ([0.3, 5], {"penalty": qc.L2(np.array([1e-5, 0.1, 100])[:, None, None])}),
        ([0.3, 2], {"penalty": qc.L1(0.3), "signal": SPARSE}),
        ([0.3], {"penalty": Huber()}),
    ],
)
def test_adjusted_values_cover_tau(gamma, laws):
    tau = np.array([[0.1], [0.5], [0.9]])
    level, c = qc.adjusted_level(gamma, tau, **laws), qc.adjusted_intercept(gamma, tau, **laws)
    for p in (qc.predict(gamma, level, **laws), qc.predict(gamma, tau, intercept=c, **laws)):
        assert np.abs(p.coverage - tau).max() < 1e-9


@pytest.mark.parametrize(
    ("adjust", "gamma", "best"), [(qc.adjusted_level, 0.2, "0.82977"), (qc.adjusted_intercept, 0.3, "0.8607")]
)
def test_unreachable_coverage_says_what_can_be_had(adjust, gamma, best):
    with pytest.raises(qc.NoSolutionError, match=f"{best}.*penalty"):
        adjust(gamma, 0.9)
    assert np.isnan(adjust([0.05, gamma, 1.5], 0.9, on_error="nan")).tolist() == [False, True, True]


def test_an_unreachable_lower_bound_says_how_low_its_coverage_can_go():
    with pytest.raises(qc.NoSolutionError, match=f"can be had is {qc.predict(0.3, 1e-9).coverage:.6g}"):
        qc.adjusted_level(0.3, 0.1)


def test_a_coverage_that_overshoots_its_limit_is_still_found():
    noise = stats.t(3)
    peak = qc.predict(0.2, 1 - np.geomspace(1e-1, 1e-4, 40), noise=noise).coverage.max()
    assert peak > qc.coverage_ceiling(0.2, 0.9, noise=noise) + 1e-4
    tau = peak - 1e-6
    assert qc.predict(0.2, qc.adjusted_level(0.2, tau, noise=noise), noise=noise).coverage == pytest.approx(
        tau, abs=1e-9
    )


def test_gaussian_ceilings_and_critical_gammas():
    assert qc.coverage_ceiling(0.2, [0.9, 0.1]) == pytest.approx([0.82977, 0.17023], abs=5e-6)
    assert qc.coverage_ceiling(0.3, 0.9, method="additive") == pytest.approx(0.8607, abs=5e-5)
    assert qc.critical_gamma([0.1, 0.9]) == pytest.approx([0.10960] * 2, abs=5e-6)
    assert qc.critical_gamma([0.1, 0.9], method="additive") == pytest.approx([0.1991] * 2, abs=5e-5)


def test_gaussian_level_ceiling_in_closed_form():
    gamma = np.array([1e-6, 0.01, 0.5, 0.999])
    edge = stats.norm.isf(gamma)
    assert qc.coverage_ceiling(gamma, 0.9) == pytest.approx(
        stats.norm.cdf((1 - gamma) * edge + stats.norm.pdf(edge)), abs=1e-11
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "laws",
    [
        {"noise": stats.t(4)},
        {"noise": stats.expon()},
        {"noise": stats.cauchy()},
        {"penalty": qc.L1(0.01)},
        {"penalty": qc.L2(1)},
        {"penalty": Huber()},
        {"penalty": NonNegative()},
    ],
)
@pytest.mark.parametrize("side", [1, -1])
def test_ceiling_is_the_limit_of_predict(laws, side):
    tau = 0.5 + 0.4 * side
    extreme = qc.predict(0.2, 0.5 + (0.5 - 1e-9) * side, **laws)
    assert qc.coverage_ceiling(0.2, tau, **laws) == pytest.approx(extreme.coverage, abs=1e-6)
    far = qc.predict(0.2, tau, intercept=1e7 * side, **laws)
    assert qc.coverage_ceiling(0.2, tau, method="additive", **laws) == pytest.approx(far.coverage, abs=1e-6)


def test_only_the_outer_tail_of_the_noise_decides_whether_the_ceiling_sees_a_variance():
    """This noise has none above, and is bounded below."""
    noise = stats.pareto(1)
    extreme = qc.predict(0.2, [1e-9, 1 - 1e-9], noise=noise).coverage
    assert qc.coverage_ceiling(0.2, [0.1, 0.9], noise=noise) == pytest.approx(extreme, abs=1e-6)


@pytest.mark.parametrize(
    ("method", "laws"), [("level", {"noise": stats.expon()}), ("additive", {"penalty": qc.L1(0.01)})]
)
def test_ceiling_meets_tau_at_the_critical_gamma(method, laws):
    gamma = qc.critical_gamma([0.1, 0.9], method=method, **laws)
    assert qc.coverage_ceiling(gamma, [0.1, 0.9], method=method, **laws) == pytest.approx([0.1, 0.9], abs=1e-9)


def test_searches_that_never_end_give_the_end_of_the_range():
    assert qc.critical_gamma(0.9, penalty=qc.L2(0.1)) == qc.max_gamma(0.9, 0.01, penalty=qc.L2(10)) == np.inf
    assert qc.critical_gamma(0.5) == qc.max_gamma(0.5, 0.01) == qc.max_gamma(0.9, 0.45) == 1


@pytest.mark.parametrize("laws", [{}, {"noise": stats.laplace()}, {"penalty": qc.L1(0.1), "signal": SPARSE}])
def test_bias_reaches_the_tolerance_at_max_gamma(laws):
    tau, tolerance = np.array([[0.1], [0.95]]), np.array([1e-4, 0.05])
    assert np.abs(qc.predict(qc.max_gamma(tau, tolerance, **laws), tau, **laws).bias) / tolerance == pytest.approx(
        1, rel=1e-8
    )


@pytest.mark.parametrize("method", ["level", "additive"])
@pytest.mark.parametrize(("family", "signal"), [(qc.L2, None), (qc.L1, SPARSE)])
def test_best_correction_beats_a_fine_grid(method, family, signal):
    best = qc.best_correction([0.3, 1.5], 0.1, method=method, penalty=family, signal=signal)
    again = qc.predict([0.3, 1.5], best.level, penalty=best.penalty, signal=signal, intercept=best.intercept)
    assert again.coverage == pytest.approx([0.1, 0.1], abs=1e-9)
    gamma, laws = [0.3, 1.5], {"penalty": family(np.geomspace(0.1, 10, 150)[:, None]), "signal": signal}
    if method == "level":
        grid = qc.predict(gamma, qc.adjusted_level(gamma, 0.1, **laws), **laws)
    else:
        grid = qc.predict(gamma, 0.1, intercept=qc.adjusted_intercept(gamma, 0.1, **laws), **laws)
    assert (best.prediction.M_u <= grid.M_u.min(axis=0) + 1e-8).all()


def test_best_correction_scales_a_penalty_of_your_own():
    own = qc.best_correction(0.3, 0.9, penalty=OwnElasticNet(0, 2))
    assert own.level == pytest.approx(qc.best_correction(0.3, 0.9).level, abs=1e-5)
    assert qc.predict(0.3, own.level, penalty=own.penalty).coverage == pytest.approx(0.9, abs=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qc.coverage_ceiling(0.3, 0.9, method="dual"), "method"),
        (lambda: qc.coverage_ceiling(1.3, 0.9), "add a penalty"),
        (lambda: qc.max_gamma(0.9, 0), "tolerance"),
        (lambda: qc.best_correction(0.3, 0.9, penalty=qc.L2(0)), "positive strength"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("method", ["level", "additive"])
@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
@pytest.mark.parametrize("family", [qc.L1, qc.L2])
def test_the_walk_over_strengths_finds_what_a_whole_scan_does(method, scale, family):
    laws = {
        "noise": qc.GaussianMixture([1], [0], [scale]),
        "signal": qc.GaussianMixture([0.9, 0.1], [0, 0], [0, 3 * scale]),
    }
    laws["penalty"] = family(np.geomspace(1e-5, 1e5, 81))
    adjust = qc.adjusted_level if method == "level" else qc.adjusted_intercept
    found = np.isfinite(value := adjust(0.5, 0.9, on_error="nan", **laws))
    laws["penalty"] = family(laws["penalty"].lam[found])
    scan = (
        qc.predict(0.5, value[found], **laws)
        if method == "level"
        else qc.predict(0.5, 0.9, intercept=value[found], **laws)
    )
    best = qc.best_correction(0.5, 0.9, method=method, **laws | {"penalty": family}).prediction
    assert best.coverage == pytest.approx(0.9, abs=1e-10)
    assert 0.99 * scan.M_u.min() < best.M_u <= scan.M_u.min() * (1 + 2e-6)


@pytest.mark.slow
def test_best_correction_can_keep_the_other_points_of_a_grid():
    question = {"tau": 0.9, "method": "additive", "penalty": NonNegative()}
    with pytest.raises(qc.NoSolutionError, match="on_error='nan'"):
        qc.best_correction([0.1, 0.9], **question)
    best = qc.best_correction([0.1, 0.9], **question, on_error="nan")
    assert best.intercept == pytest.approx([qc.best_correction(0.1, **question).intercept, np.nan], nan_ok=True)
    assert best.prediction.converged.tolist() == [True, False]


def test_a_corrected_interval_takes_the_penalties_that_best_correction_takes():
    p = qc.corrected_interval(0.3, 0.1, 0.9, penalty=qc.L1, tune_penalty=True, on_error="nan")
    assert p.upper.M_u == pytest.approx(qc.best_correction(0.3, 0.9, penalty=qc.L1).prediction.M_u)


@pytest.mark.parametrize("method", ["level", "additive"])
@pytest.mark.parametrize("unit", [1e-9, 1e-4, 1e9])
def test_the_best_correction_does_not_depend_on_the_units(method, unit):
    law = qc.GaussianMixture([1], [0], [unit])
    usual, best = (qc.best_correction(2, 0.9, method=method, noise=x, signal=x) for x in (None, law))
    assert best.penalty.lam * unit == pytest.approx(usual.penalty.lam, rel=1e-3)
    assert best.prediction.coverage == pytest.approx(0.9, abs=1e-9)


def test_an_answer_at_an_edge_is_named():
    with pytest.warns(qc.QRCoverageWarning, match="edge of the search.*stronger"):
        qc.best_correction(0.3, 0.9, signal=[0])
    with pytest.warns(qc.QRCoverageWarning, match="its rounding moves the coverage"):
        qc.adjusted_level(2, 0.9, penalty=qc.L2(1e-12))
