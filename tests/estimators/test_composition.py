"""The estimators with the rest of scikit-learn, and with the rows that real tables have."""

import threading
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.signal import lfilter
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, StackingRegressor, VotingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV, LinearRegression, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.tree import ExtraTreeRegressor

import qrcoverage as qc
from qrcoverage._base import in_threads, warn
from tests.estimators.monte_carlo import assert_covers, linear_sample

Residual, Interval = qc.ResidualQuantileRegressor, qc.IntervalRegressor
X, Y, NEW, Y_NEW = linear_sample(np.random.default_rng(0), 120, 5, new=200)
TWICE = np.arange(240) % 120
GROUPS, WEIGHTS = np.arange(120) // 3, 1.0 + np.arange(120) % 4
MEMORISER = ExtraTreeRegressor(random_state=0)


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


@pytest.mark.parametrize("levels", [[0.2], [0.1, 0.5, 0.8]])
def test_many_levels_refuse_a_decreasing_map_of_the_targets(levels):
    estimator = TransformedTargetRegressor(Residual(), func=np.reciprocal, inverse_func=np.reciprocal)
    with pytest.raises(ValueError, match="decreasing transform"):
        qc.MultiQuantileRegressor(estimator, levels).fit(X, 20 + Y)


class OfLogarithms(Residual):
    def fit(self, X, y, **keywords):
        return super().fit(X, np.log(y), **keywords)

    def predict(self, X):
        return np.exp(super().predict(X))


@pytest.mark.parametrize(
    "estimator", [OfLogarithms(), TransformedTargetRegressor(Residual(), func=np.log, inverse_func=np.exp)], ids=repr
)
def test_a_model_of_the_logarithm_gives_the_exponential_of_the_interval(estimator):
    def bounds(estimator, y):
        return Interval(estimator, 0.7, 0.7, cv=4).fit(X, y, GROUPS, WEIGHTS).predict_interval(NEW)

    assert_allclose(bounds(estimator, np.exp(Y)), np.exp(bounds(Residual(), Y)), rtol=1e-8)
    levels = qc.MultiQuantileRegressor(estimator, (0.1, 0.9)).fit(X, np.exp(Y)).predict(NEW)
    assert_allclose(np.log(levels), Interval(Residual(), 0.8).fit(X, Y).predict_interval(NEW), atol=1e-8)


def test_levels_share_a_centre_only_if_their_bases_are_the_same():
    class StrengthByLevel(Residual):
        def fit(self, X, y):
            return Residual.fit(self.set_params(base=Ridge(1e3 * self.quantile)), X, y)

    own, shared = Interval(StrengthByLevel()).fit(X, Y), Interval(Residual(base=Ridge())).fit(X, Y)
    assert (own.lower_.base_.alpha, own.upper_.base_.alpha) == (50, 950)
    assert shared.lower_.base_ is shared.upper_.base_


@pytest.mark.parametrize("wrap", [lambda model: model, lambda model: make_pipeline(FunctionTransformer(), model)])
def test_a_frozen_base_gets_one_warning(wrap):
    with pytest.warns(qc.CoverageWarning, match="frozen model.* rows that it has not seen") as caught:
        Interval(Residual(base=wrap(FrozenEstimator(Ridge().fit(X, Y))))).fit(X, Y)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("estimator", "words"),
    [
        (make_pipeline(SelectKBest(f_regression, k=2), Residual()), "SelectKBest, that looks at y"),
        (VotingRegressor([("bound", Residual()), ("mean", Ridge())]), "change its bounds"),
    ],
)
def test_a_nesting_that_spoils_the_coverage_gets_a_warning(estimator, words):
    with pytest.warns(qc.CoverageWarning, match=words):
        Interval(estimator).fit(X, Y)


@pytest.mark.parametrize(
    "form",
    [
        lambda rows: np.array([[Decimal(value) for value in row] for row in rows]),
        lambda rows: rows.tolist(),
        lambda rows: rows.astype(object),
    ],
    ids=["decimals", "lists", "objects"],
)
def test_numbers_of_any_type_give_the_same_bounds(form):
    y = Y * (1 + np.abs(X[:, 1]))
    expected = (model := Residual(base=Ridge()).fit(X, y)).predict(NEW)
    assert_allclose(model.predict(form(NEW)), expected)
    assert_allclose(clone(model).fit(form(X), y).predict(NEW), expected)


def test_columns_keep_the_role_that_they_had_in_fit():
    table = np.column_stack([X.astype(object), np.where(X[:, 0] > 0, "a", "b")])
    encode = make_column_transformer((OneHotEncoder(), [5]), (SimpleImputer(), [0, 2]))
    model = Residual(base=make_pipeline(encode, Ridge())).fit(table, Y)
    assert_array_equal(model.predict(table.tolist()), model.predict(table))
    table[3, 1] = "many"
    with pytest.raises(TypeError, match="numbers in column 1, as it did in fit, got 'many' in row 3"):
        model.predict(table)


class Forwarding(RegressorMixin, BaseEstimator):
    def fit(self, X, y, **keywords):
        self.model_ = Ridge().fit(X, y, **keywords)
        return self

    def predict(self, X):
        return self.model_.predict(X)


