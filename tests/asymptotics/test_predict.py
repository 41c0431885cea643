"""What `predict` returns and refuses."""

import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import qrcoverage as qc
from tests.own_penalties import Huber, OwnElasticNet

ZERO = qc.GaussianMixture([1], [0], [0])


@pytest.mark.parametrize("noise", [stats.norm(), stats.expon(), stats.cauchy()])
def test_no_features_no_bias(noise):
    p = qc.predict(0, 0.9, noise=noise)
    assert (p.coverage, p.M_u, p.rho1, p.rho2, p.interpolated_share) == (0.9, 0, 0, 0, 0)
    assert (p.beta0, p.M_eta) == pytest.approx((noise.ppf(0.9), 0.3), rel=1e-10)
    assert qc.predict(0, 0.9, noise=noise, intercept=0.5).coverage == pytest.approx(noise.cdf(0.5), abs=1e-12)


@pytest.mark.parametrize(("signal", "error"), [(None, 1), (ZERO, 0), ([0, 0, 0], 0)])
def test_strong_lasso_leaves_the_intercept_and_two_atoms(signal, error):
    p = qc.predict(0.3, 0.9, penalty=qc.L1(1000), signal=signal)
    assert (p.coverage, p.nonzero_share, p.interpolated_share) == (0.9, 0, 0)
    assert (p.M_u, p.beta0) == pytest.approx((error, stats.norm.ppf(0.9) * np.hypot(1, error)), abs=1e-12)
    assert (p.atom_lower, p.atom_upper) == pytest.approx((0.9, 0.1), abs=1e-12)


def test_strength_zero_is_no_penalty():
    plain = qc.predict(0.3, 0.9)
    for penalty in (qc.L1(0), qc.L2(0), qc.ElasticNet(0, 0)):
        assert qc.predict(0.3, 0.9, penalty=penalty, signal=stats.cauchy()).coverage == plain.coverage


@given(st.floats(0.001, 0.99), st.floats(0.001, 0.999), st.floats(-5, 5), st.floats(1e-3, 1e3))
def test_mirror_shift_and_scale(gamma, tau, shift, scale):
    p = qc.predict(gamma, tau, noise=qc.GaussianMixture([0.8, 0.2], [0, 1], [1, 2]))
    moved = qc.GaussianMixture([0.8, 0.2], [shift, shift - scale], [scale, 2 * scale])
    q = qc.predict(gamma, 1 - tau, noise=moved)
    assert (1 - q.coverage, q.M_u / scale, (shift - q.beta0) / scale) == pytest.approx(
        (p.coverage, p.M_u, p.beta0), abs=1e-8
    )


def test_residuals_stand_for_their_empirical_law():
    residuals = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    p = qc.predict([0, 1e-6, 0.3], 0.9, noise=residuals)
    assert p.coverage == pytest.approx(qc.predict([0, 1e-6, 0.3], 0.9).coverage, abs=1e-5)
    few = [-1.0, 0.2, 0.2, 3.0]
    narrow = qc.GaussianMixture([0.25, 0.5, 0.25], [-1, 0.2, 3], [1e-9] * 3)
    assert qc.predict(0.6, 0.7, noise=few).coverage == pytest.approx(
        qc.predict(0.6, 0.7, noise=narrow).coverage, abs=1e-10
    )


def test_a_fit_that_sits_on_tied_residuals_warns():
    with pytest.warns(qc.QRCoverageWarning, match="ties"):
        qc.predict(0.01, 0.5, noise=[0, 1, 2] * 20)


def test_arguments_broadcast():
    gamma, lam, c = np.array([0.1, 0.5, 2])[:, None, None], np.array([0.1, 1])[:, None], np.array([0, 1, 2, 3])
    p = qc.predict(gamma, 0.9, penalty=qc.L1(lam), intercept=c)
    assert p.coverage.shape == p.within_theorem.shape == (3, 2, 4)
    one = qc.predict(2, 0.9, penalty=qc.L1(0.1), intercept=1)
    assert isinstance(one.coverage, float)
    row = p.to_frame().query("gamma == 2 and l1 == 0.1 and intercept == 1").iloc[0]
    assert row.to_dict() == pytest.approx(one.to_dict(), abs=1e-10)
    assert qc.predict([], 0.9).to_frame().empty


def test_result_is_frozen_and_pickles():
    p = pickle.loads(pickle.dumps(qc.predict([0.1, 0.3], 0.9, noise=stats.t(3))))
    assert p.dual_law.cdf(0) == pytest.approx(p.coverage)
    with pytest.raises(dataclasses.FrozenInstanceError):
        p.coverage = 1
    with pytest.raises(ValueError, match="read-only"):
        p.coverage[0] = 1
    assert "t(3)" in repr(p)
    assert "<table>" in p._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({}, True),
        ({"gamma": 0.64}, False),
        ({"intercept": 1, "penalty": qc.L1(1)}, True),
        ({"noise": stats.laplace()}, True),
        ({"noise": stats.t(3)}, True),
        ({"noise": stats.t(2)}, False),
        ({"noise": stats.norm(1)}, False),
        ({"noise": stats.expon(-1)}, False),
        ({"noise": stats.dweibull(2)}, False),
        ({"noise": stats.dgamma(0.5)}, False),
        ({"noise": [-1, 0, 1]}, False),
        ({"penalty": qc.L2(1), "signal": stats.t(3)}, False),
        ({"penalty": Huber()}, False),
    ],
)
def test_within_theorem(arguments, expected):
    assert qc.predict(**{"gamma": 0.6, "tau": 0.9} | arguments).within_theorem is expected


