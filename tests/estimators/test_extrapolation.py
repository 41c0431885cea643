"""The warning of new rows that lie far outside the training rows."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import TimeSeriesSplit

import qrcoverage as qc
from qrcoverage.estimators._extrapolation import _left_out_leverages

Residual, Interval = qc.ResidualQuantileRegressor, qc.IntervalRegressor
FAR = "far outside the training rows"


def trend(others=2):
    """Return a year of days with their targets, and the next 180 days."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(545, others))).add_prefix("x").assign(day=np.arange(545))
    return X[:365], 10 * np.exp(X.day[:365] / 700) + rng.normal(size=365), X[365:]


def warns(model, X):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.predict(X)
    return any(FAR in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "estimator",
    [
        qc.QuantileRegressor(),
        qc.LevelAdjustedRegressor(),
        qc.AdditiveAdjustedRegressor(),
        qc.SplitConformalRegressor(),
        qc.DualThresholdRegressor(),
        Residual(),
        Residual(base=qc.QuantileRegressor(), cv=TimeSeriesSplit()),
        Interval(Residual()),
        qc.MultiQuantileRegressor(),
    ],
    ids=repr,
)
def test_a_trend_that_runs_on_gets_one_warning_that_names_its_column(estimator):
    X, y, later = trend()
    model = pickle.loads(pickle.dumps(clone(estimator).fit(X, y)))
    model.predict(later[:30])
    # A fifth further from the middle than day 364 is day 400.4.
    with pytest.warns(qc.CoverageWarning, match=f"144 of the 180 .* {FAR} in the column 'day', .* index 36") as caught:
        model.predict(later)
    assert len(caught) == 1


def test_a_trend_is_found_among_more_columns_than_rows():
    X, y, later = trend(others=400)
    assert warns(qc.QuantileRegressor(penalty=qc.L2(1)).fit(X, y), later)


def test_a_trend_is_found_beside_text_and_missing_values():
    X, y, later = (part.copy() for part in trend())
    for table in (X, later):
        table["town"] = pd.Categorical(np.where(table.x0 > 0, "Ayr", "Bath"))
        table.loc[::9, "day"] = np.nan
    assert warns(Residual(base=HistGradientBoostingRegressor(max_iter=3), cv=2).fit(X, y), later)


def test_rows_of_weight_zero_are_not_training_rows():
    X, y, _ = trend()
    for estimator in (Residual(), Interval(qc.LevelAdjustedRegressor()), qc.QuantileRegressor()):
        assert warns(estimator.fit(X, y, sample_weight=1.0 * (X.day < 200)), X[200:])


@pytest.mark.parametrize("gap", [0, 0.01, 0.1])
def test_columns_that_agree_in_training_and_part_later(gap):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 20)), rng.normal(size=200)
    X[:300, 1] = X[:300, 0] + gap * rng.normal(size=300)
    model = Residual().fit(X[:200], y)
    model.predict(X[200:300])
    with pytest.warns(qc.CoverageWarning, match=f"{FAR} in a combination of the columns"):
        model.predict(X[300:])


@pytest.mark.parametrize(("batch", "value"), [(1, 20), (50, 1e3), (50, -1e300)])
def test_one_wild_value_is_found(batch, value):
    rng = np.random.default_rng(0)
    model, new = qc.QuantileRegressor().fit(rng.normal(size=(100, 3)), rng.normal(size=100)), np.zeros((batch, 3))
    new[-1, 2] = value
    with pytest.warns(qc.CoverageWarning, match=f"1 of the {batch} .* in column 2, first at index {batch - 1}"):
        model.predict(new)


def test_a_subgroup_of_ordinary_rows_gets_no_warning():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 1))
    model, new = qc.QuantileRegressor().fit(X[:1000], rng.normal(size=1000)), X[1000:]
    assert not warns(model, new[np.abs(new[:, 0]) > 1.3])


LAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "Cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "lognormal": lambda rng, shape: rng.lognormal(0, 2, shape),
    "counts": lambda rng, shape: rng.poisson(0.3, shape),
    "nearly constant": lambda rng, shape: (rng.random(shape) > 0.01) * rng.normal(1, 1e-9, shape),
    "rare categories": lambda rng, shape: np.minimum(rng.zipf(1.5, (shape[0], 1)), shape[1]) == 1 + np.arange(shape[1]),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("n", "d"), [(40, 3), (60, 40), (30, 60)])
@pytest.mark.parametrize("trials", [60, pytest.param(1000, marks=pytest.mark.slow)])
def test_at_most_one_exchangeable_batch_in_a_hundred_gets_the_warning(law, n, d, trials):
    rng, alarms = np.random.default_rng(0), np.zeros(2)
    for _ in range(trials):
        X = LAWS[law](rng, (n + 200, d)).astype(float)
        model = qc.QuantileRegressor(penalty=qc.L2(1)).fit(X[:n], rng.normal(size=n))
        alarms += [warns(model, X[n : n + batch]) for batch in (1, 200)]
    assert alarms.max() <= stats.binom.isf(1e-4, trials, 0.01)


@pytest.mark.parametrize("load", [qc.load_communities, qc.load_news])
@pytest.mark.slow
def test_nor_do_random_splits_of_real_tables(data_folder, load):
    (X, y), rng, trials, alarms = (part.to_numpy(float) for part in load(data_folder)), np.random.default_rng(0), 300, 0
    for _ in range(trials):
        train, test = np.split(rng.permutation(y.size)[:1700], [200])
        alarms += warns(qc.QuantileRegressor(penalty=qc.L2(1)).fit(X[train], y[train]), X[test])
    assert alarms <= stats.binom.isf(1e-4, trials, 0.01)


def test_rows_of_new_groups_are_compared_with_training_groups_left_out_whole():
    rng = np.random.default_rng(0)
    X, family = rng.normal(size=(540, 20)), np.repeat(np.arange(40), 10)
    near = X[family] + 0.05 * rng.normal(size=(400, 20))
    assert not warns(Residual().fit(near, rng.normal(size=400), groups=family), X[40:])
    assert not warns(qc.QuantileRegressor().fit(X[family], rng.normal(size=40)[family]), X[40:])


def test_the_leverage_of_a_cluster_left_out_is_that_of_a_refit():
    rng = np.random.default_rng(0)
    X, clusters = rng.normal(size=(40, 4)), rng.integers(20, size=40)
    A, expected = np.column_stack([np.ones(40), X]), np.empty(40)
    for i in range(40):
        others = A[clusters != clusters[i]]
        expected[i] = A[i] @ np.linalg.solve(others.T @ others, A[i])
    assert_allclose(_left_out_leverages(np.linalg.qr(X - X.mean(axis=0))[0], clusters), expected)
