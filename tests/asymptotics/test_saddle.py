"""The returned point is a saddle of A, and A's stationarity conditions are the equations that are solved."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import qrcoverage as qc
from tests.asymptotics.cases import monte_carlo_error
from tests.own_penalties import Huber

NAMES = ("beta0", "M_u", "rho1", "M_eta", "rho2")
SPARSE = qc.GaussianMixture([0.9, 0.1], [0, 0], [0, 3])


@pytest.mark.parametrize(
    "laws",
    [
        {},
        {"penalty": qc.L2(0.1)},
        {"penalty": qc.L1(0.3), "signal": SPARSE},
        {"penalty": qc.ElasticNet(0.2, 0.1), "noise": stats.expon(-1)},
        {"penalty": Huber(), "signal": stats.uniform(-2, 5)},
    ],
)
def test_objective_has_a_saddle_at_the_prediction(laws):
    p = qc.predict(0.3, 0.8, **laws)
    point = np.array([getattr(p, name) for name in NAMES])
    shifts = 1e-4 * np.diag(point)
    up, down = (qc.objective(*(point + sign * shifts).T, gamma=0.3, tau=0.8, **laws) for sign in (1, -1))
    at = qc.objective(*point, gamma=0.3, tau=0.8, **laws)
    assert at == pytest.approx(p.value, rel=1e-10)
    assert (up - down) / 2e-4 == pytest.approx(np.zeros(5), abs=2e-8)
    assert np.sign(up + down - 2 * at).tolist() == [1, 1, 1, -1, -1]


def test_objective_matches_a_direct_average_of_the_envelopes():
    rng, count, (beta0, M_u, rho1, M_eta, rho2), gamma = (
        np.random.default_rng(0),
        400_000,
        (0.5, 0.9, 0.4, 0.3, 0.2),
        0.3,
    )
    g, noise, h, B = rng.standard_normal((4, count))
    nu = qc.ElasticNet(0.2 * gamma**0.5, 0.1 * gamma)
    terms = qc.pinball_envelope(M_u * g + noise - beta0, rho1 / M_eta, 0.8)
    terms += gamma * nu.envelope(M_eta * M_u / rho2 * h + B / gamma**0.5, M_u / rho2)
    terms += M_eta * rho1 / 2 - M_u * rho2 / 2 - gamma * M_eta**2 * M_u / (2 * rho2)
    A = qc.objective(beta0, M_u, rho1, M_eta, rho2, gamma=gamma, tau=0.8, penalty=qc.ElasticNet(0.2, 0.1))
    assert terms.mean() == pytest.approx(A, abs=monte_carlo_error(terms, 0.003))


@pytest.fixture(scope="module")
def gradient():
    """Differentiate A symbolically, for Gaussian noise and signal and a ridge penalty."""
    M_u, rho1, M_eta, rho2, gamma, tau, lam, s, kappa = sp.symbols(
        "M_u rho1 M_eta rho2 gamma tau lam s kappa", positive=True
    )
    beta0, z = sp.symbols("beta0 z", real=True)
    Z, phi = s * z - beta0, sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)
    edges = [-sp.oo, (beta0 - (1 - tau) * kappa) / s, (beta0 + tau * kappa) / s, sp.oo]
    pieces = [(tau - 1) * Z - kappa * (1 - tau) ** 2 / 2, Z**2 / (2 * kappa), tau * Z - kappa * tau**2 / 2]
    moments = [sp.integrate(z**k * phi, z) for k in range(3)]

    def integral(piece, end):
        values = [sp.limit(m, z, end) if end.is_infinite else m.subs(z, end) for m in moments]
        return sum(sp.expand(piece).coeff(z, k) * values[k] for k in range(3))

    loss = sum(integral(piece, edges[k + 1]) - integral(piece, edges[k]) for k, piece in enumerate(pieces))
    x, v, step = sp.symbols("x v step", positive=True)
    inner = lam * gamma * v**2 + (x - v) ** 2 / (2 * step)
    envelope = sp.simplify(inner.subs(v, sp.solve(inner.diff(v), v)[0]))
    paid = envelope.subs({x: sp.sqrt((M_eta * M_u / rho2) ** 2 + 1 / gamma), step: M_u / rho2})
    A = loss.subs({s: sp.sqrt(1 + M_u**2), kappa: rho1 / M_eta}) + gamma * paid
    A += M_eta * rho1 / 2 - M_u * rho2 / 2 - gamma * M_eta**2 * M_u / (2 * rho2)
    variables = (beta0, M_u, rho1, M_eta, rho2)
    return sp.lambdify((*variables, gamma, tau, lam), [A.diff(variable) for variable in variables], "math")


@pytest.mark.parametrize(("gamma", "tau", "lam"), [(0.3, 0.9, 0), (0.7, 0.2, 0), (0.3, 0.9, 0.1), (4, 0.6, 0.5)])
def test_symbolic_stationarity_conditions_hold(gradient, gamma, tau, lam):
    p = qc.predict(gamma, tau, penalty=qc.L2(lam))
    assert gradient(*(getattr(p, name) for name in NAMES), gamma, tau, lam) == pytest.approx([0] * 5, abs=1e-12)


def test_only_the_intercept_is_off_its_optimum_when_it_is_fixed(gradient):
    p = qc.predict(0.3, 0.9, penalty=qc.L2(0.1), intercept=2)
    slopes = gradient(*(getattr(p, name) for name in NAMES), 0.3, 0.9, 0.1)
    assert slopes == pytest.approx([-p.dual_law.mean(), 0, 0, 0, 0], abs=1e-12)
