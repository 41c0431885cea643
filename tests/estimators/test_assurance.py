"""Tolerance bounds, and the interval for the coverage of the fit in hand."""

import re

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import qrcoverage as qc
from tests.solvers.references import gaussian

RIDGES = [qc.L2(0.1), qc.L2(0.5)]


def coverages(estimator, n, d, trials):
    """Return each trial's exact coverage, in the Gaussian linear model."""
    results = []
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        X, beta = rng.normal(size=(n, d)), rng.normal(size=d) / np.sqrt(d)
        model = clone(estimator).fit(X, X @ beta + rng.normal(size=n))
        ends = [model.lower_, model.upper_] if hasattr(model, "lower_") else [model]
        below = [stats.norm.cdf(e.intercept_, scale=np.hypot(1, np.linalg.norm(e.coef_ - beta))) for e in ends]
        results.append(np.diff(below, prepend=0)[-1])
    return np.array(results)


def least_rank(n, tau, assurance):
    return next(k for k in range(1, n + 1) if stats.beta(k, n + 1 - k).sf(tau) >= assurance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "rows"),
    [
        (qc.LevelAdjustedRegressor(0.9, RIDGES, assurance=0.8), 200),
        (qc.AdditiveAdjustedRegressor(0.9, RIDGES, assurance=0.8), 200),
        (qc.SplitConformalRegressor(0.9, assurance=0.8), 50),
        (qc.IntervalRegressor(qc.LevelAdjustedRegressor(penalties=RIDGES), assurance=0.8), 200),
        (qc.IntervalRegressor(qc.SplitConformalRegressor(), assurance=0.8), 50),
    ],
    ids=["level", "additive", "conformal", "interval", "conformal interval"],
)
def test_the_coverage_is_reached_as_often_as_the_beta_law_says(estimator, rows):
    k, trials = least_rank(rows, 0.9, 0.8), 300
    expected = stats.beta(k, rows + 1 - k).sf(0.9)
    error = np.sqrt(expected * (1 - expected) / trials)
    assert 4 * error < 0.1  # with no assurance, the coverage is reached about 0.35 less often
    assert np.mean(coverages(estimator, 200, 30, trials) >= 0.9) == pytest.approx(expected, abs=4 * error)


@pytest.mark.parametrize("kind", [qc.LevelAdjustedRegressor, qc.AdditiveAdjustedRegressor])
@pytest.mark.parametrize("quantile", [0.9, 0.1])
def test_tuning_never_settles_for_a_row_too_few(kind, quantile):
    k = least_rank(200, 0.9, 0.95)
    table = kind(quantile, assurance=0.95).fit(*gaussian(200, 40)).search_.query("reached")
    assert set(np.round(200 * np.abs(table["loo_coverage"] - (quantile < 0.5)))) <= {k, k + 1}
    assert table["chosen"].any()


@pytest.mark.parametrize("n", [100, 110])
def test_the_ends_of_an_interval_leave_out_as_many_gaps_as_wilks_allows(n):
    """That is 8 gaps of 100 rows and 9 of 110. With the targets 1 to n, each gap has the length 1."""
    model = qc.IntervalRegressor(qc.ResidualQuantileRegressor(base=None), assurance=0.75)
    interval = model.fit(np.ones((n, 1)), np.arange(1.0, n + 1)).predict_interval([[1.0]])
    assert np.diff(interval).item() == pytest.approx(least_rank(n, 0.9, 0.75))


@pytest.mark.parametrize(
    ("estimator", "needed"),
    [
        (qc.SplitConformalRegressor(assurance=0.95), 113),  # Wilks's 29 rows, as a quarter of all
        (qc.LevelAdjustedRegressor(assurance=0.95), 46),  # and his 46, which leave two gaps out
        (qc.AdditiveAdjustedRegressor(0.1, assurance=0.95), 46),
        (qc.IntervalRegressor(assurance=0.95), 76),
        (qc.IntervalRegressor(make_pipeline(StandardScaler(), qc.SplitConformalRegressor()), assurance=0.95), 181),
    ],
    ids=repr,
)
def test_too_few_rows_are_told_how_many_are_needed(estimator, needed):
    with pytest.raises(qc.NoSolutionError, match=rf"needs at least.* {needed} (rows|in all)"):
        clone(estimator).fit(*gaussian(needed - 1, 2))
    assert np.isfinite(clone(estimator).fit(*gaussian(needed, 2)).predict([[0, 0]]))


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (qc.LevelAdjustedRegressor(assurance=95), "assurance must be strictly between 0 and 1"),
        (qc.IntervalRegressor(qc.QuantileRegressor(), assurance=0.9), "an estimator that takes it"),
        (qc.IntervalRegressor(qc.PenaltyAdjustedRegressor(), assurance=0.9), "an estimator that takes it"),
    ],
)
def test_bad_settings(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(*gaussian(200, 2))


@pytest.mark.slow
def test_the_interval_of_diagnose_holds_the_fits_own_coverage():
    held = []
    for seed in range(400):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(150, 30)), rng.normal(size=150)
        fit, report = qc.fit(X, y, 0.9), qc.diagnose(X, y, 0.9)
        low, high = report.coverage_interval(0.8)
        held.append(low <= stats.norm.cdf(fit.beta0, scale=np.hypot(1, np.linalg.norm(fit.beta))) <= high)
    assert abs(np.mean(held) - 0.8) < 4 * np.sqrt(0.16 / 400) < 0.081
    assert re.search("{:.3f} to {:.3f}".format(*report.coverage_interval()), repr(report))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qrcoverage.RedundantColumnsWarning")
@pytest.mark.parametrize(("load", "n"), [(qc.load_communities, 400), (qc.load_news, 200)])
def test_on_real_data(data_folder, load, n):
    X, y = (part.to_numpy(float) for part in load(data_folder))
    held, met, trials = [], [], 200
    for seed in range(trials):
        train, test = np.split(np.random.default_rng(seed).permutation(len(y)), [n])
        low, high = qc.diagnose(X[train], y[train], 0.9).coverage_interval(0.9)
        held.append(low <= qc.empirical_coverage(y[test], qc.fit(X[train], y[train], 0.9).predict(X[test])) <= high)
        bound = qc.LevelAdjustedRegressor(0.9, assurance=0.9).fit(X[train], y[train])
        met.append(qc.empirical_coverage(y[test], bound.predict(X[test])) >= 0.9)
    # The error of the test rows widens the law of the measured coverage by this factor.
    widening, error = np.sqrt(1 + n / test.size), 3.5 * np.sqrt(0.12 * 0.88 / trials)
    assert error < 0.081
    assert np.mean(held) == pytest.approx(2 * stats.norm.cdf(stats.norm.ppf(0.95) / widening) - 1, abs=error)
    assert np.mean(met) == pytest.approx(stats.norm.cdf(stats.norm.ppf(0.9) / widening), abs=error)
