"""Coverage, size and power, and the flag for columns that drive the spread, over many data sets."""

import numpy as np
import pytest
from scipy import stats

import qrcoverage as qc
from benchmarks.slope_designs import DESIGNS
from qrcoverage._base._running import one_blas_thread
from qrcoverage.inference._rank_scores import RankScores
from qrcoverage.solvers._task import Data

COLUMNS = {
    "gaussian": lambda rng, n, d: rng.normal(size=(n, d)),
    "heavy": lambda rng, n, d: rng.standard_t(3, (n, d)) + rng.standard_t(3, (n, 1)),
    "dummies": lambda rng, n, d: 1.0 * (rng.random((n, d)) < 0.3),
}


def assert_mean(values, wanted, ceiling):
    """The mean is `wanted` but for an error that chance gives once in 1,000, which must itself be below `ceiling`."""
    error = stats.t.isf(0.0005, len(values) - 1) * stats.sem(values)
    assert error < ceiling
    assert abs(np.mean(values) - wanted) < error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "d", "tau", "trials"), [("gaussian", 50, 0.95, 110), ("heavy", 20, 0.1, 170), ("dummies", 50, 0.5, 70)]
)
def test_intervals_cover_with_skewed_noise(kind, d, tau, trials):
    rng, held = np.random.default_rng(0), []
    for _ in range(trials):
        X = COLUMNS[kind](rng, 100, d)
        low, high = qc.slope_inference(X, X.sum(axis=1) + rng.exponential(size=100), tau).confidence_interval()
        held.append(np.mean((low <= 1) & (high >= 1)))
    assert_mean(held, 0.95, ceiling=0.02)


@pytest.mark.slow
def test_the_size_holds_for_a_count_with_rows_sorted_by_a_column():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(500):
        X = rng.normal(size=(100, 4))
        X[:, 0].sort()
        rejected.append(np.mean(qc.slope_inference(X, rng.poisson(1, 100), 0.5).pvalue < 0.05))
    assert np.mean(rejected) <= 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("name", "tau"), [(name, tau) for name, (_, levels, _) in DESIGNS.items() for tau in levels])
def test_size_and_power_in_hard_designs(name, tau):
    """The limits on the size are more than three standard errors above the levels."""
    (draw, _, slope), rng, true, false = DESIGNS[name], np.random.default_rng(0), [], []
    with one_blas_thread():
        for trial in range(1200):
            X, y, k, groups, weights = draw(rng)
            groups = groups if weights is None else np.arange(y.size)
            scores = RankScores(Data(X, y, np.ones(y.size) if weights is None else weights), tau, groups)
            true.append(scores.test(zeros := dict.fromkeys(range(k), 0.0)).pvalue)
            false += [scores.test(zeros | {0: -slope}).pvalue] if trial < 100 else []
    assert np.mean(np.array(true) <= 0.05) <= 0.075
    assert np.mean(np.array(true) <= 0.01) <= 0.02
    assert np.mean(np.array(false) <= 0.05) >= 0.2


@pytest.mark.slow
def test_clusters_of_one_spread_are_seldom_flagged():
    rng, trials, flagged = np.random.default_rng(0), 300, 0
    for _ in range(trials):
        table = DESIGNS["40 clusters of 10"][0](rng)
        flagged += qc.slope_inference(table.X, table.y, 0.5, groups=table.groups).drives_spread.any()
    assert flagged <= stats.binom.ppf(0.999, trials, 0.05) <= 0.1 * trials


@pytest.mark.slow
@pytest.mark.parametrize("noise", [stats.norm(), stats.lognorm(1), stats.t(2)], ids=lambda law: law.dist.name)
def test_noise_of_constant_spread_is_seldom_flagged(noise):
    rng, trials, flagged = np.random.default_rng(0), 600, 0
    for trial in range(trials):
        X = list(COLUMNS.values())[trial % 3](rng, 150, 5)
        flagged += qc.slope_inference(X, noise.rvs(150, random_state=rng), 0.9).drives_spread.any()
    assert flagged <= stats.binom.ppf(0.999, trials, 0.05) <= 0.08 * trials


@pytest.mark.parametrize("spread", [lambda x: np.exp(x / 2), lambda x: 0.3 + np.abs(x), lambda x: 1 + 2 * (x > 0.5)])
def test_the_driver_is_flagged_and_its_correlated_neighbour_is_not(spread):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 8))
    X[:, 3] += X[:, 2]
    result = qc.slope_inference(X, X[:, 0] + spread(X[:, 2]) * rng.normal(size=500), 0.9)
    assert np.flatnonzero(result.drives_spread).tolist() == [2]
    assert [line.split()[0] for line in repr(result).splitlines() if line.endswith("  drives spread")] == ["x2"]
    assert result.joint_test([1, 2]).drives_spread
    assert not result.joint_test([1, 3]).drives_spread


def test_a_group_whose_rows_have_a_high_leverage_is_not_taken_for_a_quiet_one():
    """Most columns are 0 outside the group. That shrinks its residuals to 0.6 of the others', but not its noise."""
    rng, trials, flagged = np.random.default_rng(0), 8, 0
    in_group = np.arange(240) < 60
    for _ in range(trials):
        X = np.column_stack([in_group, in_group[:, None] * rng.normal(size=(240, 38))])
        flagged += qc.slope_inference(X, rng.normal(size=240), 0.5).drives_spread.any()
    assert flagged <= stats.binom.ppf(0.999, trials, 0.05) < trials / 2


def test_one_wild_target_neither_hides_the_driver_nor_flags_another_column():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 8))
    y = np.exp(X[:, 2] / 2) * rng.normal(size=500)
    y[0] = 1e6
    assert np.flatnonzero(qc.slope_inference(X, y, 0.9).drives_spread).tolist() == [2]
