"""The series in γ, and arbitrary precision."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats
from sympy.stats import Exponential, Normal, StudentT, Uniform

import qrcoverage as qc
from tests.own_penalties import Huber

gamma, tau, x = sp.symbols("gamma tau x")
SKEWED = qc.GaussianMixture([0.8, 0.2], [0, 1], [1, 2])


def coefficients(series):
    return [float(series.coeff(gamma, k)) for k in range(4)]


@pytest.mark.parametrize("noise", [None, SKEWED])
@pytest.mark.parametrize("order", range(6))
def test_error_of_the_series_shrinks_at_its_order(noise, order):
    series = qc.coverage_series(0.9, order, noise)
    exact = qc.refine(qc.predict([1e-3, 1e-4], 0.9, noise=noise), 40).coverage
    errors = [
        sp.Float(value, 40) - series.subs(gamma, sp.Rational(1, 10**k)) for k, value in zip((3, 4), exact, strict=True)
    ]
    assert np.log10(float(errors[0] / errors[1])) == pytest.approx(order + 1, abs=0.02)


def test_gaussian_second_order_term():
    """Its closed form is −(τ(1−τ) − 1/6)·f′(q)/(2·f(q)²)."""
    q = stats.norm.ppf(0.9)
    expected = (0.09 - 1 / 6) * q / stats.norm.pdf(q) / 2
    assert coefficients(qc.coverage_series(0.9)) == pytest.approx([0.9, -0.4, expected, 0], rel=1e-13)
    small = qc.refine(qc.predict(1e-12, 0.9), 40)
    with mpmath.workdps(40):
        measured = (small.bias / small.gamma + mpmath.mpf(2) / 5) / small.gamma
    assert float(measured) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("noise", [None, sp.exp(-x) / (1 + sp.exp(-x)) ** 2, 1 / (sp.pi * (1 + x**2))])
def test_symbolic_level(noise):
    series = qc.coverage_series(tau, 3, noise)
    assert sp.expand(series.coeff(gamma, 1) + tau) == sp.Rational(1, 2)
    at_a_level = series.subs(tau, sp.Rational(4, 5))
    assert coefficients(at_a_level) == pytest.approx(coefficients(qc.coverage_series(0.8, 3, noise)), rel=1e-12)


@pytest.mark.parametrize(
    ("density", "distribution"),
    [
        (StudentT("t", 3), stats.t(3)),
        (sp.exp(-abs(x)) / 2, stats.laplace()),
        (sp.Piecewise((sp.exp(-x), x > 0), (0, True)), stats.expon()),
        (Uniform("u", 0, 1), stats.uniform()),
        (Normal("z", 0, 1) + 1, stats.norm(1)),
        (3 * Exponential("e", 1) - 3, stats.expon(-3, 3)),
        (1 - Exponential("e", 1), stats.weibull_max(1, 1)),
    ],
)
def test_symbolic_densities_agree_with_predict(density, distribution):
    series = qc.coverage_series(0.8, 3, density)
    assert float(series.subs(gamma, 1e-3)) == pytest.approx(
        qc.predict(1e-3, 0.8, noise=distribution).coverage, abs=2e-11
    )
    assert coefficients(qc.coverage_series(0.8, 3, distribution)) == pytest.approx(coefficients(series), abs=2e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.9, 8), "from 0 to 7"),
        ((90, 2), "tau"),
        ((0.9, 2, sp.exp(-(x**2))), "integrates to 1"),
        ((0.5, 2, sp.exp(-abs(x)) / 2), "kink"),
        ((0.5, 2, stats.laplace()), "smooth"),
        ((0.9, 4, stats.t(3)), "SymPy density"),
        ((0.9, 2, [1.0, 2.0]), "smooth density"),
        ((0.9, 2, Normal("z", 0, 1) ** 2), "a \\+ b"),
        ((0.9, 1, [np.nan, 1]), "finite"),
        ((gamma, 2), "named gamma"),
    ],
)
def test_bad_series(arguments, message):
    with pytest.raises(ValueError, match=message):
        qc.coverage_series(*arguments)


def test_refined_point_solves_the_equations_by_quadrature():
    r = qc.refine(qc.predict(0.3, 0.9), 30)
    with mpmath.workdps(35):
        sd, low, high = mpmath.hypot(1, r.M_u), -mpmath.mpf(1) / 10, mpmath.mpf(9) / 10

        def expect(f):
            def integrand(z):
                return f(min(max(z / r.kappa, low), high)) * mpmath.npdf(z, -r.beta0, sd)

            return mpmath.quad(integrand, [-40, -10, low * r.kappa, high * r.kappa, 10, 40])

        assert abs(expect(lambda eta: eta)) < 1e-30
        assert abs(r.kappa**2 * expect(lambda eta: eta**2) / r.M_u**2 - mpmath.mpf(3) / 10) < 1e-30
        assert abs(expect(lambda eta: low < eta < high) - mpmath.mpf(3) / 10) < 1e-30


@pytest.mark.parametrize(
    "arguments",
    [{"gamma": 0}, {"gamma": 0, "intercept": 1}, {"gamma": 2, "penalty": qc.ElasticNet(0.2, 0.1), "noise": SKEWED}],
)
def test_more_digits_extend_fewer(arguments):
    p = qc.predict(tau=0.9, **arguments)
    with mpmath.workdps(7):
        short, long = qc.refine(p, 50), qc.refine(p, 150)
        assert mpmath.mp.dps == 7
    assert isinstance(short.coverage, mpmath.mpf)
    assert long.residual < mpmath.mpf("1e-150")
    for name in ("coverage", "beta0", "M_u", "rho2", "value"):
        assert mpmath.nstr(getattr(short, name), 50) == mpmath.nstr(getattr(long, name), 50)
        assert float(getattr(short, name)) == pytest.approx(getattr(p, name), rel=1e-12)


@pytest.mark.parametrize(
    ("arguments", "digits", "message"),
    [
        ({}, 1001, "digits"),
        ({"noise": stats.t(3)}, 20, "mixtures"),
        ({"penalty": Huber()}, 20, "ElasticNet"),
        ({"gamma": np.full(2001, 0.3)}, 20, "at most 2,000"),
    ],
)
def test_bad_refinement(arguments, digits, message):
    p = qc.predict(**{"gamma": 0.3, "tau": 0.9} | arguments)
    with pytest.raises(ValueError, match=message):
        qc.refine(p, digits)
