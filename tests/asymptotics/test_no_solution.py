"""Questions that have no answer are told apart from those that have one."""

import numpy as np
import pytest
from scipy import optimize, stats

import qrcoverage as qc
from tests.own_penalties import Box, DeadZone, Huber, NonNegative, OwnElasticNet
from tests.solvers.references import gaussian


@pytest.mark.parametrize("penalty", [Box(), DeadZone(), NonNegative(), OwnElasticNet(0, 0)], ids=repr)
@pytest.mark.parametrize("intercept", [None, 1.0])
def test_interpolation_within_the_flat_part_of_a_penalty(penalty, intercept):
    laws = {"penalty": penalty, "intercept": intercept}
    with pytest.raises(qc.NoSolutionError, match=r"gamma = 3.*not unique"):
        qc.predict([0.3, 3], 0.9, **laws)
    with pytest.raises(qc.NoSolutionError, match="not unique"):
        qc.simulate(30, 90, 0.9, trials=3, **laws)
    assert qc.predict([0.3, 3], 0.9, on_error="nan", **laws).converged.tolist() == [True, False]


@pytest.mark.parametrize("sd", [1, 3])
def test_the_theory_ends_where_highs_can_meet_every_row(sd):
    gammas = np.arange(1, 6, 0.05)
    solved = qc.predict(gammas, 0.9, penalty=Box(), noise=qc.GaussianMixture([1], [0], [sd]), on_error="nan").converged
    edge = gammas[np.argmin(solved)]
    assert not solved[gammas >= edge].any()
    rng, n = np.random.default_rng(0), 200
    for factor, feasible in ((0.8, False), (1.25, True)):
        d = round(factor * edge * n)
        X = rng.normal(size=(n, d)) / d**0.5
        y = X @ rng.normal(size=d) + sd * rng.normal(size=n)
        assert optimize.linprog(np.zeros(d), A_eq=X, b_eq=y, bounds=(-3, 3)).success is feasible


def test_a_penalty_with_one_minimum_bounds_any_fit():
    assert qc.predict(3, 0.9, penalty=Huber()).converged


def test_a_signal_with_no_variance_spoils_only_the_points_with_a_ridge():
    p = qc.predict(0.3, 0.9, penalty=qc.L2([0, 1]), signal=stats.cauchy(), on_error="nan")
    assert p.converged.tolist() == [True, False]
    assert p.coverage[0] == pytest.approx(qc.predict(0.3, 0.9).coverage, abs=1e-12)


@pytest.mark.parametrize(
    "ask",
    [
        lambda **laws: qc.adjusted_level(0.05, 0.9, **laws),
        lambda **laws: qc.adjusted_intercept(0.05, 0.9, **laws),
        lambda **laws: qc.coverage_ceiling(0.05, 0.9, **laws),
        lambda **laws: qc.critical_gamma(0.9, **laws),
        lambda **laws: qc.max_gamma(0.9, 0.01, **laws),
    ],
)
def test_every_question_treats_such_a_signal_alike(ask):
    laws = {"penalty": qc.L2([0, 1]), "signal": stats.cauchy()}
    assert ask(on_error="nan", **laws) == pytest.approx([ask(), np.nan], nan_ok=True)
    with pytest.raises(qc.NoSolutionError, match="finite variance"):
        ask(**laws)


@pytest.mark.parametrize(("intercept", "penalty", "end"), [(0, None, 0.9), (3, qc.L2(1), -0.1)])
def test_no_threshold_reaches_tau(intercept, penalty, end):
    p = qc.predict(0.3, 0.9, intercept=intercept, penalty=penalty)
    with pytest.warns(qc.CoverageWarning, match="no threshold reaches"):
        nearest = p.threshold
    assert nearest == pytest.approx(end)
    assert abs(p.threshold_coverage(nearest) - 0.9) > 0.05
    reachable = qc.predict(0.3, 0.9, intercept=1.2)
    assert reachable.threshold_coverage(reachable.threshold) == pytest.approx(0.9)


def test_an_array_of_strengths_never_passes_for_one_for_each_coefficient():
    best = qc.best_correction([0.3, 0.5], 0.9, penalty=OwnElasticNet(0, 1))
    assert isinstance(best.penalty, qc.ScaledPenalty)
    X, y = gaussian(30, 2)
    for call in (
        lambda: qc.fit(X, y, 0.9, penalty=best.penalty),
        lambda: qc.LevelAdjustedRegressor(penalties=[best.penalty]).fit(X, y),
        lambda: qc.simulate(30, 2, 0.9, penalty=best.penalty),
        lambda: qc.objective(1, 1, 1, 1, 1, gamma=0.3, tau=0.9, penalty=best.penalty),
        lambda: qc.predict(0.3, 0.9, penalty=OwnElasticNet(0, np.ones(3))),
    ):
        with pytest.raises(TypeError, match="single strength"):
            call()
    factor = best.penalty.factor[0]
    one = qc.fit(X, y, 0.9, penalty=qc.ScaledPenalty(best.penalty.penalty, factor))
    assert one.beta == pytest.approx(qc.fit(X, y, 0.9, penalty=qc.L2(factor)).beta, abs=1e-8)


def test_a_factor_of_zero_is_no_penalty():
    p = qc.predict(0.3, 0.9, penalty=qc.ScaledPenalty(NonNegative(), [0, 1]))
    expected = [qc.predict(0.3, 0.9, penalty=penalty) for penalty in (None, NonNegative())]
    assert p.M_u == pytest.approx([each.M_u for each in expected])
    assert p.value == pytest.approx([each.value for each in expected])
