"""Penalties that declare only a value and a prox."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import qrcoverage as qc
from tests.solvers.references import gaussian


class Hidden(qc.Penalty):
    def __init__(self, penalty):
        self.penalty = penalty

    def value(self, b):
        return self.penalty.value(b)

    def prox(self, x, step):
        return self.penalty.prox(x, step)


class Huber(qc.Penalty):
    def value(self, b):
        return np.where(np.abs(b) <= 1, b**2 / 2, np.abs(b) - 0.5)

    def prox(self, x, step):
        return x - step * np.clip(x / (1 + step), -1, 1)


class NonNegative(qc.Penalty):
    def value(self, b):
        return np.where(b >= 0, 0.0, np.inf)

    def prox(self, x, step):
        return np.maximum(x, 0)


@pytest.mark.parametrize("penalty", [qc.L1(0.3), qc.L2(0.2), qc.ElasticNet(0.3, 0.05)], ids=str)
@pytest.mark.parametrize(("n", "d", "intercept"), [(100, 30, None), (100, 30, 1.0), (30, 50, None)])
def test_agrees_with_the_declared_penalty(n, d, intercept, penalty):
    X, y = gaussian(n, d)
    own, known = (qc.fit(X, y, 0.87, penalty=p, intercept=intercept) for p in (Hidden(penalty), penalty))
    assert own.objective == pytest.approx(known.objective, rel=1e-10)
    assert_allclose(own.beta, known.beta, atol=1e-9)
    assert_allclose(own.eta, known.eta, atol=1e-8)
    assert np.array_equal(own.beta == 0, known.beta == 0)


def test_a_smooth_penalty_is_stationary():
    X, y = gaussian(150, 36)
    fit = qc.fit(X, y, 0.9, penalty=Huber())
    r = y - fit.predict(X)
    assert_allclose(fit.eta @ X, 6 * np.clip(6 * fit.beta, -1, 1), atol=1e-9)
    assert_allclose(fit.eta * r, qc.pinball_loss(r, 0.9), atol=1e-10)
    assert abs(fit.eta.sum()) < 1e-10


def test_a_constraint_agrees_with_highs():
    X, y = gaussian(60, 10)
    cost = np.r_[np.zeros(11), np.full(60, 0.9), np.full(60, 0.1)]
    rows = np.column_stack([np.ones(60), X, np.eye(60), -np.eye(60)])
    expected = linprog(cost, A_eq=rows, b_eq=y, bounds=[(None, None)] + [(0, None)] * 130)
    assert_allclose(qc.fit(X, y, 0.9, penalty=NonNegative()).beta, expected.x[1:11], atol=1e-9)


def test_a_prox_that_does_not_match_the_value_is_refused():
    class Mismatched(Huber):
        def value(self, b):
            return 3 * super().value(b)

    with pytest.raises(ValueError, match=r"penalty must be convex.*disagree"):
        qc.fit(*gaussian(60, 5), 0.9, penalty=Mismatched())


def test_a_prox_that_returns_nan_is_refused():
    class Broken(Huber):
        def prox(self, x, step):
            return x * np.nan

    with pytest.raises(ValueError, match="prox must return one finite number"):
        qc.fit(*gaussian(60, 5), 0.9, penalty=Broken())
