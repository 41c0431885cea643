"""One suite holds every kind of law against SciPy's own functions and quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

import qrcoverage as qc
from qrcoverage.model._model import as_noise, as_signal

HISTOGRAM = stats.rv_histogram(np.histogram(np.random.default_rng(0).normal(size=300), 30), density=False)
LAWS = {
    "heavy": stats.cauchy(),
    "heavier": stats.t(0.5),
    "skewed": stats.skewnorm(6),
    "bounded": stats.uniform(-1, 3),
    "kinked": stats.laplace_asymmetric(2),
    "singular": stats.beta(0.3, 0.4),
    "double exponential tail": stats.gumbel_r(),
    "tiny": stats.logistic(0, 1e-6),
    "far off": stats.norm(1e6),
    "circular": stats.vonmises(2),
    "circular, moved": stats.vonmises(2, loc=3),
    "circular, scaled": stats.vonmises(2, 0, 3),
    "circular, on the line": stats.vonmises_line(2, 5, 2),
    "wrapped": stats.wrapcauchy(0.3, -1, 2),
    "steps": HISTOGRAM,
    "new kind": stats.truncate(stats.Normal(), -1, 2),
    "hidden bump": stats.Mixture([stats.Normal(), stats.Normal(mu=30, sigma=1e-3)], weights=[0.995, 0.005]),
}


@pytest.mark.parametrize("source", LAWS.values(), ids=LAWS)
def test_table_reproduces_the_cdf(source):
    law = as_noise(source)
    x = law.quantile(np.array([1e-4, 0.13, 0.5, 0.77, 0.998, 1 - 1e-4]))
    assert law.blurred(x, 0 * x, 0 * x)[0] == pytest.approx(source.cdf(x), abs=1e-10)


@pytest.mark.parametrize("source", LAWS.values(), ids=LAWS)
def test_draws_follow_the_law_that_the_theory_uses(source):
    law, levels, count = as_noise(source), np.array([0.1, 0.5, 0.9]), 4000
    draws = law.rvs(count, np.random.default_rng(0))
    assert (draws[:, None] <= law.quantile(levels)).mean(axis=0) == pytest.approx(levels, abs=4 * 0.5 / count**0.5)


@pytest.mark.parametrize("name", ["heavy", "skewed", "bounded", "kinked"])
@pytest.mark.parametrize("blur", [1e-5, 0.3, 40])
def test_blurred_cdf_matches_quadrature_in_the_other_variable(name, blur):
    source, x = LAWS[name], 0.7
    kinks = np.clip((x - np.array([-1, 0, 2])) / blur, -7, 7)
    exact = integrate.quad(lambda g: source.cdf(x - blur * g) * stats.norm.pdf(g), -8, 8, points=kinks, epsabs=1e-13)
    assert as_noise(source).blurred(np.array([x]), np.zeros(1), np.array([blur]))[0] == pytest.approx(
        exact[0], abs=1e-11
    )


@pytest.mark.parametrize(
    "source",
    [
        stats.t(2.2),
        stats.pareto(3),
        stats.lognorm(1.5),
        stats.poisson(3),
        stats.poisson(2, loc=0.1),
        stats.binom(5, 0.3, -0.7),
        stats.rv_discrete(values=([-0.5, 2.25], [0.25, 0.75]))(loc=0.1),
        stats.bernoulli(0.1),
        stats.rv_discrete(values=([-0.5, 2.25], [0.25, 0.75])),
    ],
)
def test_moments_include_the_far_tail(source):
    assert as_signal(source).moments == pytest.approx((source.mean(), source.moment(2)), rel=1e-8, abs=1e-10)


def test_the_quantiles_of_a_mixture_are_exact_in_any_shape():
    weights, means, sds = np.full(60, 1 / 60), np.linspace(-3, 5, 60), np.geomspace(0.01, 2, 60)
    levels = np.array([[1e-6, 0.3], [0.3, 0.999]])
    x = as_noise(qc.GaussianMixture(weights, means, sds)).quantile(levels)
    assert stats.norm.cdf(x[..., None], means, sds) @ weights == pytest.approx(levels, rel=1e-12)


def test_a_quantile_stays_on_an_atom_for_as_long_as_its_mass_lasts():
    sparse = as_signal(qc.GaussianMixture([0.8, 0.2], [0, 0], [0, 3]))
    assert sparse.quantile(np.array([0.11, 0.5, 0.89])).tolist() == [0, 0, 0]
    assert sparse.quantile(np.array([0.95]))[0] == pytest.approx(3 * stats.norm.ppf(0.75), rel=1e-12)
    levels, values = np.arange(1, 20) / 20, np.r_[-3.0, 1, 1, 1, 2, 4, 4, 7, 8, 9]
    assert as_signal(values).quantile(levels).tolist() == np.repeat(values, 2)[:-1].tolist()
    assert as_signal(stats.poisson(3)).quantile(levels).tolist() == stats.poisson(3).ppf(levels).tolist()


def test_a_level_that_an_atom_reaches_exactly_has_that_atom_as_its_quantile():
    dice = as_signal(qc.GaussianMixture([0.25] * 4, [1, 2, 3, 4], [0] * 4))
    assert dice.quantile(np.array([0.25, 0.5, 0.75])).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("source", "atoms", "is_mixture"),
    [
        (stats.t(3), [], False),
        (qc.GaussianMixture([0.75, 0.25, 0], [2, 0, 5], [0, 3, 0]), [(2, 0.75, False)], True),
        ([1, 0, 1, 1], [(0, 0.25, False), (1, 0.75, True)], True),
    ],
)
def test_a_law_lists_its_atoms_and_knows_whether_it_is_a_mixture(source, atoms, is_mixture):
    law = as_signal(source)
    assert list(zip(*law.atoms, strict=True)) == atoms
    assert (law.exact_mixture is not None) is is_mixture


def test_mixture_draws_have_its_moments():
    mixture = qc.GaussianMixture([0.7, 0.3], [0, 2], [0, 1])
    draws = mixture.rvs(40_000, random_state=0)
    assert (mixture.mean(), mixture.var()) == pytest.approx((0.6, 1.14))
    assert draws.mean() == pytest.approx(0.6, abs=4 * (1.14 / draws.size) ** 0.5)
    assert np.mean(draws == 0) == pytest.approx(0.7, abs=4 * (0.21 / draws.size) ** 0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.5, 0.4], [0, 0], [1, 1]), "sum to 1"),
        (([1], [0, 1], [1]), "one length"),
        (([1], [0], [-1]), "sds"),
        (([1], [np.nan], [1]), "means"),
    ],
)
def test_bad_mixture(arguments, message):
    with pytest.raises(ValueError, match=message):
        qc.GaussianMixture(*arguments)


@pytest.mark.parametrize(
    ("noise", "error", "message"),
    [
        (stats.poisson(3), ValueError, "continuous"),
        (qc.GaussianMixture([0.5, 0.5], [0, 0], [0, 1]), ValueError, "continuous"),
        ([2, 2, 2], ValueError, "two distinct"),
        ([], ValueError, "one-dimensional"),
        ([1, np.nan], ValueError, "finite"),
        (stats.t(-1), ValueError, "invalid parameters"),
        (stats.t([3, 4]), ValueError, "one distribution"),
        (stats.t, TypeError, "parameters given"),
        (stats.Normal, TypeError, "parameters given"),
        (2.0, TypeError, "GaussianMixture"),
        ("t", TypeError, "GaussianMixture"),
    ],
)
def test_bad_noise(noise, error, message):
    with pytest.raises(error, match=message):
        qc.predict(0.3, 0.9, noise=noise)
