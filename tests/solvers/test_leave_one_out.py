"""The signs of the duals against real leave-one-out refits."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import qrcoverage as qc
from tests.solvers.references import degenerate, gaussian, reference


def covered_by_refits(X, y, tau, penalty, intercept):
    covered = []
    for i in range(len(y)):
        beta0, beta, _ = reference(np.delete(X, i, axis=0), np.delete(y, i), tau, penalty, intercept)
        covered.append(y[i] <= beta0 + X[i] @ beta + 1e-9)
    return np.array(covered)


@pytest.mark.parametrize("tau", [0.5, 0.9])
@pytest.mark.parametrize("assumption", ["noisy columns", "ridge on every column"])
def test_signs_equal_refits_under_the_papers_assumptions(assumption, tau):
    X, y = gaussian(50, 12)
    X = np.column_stack([np.ones(50), np.round(X)])
    penalty = None if assumption == "noisy columns" else qc.L2(0.05)
    if penalty is None:
        X += 1e-3 * np.random.default_rng(1).normal(size=X.shape)
    fit = qc.fit(X, y, tau, penalty=penalty, intercept=0.0)
    assert_array_equal(fit.loo_covered, covered_by_refits(X, y, tau, penalty, 0.0))
    assert fit.loo_coverage == fit.loo_covered.mean()
    assert fit.loo_ambiguous == 0


@pytest.mark.parametrize("penalty", [None, qc.L1(0.2)], ids=str)
def test_signs_equal_refits_with_a_fitted_intercept(penalty):
    X, y = gaussian(50, 12)
    assert_array_equal(qc.fit(X, y, 0.83, penalty=penalty).loo_covered, covered_by_refits(X, y, 0.83, penalty, None))


def test_median_of_three_points_is_ambiguous_in_the_middle():
    fit = qc.fit(np.empty((3, 0)), [1.0, 2.0, 4.0], 0.5)
    assert (fit.beta0, fit.eta.tolist(), fit.loo_ambiguous) == (2, [-0.5, 0, 0.5], 1)


def test_noise_on_the_intercept_settles_the_three_point_example():
    xi = np.array([0.003, -0.001, 0.002])
    fit = qc.fit((1 + xi)[:, None], [1.0, 2.0, 4.0], 0.5, intercept=0.0)
    assert fit.eta[1] == pytest.approx((xi[0] - xi[2]) / (2 * (1 + xi[1])), rel=1e-10)
    assert fit.loo_ambiguous == 0


@pytest.mark.parametrize("seed", range(4))
def test_with_ties_no_more_rows_disagree_than_are_counted(seed):
    X, y = degenerate(45, 3, seed)
    fit = qc.fit(X, y, 0.6)
    disagree = fit.loo_covered != covered_by_refits(X, y, 0.6, None, None)
    assert disagree.sum() <= fit.loo_ambiguous <= np.sum(np.abs(y - fit.predict(X)) < 1e-9)


def test_coverage_is_weighted():
    X, y = gaussian(60, 5)
    weights = np.arange(60) % 3
    fit = qc.fit(X, y, 0.8, sample_weight=weights)
    assert fit.loo_coverage == pytest.approx(np.average(fit.loo_covered, weights=weights))
    assert_array_equal(fit.loo_covered[::3], (y <= fit.predict(X))[::3])


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.7])
@pytest.mark.parametrize("sign", [1, -1])
def test_targets_that_tie_on_the_fit_are_covered(sign, tau):
    X, y = gaussian(50, 3)
    z, tau = sign * np.maximum(y - 2, 0), tau if sign > 0 else 1 - tau
    assert_array_equal(qc.fit(X, z, tau).loo_covered, covered_by_refits(X, z, tau, None, None))
