"""The tests and intervals for slopes, against their definitions computed with other solvers."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import linprog, minimize
from sklearn.datasets import load_diabetes

import qrcoverage as qc
from qrcoverage.inference._rank_scores import RankScores
from qrcoverage.inference._ties import least_norm_duals
from qrcoverage.solvers._certificate import certify
from qrcoverage.solvers._certified_solve import _route, solve
from qrcoverage.solvers._direct import Effort
from qrcoverage.solvers._task import Data, Task
from tests.solvers.references import gaussian, highs


@pytest.fixture(scope="module")
def diabetes():
    X, y = load_diabetes(return_X_y=True)
    return {tau: qc.slope_inference(X[:80], y[:80] + np.arange(80) / 1000, tau) for tau in (0.5, 0.8)}


def pvalue_by_definition(X, y, tau, columns, values):
    """Regress the duals that HiGHS finds on X, and take the usual F test of the columns."""
    eta = highs(np.delete(X, columns, axis=1), y - X[:, columns] @ values, tau)[2]
    A, k = np.column_stack([np.ones(len(y)), X]), len(columns)
    left, df = np.sum((eta - A @ np.linalg.lstsq(A, eta)[0]) ** 2), len(y) - A.shape[1]
    return stats.f.sf((eta @ eta - left) / k / (left / df), k, df)


@pytest.mark.parametrize(
    ("tau", "column", "pvalue", "interval"),
    [
        (0.5, 2, 0.084778551, [-99.225, 1160.9]),
        (0.5, 8, 0.14327215, [-873.73, 1696.6]),
        (0.8, 0, 0.65352569, [-396.51, 535.46]),
        (0.8, 2, 0.063026375, [-127.57, 1083.4]),
    ],
)
def test_values_from_bisection_on_the_duals_of_highs(diabetes, tau, column, pvalue, interval):
    assert diabetes[tau].pvalue[column] == pytest.approx(pvalue, abs=1e-8)
    assert_allclose(np.ravel(diabetes[tau].confidence_interval(columns=column)), interval, rtol=1e-4)


def test_a_joint_test_against_the_same_reference(diabetes):
    assert diabetes[0.8].joint_test([4, 5, 6, 7]).pvalue == pytest.approx(0.047929604, abs=1e-8)


@pytest.mark.parametrize(("n", "d", "tau"), [(60, 1, 0.5), (60, 30, 0.9), (40, 38, 0.3), (90, 6, 0.13)])
def test_pvalues_and_signs(n, d, tau):
    X, y = gaussian(n, d)
    result = qc.slope_inference(X, y, tau)
    assert_allclose(result.coef, qc.fit(X, y, tau).beta)
    assert_allclose(result.pvalue[:3], [pvalue_by_definition(X, y, tau, [j], [0]) for j in range(d)[:3]], atol=1e-8)
    assert (result.statistic * result.coef > 0).all()
    columns, values = [d - 1, 0][:d], [0.3, -0.2][:d]
    assert result.joint_test(columns, values).pvalue == pytest.approx(pvalue_by_definition(X, y, tau, columns, values))


@pytest.mark.parametrize(("d", "tau", "level"), [(3, 0.5, 0.95), (20, 0.9, 0.95), (50, 0.25, 0.8)])
def test_the_test_changes_its_verdict_at_each_end(d, tau, level):
    X, y = gaussian(100, d, seed=d)
    for j, ends in enumerate(np.transpose(qc.slope_inference(X, y, tau).confidence_interval(level))[:3]):
        for end, outwards in zip(ends, (-1e-5, 1e-5), strict=True):
            inside, outside = (pvalue_by_definition(X, y, tau, [j], [end + step]) for step in (-outwards, outwards))
            assert inside > 1 - level > outside


def test_an_end_is_infinite_exactly_when_the_test_keeps_a_huge_slope():
    X, y = gaussian(80, 8)
    X[:, :6] = np.random.default_rng(1).random((80, 6)) < [0.06, 0.1, 0.2, 0.25, 0.3, 0.4]
    ends = np.array(qc.slope_inference(X, y, 0.9).confidence_interval())
    kept = [[pvalue_by_definition(X, y, 0.9, [j], [far]) > 0.05 for j in range(8)] for far in (-1e3, 1e3)]
    assert np.isinf(ends).tolist() == kept
    assert 2 <= np.isinf(ends).sum() <= 8


def test_units_offsets_and_mirroring():
    X, y = gaussian(120, 5)
    units, offsets = np.array([1e-9, 1, -1e9, 1, 1]), np.array([0, 1e6, 0, 0, 0])
    plain, moved = qc.slope_inference(X, y, 0.8), qc.slope_inference(X * units + offsets, 5e3 - 1e3 * y, 0.2)
    assert_allclose(moved.pvalue, plain.pvalue, rtol=1e-6)
    back = np.sort(np.array(moved.confidence_interval()) * units / -1e3, axis=0)
    assert_allclose(back, plain.confidence_interval(), rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_infinite_ends_survive_columns_that_have_few_digits_of_their_own(seed):
    X, y = gaussian(14, 4, seed)
    plain = np.array(qc.slope_inference(X, y, 0.01).confidence_interval(0.9999))
    rough = np.array(qc.slope_inference(1e3 + 1e-7 * X, y, 0.01).confidence_interval(0.9999))
    assert np.isinf(plain).any()
    assert_allclose(1e-7 * rough, plain, rtol=1e-3)


@pytest.mark.parametrize("effort", list(Effort))
@pytest.mark.parametrize("shape", [(60, 6), (5000, 3)])
def test_fixed_coefficients_at_each_effort(shape, effort):
    X, y = gaussian(*shape)
    data, task = Data(X * 7 + 100, y, np.ones(len(y))), Task(0.77, fixed={2: -40.0, 0: 0.0})
    solution = _route(data, task, effort).solve(task)
    expected = qc.fit(np.delete(data.X, [0, 2], axis=1), y + 40 * data.X[:, 2], 0.77)
    assert_allclose(solution.eta, expected.eta, atol=1e-9)
    assert certify(data, task, solution).holds()
    assert not certify(data, replace(task, fixed={2: -40.0, 0: 1e-6}), solution).holds()
    assert_allclose(solve(data, Task(0.77), solve(data, task)).solution.eta, qc.fit(data.X, y, 0.77).eta, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_least_norm_duals_against_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    rows = np.column_stack([np.ones(25), rng.normal(size=25), rng.random((25, 3)) < 0.3])
    eta = np.where(rows[:, 1] + rng.normal(size=25) > 0.5, 0.8, -0.2)
    sums = {"type": "eq", "fun": lambda z: (z - eta) @ rows, "jac": lambda _: rows.T}
    best = minimize(lambda z: (z @ z, 2 * z), eta, jac=True, bounds=[(-0.2, 0.8)] * 25, constraints=sums, tol=1e-12)
    assert_allclose(least_norm_duals(rows, eta, 0.8), best.x, atol=1e-6)


def test_weighted_least_norm_duals_are_those_of_repeated_rows():
    rng = np.random.default_rng(0)
    rows, repeats = np.column_stack([np.ones(20), rng.normal(size=(20, 2))]), rng.integers(1, 5, 20)
    eta = np.where(rows[:, 1] + rng.normal(size=20) > 0, 0.8, -0.2)
    repeated = least_norm_duals(np.repeat(rows, repeats, axis=0), np.repeat(eta, repeats), 0.8)
    assert_allclose(np.repeat(least_norm_duals(rows, eta, 0.8, 1.0 * repeats), repeats), repeated, atol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_with_ties_the_score_is_the_one_nearest_to_zero(seed):
    """HiGHS gives the range of the score over all optimal duals."""
    rng = np.random.default_rng(seed)
    X, weights = np.column_stack([rng.normal(size=120), rng.random((120, 2)) < 0.5]), rng.uniform(0.5, 2, 120)
    y = 1.0 * rng.poisson(np.exp(0.7 + 0.06 * seed * X[:, 0]))
    others = (weights[:, None] * np.column_stack([np.ones(120), X[:, 1:]])).T
    duals = {"A_eq": others, "b_eq": np.zeros(3), "bounds": (-0.4, 0.6)}
    optimal = {"A_ub": [-weights * y], "b_ub": [linprog(-weights * y, **duals).fun + 1e-9], **duals}
    least, most = (sign * linprog(sign * weights * X[:, 0], **optimal).fun for sign in (1, -1))
    scores = RankScores(Data(X, y, weights), 0.6, np.arange(120))
    eta = scores._duals_under(scores.design.tested([0]), {0: 0.0})[0]
    assert least < most - 1
    assert eta @ (np.sqrt(weights) * X[:, 0]) == pytest.approx(np.clip(0, least, most), abs=1e-6)


def test_counts_with_one_median_are_not_told_apart_by_their_shares_at_it():
    x, y = np.repeat([0, 1], 1000)[:, None], np.repeat([1, 2, 3, 1, 2, 3], [450, 500, 50, 50, 500, 450])
    result = qc.slope_inference(x, y, 0.5)
    assert (result.coef[0], result.pvalue[0], np.ravel(result.confidence_interval()).tolist()) == (0, 1, [0, 0])
    assert qc.slope_inference(x, y + x[:, 0], 0.5).pvalue[0] < 1e-10


def test_with_ties_the_order_of_the_rows_does_not_matter():
    X, y = gaussian(150, 6)
    order = np.argsort(X[:, 0])
    X[:, :3], y = X[:, :3] > 0, np.round(y)
    first, second = qc.slope_inference(X[:, :4], y, 0.75), qc.slope_inference(X[order, :4], y[order], 0.75)
    assert_allclose(first.pvalue, second.pvalue, rtol=1e-7)
    assert_allclose(first.confidence_interval(), second.confidence_interval(), atol=1e-9)


@pytest.mark.parametrize("slope", [0.0, 2.0])
def test_a_perfect_fit_has_intervals_of_one_point(slope):
    X, _ = gaussian(40, 2)
    result = qc.slope_inference(X, 3 + slope * X[:, 0], 0.8)
    assert_allclose(result.confidence_interval(), [[slope, 0], [slope, 0]], atol=1e-12)
    assert result.pvalue[1] == 1
    assert (result.pvalue[0] < 1e-3) == bool(slope)
    assert not result.drives_spread.any()
