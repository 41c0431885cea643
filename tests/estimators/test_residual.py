"""The cross-fitted estimator: its count, its centre, its folds and what it covers."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Lasso, LinearRegression, Ridge, RidgeCV
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GroupKFold, KFold, LeaveOneOut, RepeatedKFold, TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import qrcoverage as qc
from qrcoverage.estimators import _residual_stages
from tests.estimators.monte_carlo import assert_covers, linear_sample
from tests.solvers.references import gaussian

Residual = qc.ResidualQuantileRegressor
X, Y = gaussian(120, 6)
slow = partial(pytest.param, marks=pytest.mark.slow)


def interval_coverage(estimator, n, d):
    def trial(rng):
        X, y, X_new, y_new = linear_sample(rng, n, d)
        return qc.empirical_coverage(y_new, qc.IntervalRegressor(estimator).fit(X, y).predict_interval(X_new))

    return trial


@pytest.mark.parametrize(("n", "tau", "rank"), [(19, 0.9, 18), (24, 0.9, 22.5), (19, 0.95, 19), (19, 0.25, 5)])
def test_with_nothing_to_learn_it_is_the_order_statistic_that_counts_n_plus_one(n, tau, rank):
    model = Residual(tau, base=None).fit(np.ones((n, 1)), Y[:n])
    assert model.predict([[1.0]]) == pytest.approx(np.interp(rank, np.arange(1, n + 1), np.sort(Y[:n])))


def test_a_centre_that_is_only_the_mean_of_the_other_rows_gives_no_row_away():
    """Without row i the mean is lower the higher y_i is. No candidate may gain by that, since a new row cannot."""
    y = Y[:19]
    model = Residual(0.8, base=DummyRegressor(), cv=LeaveOneOut()).fit(np.ones((19, 1)), y)
    residuals = y - (y.sum() - y) / 18
    distance = np.sort(residuals)[15]  # the rank (n + 1)·τ
    assert_allclose(model.search_["loss"], mean_pinball_loss(residuals, np.full(19, distance), alpha=0.8))
    assert model.predict([[1.0]]) == pytest.approx(y.mean() + distance)


def test_a_row_that_is_held_out_twice_counts_once():
    splits = list(KFold(4).split(Y[:39]))
    model = Residual(0.75, base=None, cv=[*splits, splits[0]]).fit(np.ones((39, 1)), Y[:39])
    assert (model.effective_rows_, *model.predict([[1.0]])) == pytest.approx((39, np.sort(Y[:39])[29]))


def test_it_makes_no_difference_how_far_above_the_bound_an_outlier_lies():
    """With no centre, each step sees only the ranks of the targets, or differences of their pinball losses."""
    near, far = (Residual(base=None).fit(X, np.r_[outlier, Y[1:]]).predict(X) for outlier in (1e2, 1e5))
    assert_allclose(far, near, atol=1e-6)


def test_the_units_of_a_target_that_is_mostly_zero_have_no_say():
    y = np.maximum(Y - np.quantile(Y, 0.8), 0)
    plain, scaled = (Residual(0.95, base=None).fit(X, unit * y).predict(X) / unit for unit in (1, 1e4))
    assert_allclose(scaled, plain, atol=1e-8)


def test_an_assurance_takes_the_rank_of_wilks():
    rank = next(k for k in range(1, 101) if stats.beta.sf(0.9, k, 101 - k) >= 0.95)
    model = Residual(base=None, assurance=0.95).fit(np.ones((100, 1)), Y[:100])
    assert model.predict([[1.0]]) == np.sort(Y[:100])[rank - 1]
    with pytest.raises(qc.NoSolutionError, match=r"12 effective rows are too few .* at least 29"):
        Residual(assurance=0.95).fit(np.repeat(X[:12], 10, axis=0), np.repeat(Y[:12], 10))


def test_an_assurance_with_few_rows_and_many_features_gets_a_warning():
    estimator = Residual(base=Ridge(), cv=2, assurance=0.8)
    with pytest.warns(qc.SmallSampleWarning, match="may not be met with only 50 rows and 20 features"):
        estimator.fit(*gaussian(50, 20))
    estimator.fit(*gaussian(50, 19))


@pytest.mark.parametrize("d", [5, 40])
def test_the_paths_are_those_of_scikit_learn(d, monkeypatch):
    A, b = gaussian(25, d)
    for name, value in {"_TALL_SWEEPS": 10**5, "_WIDE_SWEEPS": 10**5, "_LASSO_TOLERANCE": 1e-12}.items():
        monkeypatch.setattr(_residual_stages, name, value)
    slopes = _residual_stages._slopes(A / 5, b / 5, np.array([0.1]))
    assert_allclose(
        slopes[:, 6], Ridge(25 * _residual_stages._RIDGES[6], fit_intercept=False).fit(A, b).coef_, atol=1e-10
    )
    assert_allclose(slopes[:, -1], Lasso(0.1, fit_intercept=False, tol=1e-12).fit(A, b).coef_, atol=1e-8)


@pytest.mark.parametrize(
    ("estimator", "n", "d", "trials"),
    [
        slow(Residual(), 150, 60, 35, id="many features"),
        pytest.param(Residual(base=KNeighborsRegressor(1), cv=4), 150, 3, 35, id="a base that memorises"),
        pytest.param(Residual(cv=TimeSeriesSplit(5)), 300, 20, 25, id="time order"),
        slow(Residual(), 20, 3, 200, id="20 rows"),
        slow(
            Residual(base=make_pipeline(SelectKBest(f_regression, k=50), Ridge()), cv=5), 200, 1000, 35, id="selection"
        ),
        slow(Residual(cv=RepeatedKFold(n_splits=4, n_repeats=2, random_state=0)), 100, 5, 45, id="repeats"),
        slow(Residual(base=DummyRegressor(), cv=LeaveOneOut()), 39, 3, 90, id="mean"),
        slow(Residual(base=HistGradientBoostingRegressor(max_iter=30)), 200, 10, 30, id="trees"),
    ],
)
def test_intervals_cover(estimator, n, d, trials):
    assert_covers(interval_coverage(estimator, n, d), 0.9, trials)


@pytest.mark.slow
def test_groups_of_near_copies():
    def trial(rng):
        X, y, X_new, y_new = linear_sample(rng, 40, 10)
        family = np.repeat(np.arange(40), 10)
        X, y = X[family] + 0.05 * rng.normal(size=(400, 10)), y[family] + 0.05 * rng.normal(size=400)
        model = qc.IntervalRegressor().fit(X, y, groups=[f"family {k}" for k in family])
        assert model.upper_.effective_rows_ == pytest.approx(40, abs=2)
        return qc.empirical_coverage(y_new, model.predict_interval(X_new))

    assert_covers(trial, 0.9, 110)


def test_a_time_split_judges_no_row_by_later_ones():
    seen = []

    class Spy(LinearRegression):
        def fit(self, X, y):
            self.last_ = X[:, 0].max()
            return super().fit(X, y)

        def predict(self, X):
            seen.append(X[:, 0].min() > self.last_)
            return super().predict(X)

    model = qc.IntervalRegressor(Residual(base=Spy()), cv=TimeSeriesSplit(4)).fit(np.arange(120.0)[:, None], Y)
    assert seen == [True] * 4  # and once for both ends
    assert model.upper_.effective_rows_ == 96


def test_it_beats_a_constant_width_where_noise_grows_and_nearly_matches_it_where_not():
    def ratio(rng, grows):
        """The interval score over that of least squares with the best constant width."""
        X = rng.uniform(size=(3600, 10))
        centre = X @ np.arange(10.0)
        y = centre + (np.maximum(centre - 14, 0.5) / 5 if grows else 1) * rng.normal(size=3600)
        ours = qc.IntervalRegressor(Residual()).fit(X[:600], y[:600]).predict_interval(X[600:]).T
        fitted, y = LinearRegression().fit(X[:600], y[:600]).predict(X[600:]), y[600:]
        constant = fitted + np.quantile(y - fitted, [[0.05], [0.95]])
        return np.divide(*(np.mean(b - a + 20 * np.maximum(np.maximum(a - y, y - b), 0)) for a, b in (ours, constant)))

    assert_covers(lambda rng: ratio(rng, grows=False), 1, trials=14, allowance=0.02)
    assert all(ratio(np.random.default_rng(seed), grows=True) < 1 for seed in range(4))


@pytest.mark.parametrize(
    "template", [Residual(), make_pipeline(StandardScaler(), make_pipeline(Residual(base=Ridge())))]
)
def test_ends_that_share_a_centre_equal_separate_fits_on_any_number_of_threads(template):
    name = next(key for key in template.get_params() if key.endswith("quantile"))
    separate = [template.set_params(**{name: q}).fit(X, Y).predict(X) for q in (0.05, 0.95)]
    assert_array_equal(qc.IntervalRegressor(template, n_jobs=2).fit(X, Y).predict_interval(X).T, np.sort(separate, 0))


def test_the_order_of_rows_and_the_signs_of_columns_have_no_say():
    rows = np.random.default_rng(0).permutation(120)
    moved = Residual().fit(-X[rows], Y[rows]).predict(-X)
    assert_allclose(moved, Residual().fit(X, Y).predict(X), atol=1e-9)


def test_a_base_gets_text_and_missing_values_by_name():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"size": X[:, 0], "age": X[:, 1], "town": rng.choice(["a", "b"], 120)})
    table.loc[::7, "age"] = np.nan
    prepare = make_column_transformer((SimpleImputer(), ["size", "age"]), (OneHotEncoder(), ["town"]))
    model = Residual(base=make_pipeline(prepare, Ridge())).fit(table, Y + 100 * (table.town == "b"))
    new = pd.DataFrame({"size": [np.nan, np.nan], "age": [0, 0], "town": ["a", "b"]})
    assert np.diff(model.predict(new)) == pytest.approx(100, abs=6)
    with pytest.raises(ValueError, match="same order"):
        model.predict(new[["town", "age", "size"]])


def test_one_stray_entry_in_a_nearly_constant_column_does_not_carry_the_bound_away():
    model = Residual().fit(np.column_stack([X, 1 + 1e-9 * X[::-1, 0]]), Y)
    assert abs(model.predict(np.zeros((1, 7)))) < 30
    # Exchangeable rows can have one such entry, but not many.
    with pytest.warns(qc.CoverageWarning, match="far outside the training rows in column 6"):
        assert np.abs(model.predict(np.zeros((10, 7)))).max() < 30


def test_a_base_whose_splits_list_rows_of_the_whole_table_gets_them_for_each_fold():
    splits = list(KFold(3).split(X))
    listed, plain = (Residual(base=base).fit(X, Y) for base in (RidgeCV([1.0], cv=splits), Ridge(1.0)))
    assert_allclose(listed.predict(X), plain.predict(X))


def test_too_few_independent_rows_get_one_warning():
    with pytest.warns(qc.SmallSampleWarning, match="12 effective rows are too few") as caught:
        qc.IntervalRegressor(Residual()).fit(np.repeat(X[:12], 10, axis=0), np.repeat(Y[:12], 10))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("estimator", "groups", "error", "message"),
    [
        (Residual(base="ridge"), None, ValueError, "base must be 'auto', None or a regressor"),
        (Residual(base=Ridge), None, TypeError, "base must be"),
        (Residual(cv=1), None, ValueError, "cv must be at least 2"),
        (Residual(cv=5), np.arange(120) % 3, ValueError, "at least 5 groups, got 3"),
        (Residual(cv=[(np.arange(120), np.arange(9))]), None, ValueError, "trains on a row that it tests"),
        (Residual(cv=list(KFold().split(X))), np.arange(120) % 30, ValueError, "keep each group on one side"),
        (Residual(cv=[]), None, ValueError, "at least one split"),
        (Residual(cv=GroupKFold()), None, ValueError, "groups"),
        (Residual(), [1, 2], ValueError, "one label for each of the 120 rows"),
        (Residual(), [1] * 60 + [None] * 60, ValueError, "missing label, got one in row 60"),
        (Residual(n_jobs=0), None, ValueError, "n_jobs must be"),
        (qc.IntervalRegressor(qc.LevelAdjustedRegressor()), np.arange(120), ValueError, "groups needs an estimator"),
        (qc.IntervalRegressor(qc.LevelAdjustedRegressor(), cv=5), None, ValueError, "cv needs an estimator"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_settings_are_named(estimator, groups, error, message):
    with pytest.raises(error, match=message):
        estimator.fit(X, Y, groups=groups)


def test_rounding_between_the_predictions_for_two_copies_does_not_change_the_effective_rows():
    class Rounding(Ridge):
        def predict(self, X):
            return super().predict(X) + 1e-14 * np.sin(np.arange(len(X)))

    rng = np.random.default_rng(0)
    rows = np.repeat(np.arange(40), rng.integers(1, 5, 40))
    X, y = rng.normal(size=(40, 3))[rows], rng.normal(size=40)[rows]
    plain, rounded = (qc.ResidualQuantileRegressor(base=base).fit(X, y) for base in (Ridge(), Rounding()))
    assert rounded.effective_rows_ == pytest.approx(plain.effective_rows_, abs=1e-7)
