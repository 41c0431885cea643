"""The recommended intervals follow a spread of any shape in a feature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr

import qrcoverage as qc


def bending(rng, n):
    X = rng.normal(size=(n, 10))
    return X, 0.2 + np.abs(X[:, 0])


def busy_hours(rng, n):
    X = np.column_stack([rng.integers(24, size=n), rng.normal(size=(n, 3))])
    return X, np.where((X[:, 0] >= 10) & (X[:, 0] <= 13), 3.0, 1.0)


def fitted(X, y):
    return qc.IntervalRegressor(qc.ResidualQuantileRegressor()).fit(X, y)


@pytest.mark.parametrize("rows", [bending, busy_hours])
def test_the_noisiest_rows_are_covered(rows):
    rng, noisiest, overall = np.random.default_rng(0), [], []
    for _ in range(12):
        (X, sd), (X_new, sd_new) = rows(rng, 1000), rows(rng, 2000)
        ends = fitted(X, X[:, 1] + sd * rng.normal(size=1000)).predict_interval(X_new)
        covered = np.diff(ndtr((ends - X_new[:, [1]]) / sd_new[:, None]))
        noisiest.append(covered[sd_new > np.quantile(sd_new, 0.8)].mean())
        overall.append(covered.mean())
    assert np.mean(noisiest) > 0.84
    assert abs(np.mean(overall) - 0.9) < 3 * stats.sem(overall) < 0.012


@pytest.mark.parametrize("rows", [bending, busy_hours])
def test_the_steps_do_not_depend_on_order_units_or_copies(rows):
    rng = np.random.default_rng(0)
    (X, sd), X_new, order = rows(rng, 500), rows(rng, 50)[0], rng.permutation(500)
    y = X[:, 1] + sd * rng.normal(size=500)
    model = qc.ResidualQuantileRegressor().fit(X, y)
    assert model.search_.set_index("shape").weight["steps in X"] > 0.5
    moved = qc.ResidualQuantileRegressor().fit(7 - 3 * X[order], y[order]).predict(7 - 3 * X_new)
    stacked = qc.ResidualQuantileRegressor().fit(np.tile(X, (2, 1)), np.tile(y, 2)).predict(X_new)
    assert_allclose([moved, stacked], [model.predict(X_new)] * 2, atol=1e-6)


def test_a_constant_spread_seldom_gets_a_step():
    rng = np.random.default_rng(0)
    tables = [qc.ResidualQuantileRegressor().fit(rng.normal(size=(300, 10)), rng.normal(size=300)) for _ in range(20)]
    assert sum("steps in X" in set(model.search_["shape"]) for model in tables) <= stats.binom.ppf(0.999, 20, 0.1)
