"""Split conformal bounds, two-sided intervals, and the metrics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import mean_pinball_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import qrcoverage as qc
from tests.solvers.references import gaussian, highs

X, Y = gaussian(100, 4)
INF = np.inf


@pytest.mark.parametrize(("size", "count", "rank"), [(19, 19, 19), (0.39, 39, 38), (0.405, 41, 40)])
def test_split_conformal_shifts_by_an_order_statistic(size, count, rank):
    model = qc.SplitConformalRegressor(0.95, size).fit(X, Y)
    held_out = model.calibration_rows_
    beta0, beta, _ = highs(np.delete(X, held_out, axis=0), np.delete(Y, held_out), 0.95)
    shift = np.sort((Y - beta0 - X @ beta)[held_out])[rank - 1]
    assert held_out.size == count
    assert_allclose(model.predict(X), beta0 + X @ beta + shift, atol=1e-9)


def test_a_rank_that_is_whole_but_for_rounding_is_not_raised():
    """In floats, 0.07·100 and 0.56·25 are both just above a whole number."""
    assert qc.SplitConformalRegressor(0.5, 0.07).fit(X, Y).calibration_rows_.size == 7
    model = qc.SplitConformalRegressor(0.56, 24).fit(X, Y)
    assert np.sort((Y - model.predict(X))[model.calibration_rows_])[13] == pytest.approx(0, abs=1e-12)


def test_eighteen_calibration_rows_cannot_support_95_percent():
    with pytest.warns(qc.InfiniteBoundWarning, match="18 calibration rows .* at least 19;"):
        model = qc.IntervalRegressor(qc.SplitConformalRegressor(calibration_size=18)).fit(X, Y)
    assert_array_equal(model.predict_interval(X[:1]), [[-INF, INF]])
    assert model.predict(X[:1]) == np.median(Y)
    assert model.score(X, Y) == model.upper_.score(X, Y) == -INF


def test_each_tail_is_tuned_on_its_own():
    y = np.exp(Y)
    model = qc.IntervalRegressor(confidence_level=0.8).fit(X, y)
    tails = [qc.LevelAdjustedRegressor(quantile).fit(X, y).predict(X) for quantile in (0.1, 0.9)]
    assert_array_equal(model.predict_interval(X), np.sort(tails, axis=0).T)
    assert_allclose(model.predict(X), np.mean(tails, axis=0))
    losses = [mean_pinball_loss(y, end, alpha=q) for end, q in zip(np.sort(tails, axis=0), (0.1, 0.9), strict=True)]
    assert model.score(X, y) == pytest.approx(-np.mean(losses))


@pytest.mark.filterwarnings("ignore:.*far outside the training rows")
def test_crossing_bounds_come_back_ordered():
    model, far = qc.IntervalRegressor(qc.QuantileRegressor()).fit(X, Y), 100 * X
    assert (model.lower_.predict(far) > model.upper_.predict(far)).any()
    assert (np.diff(model.predict_interval(far)) >= 0).all()


def test_a_pipeline_can_be_the_estimator():
    inside = qc.IntervalRegressor(make_pipeline(StandardScaler(), qc.QuantileRegressor())).fit(X, Y)
    bare = qc.IntervalRegressor(qc.QuantileRegressor()).fit(X, Y)
    assert_allclose(inside.predict_interval(X), bare.predict_interval(X), atol=1e-12)


def test_coverage_counts_the_ends_and_infinite_bounds():
    assert qc.empirical_coverage([1, 2, 3, 4], [1, INF, -INF, 3.9]) == 0.5
    assert qc.empirical_coverage([1, 2, 3, 4], [[1, 1], [-INF, INF], [4, 2], [-INF, 4]]) == 0.75


def test_length_of_empty_and_unbounded_intervals():
    intervals = [[0, 2], [3, 1], [INF, INF], [0, 4], [-INF, INF]]
    assert qc.interval_length(intervals) == 2
    assert qc.interval_length(intervals, "mean") == INF
    assert qc.interval_length(intervals[:4], "mean") == 1.5


def test_multiaccuracy_takes_absolute_values_and_skips_zero_columns():
    features = [[1, 0, 2], [1, 0, -1], [1, 0, 0], [1, 0, 1]]
    # The errors are −0.9, 0.1, 0.1, 0.1, so the columns are out of balance by −0.6/4 and −1.8/4.
    assert qc.multiaccuracy_error(features, [5, 0, 0, 0], [1, 1, INF, 1], 0.9) == pytest.approx(0.45)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qc.empirical_coverage([1, 2], [1, np.nan]), "bounds must be a number, got NaN in row 1"),
        (lambda: qc.empirical_coverage([1, 2], [1, 2, 3]), "bounds must hold one number for each of the 2 rows"),
        (lambda: qc.empirical_coverage([], []), "at least one entry"),
        (lambda: qc.interval_length([1, 2]), r"intervals must have shape \(rows, 2\)"),
        (lambda: qc.interval_length([[1, 2]], "mode"), "summary must be one of"),
        (lambda: qc.multiaccuracy_error([[1]], [1, 2], [1, 2], 0.9), "X must have one row for each"),
        (lambda: qc.multiaccuracy_error([[1]], [1], [1], 90), "target must be strictly between"),
    ],
)
def test_metrics_name_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
