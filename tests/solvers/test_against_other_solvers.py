"""Objectives, coefficients and duals against HiGHS, Clarabel and published fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qrcoverage as qc
from tests.solvers.references import assert_optimal, degenerate, gaussian, objective, reference

PENALTIES = [None, qc.L1(0.3), qc.L2(0.2), qc.ElasticNet(0.3, 0.05)]


def assert_agrees(X, y, tau, penalty, intercept=None, weights=1.0, unique=True):
    fit = qc.fit(X, y, tau, penalty=penalty, intercept=intercept, sample_weight=np.ones(len(y)) * weights)
    beta0, beta, eta = reference(X, y, tau, penalty, intercept, weights)
    assert fit.objective == pytest.approx(objective(X, y, tau, beta0, beta, penalty, weights), rel=1e-9, abs=1e-9)
    assert fit.objective == pytest.approx(objective(X, y, tau, fit.beta0, fit.beta, penalty, weights), abs=1e-11)
    assert_optimal(fit, X, y, intercept, weights)
    if unique:
        # An interior point with a gap of 1e-12 is within about its square root of the optimum.
        assert_allclose(fit.beta, beta, atol=1e-6)
        assert_allclose(fit.eta, eta, atol=1e-5)
    return fit


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
@pytest.mark.parametrize("intercept", [None, 0.7])
@pytest.mark.parametrize(("n", "d", "tau"), [(31, 1, 0.5), (60, 12, 0.9), (80, 70, 0.23), (300, 40, 0.952)])
def test_random_problems(n, d, tau, intercept, penalty):
    assert_agrees(*gaussian(n, d, seed=n), tau, penalty, intercept)


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
def test_weighted_problems(penalty):
    weights = np.random.default_rng(1).lognormal(size=120)
    assert_agrees(*gaussian(120, 15), 0.8, penalty, weights=weights)


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
@pytest.mark.parametrize("seed", range(8))
def test_degenerate_problems(seed, penalty):
    tau, intercept = [0.5, 0.9, 0.25][seed % 3], [None, 1.0][seed % 2]
    assert_agrees(*degenerate(90, 6, seed), tau, penalty, intercept, unique=False)


@pytest.mark.parametrize("penalty", [*PENALTIES[1:], qc.ElasticNet(0.002, 0.05)], ids=str)
@pytest.mark.parametrize("intercept", [None, 0.7])
@pytest.mark.parametrize("d", [30, 45, 300])
def test_more_columns_than_rows(d, intercept, penalty):
    assert_agrees(*gaussian(30, d), 0.72, penalty, intercept)


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
@pytest.mark.parametrize("kind", ["plain", "sorted", "rare dummy", "tied"])
def test_many_more_rows_than_columns(kind, penalty):
    X, y = degenerate(6000, 4) if kind == "tied" else gaussian(6000, 4)
    if kind == "sorted":
        X, y = X[np.argsort(y)], np.sort(y)
    if kind == "rare dummy":
        X[:, 0] = np.arange(6000) < 3
        y[:3] += 20
    assert_optimal(qc.fit(X, y, 0.9, penalty=penalty), X, y)


def test_l1_removes_coefficients_exactly():
    X, y = gaussian(100, 40)
    fit = qc.fit(X, y, 0.9, penalty=qc.L1(0.5))
    removed = np.abs(reference(X, y, 0.9, qc.L1(0.5))[1]) < 1e-10
    assert 5 < removed.sum() < 35
    assert np.array_equal(fit.beta == 0, removed)


@pytest.mark.parametrize(
    ("name", "target", "expected"),
    [
        ("engel", "foodexp", [81.4822474, 0.5601806]),
        ("stackloss", "STACKLOSS", [-39.68985507, 0.83188406, 0.57391304, -0.06086957]),
    ],
)
def test_classic_fits_match_quantreg(name, target, expected):
    table = getattr(pytest.importorskip("statsmodels.datasets"), name).load_pandas().data
    fit = qc.fit(table.drop(columns=target), table[target], 0.5)
    assert_allclose([fit.beta0, *fit.beta], expected, rtol=0, atol=5e-8)


@pytest.mark.filterwarnings("ignore::qrcoverage.RedundantColumnsWarning")
@pytest.mark.parametrize("loader", ["load_communities", "load_news"])
@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
def test_real_data_in_raw_units(data_folder, loader, penalty):
    X, y = (part.to_numpy(float)[:300] for part in getattr(qc.validation, loader)(data_folder))
    fit = qc.fit(X, y, 0.95, penalty=penalty)
    beta0, beta, _ = reference(X, y, 0.95, penalty)
    assert fit.objective <= objective(X, y, 0.95, beta0, beta, penalty) * (1 + 1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qrcoverage.RedundantColumnsWarning")
def test_thousands_of_awkward_problems():
    for seed in range(3000):
        rng = np.random.default_rng(seed)
        n = int(rng.choice([6, 20, 60, 150]))
        strength = 10 ** rng.uniform(-3, 1, size=2)
        penalty = [None, qc.L1(strength[0]), qc.L2(strength[1]), qc.ElasticNet(*strength)][seed % 4]
        d = int(rng.integers(1, min(n if penalty is None else 4 * n, 100)))
        X, y = [gaussian, degenerate][rng.integers(2)](n, d, seed)
        if rng.random() < 0.3:
            X[:, ::2] = rng.random((n, d))[:, ::2] < 2 / n
        weights = rng.integers(1, 4, size=n).astype(float) if rng.random() < 0.3 else 1.0
        tau, intercept = rng.choice([0.01, 0.25, 0.5, 0.9, rng.random()]), rng.choice([None, 0.0, 1.5])
        fit = qc.fit(X, y, tau, penalty=penalty, intercept=intercept, sample_weight=np.ones(n) * weights)
        assert_optimal(fit, X, y, intercept, weights)
        beta0, beta, _ = reference(X, y, tau, penalty, intercept, weights)
        assert fit.objective <= objective(X, y, tau, beta0, beta, penalty, weights) * (1 + 1e-9) + 1e-11, seed
