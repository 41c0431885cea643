"""The estimators on rows in time order."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter
from sklearn.model_selection import TimeSeriesSplit
from statsmodels.tsa.stattools import acf

import qrcoverage as qc
from tests.estimators.monte_carlo import assert_covers, linear_sample

Residual, Interval = qc.ResidualQuantileRegressor, qc.IntervalRegressor


def autoregression(rng, rho, n):
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=n + 200))[200:]


def test_the_effective_rows_of_a_time_series_follow_its_autocorrelation():
    """The ranks of a Gaussian AR(1) series have the autocorrelations (6/π)·arcsin(ρ^k/2)."""
    rng = np.random.default_rng(0)
    y, time = autoregression(rng, 0.7, 24_000), 1 + 2 * np.sum(6 / np.pi * np.arcsin(0.7 ** np.arange(1, 99) / 2))
    model = Residual(base=None, cv=TimeSeriesSplit()).fit(np.ones((y.size, 1)), y)
    assert model.effective_rows_ == pytest.approx(20_000 / time, rel=0.15)  # three standard errors of Geyer's sum
    with pytest.raises(qc.NoSolutionError, match="effective rows are too few"):
        Residual(cv=TimeSeriesSplit(), assurance=0.95).fit(rng.normal(size=(500, 5)), autoregression(rng, 0.95, 500))


def test_a_long_memory_counts_even_if_neighbouring_rows_do_not_resemble_each_other():
    """The differences of white noise make the first autocorrelation of this series negative, and leave the others."""
    rng, lags = np.random.default_rng(0), np.arange(1, 199)
    y = np.sqrt(0.3) * autoregression(rng, 0.9, 60_000) + np.sqrt(0.35) * np.diff(rng.normal(size=60_001))
    time = 1 + 2 * np.sum(6 / np.pi * np.arcsin((0.3 * 0.9**lags - 0.35 * (lags == 1)) / 2))
    model = Residual(base=None, cv=TimeSeriesSplit()).fit(np.ones((y.size, 1)), y)
    error = np.sqrt(2 * 101 / 50_000)  # relative, of a sum over 50 lags on each side
    assert model.effective_rows_ == pytest.approx(50_000 / time, rel=3 * error)


def test_a_short_series_has_no_more_effective_rows_than_an_autoregression_with_its_first_lag():
    ratios = []
    for seed in range(8):
        y = autoregression(np.random.default_rng(seed), 0.9, 120)
        model = Residual(0.5, base=None, cv=TimeSeriesSplit()).fit(np.ones((120, 1)), y)
        rho = acf(stats.rankdata(y[20:]), nlags=1)[1]  # the first sixth is never held out
        ratios.append(model.effective_rows_ / (100 * (1 - rho) / (1 + rho)))
    assert max(ratios) == pytest.approx(1)


@pytest.mark.slow
def test_an_assurance_holds_for_a_time_series():
    def is_met(rng):
        features = rng.normal(size=(1000, 5))
        y = features[:500, 0] + autoregression(rng, 0.7, 500)
        try:
            model = Residual(cv=TimeSeriesSplit(), assurance=0.9).fit(features[:500], y)
        except qc.NoSolutionError:  # a series can look far more persistent than it is
            return False
        return stats.norm.cdf(model.predict(features[500:]) - features[500:, 0]).mean() >= 0.9

    met = sum(is_met(np.random.default_rng(seed)) for seed in range(300))
    assert met >= stats.binom.ppf(0.001, 300, 0.9) >= 0.84 * 300


@pytest.mark.slow
def test_a_panel_is_covered_in_its_later_periods():
    def trial(rng):
        features, y, *_ = linear_sample(rng, 40 * 40, 5, new=0)
        unit = np.arange(y.size) % 40
        y += rng.normal(size=40)[unit]
        model = Interval(cv=TimeSeriesSplit()).fit(features[:480], y[:480], groups=unit[:480])
        return qc.empirical_coverage(y[480:], model.predict_interval(features[480:]))

    # The effective rows are at least the 40 units, so the rank (n + 1)·τ adds at most 1/40 in each tail.
    assert_covers(trial, 0.9 + 1 / 40, 25, allowance=1 / 40)
