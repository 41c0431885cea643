"""The tuned estimators: what they choose, what they report, and when they warn."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.preprocessing import scale

import qrcoverage as qc
from tests.solvers.references import degenerate, gaussian

TUNED = [qc.LevelAdjustedRegressor, qc.AdditiveAdjustedRegressor]
X, Y = gaussian(200, 60)
GRID = [None, *(qc.L2.from_alpha(alpha, 200, 60) for alpha in (0.005, 0.02, 0.05, 0.1))]


def multiaccuracy(covered):
    return np.max(np.abs(np.mean(X * (covered - 0.9)[:, None], axis=0)) / np.mean(np.abs(X), axis=0))


@pytest.mark.parametrize(
    "model",
    [qc.LevelAdjustedRegressor(0.9, GRID), qc.AdditiveAdjustedRegressor(0.9, GRID, intercept_range=(-10, 10))],
    ids=["level", "additive"],
)
def test_the_search_table_holds_real_fits_and_the_best_is_chosen(model):
    table, additive = model.fit(X, Y).search_, isinstance(model, qc.AdditiveAdjustedRegressor)
    assert table.penalty.tolist() == GRID
    for row in table.itertuples():
        fit = qc.fit(X, Y, row.level, penalty=row.penalty, intercept=row.intercept if additive else None)
        assert row.loo_coverage == fit.loo_coverage
        assert row.multiaccuracy == pytest.approx(multiaccuracy(fit.loo_covered))
        assert row.reached == (abs(fit.loo_covered.sum() - 180) <= 1)
        if row.chosen:
            assert_allclose(model.predict(X), fit.predict(X), atol=1e-10)
            assert (model.penalty_, model.level_, model.loo_coverage_) == (row.penalty, row.level, row.loo_coverage)
    assert table.reached.tolist() == [False, True, True, True, True]
    assert table.chosen.idxmax() == table.multiaccuracy[table.reached].idxmin()


def test_the_automatic_choice_can_be_refitted_from_its_attributes():
    raw = 5 + X * np.arange(1, 61)
    model = qc.LevelAdjustedRegressor(0.1).fit(raw, 30 * Y)
    fit = qc.fit(raw / model.feature_scale_, 30 * Y, model.level_, penalty=model.penalty_)
    assert_allclose(model.predict(raw), fit.predict(raw / model.feature_scale_), atol=1e-9)
    assert model.loo_coverage_ == pytest.approx(fit.loo_coverage)


@pytest.mark.parametrize("kind", TUNED)
def test_unpenalised_variants_reach_the_target_in_low_dimension(kind):
    model = kind(0.9, [None]).fit(X[:, :8], Y)
    assert model.penalty_ is None
    assert abs(round(200 * model.loo_coverage_) - 180) <= 1


@pytest.mark.parametrize("kind", [*TUNED, qc.PenaltyAdjustedRegressor])
def test_an_unreachable_target_warns_with_the_coverage_reached(kind):
    with pytest.warns(qc.CoverageWarning, match="No setting reached") as caught:
        model = kind(0.9, [None]).fit(X, Y)
    assert f"coverage of {model.loo_coverage_:.4g}" in str(caught[0].message)
    assert qc.fit(X, Y, 0.9).loo_coverage <= model.loo_coverage_ < 0.85
    assert np.abs(model.predict(X)).max() < 20


def test_the_intercept_stays_in_the_range_given():
    with pytest.warns(qc.CoverageWarning):
        assert qc.AdditiveAdjustedRegressor(0.1, GRID[1:2], intercept_range=(-0.5, 3)).fit(X, Y).intercept_ == -0.5


@pytest.mark.parametrize("intercept_range", [None, (-10, 10)])
def test_on_centred_features_the_additive_coverage_is_that_of_a_level(intercept_range):
    Z = scale(X)
    model = qc.AdditiveAdjustedRegressor(0.9, GRID[2:3], intercept_range).fit(Z, Y)
    fixed = qc.fit(Z, Y, 0.9, penalty=GRID[2], intercept=model.intercept_)
    twin = qc.fit(Z, Y, 0.9 - fixed.eta.mean(), penalty=GRID[2])
    assert_allclose(model.predict(Z), twin.predict(Z), atol=1e-9)
    assert model.loo_coverage_ == twin.loo_coverage < fixed.loo_coverage


@pytest.mark.parametrize("kind", TUNED)
@pytest.mark.parametrize(("best", "tried"), [(7, 21), (20, 22), (25, 27)])
def test_the_grid_widens_only_while_the_best_is_at_its_edge(monkeypatch, best, tried, kind):
    errors = (abs(place - best) for place in itertools.count())
    monkeypatch.setattr("qrcoverage.estimators._tuned.largest_imbalance", lambda *_: next(errors))
    monkeypatch.setattr("qrcoverage.estimators._tuned._AS_GOOD", np.inf)
    table = kind().fit(X, Y).search_
    assert (table.chosen.idxmax(), len(table)) == (best, tried)


def test_the_grid_widens_until_the_target_is_in_reach():
    # With no signal, only β near 0 lets an intercept as low as the quantile of y cover.
    noise = np.random.default_rng(1).normal(size=200)
    table = qc.AdditiveAdjustedRegressor(0.9, intercept_range=(0, np.quantile(noise, 0.9))).fit(X, noise).search_
    assert not table.reached[:21].any()
    assert table.reached[table.chosen].item()


def test_penalty_only_takes_the_weakest_that_covers():
    grid = [qc.L2.from_alpha(alpha, 200, 60) for alpha in np.geomspace(0.01, 30, 15)]
    model = qc.PenaltyAdjustedRegressor(0.9, grid).fit(X, Y)
    first = next(p for p in grid if qc.fit(X, Y, 0.9, penalty=p).loo_covered.sum() >= 179)
    assert (model.penalty_, model.level_) == (first, 0.9)


def test_penalty_only_widens_the_grid_and_refines_its_choice():
    table = qc.PenaltyAdjustedRegressor().fit(X, Y).search_
    strength = table.penalty.map(lambda penalty: penalty.lam if penalty else 0.0)
    chosen = strength[table.chosen].item()
    assert chosen > strength[20]
    assert chosen == strength[table.reached].min() == pytest.approx(strength[~table.reached].max(), rel=0.01)


@pytest.mark.parametrize("kind", [*TUNED, qc.PenaltyAdjustedRegressor])
def test_more_columns_than_rows(kind):
    wide, y = gaussian(60, 150)
    assert abs(kind().fit(wide, y).loo_coverage_ - 0.9) <= 1 / 60 + 1e-12
    assert kind(0.9, [None, qc.L2(50)]).fit(wide, y).penalty_ == qc.L2(50)
    with pytest.raises(qc.NoSolutionError, match="needs a penalty"):
        kind(0.9, [None]).fit(wide, y)


@pytest.mark.parametrize("kind", TUNED)
def test_redundant_columns_warn_once_and_change_nothing(kind):
    padded = np.column_stack([X[:, :5], X[:, 0], np.full(200, 0.1)])
    with pytest.warns(qc.RedundantColumnsWarning, match="columns: 5, 6") as caught:
        model = kind(0.9, [None]).fit(padded, Y)
    assert len(caught) == 1
    assert_allclose(model.predict(padded), kind(0.9, [None]).fit(X[:, :5], Y).predict(X[:, :5]), atol=1e-10)


@pytest.mark.parametrize("kind", TUNED)
def test_a_quantile_that_falls_on_tied_targets_is_that_value(kind):
    features, y = degenerate(300, 4)
    model = kind(0.9).fit(features, y)
    assert (model.predict(features) == 2).all()
    assert model.loo_coverage_ == 1


@pytest.mark.parametrize("kind", [qc.LevelAdjustedRegressor, qc.AdditiveAdjustedRegressor])
@pytest.mark.parametrize(("tau", "df"), [(0.95, 100), (0.05, 100), (0.95, 3)])
def test_a_strong_signal_is_not_shrunk_for_the_sake_of_coverage(kind, tau, df):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 20))
    y = 100 * X[:, 0] + rng.standard_t(df, 200)
    with pytest.warns(qc.CoverageWarning, match="times the least pinball loss.*ResidualQuantileRegressor"):
        model = kind(tau).fit(X, y)
    assert model.coef_[0] == pytest.approx(100, abs=2)


@pytest.mark.parametrize("kind", [qc.LevelAdjustedRegressor, qc.AdditiveAdjustedRegressor])
def test_powers_of_a_feature_get_no_needless_ridge(kind):
    rng = np.random.default_rng(0)
    age, losses = rng.uniform(size=(10, 2300)) ** 2 * 17, []
    for x, y in zip(age, (4 + 25 * np.exp(-age)) * rng.lognormal(0, 0.25, age.shape), strict=True):
        X = x[:, None] ** np.arange(1, 6)
        fits = (model.fit(X[:300], y[:300]) for model in (kind(0.9), qc.QuantileRegressor(0.9)))
        losses.append([qc.pinball_loss(y[300:] - fit.predict(X[300:]), 0.9).mean() for fit in fits])
    assert np.mean(np.divide(*np.transpose(losses))) < 1.05
