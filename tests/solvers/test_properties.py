"""Optimality conditions and equivariances on generated problems, tied ones included."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import qrcoverage as qc
from tests.solvers.references import assert_optimal, degenerate, gaussian

pytestmark = pytest.mark.filterwarnings("ignore::qrcoverage.RedundantColumnsWarning")

seeds = st.integers(0, 10**6)
problems = st.builds(
    lambda make, n, d, seed: make(n, d, seed),
    st.sampled_from([gaussian, degenerate]),
    st.integers(9, 60),
    st.integers(0, 8),
    seeds,
)
levels = st.sampled_from([0.1, 0.25, 0.75, 0.9]) | st.floats(0.001, 0.499) | st.floats(0.501, 0.999)
strengths = st.floats(1e-3, 10)
penalties = st.none() | st.builds(qc.L1, strengths) | st.builds(qc.L2, strengths)
penalties |= st.builds(qc.ElasticNet, strengths, strengths)


@given(problems, levels, penalties, st.none() | st.floats(-3, 3), seeds)
def test_optimality_conditions(problem, tau, penalty, intercept, seed):
    X, y = problem
    weights = np.random.default_rng(seed).uniform(0.1, 3, len(y))
    fit = qc.fit(X, y, tau, penalty=penalty, intercept=intercept, sample_weight=weights)
    assert_optimal(fit, X, y, intercept, weights)


@given(problems, levels, penalties)
def test_negating_y_mirrors_the_level(problem, tau, penalty):
    X, y = problem
    mirrored = qc.fit(X, -y, 1 - tau, penalty=penalty)
    assert_allclose(-mirrored.predict(X), qc.fit(X, y, tau, penalty=penalty).predict(X), atol=1e-9)


@given(problems, levels, seeds)
def test_units_and_a_linear_trend_carry_through(problem, tau, seed):
    X, y = problem
    rng = np.random.default_rng(seed)
    trend, factor = 3 + X @ rng.normal(size=X.shape[1]), 10 ** rng.uniform(-8, 8)
    Z = (X + rng.normal(size=X.shape[1])) * 10 ** rng.uniform(-8, 8, X.shape[1])
    moved = qc.fit(Z, factor * (y + trend), tau)
    assert_allclose(moved.predict(Z) / factor - trend, qc.fit(X, y, tau).predict(X), atol=1e-9)


@given(problems, levels, seeds)
def test_mixing_the_columns_keeps_the_loss(problem, tau, seed):
    X, y = problem
    mixture = np.linalg.qr(np.random.default_rng(seed).normal(size=(X.shape[1],) * 2))[0]
    for penalty in (None, qc.L2(0.1)):
        expected = qc.fit(X, y, tau, penalty=penalty).objective
        assert qc.fit(X @ mixture, y, tau, penalty=penalty).objective == pytest.approx(expected, abs=1e-10)


@given(problems, levels, strengths, strengths, st.floats(1e-3, 1e3))
def test_scaling_the_weights_scales_the_penalty(problem, tau, l1, l2, factor):
    X, y = problem
    heavy = qc.fit(X, y, tau, penalty=qc.ElasticNet(factor * l1, factor * l2), sample_weight=np.full(len(y), factor))
    assert_allclose(heavy.beta, qc.fit(X, y, tau, penalty=qc.ElasticNet(l1, l2)).beta, atol=1e-9)
