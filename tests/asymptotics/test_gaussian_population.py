"""`Population.gaussian`, against another solver, the paper's limit and real fits."""

import pickle

import numpy as np
import pytest
from scipy import stats

import qrcoverage as qc
from tests.asymptotics.cases import RESEARCH

PENALTIES = [None, qc.L2(0.1), qc.L1(0.4), qc.ElasticNet(0.2, 0.05)]


def ar1(d, rho):
    """Return an AR(1) covariance, and coefficients of which every tenth is not zero."""
    j = np.arange(d)
    return rho ** np.abs(j - j[:, None]), np.sqrt(10 / d) * (j % 10 == 0)


@pytest.mark.parametrize("row", RESEARCH["gaussian_rows"])
def test_against_a_separate_solver(row):
    case, expected, columns = row["case"], row["expect"], [10, 11, 15]
    penalty = qc.ElasticNet(case.get("l1", 0), case.get("l2", 0))
    p = qc.Population.gaussian(*ar1(case["d"], case["ar1"])).predict(case["n"], case["tau"], penalty)
    assert (p.coverage, p.M_u) == pytest.approx((expected["coverage"], expected["M_u"]), abs=1e-5)
    for name, found in (("mean", p.coef_mean), ("sd", p.coef_sd), ("nonzero", p.nonzero_probability)):
        assert found[columns] == pytest.approx(expected[name], abs=1e-5)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_independent_columns_tend_to_the_limit_of_the_paper(penalty):
    noise, values, errors = stats.t(4), np.array([0, 0, 0, -2, 3.0]), []
    limit = qc.predict(0.4, 0.8, penalty=penalty, noise=noise, signal=values)
    interval = qc.predict_interval(0.4, 0.1, 0.8, penalty=penalty, noise=noise, signal=values)
    for d in (10, 100):
        population = qc.Population.gaussian(np.eye(d), np.resize(values, d) / np.sqrt(d), noise)
        p, both = population.predict(2.5 * d, 0.8, penalty), population.predict_interval(2.5 * d, 0.1, 0.8, penalty)
        errors.append([p.coverage - limit.coverage, p.M_u - limit.M_u, both.coverage - interval.coverage])
    assert (np.abs(errors[1]) < np.abs(errors[0]) / 8).all()  # the intercept's part falls like 1/d
    assert np.abs(errors[1]).max() < 0.01


def test_without_a_penalty_only_the_rank_matters():
    cov, coef = ar1(20, 0.9)
    scales = np.geomspace(1e-8, 1e8, 20)
    population = qc.Population.gaussian(cov * scales * scales[:, None], coef / scales, stats.laplace())
    p = population.predict(50, 0.9)
    assert p.coverage == pytest.approx(qc.predict(21 / 50, 0.9, noise=stats.laplace()).coverage)
    assert p.coef_mean * scales == pytest.approx(coef, abs=1e-12)
    assert population.sample_size(0.9, 0.88) == qc.sample_size(20, 0.9, 0.88, noise=stats.laplace())
    expected = qc.predict_interval(21 / 50, 0.1, 0.9, noise=stats.laplace())
    both = population.predict_interval(50, 0.1, 0.9)
    assert (both.coverage, both.crossing, both.length) == pytest.approx(
        (expected.coverage, expected.crossing, expected.length)
    )


def test_redundant_and_constant_columns_get_zero_as_in_fit():
    mixing = np.array([[1, 0, 0, 1, 0], [0, 0, 1, 2, 0], [0, 0, 0, 0, 1.0]])
    p = qc.Population.gaussian(mixing.T @ mixing, np.ones(5)).predict(40, 0.9)
    assert p.coverage == pytest.approx(qc.predict(4 / 40, 0.9).coverage)
    assert p.coef_mean == pytest.approx([2, 0, 3, 0, 1])
    assert p.nonzero_probability.tolist() == [1, 0, 1, 0, 1]


@pytest.mark.parametrize("widest", [1, 1e7], ids=["one unit", "mixed units"])
def test_the_closed_form_of_a_ridge_agrees_with_expectation_propagation(widest):
    cov, coef = ar1(30, 0.6)
    scales = np.geomspace(1, widest, 30)
    population = qc.Population.gaussian(cov * scales * scales[:, None], coef / scales)
    penalty = qc.ElasticNet([0, 1e-9], 0.2)
    p, both = population.predict(40, 0.9, penalty), population.predict_interval(40, 0.1, 0.9, penalty)
    for closed, iterated in (p.coverage, p.M_u, p.coef_mean * scales, p.coef_sd * scales, both.length, both.crossing):
        assert closed == pytest.approx(iterated, abs=1e-6)


@pytest.mark.parametrize("penalty", [qc.L2(0.1), qc.L1(0.4)])
def test_the_sample_size_under_a_penalty_is_where_the_coverage_is_reached(penalty):
    population = qc.Population.gaussian(*ar1(20, 0.5))
    n = population.sample_size(0.9, [0.87, 0.89], penalty)
    assert (population.predict(n - 1, 0.9, penalty).coverage < [0.87, 0.89]).all()
    assert (population.predict(n, 0.9, penalty).coverage >= [0.87, 0.89]).all()


