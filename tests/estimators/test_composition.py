"""The estimators with the rest of scikit-learn."""

import pickle
import threading
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin, clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV, LinearRegression, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

import qrcoverage as qc
from qrcoverage._base._refusals import warn
from qrcoverage._base._running import in_threads
from tests.estimators.monte_carlo import linear_sample

Residual, Interval = qc.ResidualQuantileRegressor, qc.IntervalRegressor
X, Y, NEW, Y_NEW = linear_sample(np.random.default_rng(0), 120, 5, new=200)
GROUPS, WEIGHTS = np.arange(120) // 3, 1.0 + np.arange(120) % 4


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


class CountingRidge(Ridge):
    fits = 0

    def fit(self, X, y):
        CountingRidge.fits += 1
        return super().fit(X, y)


class PassingOn(RegressorMixin, BaseEstimator):
    def __init__(self, model):
        self.model = model

    def fit(self, X, y):
        self.model_ = clone(self.model).fit(X, y)
        return self

    def predict(self, X):
        return self.model_.predict(X)


class RidgeByLevel(Residual):
    def fit(self, X, y, **keywords):
        return Residual.fit(self.set_params(base__alpha=self.quantile), X, y, **keywords)


class WithoutFirstRow(Residual):
    def fit(self, X, y, **by_row):
        return super().fit(X[1:], y[1:], **{name: values[1:] for name, values in by_row.items()})


@pytest.mark.parametrize(
    ("nest", "centres"),
    [
        (lambda **own: Residual(**own), 1),
        (lambda **own: make_pipeline(StandardScaler(), make_pipeline(Residual(**own))), 1),
        (lambda **own: make_pipeline(StandardScaler().set_output(transform="pandas"), Residual(**own)), 1),
        (lambda **own: make_pipeline(FunctionTransformer(csr_array), Residual(**own)), 1),
        (lambda **own: TransformedTargetRegressor(make_pipeline(Residual(**own)), transformer=StandardScaler()), 1),
        (lambda **own: OfLogarithms(**own), 1),
        (lambda **own: PassingOn(Residual(**own)), 1),
        (lambda **own: RidgeByLevel(**own), 2),
        (lambda **own: WithoutFirstRow(**own), 1),
    ],
)
def test_both_ends_fit_one_centre_unless_they_need_two(nest, centres, monkeypatch):
    monkeypatch.setattr(CountingRidge, "fits", 0)
    base = CountingRidge(random_state=np.random.RandomState(0))
    Interval(nest(base=base, cv=KFold(4, shuffle=True, random_state=np.random.RandomState(0)))).fit(X, 20 + Y)
    assert CountingRidge.fits == centres * (4 + 1)


def test_ends_that_are_given_different_features_do_not_share_a_centre():
    signs = iter([1, -1])

    class Flip(TransformerMixin, BaseEstimator):
        def fit(self, X, y=None):
            self.sign_ = next(signs)
            return self

        def transform(self, X):
            return self.sign_ * X

    flipped = Interval(make_pipeline(Flip(), Residual())).fit(X, Y)
    assert_allclose(flipped.predict_interval(NEW), Interval(Residual()).fit(X, Y).predict_interval(NEW), atol=1e-8)


@pytest.mark.parametrize("nest", [lambda model: model, PassingOn])
def test_a_fitted_interval_keeps_nothing_of_the_centre_that_its_ends_shared(nest, monkeypatch):
    model = Interval(nest(Residual(base=CountingRidge(), cv=4))).fit(X, Y)
    monkeypatch.setattr(CountingRidge, "fits", 0)
    clone(model.upper_).fit(X, Y)
    model.lower_.fit(X, Y)
    assert CountingRidge.fits == 2 * (4 + 1)
    assert b"_shared_centre" not in pickle.dumps(model)


@pytest.mark.slow
def test_an_ensemble_on_other_processes_gives_the_same_interval():
    def interval(jobs):
        with pytest.warns(qc.CoverageWarning, match="change its bounds"):
            return Interval(VotingRegressor([("a", Residual(cv=3))], n_jobs=jobs)).fit(X, Y).predict_interval(NEW)

    assert_allclose(interval(2), interval(None))


def test_the_warnings_of_the_ends_are_given_even_if_the_interval_is_refused():
    flat = TransformedTargetRegressor(
        qc.QuantileRegressor(), func=np.negative, inverse_func=np.zeros_like, check_inverse=False
    )
    with pytest.warns(qc.RedundantColumnsWarning), pytest.raises(ValueError, match="ignores it"):
        Interval(flat).fit(X[:, [0, 0]], Y)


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
