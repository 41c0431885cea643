"""Coverage for each marked group, and for a weighted population."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from sklearn.base import clone
from sklearn.linear_model import QuantileRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import qrcoverage as qc
from qrcoverage.solvers._certified_solve import solve
from qrcoverage.solvers._task import Data, make_task
from tests.estimators.monte_carlo import assert_covers, linear_sample
from tests.solvers.references import gaussian

X, Y = gaussian(200, 5)
MARKED = np.arange(200) % 4 == 0
TABLE = pd.DataFrame(X).add_prefix("x").assign(noisy=MARKED)
WEIGHTED = [
    qc.LevelAdjustedRegressor(),
    qc.AdditiveAdjustedRegressor(),
    qc.PenaltyAdjustedRegressor(),
    qc.ResidualQuantileRegressor(),
]


def test_a_level_for_each_row_against_highs():
    levels, task = np.where(MARKED, 0.97, 0.6), make_task(5, 0.7, None, None)
    task.row_levels = levels
    dual = linprog(-Y, A_eq=np.column_stack([np.ones(200), X]).T, b_eq=np.zeros(6), bounds=np.c_[levels - 1, levels])
    result = solve(Data(X, Y, np.ones(200)), task)
    assert result.certificate.objective == pytest.approx(-dual.fun)
    assert_allclose(result.solution.eta, dual.x, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("d", "overlap", "trials", "ceiling"), [(40, False, 80, 0.02), (40, True, 80, 0.02), (500, False, 40, 0.03)]
)
def test_each_group_is_covered(d, overlap, trials, ceiling):
    def trial(rng):
        X, y, *_ = linear_sample(rng, 4400, d, new=0)
        marks = (
            rng.random((4400, 2)) < 0.3
            if overlap
            else np.eye(3, dtype=bool)[rng.choice(3, 4400, p=[0.15, 0.3, 0.55]), :2]
        )
        X, y = np.column_stack([marks, X]), y + 3 * marks[:, 0] * rng.normal(size=4400)
        bounds = qc.LevelAdjustedRegressor(balance=[0, 1]).fit(X[:400], y[:400]).predict(X[400:])
        groups = [*marks[400:].T, ~marks[400:].any(axis=1) | overlap]
        return np.array([np.mean(y[400:][group] <= bounds[group]) for group in groups])

    assert_covers(trial, 0.9, trials, ceiling=ceiling)


@pytest.mark.parametrize("penalties", ["auto", [qc.L1(50)], [qc.L2(50)]])
def test_the_table_of_groups_and_their_freedom_from_the_penalty(penalties):
    model = qc.LevelAdjustedRegressor(0.1, penalties, balance=["noisy"])
    shifted = clone(model).fit(TABLE, Y + 30 * MARKED)
    assert shifted.coef_[-1] == pytest.approx(30, abs=1.5)
    assert shifted.balance_.rows.to_dict() == {"noisy": 50, "the other rows": 150}
    assert (np.abs(shifted.balance_.loo_coverage - 0.1) <= 1.5 / shifted.balance_.rows).all()


def test_the_groups_of_a_lower_bound_have_the_mirrored_levels_of_an_upper_one():
    lower, upper = (
        qc.LevelAdjustedRegressor(quantile, [qc.L2(0.1)], balance=["noisy"]).fit(TABLE, y).balance_
        for quantile, y in ((0.1, Y), (0.9, -Y))
    )
    assert (lower.level < 0.5).all()
    assert_allclose(lower.level, 1 - upper.level)


def test_balance_does_not_depend_on_units_and_takes_every_dummy():
    plain = qc.LevelAdjustedRegressor(balance=[-1]).fit(TABLE, Y).predict(TABLE)
    scaled = make_pipeline(StandardScaler(), qc.LevelAdjustedRegressor(balance=[5])).fit(TABLE, 1e6 * Y)
    assert_allclose(scaled.predict(TABLE) / 1e6, plain, atol=1e-7)
    both = qc.LevelAdjustedRegressor(penalties=[qc.L2(0.1)], balance=["noisy", "calm"])
    assert both.fit(TABLE.assign(calm=~MARKED), Y).balance_.rows.to_dict() == {"noisy": 50, "calm": 150}


@pytest.mark.parametrize("rows", [0, 1, 12])
def test_a_small_group_gets_a_warning_through_an_interval(rows):
    model = qc.IntervalRegressor(qc.LevelAdjustedRegressor(penalties=[qc.L2(0.1)], balance=["noisy"]), n_jobs=2)
    with pytest.warns(qc.SmallSampleWarning, match=f"group 'noisy' is too small .* its {rows} rows .* at least 19"):
        model.fit(TABLE.assign(noisy=np.arange(200) < rows), Y)


@pytest.mark.parametrize(
    ("balance", "error", "message"),
    [
        ("noisy", TypeError, "a list of columns"),
        (["quiet"], ValueError, "got 'quiet'"),
        ([6], ValueError, "a position below 6"),
        ([], ValueError, "at least one column"),
        (["x0"], ValueError, "'x0' has 200 different values"),
    ],
)
def test_bad_columns(balance, error, message):
    with pytest.raises(error, match=message):
        qc.LevelAdjustedRegressor(balance=balance).fit(TABLE, Y)


@pytest.mark.parametrize("estimator", WEIGHTED, ids=repr)
def test_only_the_ratios_of_weights_matter_and_zero_drops_a_row(estimator):
    expected = clone(estimator).fit(X[~MARKED], Y[~MARKED]).predict(X)
    model = clone(estimator).fit(X, Y + 1e3 * MARKED, sample_weight=1e-7 * ~MARKED)
    assert_allclose(model.predict(X), expected, atol=1e-8)


def test_the_held_out_coverage_is_weighted():
    y, weights = Y * (1 + 3 * MARKED), 1.0 + 4 * MARKED
    model = qc.ResidualQuantileRegressor(base=None).fit(np.ones((200, 1)), y, sample_weight=weights)
    assert model.cv_coverage_ == pytest.approx(np.average(y <= model.predict([[1.0]]), weights=weights))


def test_the_multiaccuracy_error_of_a_search_is_weighted():
    weights = (1.0 + 4 * MARKED) / 2  # with a mean of 1
    model = qc.LevelAdjustedRegressor(0.9, [qc.L2(0.1)]).fit(X, Y, sample_weight=weights)
    covered = qc.fit(X, Y, model.level_, penalty=qc.L2(0.1), sample_weight=weights).loo_covered
    imbalance = np.abs((weights * (covered - 0.9)) @ X) / (weights @ np.abs(X))
    assert model.search_["multiaccuracy"].item() == pytest.approx(imbalance.max())


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [WEIGHTED[0], WEIGHTED[1], WEIGHTED[3]], ids=repr)
def test_the_weighted_population_is_covered(estimator):
    def trial(rng):
        X, y, *_ = linear_sample(rng, 4400, 20, new=0)
        y, weights = y + 3 * (X[:, 0] > 0.5) * rng.normal(size=4400), np.exp(0.8 * X[:, 0])
        model = qc.IntervalRegressor(estimator).fit(X[:400], y[:400], sample_weight=weights[:400])
        lower, upper = model.predict_interval(X[400:]).T
        return np.average((lower <= y[400:]) & (y[400:] <= upper), weights=weights[400:])

    assert_covers(trial, 0.9, 35)


def test_a_few_heavy_rows_are_few_rows():
    with pytest.warns(qc.SmallSampleWarning, match="5 effective rows"):
        qc.LevelAdjustedRegressor().fit(X, Y, sample_weight=np.where(np.arange(200) < 5, 1e4, 1))
    with pytest.raises(ValueError, match="sample_weight needs an estimator"):
        qc.IntervalRegressor(qc.DualThresholdRegressor()).fit(X, Y, sample_weight=np.ones(200))


def test_a_fit_through_the_origin():
    ours = qc.QuantileRegressor(0.8, fit_intercept=False).fit(X + 1, Y)
    assert ours.intercept_ == 0
    assert_allclose(ours.coef_, QuantileRegressor(quantile=0.8, alpha=0, fit_intercept=False).fit(X + 1, Y).coef_)
    with pytest.raises(TypeError, match="fit_intercept must be True or False"):
        qc.QuantileRegressor(fit_intercept="no").fit(X, Y)
