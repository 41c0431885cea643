"""Coverage on new rows. Tolerances are the stated aim, or come from the Monte Carlo error."""

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import qrcoverage as qc

CORRECTIONS = {
    "level": qc.LevelAdjustedRegressor(),
    "additive": qc.AdditiveAdjustedRegressor(),
    "dual": qc.DualThresholdRegressor(),
}


def coverages(estimator, n, d, trials, rows, mean=0.0):
    """Return each trial's coverage. The noise of the test rows is integrated out."""
    results = []
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        X, beta = rng.normal(size=(n + rows, d)), rng.normal(size=d) / np.sqrt(d)
        model = clone(estimator).fit(X[:n] + mean, X[:n] @ beta + rng.normal(size=n))
        results.append(norm.cdf(model.predict(X[n:] + mean) - X[n:] @ beta).mean())
    return np.array(results)


def standard_error(values):
    return values.std(ddof=1) / np.sqrt(values.size)


@pytest.mark.parametrize(("d", "expected"), [(20, 0.85), (60, 0.75), (100, 0.65)])
def test_the_plain_fit_undercovers(d, expected):
    assert coverages(qc.QuantileRegressor(0.9), 200, d, 100, 500).mean() == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("name", CORRECTIONS)
def test_corrections_cover(name):
    results = coverages(CORRECTIONS[name], 200, 60, 60 if name == "dual" else 40, 50)
    assert abs(results.mean() - 0.9) < 3.5 * standard_error(results) < 0.021


@pytest.mark.slow
@pytest.mark.parametrize("name", CORRECTIONS)
@pytest.mark.parametrize("d", [20, 60, 100])
def test_corrections_cover_in_the_papers_simulation(name, d):
    assert coverages(CORRECTIONS[name], 200, d, 200, 100).mean() == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize("intercept_range", [None, (-10, 10)])
@pytest.mark.parametrize("scaled", [False, True])
def test_the_additive_method_covers_with_large_means_and_behind_a_scaler(scaled, intercept_range):
    model = qc.AdditiveAdjustedRegressor(0.9, [qc.L2.from_alpha(0.02, 200, 60)], intercept_range)
    model, mean = (make_pipeline(StandardScaler(), model), 100) if scaled else (model, 0 if intercept_range else 100)
    results = coverages(model, 200, 60, 100, 500, mean)
    assert abs(results.mean() - 0.9) < 3.5 * standard_error(results) < 0.012


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qrcoverage.InfiniteBoundWarning")
@pytest.mark.parametrize("penalty", [None, qc.L2(0.1)], ids=str)
def test_the_random_threshold_covers_exactly_at_small_n(penalty):
    estimator = qc.DualThresholdRegressor(0.8, "random", penalty, random_state=0)
    results = coverages(estimator, 15, 5, 600, 5)
    assert abs(results.mean() - 0.8) < 3.5 * standard_error(results) < 0.03


def test_split_conformal_covers_at_its_rank():
    results = coverages(qc.SplitConformalRegressor(0.9, calibration_size=12), 40, 5, 600, 200)
    assert abs(results.mean() - 12 / 13) < 3.5 * standard_error(results) < 0.012


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qrcoverage.InfiniteBoundWarning", "ignore::qrcoverage.RedundantColumnsWarning")
@pytest.mark.parametrize("name", CORRECTIONS)
@pytest.mark.parametrize(
    ("loader", "n", "d"),
    [("load_communities", 400, 20), ("load_communities", 400, 99), ("load_news", 200, 20), ("load_news", 200, 55)],
)
def test_intervals_cover_on_real_data(data_folder, loader, n, d, name):
    X, y = (part.to_numpy(float) for part in getattr(qc.validation, loader)(data_folder))
    misses = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        rows, columns = rng.permutation(len(y)), rng.permutation(X.shape[1])[:d]
        train, test = rows[:n], rows[n : n + (200 if name == "dual" else 1500)]
        model = qc.IntervalRegressor(CORRECTIONS[name]).fit(X[train][:, columns], y[train])
        misses.append(1 - qc.empirical_coverage(y[test], model.predict_interval(X[test][:, columns])))
    assert 0.08 < np.mean(misses) < 0.12
