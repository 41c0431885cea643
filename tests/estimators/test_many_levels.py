"""Several quantiles that never cross."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import PredefinedSplit

import qrcoverage as qc
from qrcoverage.estimators._several_levels import ordered, restoring_shifts
from tests.estimators.monte_carlo import assert_covers, linear_sample
from tests.solvers.references import gaussian

X, Y = gaussian(120, 6)
FOLD = np.arange(120) % 3
DECILES = np.arange(1, 10) / 10


def test_the_shifts_undo_what_sorting_does():
    rng = np.random.default_rng(0)
    y, bounds = rng.normal(size=4000), np.linspace(-1.5, 1.5, 9) + 0.6 * rng.normal(size=(4000, 9))

    def moved(new):
        return np.abs(np.mean(y[:, None] <= new, axis=0) - np.mean(y[:, None] <= bounds, axis=0)).max()

    assert moved(np.sort(bounds)) > 0.03
    assert moved(ordered(bounds, restoring_shifts(y, bounds, np.full(4000, 1 / 4000)))) <= 2 / 4000


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [None, qc.LevelAdjustedRegressor()], ids=repr)
def test_each_decile_covers_after_ordering(estimator):
    def trial(rng):
        X, y, X_new, y_new = linear_sample(rng, 300, 70)
        bounds = qc.MultiQuantileRegressor(estimator, DECILES).fit(X, y).predict(X_new)
        assert (np.diff(bounds) >= 0).all()
        return np.mean(y_new[:, None] <= bounds, axis=0)

    assert_covers(trial, DECILES, 50)


@pytest.mark.filterwarnings("ignore:.*far outside the training rows")
@pytest.mark.parametrize("estimator", [None, qc.QuantileRegressor()], ids=repr)
def test_columns_follow_the_levels_as_given_and_never_cross(estimator):
    rising = qc.MultiQuantileRegressor(estimator, (0.4, 0.5, 0.6)).fit(X, Y)
    mixed = qc.MultiQuantileRegressor(estimator, [0.5, 0.6, 0.4], n_jobs=2).fit(X, Y)
    assert (np.diff([model.predict(50 * X) for model in rising.estimators_], axis=0) < 0).any()
    assert (np.diff(rising.predict(50 * X)) >= 0).all()
    assert_array_equal(mixed.predict(50 * X), rising.predict(50 * X)[:, [1, 2, 0]])
    assert [model.quantile for model in mixed.estimators_] == [0.5, 0.6, 0.4]
    losses = [
        mean_pinball_loss(Y, column, alpha=q) for column, q in zip(mixed.predict(X).T, (0.5, 0.6, 0.4), strict=True)
    ]
    assert mixed.score(X, Y) == pytest.approx(-np.mean(losses))


def test_levels_that_never_cross_are_left_as_they_are():
    model = qc.MultiQuantileRegressor(qc.LevelAdjustedRegressor(), (0.1, 0.9)).fit(X[:, :1], Y)
    assert_array_equal(model.predict(X[:, :1])[:, 1], qc.LevelAdjustedRegressor().fit(X[:, :1], Y).predict(X[:, :1]))


class ByLabel:
    """A splitter that holds a fold for each row of one table."""

    def split(self, X, y=None, groups=None):
        return PredefinedSplit(FOLD).split()


@pytest.mark.parametrize(
    "cv",
    [list(PredefinedSplit(FOLD).split()), [(k != FOLD, k == FOLD) for k in range(3)], PredefinedSplit(FOLD), ByLabel()],
    ids=["positions", "masks", "predefined", "own"],
)
@pytest.mark.parametrize("is_nested", [False, True])
def test_given_splits_keep_their_rows_when_a_fold_is_left_out(cv, is_nested):
    mixed = []

    class Spy(LinearRegression):
        def fit(self, X, y):
            self.folds_ = set(X[:, 0])
            return super().fit(X, y)

        def predict(self, X):
            mixed.append(len(self.folds_) < 3 and bool(self.folds_ & set(X[:, 0])))
            return super().predict(X)

    inner = qc.ResidualQuantileRegressor(base=Spy(), cv=cv if is_nested else None)
    estimator = TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp)
    model = qc.MultiQuantileRegressor(estimator, (0.2, 0.8), cv=None if is_nested else cv)
    table, y = np.column_stack([FOLD, X[:, 0]]), np.exp(Y)
    bounds = model.fit(table, y).predict(table)
    assert not any(mixed)
    assert np.mean(y[:, None] <= bounds, axis=0) == pytest.approx([0.2, 0.8], abs=3 * (0.16 / 120) ** 0.5)


def test_a_generator_of_splits_serves_every_level():
    once, listed = (qc.IntervalRegressor(cv=kind(PredefinedSplit(FOLD).split())).fit(X, Y) for kind in (iter, list))
    assert_array_equal(once.predict_interval(X), listed.predict_interval(X))


def test_an_estimator_that_needs_every_row_is_sorted_with_a_warning():
    with pytest.warns(qc.CoverageWarning, match="only sorted"):
        qc.MultiQuantileRegressor(qc.QuantileRegressor()).fit(*gaussian(40, 37))


def test_an_estimator_that_ignores_its_level_is_refused():
    with pytest.raises(ValueError, match="loss='quantile'"):
        qc.MultiQuantileRegressor(HistGradientBoostingRegressor(max_iter=3)).fit(X, Y)


@pytest.mark.parametrize("quantiles", [(), 0.5, (0.5, 0.5), [[0.1, 0.2]], (10, 90)])
def test_bad_levels(quantiles):
    with pytest.raises(ValueError, match="quantiles must be"):
        qc.MultiQuantileRegressor(quantiles=quantiles).fit(X, Y)