def test_the_result_broadcasts_pickles_and_prints():
    population = pickle.loads(pickle.dumps(qc.Population.gaussian(*ar1(20, 0.5))))
    grid = population.predict([[15], [60]], 0.9, qc.L1([0, 0.3, 1]), on_error="nan")
    p = pickle.loads(pickle.dumps(grid))
    assert p.converged.tolist() == [[False, True, True], [True] * 3]
    assert p.coef_sd.shape == (2, 3, 20)
    assert p.coef_mean[1, 1] == pytest.approx(population.predict(60, 0.9, qc.L1(0.3)).coef_mean)
    assert p.to_frame()["M_u"].tolist()[1:] == p.M_u.ravel().tolist()[1:]
    assert "correlations up to 0.5" in repr(p)
    with pytest.raises(qc.NoSolutionError, match="no table"):
        population.predict(60, 0.9).coverage_by()


@pytest.mark.parametrize(
    ("cov", "coef", "message"),
    [
        ([[1, 0.5], [0.4, 1]], [1, 1], r"cov must be symmetric.*0\.5 and 0\.4"),
        ([[1, 2], [2, 1]], [1, 1], "semi-definite.*eigenvalue -1"),
        ([[1e12, 0, 0], [0, 1e-6, 2e-6], [0, 2e-6, 1e-6]], [1, 1, 1], "semi-definite"),
        ([[0, 0.1], [0.1, 1]], [1, 1], "semi-definite"),
        ([[-1]], [1], "variance -1"),
        ([1, 2], [1, 1], "square matrix.*diagonal"),
        ([[np.nan]], [1], "finite"),
        (np.eye(2), [1], "coef must hold one number for each of the 2 columns"),
    ],
)
def test_bad_arguments(cov, coef, message):
    with pytest.raises(ValueError, match=message):
        qc.Population.gaussian(cov, coef)


@pytest.mark.slow
@pytest.mark.parametrize(("penalty", "noise"), list(zip(PENALTIES, [stats.norm(), stats.t(3)] * 2, strict=True)))
def test_against_fits_to_correlated_rows(penalty, noise):
    (cov, coef), n, rng, trials = ar1(60, 0.7), 200, np.random.default_rng(0), []
    root, population = np.linalg.cholesky(cov).T, qc.Population.gaussian(cov, coef, noise)
    for _ in range(1500):
        X, new = np.split(rng.normal(size=(2 * n, 60)) @ root, 2)
        y = X @ coef + noise.rvs(n, rng)
        lower, upper = (qc.fit(X, y, tau, penalty=penalty) for tau in (0.1, 0.9))
        low, high = (noise.cdf(fit.predict(new) - new @ coef) for fit in (lower, upper))
        trials.append([high.mean(), np.abs(high - low).mean(), np.mean(upper.beta != 0)])
    p, both = population.predict(n, 0.9, penalty), population.predict_interval(n, 0.1, 0.9, penalty)
    # The theory is exact only as n grows. It is allowed 1/(2n) for that, beside three standard errors.
    tolerance = 3 * stats.sem(trials) + 0.5 / n
    assert (np.abs(np.mean(trials, axis=0) - [p.coverage, both.coverage, p.nonzero_share]) < tolerance).all()
    assert tolerance.max() < 0.008


def assert_matches_simulation(cov, coef, n, penalty):
    predicted = qc.Population.gaussian(cov, coef).predict(n, 0.9, penalty).coverage
    covered = qc.simulate(n, len(coef), 0.9, covariance=cov, coef=coef, penalty=penalty, trials=200).coverage
    tolerance = 3 * stats.sem(covered) + 0.3 / n  # the equations are right to order 1/n
    assert abs(predicted - covered.mean()) < tolerance < 0.016


@pytest.mark.filterwarnings("ignore::qrcoverage.RedundantColumnsWarning")
@pytest.mark.parametrize("penalty", [None, qc.L2(0.1)], ids=str)
@pytest.mark.parametrize("kind", ["smooth", "nearly equal", "wide"])
def test_an_ill_conditioned_covariance(kind, penalty):
    j, scales, factors = np.arange(60), np.geomspace(1, 101, 60), np.random.default_rng(0).normal(size=(5, 110))
    cov, coef = {
        "smooth": (np.exp(-((j - j[:, None]) ** 2) / 32) * np.outer(scales, scales), (j == 59) / scales),
        "nearly equal": (1 - 1e-9 * (1 - np.eye(20)), np.full(20, 0.05)),
        "wide": (factors.T @ factors, np.full(110, 0.02)),
    }[kind]
    assert_matches_simulation(cov, coef, 100, penalty)


@pytest.mark.parametrize(("strong", "lam"), [(1, 2.2), (1, 3.0), (10, 0.6)])
def test_a_lasso_that_nearly_removes_strong_coefficients_warns(strong, lam):
    coef = np.where(np.arange(50) < strong, 20.0 if strong == 1 else 10.0, 0)
    population = qc.Population.gaussian(np.eye(50), coef)
    with pytest.warns(qc.QRCoverageWarning, match="removes a strong coefficient"):
        p = population.predict(100, 0.9, qc.L1(lam))
    real = qc.simulate(100, 50, 0.9, coef=coef, penalty=qc.L1(lam), trials=200, keep_coef=True)
    assert real.coef[:, 0].std() > 1.5 * p.coef_sd[0]
    population.predict(100, 0.9, qc.L1([0.3, 10]))
