"""The estimators on tables whose rows are copies, or near copies, of one another."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import KFold, TimeSeriesSplit

import qrcoverage as qc
from tests.estimators.monte_carlo import assert_covers, linear_sample
from tests.solvers.references import highs

Residual, Interval = qc.ResidualQuantileRegressor, qc.IntervalRegressor
X, Y, NEW, Y_NEW = linear_sample(np.random.default_rng(0), 120, 5, new=200)
TWICE = np.arange(240) % 120


@pytest.mark.parametrize(
    "estimator",
    [
        qc.LevelAdjustedRegressor(),
        qc.AdditiveAdjustedRegressor(),
        qc.PenaltyAdjustedRegressor(),
        qc.DualThresholdRegressor(),
        qc.SplitConformalRegressor(),
        Residual(),
        Interval(assurance=0.8),
    ],
    ids=repr,
)
def test_a_table_stacked_on_itself_gives_the_bounds_of_the_table(estimator):
    expected = clone(estimator).fit(X, Y).predict(NEW[:9])
    assert_allclose(clone(estimator).fit(X[TWICE], Y[TWICE]).predict(NEW[:9]), expected, atol=1e-7)


def test_the_calibration_rows_are_positions_in_the_table_with_its_copies():
    rows = np.arange(240) // 2
    model = qc.SplitConformalRegressor().fit(X[rows], Y[rows])
    assert np.bincount(np.bincount(rows[model.calibration_rows_], minlength=120)).tolist() == [90, 0, 30]
    others = np.delete(rows, model.calibration_rows_)
    assert_allclose(model.coef_, highs(X[others], Y[others], 0.9)[1], atol=1e-9)


def test_the_leave_one_out_coverage_of_a_stacked_table_is_that_of_the_table():
    once, twice = qc.diagnose(X, Y, 0.9), qc.diagnose(X[TWICE], Y[TWICE], 0.9)
    assert (twice.n, twice.loo_coverage, twice.standard_error) == (120, once.loo_coverage, once.standard_error)
    assert "120 rows are copies" in twice.advice
    assert qc.QuantileRegressor(0.9).fit(X[TWICE], Y[TWICE]).loo_coverage_ == once.loo_coverage


@pytest.mark.parametrize("cv", [None, KFold(5, shuffle=True, random_state=0), TimeSeriesSplit(3)], ids=repr)
@pytest.mark.parametrize("groups", [None, np.arange(240)], ids=["no groups", "groups that part the copies"])
def test_no_fit_sees_a_copy_of_a_held_out_row_in_a_table_with_text_and_gaps(cv, groups):
    class Spy(RegressorMixin, BaseEstimator):
        def fit(self, X, y):
            self.seen_ = set(X["name"])
            return self

        def predict(self, X):
            leaked.update(self.seen_ & set(X["name"]))
            return np.zeros(len(X))

    leaked, order = set(), np.random.default_rng(0).permutation(240)
    table = pd.DataFrame({"x": np.where(X[:, 0] > 1, np.nan, X[:, 0]), "name": [f"row {i}" for i in range(120)]})
    y = np.where(order == 7, 99, Y[TWICE[order]])
    Residual(0.8, base=Spy(), cv=cv).fit(table.iloc[TWICE[order]], y, groups=groups)
    assert leaked <= {"row 7"}


def test_an_estimator_that_cannot_hold_copies_out_gets_a_warning():
    with pytest.warns(qc.CoverageWarning, match="120 of the 240 rows are copies"):
        Interval(HistGradientBoostingRegressor(loss="quantile", max_iter=5)).fit(X[TWICE], Y[TWICE])


@pytest.mark.parametrize(
    "estimator", [qc.LevelAdjustedRegressor(), qc.SplitConformalRegressor(), Residual(), Interval(Residual())], ids=repr
)
def test_near_copies_get_one_warning(estimator):
    with pytest.warns(qc.CoverageWarning, match="About 120 of the 240 rows are near copies") as caught:
        estimator.fit(np.vstack([X, X.round(6)]), Y[TWICE])
    assert len(caught) == 1


def test_near_copies_with_groups_count_once():
    features = np.vstack([X, X.round(6)])
    assert Residual().fit(features, Y[TWICE], groups=TWICE).effective_rows_ == pytest.approx(120, abs=1)
    assert qc.diagnose(features, Y[TWICE], 0.9, groups=TWICE).effective_rows == pytest.approx(120, abs=1)


@pytest.mark.parametrize("estimator", [qc.SplitConformalRegressor(0.5), qc.DualThresholdRegressor(0.5)], ids=repr)
def test_a_common_default_record_keeps_its_part_of_the_population(estimator):
    """The record is 35% of the rows, and lies above the quantile that the others would have alone."""

    def trial(rng):
        features, y, *_ = linear_sample(rng, 500, 2, new=0)
        is_default = rng.random(500) < 0.35
        features[is_default], y[is_default] = 0, 5
        bounds = clone(estimator).fit(features[:400], y[:400]).predict(features[400:])
        return qc.empirical_coverage(y[400:], bounds)

    assert_covers(trial, 0.5, 80, allowance=1 / 100, ceiling=0.03)  # the conformal rank adds up to one row in 100