@pytest.mark.parametrize(
    "base",
    [
        Forwarding(),
        RidgeCV(alphas=[1.0]),
        TransformedTargetRegressor(Ridge()),
        TransformedTargetRegressor(make_pipeline(FunctionTransformer(), Ridge())),
        VotingRegressor([("a", Ridge()), ("b", Ridge())]),
        GridSearchCV(Ridge(), {"alpha": [1.0]}, cv=GroupKFold(2)),
        make_pipeline(FunctionTransformer(), GridSearchCV(Ridge(), {"alpha": [1.0]}, cv=2)),
    ],
    ids=repr,
)
def test_weights_and_groups_reach_a_base_through_its_keywords(base):
    fitted = Residual(base=base, cv=3).fit(X, Y, GROUPS, WEIGHTS).base_
    assert_allclose(fitted.predict(NEW), Ridge().fit(X, Y, WEIGHTS / WEIGHTS.mean()).predict(NEW))


@pytest.mark.parametrize("base", [LassoCV(cv=GroupKFold(3)), StackingRegressor([("a", Ridge())], cv=GroupKFold(3))])
def test_a_base_with_folds_of_its_own_keeps_the_groups_apart(base):
    splits = Residual(base=base, cv=3).fit(X, Y, GROUPS).base_.cv
    assert [bool(np.isin(GROUPS[test], GROUPS[train]).any()) for train, test in splits] == [False] * 3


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


def test_an_assurance_with_dozens_of_rows_and_as_many_features_gets_a_warning():
    with pytest.warns(qc.SmallSampleWarning, match="assurance may not be met with only 50 rows and 50 features"):
        Residual(assurance=0.8).fit(*linear_sample(np.random.default_rng(0), 50, 50)[:2])


def test_threads_keep_the_settings_of_scikit_learn():
    table = pd.DataFrame(X).add_prefix("x")
    base = make_pipeline(StandardScaler(), make_column_transformer(("passthrough", ["x0"])), LinearRegression())
    with config_context(transform_output="pandas"):
        one, two = (Interval(Residual(base=base), n_jobs=jobs).fit(table, Y).predict(table) for jobs in (1, 2))
    assert_array_equal(one, two)


def test_the_warnings_of_threads_are_raised_in_the_caller_and_its_filters_survive():
    both_inside, first_left, threads = threading.Barrier(2), threading.Event(), []

    def work(k):
        """Overlap in `catch_warnings` so that the second thread restores the first one's temporary filters."""
        if k:
            both_inside.wait()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for _ in range(2 - k):
                both_inside.wait()
            assert not k or first_left.wait(60)
        first_left.set()
        warn(f"from piece {k}", qc.CoverageWarning)

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, _, file, *rest: threads.append(
            (str(message), file, threading.get_ident())
        )
        in_threads(work, [0, 1], 2, "", False)
    assert threads == [(f"from piece {k}", __file__, threading.get_ident()) for k in (0, 1)]


ESTIMATORS = {
    "level": qc.LevelAdjustedRegressor(penalties=[qc.L2(0.1), qc.L2(1)]),
    "additive": qc.AdditiveAdjustedRegressor(penalties=[qc.L2(0.1), qc.L2(1)]),
    "dual": qc.DualThresholdRegressor(penalty=qc.L2(0.1)),
    "conformal": qc.SplitConformalRegressor(calibration_size=79),
    "residual": Residual(cv=4),
    "memorising base": Residual(base=MEMORISER, cv=4),
}
WRAPPERS = {
    "bare": lambda estimator: estimator,
    "pipeline": lambda estimator: make_pipeline(StandardScaler(), estimator),
    "target": lambda estimator: TransformedTargetRegressor(estimator, transformer=StandardScaler()),
    "search": lambda estimator: GridSearchCV(estimator, {}, cv=[(np.arange(150), np.arange(150, 200))]),
    "vote": lambda estimator: VotingRegressor([("bound", estimator), ("mean", Ridge())]),
}


def rows_of_a_kind(kind, rng):
    """Return training rows, the keywords of `fit`, and new rows from the population that is to be covered."""
    features, y, new, y_new = linear_sample(rng, 200, 20, new=300)
    if kind == "copies":
        rows = np.r_[np.arange(200), rng.integers(200, size=150)]
        return features[rows], y[rows], {}, new, y_new
    if kind == "groups":
        rows = np.arange(400) // 2
        near = features[rows] + 0.01 * rng.normal(size=(400, 20)), y[rows] + 0.01 * rng.normal(size=400)
        return *near, {"groups": rows}, new, y_new
    # A quarter of the training rows is noisy, and the weights say that half of the population is.
    noisy = np.arange(300) % 4 == 0
    y, y_new = y + 3 * noisy[:200] * rng.normal(size=200), y_new + 3 * (np.arange(300) % 2) * rng.normal(size=300)
    return features, y, {"sample_weight": 1.0 + 2 * noisy[:200]}, new, y_new


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["copies", "groups", "weights"])
@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_combination_covers_or_says_why_not(name, wrapper, kind):
    model = Interval(WRAPPERS[wrapper](ESTIMATORS[name]))

    def trial(rng):
        features, y, keywords, new, y_new = rows_of_a_kind(kind, rng)
        return qc.empirical_coverage(y_new, clone(model).fit(features, y, **keywords).predict_interval(new))

    try:
        trial(np.random.default_rng(0))
    except qc.CoverageWarning as warning:
        said, expected = str(warning), "change its bounds"
    except ValueError as refusal:
        said, expected = str(refusal), "needs an estimator that takes it"
    else:
        # A later trial may warn of one group or penalty, and still counts.
        with warnings.catch_warnings(action="ignore", category=qc.CoverageWarning):
            assert_covers(trial, 0.9, 40, ceiling=0.03)
        return
    assert expected in said
    assert wrapper == "vote" or kind != "copies"
