"""The condensed rule against sums and integrals over the law itself."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr

import qrcoverage as qc
from qrcoverage.model._model import as_noise

RNG = np.random.default_rng(0)
ARRAYS = {
    "normal": RNG.normal(size=3000),
    "clumps and an outlier": np.r_[1e-3 * RNG.normal(size=300), 5 + RNG.normal(size=200), 1e6],
    "tied": RNG.poisson(2000, 3000) / 40,
}


@pytest.mark.parametrize("name", ARRAYS)
def test_the_blurred_cdf_of_an_array_is_its_plain_sum(name):
    sample, law = ARRAYS[name], as_noise(ARRAYS[name])
    at, blur = np.quantile(sample, np.linspace(0.01, 0.99, 60)), np.geomspace(0.003, 30, 60)[::-1]
    expected = ndtr((at[:, None] - sample) / np.hypot(blur, law.finest_scale)[:, None]).mean(axis=1)
    np.testing.assert_allclose(law.blurred(at, np.zeros(60), blur)[0], expected, rtol=1e-11)
    sizes = [found.mean.shape[1] for _, found in law.blurred_runs(at, np.zeros(60), np.zeros((60, 1)), blur)]
    assert np.median(sizes) < 150 < law.size


@pytest.mark.parametrize(
    "noise", [stats.t(3), stats.laplace(), stats.uniform(), stats.gamma(0.5)], ids=lambda d: d.dist.name
)
@pytest.mark.parametrize("blur", [0.05, 0.7, 9.0])
def test_the_blurred_cdf_of_a_density_against_quadrature(noise, blur):
    at = noise.ppf(0.8)
    expected = integrate.quad(
        lambda u: ndtr((at - noise.ppf(u)) / blur), 0, 1, points=[0.5, 0.8], epsabs=1e-12, limit=200
    )[0]
    assert as_noise(noise).blurred(np.array([at]), np.zeros(1), np.array([blur]))[0] == pytest.approx(
        expected, abs=1e-10
    )


@pytest.mark.parametrize("noise", [stats.t(3), stats.expon(), ARRAYS["normal"]], ids=["t", "exponential", "array"])
def test_a_prediction_is_the_same_without_condensing(noise):
    gamma, tau, plain = np.geomspace(1e-4, 0.95, 12), np.tile([0.02, 0.5, 0.9, 0.999], 3), as_noise(noise)
    plain.can_condense = False
    quick, slow = (qc.predict(gamma, tau, noise=law) for law in (noise, plain))
    for name in ("coverage", "M_u", "kappa", "value"):
        np.testing.assert_allclose(getattr(quick, name), getattr(slow, name), rtol=1e-9)
