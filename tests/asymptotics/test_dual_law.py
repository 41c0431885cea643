"""P_η against its definition, η = clip(Z/κ, −(1−τ), τ)."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import qrcoverage as qc
from tests.asymptotics.cases import monte_carlo_error
from tests.solvers.references import gaussian

CASES = {
    "plain": {"gamma": 0.3, "tau": 0.9},
    "fixed intercept": {"gamma": 0.3, "tau": 0.2, "intercept": -1.5, "penalty": qc.L1(0.3)},
    "skewed": {"gamma": 0.2, "tau": 0.7, "noise": stats.expon()},
    "spike": {"gamma": 50, "tau": 0.6, "penalty": qc.L2(1e-5)},
    "two atoms": {"gamma": 0.3, "tau": 0.9, "penalty": qc.L1(1000)},
}


@pytest.fixture(params=CASES, scope="module")
def p(request):
    return qc.predict(**CASES[request.param])


def test_moments_agree_with_integration(p):
    law = p.dual_law
    assert law.expect(lambda _: 1) == pytest.approx(1, abs=1e-9)
    assert law.expect(lambda t: t) == pytest.approx(law.mean(), abs=1e-9)
    assert law.expect(lambda t: math.pow(t - law.mean(), 2)) == pytest.approx(law.var(), rel=1e-7)
    assert law.expect(lambda t: t <= 0) == pytest.approx(p.coverage, abs=1e-9)


def test_cdf_has_its_atoms_and_ppf_inverts_it(p):
    law, (lower, upper) = p.dual_law, p.dual_law.support()
    ends = law.cdf([-np.inf, lower - 1e-9, round(lower, 10), 0, upper - 1e-12, upper])
    assert ends == pytest.approx([0, 0, law.atom_lower, p.coverage, 1 - law.atom_upper, 1], abs=1e-10)
    assert law.ppf([0, law.atom_lower / 2, 1]).tolist() == [lower, lower, upper]
    q = law.atom_lower + p.interpolated_share * np.array([0.01, 0.5, 0.99])
    assert law.cdf(law.ppf(q - 1e-15)) == pytest.approx(q, abs=1e-11)


def test_draws_follow_the_cdf(p):
    law, count = p.dual_law, 20_000
    draws = law.rvs(count, random_state=0)
    t = np.r_[law.support()[0], law.ppf([0.3, 0.8]), 0]
    assert np.mean(draws[:, None] <= t, axis=0) == pytest.approx(law.cdf(t), abs=4 * 0.5 / count**0.5)


def test_gaussian_law_in_closed_form():
    p = qc.predict(0.3, 0.9)
    z, t = stats.norm(-p.beta0 / p.kappa, np.hypot(1, p.M_u) / p.kappa), np.linspace(-0.09, 0.89, 7)
    assert p.dual_law.pdf(t) == pytest.approx(z.pdf(t), rel=1e-12)
    assert p.threshold_coverage(t) == pytest.approx(z.cdf(t), rel=1e-12)
    assert p.threshold == pytest.approx(z.ppf(0.9), rel=1e-12)
    assert p.threshold_coverage(0.9) == pytest.approx(1 - p.atom_upper)
    assert integrate.quad(p.dual_law.pdf, -0.1, 0.9)[0] == pytest.approx(0.3)
    assert p.dual_law.pdf([-0.2, 1]).tolist() == [0, 0]


@pytest.mark.slow
def test_the_offset_is_how_far_real_cutoffs_lie_from_the_plain_fit():
    offsets = []
    for seed in range(140):
        X, y = gaussian(615, 179, seed)
        cutoffs = qc.DualThresholdRegressor(0.9, 0.2).fit(X[:600], y[:600]).predict(X[600:])
        offsets.append(np.mean(cutoffs - qc.fit(X[:600], y[:600], 0.9).predict(X[600:])))
    offset = qc.predict(0.3, 0.9).threshold_offset(0.2)
    assert offset == pytest.approx(np.mean(offsets), abs=monte_carlo_error(offsets, 0.1 * offset))


def test_the_threshold_covers_tau():
    p = qc.predict([[0], [0.1], [0.9]], [0.1, 0.5, 0.95], noise=stats.gumbel_r())
    assert p.threshold_coverage(p.threshold) == pytest.approx(p.tau, abs=1e-10)


def test_methods_broadcast_against_the_prediction():
    law = qc.predict([0.1, 0.3, 0.5], 0.9).dual_law
    assert law.cdf([[0], [0.5]]).shape == law.rvs((2, 3), random_state=0).shape == (2, 3)
    assert law.expect(abs)[1] == pytest.approx(qc.predict(0.3, 0.9).dual_law.expect(abs))
    with pytest.raises(ValueError, match="broadcast"):
        law.cdf([0, 0.5])


def test_bad_arguments():
    p = qc.predict(0.3, 0.9)
    for call, value in (
        (p.dual_law.ppf, 1.5),
        (p.dual_law.cdf, np.nan),
        (p.threshold_offset, 0.95),
        (p.threshold_coverage, -0.2),
    ):
        with pytest.raises(ValueError, match="must be"):
            call(value)