class WrongProx(OwnElasticNet):
    def prox(self, x, step):
        return super().prox(x, step / 2)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"gamma": np.nan}, ValueError, "gamma must be finite"),
        ({"gamma": [0.1, -0.1]}, ValueError, "-0.1 at index 1"),
        ({"gamma": "0.3"}, TypeError, "gamma"),
        ({"gamma": 1}, qc.NoSolutionError, "add a penalty"),
        ({"gamma": 2, "penalty": qc.L2([1, 0])}, qc.NoSolutionError, "add a penalty"),
        ({"tau": 90}, ValueError, "write 0.9"),
        ({"tau": 1}, ValueError, "strictly between"),
        ({"intercept": False}, TypeError, "intercept"),
        ({"penalty": 0.1}, TypeError, "penalty"),
        ({"penalty": WrongProx(0, 1)}, ValueError, "not the proximal map"),
        ({"penalty": qc.L2(1), "signal": stats.cauchy()}, qc.NoSolutionError, "finite variance"),
        ({"gamma": [0.1, 0.2], "tau": [0.1, 0.2, 0.3]}, ValueError, "broadcast"),
        ({"gamma": np.broadcast_to(0.3, (10**6, 10**6))}, ValueError, "limit is 1,000,000"),
        ({"gamma": np.full(10**5, 0.3), "noise": stats.t(3)}, ValueError, "limit"),
        ({"on_error": "ignore"}, ValueError, "on_error"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        qc.predict(**{"gamma": 0.3, "tau": 0.9} | arguments)


class Jittery(OwnElasticNet):
    """A prox that passes the spot checks, but is noisy at the huge steps that a large γ calls for."""

    def prox(self, x, step):
        return super().prox(x, step) * (1 + 0.1 * (step > 100) * np.sin(1e9 * x))


def test_a_point_that_does_not_converge_raises():
    with pytest.raises(qc.ConvergenceError, match="gamma = 50"):
        qc.predict([0.3, 50], 0.9, penalty=Jittery(0, 1e-4))


def test_each_result_has_a_frame():
    p = qc.predict([0.1, 0.3], 0.9)
    assert p.dual_law.to_frame()["atom_upper"].tolist() == p.atom_upper.tolist()
    assert qc.refine(p, 20).to_frame()["M_u"].astype(float).tolist() == pytest.approx(p.M_u)


def test_a_point_with_no_answer_raises_or_is_marked():
    with pytest.raises(qc.NoSolutionError, match="gamma = 2"):
        qc.predict([0.3, 2], 0.9, penalty=OwnElasticNet(0, 0))
    for penalty in (None, OwnElasticNet(0, 0)):
        p = qc.predict([0.3, 2], 0.9, penalty=penalty, on_error="nan")
        assert p.converged.tolist() == [True, False]
        for values in (p.coverage, p.M_u, p.value, p.dual_law.cdf(1), p.threshold):
            assert np.isnan(values).tolist() == [False, True]


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        *((law, True) for law in (stats.norm(), stats.norm(0, 1e-8), stats.Normal(), stats.gennorm(8), stats.t(200))),
        *((law, True) for law in (stats.logistic(), stats.gumbel_r(-np.euler_gamma), stats.pearson3(0))),
        *((law, False) for law in (stats.norm(1), stats.dgamma(3), stats.dgamma(0.7), stats.pearson3(0.1))),
        (stats.dgamma(30), False),  # zero at one point of a wide valley
        (stats.Mixture([stats.Normal(mu=-20), stats.truncate(stats.Normal(mu=20), lb=5)]), False),  # a jump in a valley
    ],
)
def test_which_scipy_laws_meet_the_assumptions(noise, expected):
    assert qc.predict(0.3, 0.9, noise=noise).within_theorem is expected


@pytest.mark.parametrize("distance", [5, 10, 30, 50, 200])
@pytest.mark.parametrize(
    ("weights", "places"), [([0.5, 0.5], [-1, 1]), ([0.75, 0.25], [-1, 3]), ([0.3, 0.4, 0.3], [-1, 0, 1])]
)
def test_a_scipy_mixture_with_parts_far_apart_agrees_with_the_closed_form(weights, places, distance):
    means = distance * np.array(places, dtype=float)
    tabulated = qc.predict(0.3, 0.9, noise=stats.Mixture([stats.Normal(mu=mean) for mean in means], weights=weights))
    closed = qc.predict(0.3, 0.9, noise=qc.GaussianMixture(weights, means, np.ones(means.size)))
    assert (tabulated.coverage, tabulated.M_u) == pytest.approx((closed.coverage, closed.M_u), rel=1e-10)
    assert tabulated.within_theorem


@pytest.mark.parametrize("noise", [stats.t(3), stats.expon(), np.random.default_rng(0).normal(size=1000)])
def test_a_large_grid_gives_what_its_points_give_alone(noise):
    gammas = np.geomspace(1e-3, 0.9, 40)
    grid = qc.predict(gammas, 0.9, noise=noise)
    for i in (0, 20, 39):
        alone = qc.predict(gammas[i], 0.9, noise=noise)
        assert (grid.coverage[i], grid.M_u[i]) == pytest.approx((alone.coverage, alone.M_u), rel=1e-10)
