"""The law of a coefficient, against another solver, closed forms, its own draws and fits to simulated data."""

import numpy as np
import pytest
from scipy import integrate, stats

import qrcoverage as qc
from tests.asymptotics.cases import RESEARCH, SPARSE, laws_of
from tests.own_penalties import Box, DeadZone, Huber, NonNegative, OwnElasticNet

RATES = ("power", "false_positive_rate", "false_discovery_proportion")
CASES = {
    "ridge, discrete": (qc.L2(0.2), stats.poisson(1), []),
    "lasso, scipy": (qc.L1(0.3), stats.laplace(0.5), [0]),
    "elastic net, array": (qc.ElasticNet(0.3, 0.1), [0, 0, 0, 1, -2.5], [0]),
    "huber": (Huber(), SPARSE, []),
    "non-negative": (NonNegative(), stats.uniform(), [0]),
    "box": (Box(), SPARSE, [-3, 3]),
    "dead zone": (DeadZone(), SPARSE, [-3, 3]),
}


@pytest.mark.parametrize("kind", [qc.ElasticNet, OwnElasticNet])
@pytest.mark.parametrize("row", RESEARCH["coefficients"])
def test_against_a_separate_solver(row, kind):
    case, expected = row["case"], row["expect"]
    law = qc.predict(case["gamma"], case["tau"], **laws_of(case, kind)).coefficient_law
    assert [getattr(law, name) for name in RATES] == pytest.approx([expected[name] for name in RATES], abs=1e-7)
    assert law.cdf([-1, 0, 0.5]) == pytest.approx(expected["cdf"], abs=1e-7)


def test_without_a_penalty_it_is_the_signal_plus_a_normal_error():
    p = qc.predict(0.3, 0.9, signal=qc.GaussianMixture([1], [2], [3]))
    law, normal, t = p.coefficient_law, stats.norm(2, np.hypot(3, p.M_u)), np.array([-np.inf, -9, 0, 4, np.inf])
    assert law.cdf(t) == pytest.approx(normal.cdf(t), abs=1e-12)
    assert law.pdf(t) == pytest.approx(normal.pdf(t), rel=1e-7)
    assert law.ppf([0, 0.01, 0.7, 1]) == pytest.approx(normal.ppf([0, 0.01, 0.7, 1]))
    assert (law.mean(), law.std(), law.atom_zero) == pytest.approx((2, normal.std(), 0))


@pytest.mark.parametrize("name", CASES)
def test_the_methods_describe_one_law(name):
    penalty, signal, atoms = CASES[name]
    p = qc.predict(0.4, 0.8, penalty=penalty, signal=signal)
    law = p.coefficient_law
    assert list(law.atoms) == atoms
    assert law.atom_zero == pytest.approx(1 - p.nonzero_share, abs=1e-10)

    t = np.linspace(0, 0.9, 201)  # the density of the Huber case jumps at 1
    assert integrate.simpson(law.pdf(t), x=t) == pytest.approx(law.cdf(0.9) - law.cdf(0), abs=1e-7)
    assert law.ppf(law.cdf([0.5, 2, *atoms]) - 1e-13) == pytest.approx([0.5, 2, *atoms], abs=1e-9)
    assert law.expect(lambda b: b > 0.7) == pytest.approx(1 - law.cdf(0.7), abs=1e-8)

    draws = law.rvs(40_000, random_state=0)
    for value, sample in ((law.mean(), draws), (law.var(), (draws - law.mean()) ** 2), (law.cdf(0), draws <= 0)):
        tolerance = 4 * stats.sem(sample)
        assert abs(sample.mean() - value) <= tolerance < 0.1


def test_it_broadcasts_and_leaves_nan_where_there_is_no_answer():
    strengths = np.array([0, 0.3, 1])
    grid = qc.predict([[0.3], [2]], 0.9, penalty=qc.L1(strengths), signal=SPARSE, on_error="nan").coefficient_law
    one = qc.predict(2, 0.9, penalty=qc.L1(1), signal=SPARSE).coefficient_law
    assert grid.to_frame().iloc[-1].to_dict() == pytest.approx(one.to_dict())
    for method in ("cdf", "pdf", "ppf"):
        values = getattr(grid, method)(np.array([0.2, 0.99])[:, None, None])
        assert values[:, 1, 2] == pytest.approx(getattr(one, method)([0.2, 0.99]))
        assert np.isnan(values).sum() == 2
    assert np.isnan(grid.power[1, 0])
    assert grid.rvs((5, 2, 3), 0).shape == (5, 2, 3)


def test_gamma_zero_is_the_limit_of_small_gamma():
    law = qc.predict([0, 1e-12], 0.9, penalty=qc.L1(0.3), signal=SPARSE).coefficient_law
    at_zero, near_zero = law.to_frame().drop(columns="gamma").to_dict("records")
    assert at_zero == pytest.approx(near_zero, abs=1e-5)


def test_the_rates_survive_a_lasso_that_selects_next_to_nothing():
    law = qc.predict(0.3, 0.9, penalty=qc.L1(100), signal=SPARSE).coefficient_law
    assert (law.power, law.atom_zero, law.std()) == (0, 1, 0)
    assert 0 <= law.false_discovery_proportion < 1e-6


def test_an_undefined_rate_says_why():
    dense = qc.predict(0.3, 0.9, penalty=qc.L1(0.3)).coefficient_law
    with pytest.raises(qc.NoSolutionError, match="no coefficient of the signal is exactly 0"):
        _ = dense.false_positive_rate
    assert dense.false_discovery_proportion == 0
    assert np.isnan(dense.to_dict()["false_positive_rate"])
    assert "rate is undefined" in repr(dense)
    empty = qc.predict(0.3, 0.9, penalty=qc.L1(0.3), signal=[0.0]).coefficient_law
    with pytest.raises(qc.NoSolutionError, match="every coefficient of the signal is 0"):
        _ = empty.power
    assert empty.false_discovery_proportion == 1


def test_heavy_tails_pass_through_a_lasso():
    law = qc.predict(0.3, 0.9, penalty=qc.L1(0.3), signal=stats.cauchy()).coefficient_law
    assert np.isnan(law.mean())
    assert law.var() == np.inf
    assert law.cdf(1e4) == pytest.approx(stats.cauchy.cdf(1e4), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [qc.L1(0.3), NonNegative()])
def test_against_fits_to_simulated_data(penalty):
    n, d, rng, trials = 400, 120, np.random.default_rng(0), []
    law = qc.predict(d / n, 0.9, penalty=penalty, signal=SPARSE).coefficient_law
    for _ in range(200):
        X, B = rng.normal(size=(n, d)), SPARSE.rvs(d, rng)
        theta = d**0.5 * qc.fit(X, X @ B / d**0.5 + rng.normal(size=n), 0.9, penalty=penalty).beta
        chosen = np.abs(theta) > 1e-7
        trials.append([chosen[B != 0].mean(), chosen[B == 0].mean(), (B[chosen] == 0).mean(), (theta <= 0.5).mean()])
    tolerance = 4 * stats.sem(trials)
    assert (np.abs(np.mean(trials, axis=0) - [*(getattr(law, name) for name in RATES), law.cdf(0.5)]) < tolerance).all()
    assert tolerance.max() < 0.03
