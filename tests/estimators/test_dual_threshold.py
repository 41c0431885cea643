"""Cutoffs against their definition, and the three rules for the threshold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qrcoverage as qc
from tests.solvers.references import degenerate, gaussian, highs

X, Y = gaussian(80, 10)
NEW = gaussian(4, 10, seed=1)[0]


def new_dual(features, targets, tau, penalty, x, y):
    return qc.fit(np.vstack([features, x]), np.append(targets, y), tau, penalty=penalty).eta[-1]


@pytest.mark.parametrize("t", [-0.15, 0.0, 0.3, 0.75])
@pytest.mark.parametrize(
    ("make", "n", "d", "penalty"),
    [
        *((make, 80, 10, p) for make in (gaussian, degenerate) for p in (None, qc.L1(0.2), qc.L2(0.1))),
        *((gaussian, 30, 90, p) for p in (qc.L1(0.5), qc.L2(0.1), qc.ElasticNet(0.1, 0.1))),
    ],
)
def test_cutoffs_match_refits_just_below_and_above(make, n, d, penalty, t):
    features, targets = make(n + 3, d)
    train = features[:n], targets[:n]
    cutoffs = qc.DualThresholdRegressor(0.8, t, penalty).fit(*train).predict(features[n:])
    for x, cutoff in zip(features[n:], cutoffs, strict=True):
        below, above = (new_dual(*train, 0.8, penalty, x, cutoff + step) for step in (-1e-7, 1e-7))
        assert below <= t + 1e-12 < above


def test_cutoffs_match_highs():
    cutoffs = qc.DualThresholdRegressor(0.8, 0.5).fit(X, Y).predict(NEW)
    for x, cutoff in zip(NEW, cutoffs, strict=True):
        below, above = (highs(np.vstack([X, x]), np.append(Y, cutoff + step), 0.8)[2][-1] for step in (-1e-5, 1e-5))
        assert below <= 0.5 < above


@pytest.mark.parametrize("penalty", [None, qc.L2(0.1)], ids=str)
def test_the_conservative_cutoff_is_the_last_y_that_its_own_fit_covers(penalty):
    cutoffs = qc.DualThresholdRegressor(0.8, "conservative", penalty).fit(X, Y).predict(NEW)
    for x, cutoff in zip(NEW, cutoffs, strict=True):
        below, above = (new_dual(X, Y, 0.8, penalty, x, cutoff + step) for step in (-1e-7, 1e-7))
        assert below < 0.8 == above


@pytest.mark.parametrize(("n", "expected"), [(19, 18), (20, 19), (9, 9)])
def test_without_features_the_conservative_cutoff_is_the_conformal_quantile(n, expected):
    with pytest.warns(qc.RedundantColumnsWarning):
        model = qc.DualThresholdRegressor(0.9, "conservative").fit(np.ones((n, 1)), np.arange(1, n + 1))
    assert model.predict([[1]]) == expected


def test_the_fixed_threshold_is_the_quantile_of_the_duals():
    duals = highs(X, Y, 0.9)[2]
    expected = np.quantile(duals, 0.9, method="inverted_cdf")
    assert qc.DualThresholdRegressor(0.9).fit(X, Y).threshold_ == pytest.approx(expected, abs=1e-9)
    assert qc.DualThresholdRegressor(0.1).fit(X, -Y).threshold_ == pytest.approx(-expected, abs=1e-9)


@pytest.mark.parametrize("quantile", [0.1, 0.9])
def test_the_duals_are_those_of_the_plain_fit_in_either_tail(quantile):
    assert_allclose(qc.DualThresholdRegressor(quantile).fit(X, Y).duals_, highs(X, Y, quantile)[2], atol=1e-8)


@pytest.mark.parametrize(("quantile", "infinity"), [(0.9, np.inf), (0.1, -np.inf)])
def test_an_unseen_dummy_has_an_infinite_bound_unless_penalised(quantile, infinity):
    padded, new = np.column_stack([X, np.zeros(80)]), np.column_stack([NEW, [0, 1, 0, 0]])
    with pytest.warns(qc.RedundantColumnsWarning):
        model = qc.DualThresholdRegressor(quantile).fit(padded, Y)
    with pytest.warns(qc.InfiniteBoundWarning, match="1 of 4 rows, first for row 1.*rare or absent"):
        bounds = model.predict(new)
    assert bounds[1] == infinity
    assert_allclose(bounds[[0, 2, 3]], qc.DualThresholdRegressor(quantile).fit(X, Y).predict(NEW[[0, 2, 3]]))
    assert np.isfinite(model.set_params(penalty=qc.L2(0.1)).fit(padded, Y).predict(new)).all()


def test_too_few_rows_give_an_infinite_conservative_bound():
    model = qc.DualThresholdRegressor(0.95, "conservative", qc.L2(1)).fit(X[:18], Y[:18])
    with pytest.warns(qc.InfiniteBoundWarning, match="too few rows"):
        assert model.predict(NEW[:1]) == np.inf


def test_random_thresholds_depend_on_the_seed_and_the_row_but_not_on_the_batch():
    model = qc.DualThresholdRegressor(0.8, "random", qc.L2(0.1), random_state=1).fit(X, Y)
    together = model.predict(NEW)
    assert_array_equal(together, [model.predict([x])[0] for x in NEW])
    assert (model.set_params(random_state=2).fit(X, Y).predict(NEW) != together).any()


def test_copies_of_a_row_draw_their_thresholds_uniformly():
    draws = qc.DualThresholdRegressor(0.8, "random", random_state=0).fit(X, Y).predict(NEW[[1] * 400])
    assert np.ptp(draws) > 0.01
    for share in (0.25, 0.5, 0.75):
        cutoff = qc.DualThresholdRegressor(0.8, share - 0.2).fit(X, Y).predict(NEW[[1]])
        error = 3.5 * np.sqrt(share * (1 - share) / 400)
        assert error < 0.09
        assert np.mean(draws < cutoff - 1e-9) - error < share < np.mean(draws <= cutoff + 1e-9) + error


def test_later_changes_to_the_training_arrays_do_not_reach_the_model():
    features, y = X.copy(), Y.copy()
    model = qc.DualThresholdRegressor().fit(features, y)
    before = model.predict(NEW)
    features[:], y[:] = 0, 0
    assert_array_equal(model.predict(NEW), before)
