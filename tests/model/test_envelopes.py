"""Each prox and envelope, against direct minimisation on both sides of every kink."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import qrcoverage as qc


def minimise(f, x, step):
    found = minimize_scalar(lambda v: f(v) + (x - v) ** 2 / (2 * step), bounds=(-9, 9), options={"xatol": 1e-10})
    return found.x, found.fun


@pytest.mark.parametrize("x", [-3, -0.21, -0.19, 0, 1.79, 1.81, 4])
def test_pinball(x):
    where, least = minimise(lambda v: 0.9 * v - min(v, 0), x, 2)
    assert qc.pinball_prox(x, 2, 0.9) == pytest.approx(where, abs=1e-6)
    assert qc.pinball_envelope(x, 2, 0.9) == pytest.approx(least, abs=1e-8)


def test_envelope_at_step_zero_is_the_function():
    assert qc.pinball_envelope([-2, 2], 0, 0.75).tolist() == [0.5, 1.5]
    assert qc.ElasticNet(1, 2).envelope(-3, 0) == 21


@pytest.mark.parametrize(
    ("penalty", "l1", "l2"), [(qc.L1(0.5), 0.5, 0), (qc.L2(0.3), 0, 0.3), (qc.ElasticNet(0.5, 0.3), 0.5, 0.3)]
)
@pytest.mark.parametrize("x", [-3, -1.01, -0.99, 0, 0.99, 1.01, 3])
def test_penalty(penalty, l1, l2, x):
    where, least = minimise(lambda b: l1 * abs(b) + l2 * b * b, x, 2)
    assert penalty.prox(x, 2) == pytest.approx(where, abs=1e-6)
    assert penalty.envelope(x, 2) == pytest.approx(least, abs=1e-8)


def test_from_alpha_gives_the_per_sample_objective():
    n, beta = 50, np.array([0.3, -1.2, 0.0, 2.0])
    assert qc.L1.from_alpha(0.1, n, 4).value(2 * beta).sum() / n == pytest.approx(0.1 * np.abs(beta).sum())
    assert qc.L2.from_alpha(0.1, n, 4).value(2 * beta).sum() / n == pytest.approx(0.1 * beta @ beta)


def test_penalties_are_frozen_values():
    strengths = np.array([1.0, 2.0])
    penalty = qc.L1(strengths)
    strengths[0] = 5
    assert pickle.loads(pickle.dumps(penalty)) == qc.L1([1, 2]) != qc.L2([1, 2])
    assert len({qc.L2(1), qc.L2(1.0)}) == 1
    with pytest.raises(AttributeError):
        penalty.lam = 3


@pytest.mark.parametrize(
    ("strength", "error"), [(-1, ValueError), (np.nan, ValueError), ([1, np.inf], ValueError), ("1", TypeError)]
)
def test_bad_strength(strength, error):
    with pytest.raises(error, match="strength lam"):
        qc.L1(strength)
