"""Convergence and accuracy over the whole documented range."""

import numpy as np
import pytest
from scipy import stats

import qrcoverage as qc
from tests.asymptotics.cases import NOISES, batches, mixture
from tests.asymptotics.plain_quadrature import assert_solves_the_equations
from tests.own_penalties import OwnElasticNet

OPTIMISERS = ("M_u", "rho1", "M_eta", "rho2")


def assert_same(p, reference, scale, coverage, relative):
    def floats(name):
        return np.asarray(getattr(reference, name), dtype=float)

    np.testing.assert_allclose(p.coverage, floats("coverage"), rtol=0, atol=coverage)
    np.testing.assert_allclose(p.beta0, floats("beta0"), rtol=relative, atol=1e-9 * (scale + floats("M_u").max()))
    for name in (*OPTIMISERS, "value"):
        np.testing.assert_allclose(getattr(p, name), floats(name), rtol=relative, atol=1e-60 * scale, err_msg=name)


def test_five_thousand_cases_converge():
    for k, (scale, arguments) in enumerate(batches(0, 40, 125)):
        noise = mixture(scale, k % 3 == 0)
        p = qc.predict(noise=noise, **arguments)
        z = (p.beta0[:, None] - noise.means) / np.hypot(p.M_u[:, None], noise.sds)
        np.testing.assert_allclose(p.coverage, stats.norm.cdf(z) @ noise.weights, rtol=0, atol=1e-9)
        np.testing.assert_allclose(p.atom_lower + p.interpolated_share + p.atom_upper, 1, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_floats_match_arbitrary_precision():
    for k, (scale, arguments) in enumerate(batches(1, 24, 6)):
        p = qc.predict(noise=mixture(scale, k % 3 == 0), **arguments)
        assert_same(p, qc.refine(p, 15), scale, 1e-11, 1e-8)


@pytest.mark.parametrize("tau", [1e-4, 1 - 1e-4])
@pytest.mark.parametrize(
    ("gamma", "penalty"),
    [
        (1e-6, None),
        (0.999, None),
        *((g, family(s)) for g in (1e-6, 100) for family in (qc.L1, qc.L2) for s in (1e-6, 1e3)),
    ],
)
@pytest.mark.parametrize("intercept", [None, 100])
def test_corners_match_arbitrary_precision(gamma, tau, penalty, intercept):
    p = qc.predict(gamma, tau, penalty=penalty, intercept=intercept)
    assert_same(p, qc.refine(p, 15), 1, 1e-11, 1e-8)


def test_quadrature_matches_closed_forms():
    for scale, arguments in batches(2, 8, 4):
        closed = qc.predict(noise=mixture(scale, False), **arguments | {"signal": None})
        tabulated = qc.predict(noise=stats.norm(0, scale), **arguments | {"signal": stats.Normal()})
        assert_same(tabulated, closed, scale, 1e-9, 1e-6)


def test_own_penalty_matches_closed_forms():
    for scale, arguments in batches(3, 24, 1):
        closed = qc.predict(noise=mixture(scale, False), **arguments)
        own = OwnElasticNet(*(strength.item() for strength in arguments["penalty"].strengths()))
        assert_same(qc.predict(noise=mixture(scale, False), **arguments | {"penalty": own}), closed, scale, 1e-9, 1e-6)


def test_own_penalty_with_a_tabulated_signal_resolves_the_kinks():
    laws = {"signal": stats.laplace(), "noise": mixture(0.01, False)}
    closed, own = (qc.predict(0.1, 0.9, penalty=family(0.3, 0.1), **laws) for family in (qc.ElasticNet, OwnElasticNet))
    assert_same(own, closed, 0.01, 1e-10, 1e-8)
    assert own.nonzero_share == pytest.approx(closed.nonzero_share, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_awkward_noises_converge_to_a_root_of_the_equations(noise):
    for scale, arguments in batches(4, 8, 2):
        assert_solves_the_equations(qc.predict(noise=noise(scale), **arguments), noise(scale))


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_awkward_noises_converge_in_a_thousand_cases(noise):
    for scale, arguments in batches(5, 40, 25):
        p = qc.predict(noise=noise(scale), **arguments)
        np.testing.assert_allclose(p.atom_lower + p.interpolated_share + p.atom_upper, 1, rtol=0, atol=1e-7)


@pytest.mark.slow
def test_strong_lasso_far_outside_a_bounded_noise():
    """Here the equation for M_u has a slope of 1e12. To first order, M_u is the distance times ξ/λ."""
    lam = np.geomspace(10, 1000, 8)
    p = qc.predict(50, 0.005, penalty=qc.L1(lam), noise=stats.uniform(0, 1e6), intercept=-5e7)
    assert p.M_u == pytest.approx(np.maximum(2**0.5 * 5e7 * 0.005 / 50**0.5 / lam, 1), rel=1e-4)


class Bisected(OwnElasticNet):
    """A prox that is found by iteration, and so is right to only nine digits."""

    def prox(self, x, step):
        low, high = -np.abs(x), np.abs(x)
        for _ in range(33):
            b = (low + high) / 2
            too_high = b + step * 2 * self.l2 * b > x
            low, high = np.where(too_high, low, b), np.where(too_high, b, high)
        return (low + high) / 2


def test_an_inexact_prox_is_tolerated():
    assert_same(qc.predict(0.3, 0.9, penalty=Bisected(0, 0.1)), qc.predict(0.3, 0.9, penalty=qc.L2(0.1)), 1, 1e-9, 1e-7)


class NoisyNormal(stats.rv_continuous):
    def _pdf(self, x):
        return stats.norm.pdf(x) * (1 + 1e-9 * np.sin(1e9 * x))

    def _cdf(self, x):
        return stats.norm.cdf(x)

    def _ppf(self, q):
        return stats.norm.ppf(q)


def test_a_noisy_density_is_tolerated():
    assert_same(qc.predict(0.3, 0.9, noise=NoisyNormal()()), qc.predict(0.3, 0.9), 1, 1e-9, 1e-7)


def test_a_signal_a_billion_times_the_error_keeps_its_digits():
    signal, noise = qc.GaussianMixture([0.5, 0.5], [-20, 10], [10, 7]), mixture(1e-7, False)
    p = qc.predict(np.geomspace(1e-6, 1e-5, 8), 0.99, penalty=qc.L1(100), noise=noise, signal=signal)
    assert_same(p, qc.refine(p, 15), 1e-7, 1e-13, 1e-11)
