"""Few rows, tied targets, other people's estimators and nested settings."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import QuantileRegressor as TheirQuantileRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor

import qrcoverage as qc
from tests.own_penalties import OwnElasticNet
from tests.solvers.references import gaussian

X, Y = np.random.default_rng(0).normal(size=(50, 3)), np.random.default_rng(1).normal(size=50)
TUNED = [qc.LevelAdjustedRegressor, qc.AdditiveAdjustedRegressor, qc.PenaltyAdjustedRegressor]
LINEAR = [*TUNED, qc.QuantileRegressor]


@pytest.mark.parametrize("kind", [*LINEAR, qc.DualThresholdRegressor])
@pytest.mark.parametrize(("quantile", "reach"), [(0.99, "at most 0.9804"), (0.01, "at least 0.01961")])
def test_too_few_rows_for_the_level(kind, quantile, reach):
    with pytest.warns(qc.SmallSampleWarning, match=f"50 rows .* {reach}.* at least 99 rows"):
        kind(quantile).fit(X, Y)


def test_the_warning_starts_where_the_largest_row_stops_sufficing():
    assert qc.QuantileRegressor(0.95).fit(X[:19], Y[:19]).result_.gap < 1e-9
    assert qc.QuantileRegressor(0.95).fit(X[:10], Y[:10], sample_weight=np.full(10, 2)).result_.gap < 1e-9
    with pytest.warns(qc.SmallSampleWarning, match="18 rows"):
        qc.QuantileRegressor(0.95).fit(X[:18], Y[:18])


def test_weights_that_are_not_whole_neither_add_rows_nor_remove_them():
    qc.QuantileRegressor(0.95).fit(X[:19], Y[:19], sample_weight=np.full(19, 0.1))
    with pytest.warns(qc.SmallSampleWarning, match="18 rows"):
        qc.QuantileRegressor(0.95).fit(X[:18], Y[:18], sample_weight=np.full(18, 100.5))


@pytest.mark.filterwarnings("ignore:.*does not calibrate")
@pytest.mark.parametrize("estimator", [None, TheirQuantileRegressor(alpha=0)], ids=["ours", "theirs"])
@pytest.mark.parametrize(("n", "level", "words"), [(50, 0.99, "0.9608.* 199 rows"), (10, 0.9, "0.8182.* 19 rows")])
def test_too_few_rows_for_an_interval_warn_once(estimator, n, level, words):
    with pytest.warns(qc.SmallSampleWarning, match=words) as caught:
        qc.IntervalRegressor(estimator, level).fit(X[:n], Y[:n])
    assert [warning.category for warning in caught].count(qc.SmallSampleWarning) == 1


class Deaf(BaseEstimator):
    """It passes through every training row, or else is random, and never reads its level."""

    def __init__(self, quantile=0.5, depth=None):
        self.quantile, self.depth = quantile, depth

    def fit(self, X, y):
        self.tree_ = ExtraTreeRegressor(max_depth=self.depth, random_state=int(self.quantile > 0.5)).fit(X, y)
        return self

    def predict(self, X):
        return self.tree_.predict(X)


@pytest.mark.parametrize(
    ("estimator", "remedy"),
    [
        (HistGradientBoostingRegressor(max_iter=10), "loss='quantile'"),
        (make_pipeline(StandardScaler(), HistGradientBoostingRegressor(max_iter=10)), "loss='quantile'"),
        (DummyRegressor(), "strategy='quantile'"),
        (Deaf(), "LevelAdjustedRegressor"),
        (Deaf(depth=2), "LevelAdjustedRegressor"),
    ],
)
def test_an_estimator_that_ignores_its_level_is_refused(estimator, remedy):
    with pytest.raises(ValueError, match=f"ignores it.*{remedy}"):
        qc.IntervalRegressor(estimator).fit(X, Y)


@pytest.mark.parametrize("y", [Y, np.zeros(50), np.maximum(Y - 2, 0)], ids=["noisy", "constant", "tied"])
@pytest.mark.parametrize(
    "estimator", [HistGradientBoostingRegressor(loss="quantile", max_iter=10), DummyRegressor(strategy="quantile")]
)
def test_one_that_follows_its_level_is_not(estimator, y):
    with pytest.warns(qc.CoverageWarning, match="does not calibrate"):
        model = qc.IntervalRegressor(estimator).fit(X, y)
    assert qc.empirical_coverage(y, model.predict_interval(X)) >= 0.8


@pytest.mark.parametrize("wrapper", [qc.IntervalRegressor, qc.MultiQuantileRegressor])
@pytest.mark.parametrize("around", [clone, lambda estimator: make_pipeline(StandardScaler(), estimator)])
def test_a_foreign_estimator_gets_one_warning_with_the_call_that_calibrates_it(wrapper, around):
    call = f"{wrapper.__name__}(ResidualQuantileRegressor(base=DummyRegressor()))"
    with pytest.warns(qc.CoverageWarning, match=re.escape(call)) as caught:
        wrapper(around(DummyRegressor(strategy="quantile"))).fit(X, Y)
    assert len(caught) == 1
    wrapper(qc.ResidualQuantileRegressor(base=DummyRegressor())).fit(X, Y)


@pytest.mark.parametrize("names", [("quantile", "fit_it"), ("scale", "quantile")])
@pytest.mark.parametrize("first", [StandardScaler(), "passthrough"])
def test_a_step_may_be_named_quantile(names, first):
    pipeline = Pipeline(list(zip(names, (first, qc.QuantileRegressor()), strict=True)))
    bare = qc.IntervalRegressor(qc.QuantileRegressor()).fit(X, Y)
    assert_allclose(qc.IntervalRegressor(pipeline).fit(X, Y).predict_interval(X), bare.predict_interval(X), atol=1e-12)


@pytest.mark.parametrize("kind", LINEAR)
@pytest.mark.parametrize(("quantile", "sign"), [(0.1, 1), (0.6, 1), (0.9, -1), (0.4, -1)])
def test_the_coverage_of_a_bound_on_tied_targets_counts_the_ties(kind, quantile, sign):
    z = sign * np.maximum(Y - 1, 0)
    model = kind(quantile).fit(X, z)
    assert (model.predict(X) == 0).all()
    assert model.loo_coverage_ == np.mean(z <= 0)


@pytest.mark.parametrize("kind", [qc.LevelAdjustedRegressor, qc.QuantileRegressor])
@pytest.mark.parametrize("quantile", [0.2, 0.8])
def test_ties_count_on_a_fit_that_is_not_constant(kind, quantile):
    rng = np.random.default_rng(0)
    groups = np.eye(3)[rng.integers(3, size=20_400), 1:]
    y = rng.poisson(1, 20_400) + groups @ [3, 7]
    model = (kind(quantile, [None]) if kind in TUNED else kind(quantile)).fit(groups[:400], y[:400])
    held_out = qc.empirical_coverage(y[400:], model.predict(groups[400:]))
    assert model.loo_coverage_ == pytest.approx(held_out, abs=4 * (held_out * (1 - held_out) / 400) ** 0.5)


def test_diagnose_on_tied_targets():
    z = np.maximum(Y - 1, 0)
    report = qc.diagnose(X, z, 0.1)
    assert (report.loo_coverage, report.correction) == (np.mean(z == 0), None)
    assert "negligible" not in report.advice
    assert f"P(Y ≤ prediction) is about {np.mean(z == 0):.2f}" in report.advice
    assert report.to_frame()["loo_coverage"].tolist() == [report.loo_coverage]


@pytest.mark.filterwarnings("ignore::qrcoverage.RedundantColumnsWarning")
def test_a_wide_table_of_low_rank_needs_no_penalty():
    features, y = gaussian(40, 2)
    wide = np.tile(features, 25)
    assert qc.diagnose(wide, y, 0.8).d == 2
    expected = qc.LevelAdjustedRegressor(0.8, [None]).fit(features, y).predict(features)
    assert_allclose(qc.LevelAdjustedRegressor(0.8, [None]).fit(wide, y).predict(wide), expected, atol=1e-10)


@pytest.mark.parametrize("kind", [qc.QuantileRegressor, qc.SplitConformalRegressor, qc.IntervalRegressor])
@pytest.mark.parametrize(
    ("column", "error"),
    [
        (pd.date_range("2020", periods=50), TypeError),
        (pd.date_range("2020", periods=50, tz="UTC"), TypeError),
        (pd.to_timedelta(np.arange(50), "D"), TypeError),
        (["a", "b"] * 25, ValueError),
    ],
    ids=["dates", "times", "durations", "text"],
)
def test_a_column_that_holds_no_numbers_is_named(kind, column, error):
    table = pd.DataFrame({"x": X[:, 0], "when": column})
    fitted = kind().fit(table.assign(when=X[:, 1]), Y)
    for call in (lambda: kind().fit(table, Y), lambda: kind().fit(table[["when"]], Y), lambda: fitted.predict(table)):
        with pytest.raises(error, match="column 'when'"):
            call()


def test_settings_of_the_default_estimator_of_an_interval():
    model = qc.IntervalRegressor().set_params(estimator__penalties=[qc.L2(1)])
    assert clone(model).fit(X, Y).upper_.penalty_ == qc.L2(1)


@pytest.mark.parametrize(
    ("penalty", "name", "same"),
    [(qc.L2(1), "lam", qc.L2), (qc.ElasticNet(0, 1), "l2", qc.L2), (OwnElasticNet(1, 0), "l1", qc.L1)],
)
def test_a_grid_over_a_strength(penalty, name, same):
    def scores(grid):
        model = qc.IntervalRegressor(qc.QuantileRegressor(penalty=penalty), 0.8)
        return GridSearchCV(model, grid, cv=2, error_score="raise").fit(X, Y).cv_results_["mean_test_score"]

    expected = scores({"estimator__penalty": [same(0.11), same(3.1)]})
    assert_allclose(scores({f"estimator__penalty__{name}": [0.11, 3.1]}), expected, rtol=1e-7)
    assert getattr(penalty, name) == qc.QuantileRegressor(penalty=penalty).get_params()[f"penalty__{name}"] == 1


@pytest.mark.parametrize("penalty", [None, qc.ElasticNet(1, 1)])
def test_a_strength_that_the_penalty_lacks(penalty):
    with pytest.raises(ValueError, match="penalty__lam is not a setting"):
        qc.QuantileRegressor(penalty=penalty).set_params(penalty__lam=1)
