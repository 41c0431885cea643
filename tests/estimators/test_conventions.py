"""The estimators as scikit-learn users meet them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

import qrcoverage as qc
from tests.solvers.references import gaussian

QUANTILE_ESTIMATORS = [
    qc.QuantileRegressor(0.9),
    qc.LevelAdjustedRegressor(),
    qc.AdditiveAdjustedRegressor(),
    qc.PenaltyAdjustedRegressor(),
    qc.DualThresholdRegressor(),
    qc.DualThresholdRegressor(threshold="random", random_state=0),
    qc.SplitConformalRegressor(),
    qc.ResidualQuantileRegressor(),
]
ESTIMATORS = [*QUANTILE_ESTIMATORS, qc.IntervalRegressor(), qc.MultiQuantileRegressor(quantiles=(0.2, 0.8))]
X, Y = gaussian(160, 12)
NEW = gaussian(20, 12, seed=1)[0]


def expected_failures(estimator):
    if isinstance(estimator, qc.QuantileRegressor) and not estimator.penalty:
        reason = "the check has 30 features for 15 rows, which needs a penalty; it passes with one"
    else:
        return {}
    return {f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in ("dense", "sparse")}


# The checks use tiny and degenerate data, on which the estimators rightly warn.
@pytest.mark.filterwarnings("ignore::qrcoverage.QRCoverageWarning")
@parametrize_with_checks(
    [*ESTIMATORS, qc.QuantileRegressor(penalty=qc.L2(0.1))], expected_failed_checks=expected_failures
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::qrcoverage.QRCoverageWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_column_names_are_checked(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, clone(estimator))


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_pipeline_grid_search_data_frames_and_pickle(estimator):
    table = pd.DataFrame(X).add_prefix("x")
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), estimator)
    search = GridSearchCV(pipeline, {"standardscaler__with_std": [True, False]}, cv=2, error_score="raise")
    search.fit(table.iloc[:, :3], pd.Series(Y))
    assert search.best_score_ < 0
    assert_array_equal(
        pickle.loads(pickle.dumps(search)).predict(table.iloc[:5, :3]), search.predict(table.iloc[:5, :3])
    )


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e6)])
def test_defaults_do_not_depend_on_units(estimator, factor, shift):
    units = 10.0 ** np.linspace(-8, 8, 12)
    moved = clone(estimator).fit((X + 50) * units, factor * Y + shift).predict((NEW + 50) * units)
    assert_allclose((moved - shift) / factor, clone(estimator).fit(X, Y).predict(NEW), atol=1e-7)


@pytest.mark.parametrize("estimator", QUANTILE_ESTIMATORS, ids=repr)
def test_lower_quantiles_mirror_upper_ones(estimator):
    upper, lower = clone(estimator).fit(X, Y), clone(estimator).set_params(quantile=0.1).fit(X, -Y)
    assert_allclose(lower.predict(NEW), -upper.predict(NEW), atol=1e-10)
    for name in {"level_", "loo_coverage_"} & set(vars(upper)):
        assert getattr(lower, name) == pytest.approx(1 - getattr(upper, name))


@pytest.mark.parametrize("estimator", QUANTILE_ESTIMATORS, ids=repr)
def test_score_is_minus_the_pinball_loss(estimator):
    model, weights = clone(estimator).fit(X, Y), np.arange(20)
    expected = mean_pinball_loss(Y[:20], model.predict(NEW), alpha=0.9, sample_weight=weights)
    assert model.score(NEW, Y[:20], weights) == pytest.approx(-expected)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_a_constant_target_is_predicted_exactly(estimator):
    assert_array_equal(clone(estimator).fit(X, np.full(160, 0.3)).predict(NEW), 0.3)


@pytest.mark.parametrize("estimator", QUANTILE_ESTIMATORS, ids=repr)
def test_a_perfect_line_is_recovered(estimator):
    assert_allclose(clone(estimator).fit(X, 1 + X.sum(axis=1)).predict(NEW), 1 + NEW.sum(axis=1), atol=1e-10)


def test_predictions_on_tied_targets_equal_them_exactly():
    rng = np.random.default_rng(0)
    groups = np.eye(6)[rng.integers(6, size=300), 1:]
    y = 0.1 * rng.poisson(2 + groups @ np.arange(5))
    assert np.isin(qc.QuantileRegressor(0.8).fit(groups, y).predict(groups), y).all()


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_bad_entries_are_located(estimator):
    table = pd.DataFrame(X).add_prefix("x")
    table.iloc[4, 2] = np.nan
    with pytest.raises(ValueError, match=r"NaN in row 4, column 2 \('x2'\)"):
        clone(estimator).fit(table, Y)
    with pytest.raises(ValueError, match="y must be finite, got inf in row 0"):
        clone(estimator).fit(X, np.r_[np.inf, Y[1:]])
    with pytest.raises(ValueError, match="NaN in row"):
        clone(estimator).fit(np.ma.masked_greater(X, 2), Y)


@pytest.mark.parametrize(
    ("estimator", "error", "message"),
    [
        (qc.QuantileRegressor(1), ValueError, "quantile must be strictly between 0 and 1"),
        (qc.LevelAdjustedRegressor(90), ValueError, "for 90% write 0.9"),
        (qc.LevelAdjustedRegressor(penalties="ridge"), ValueError, "penalties.*'auto', got 'ridge'"),
        (qc.LevelAdjustedRegressor(penalties=[0.1]), TypeError, "penalties must be 'auto' or a list of penalties"),
        (qc.LevelAdjustedRegressor(penalties=qc.L2(1)), TypeError, "penalties must be 'auto' or a list of penalties"),
        (qc.LevelAdjustedRegressor(penalties=[]), ValueError, "an empty list"),
        (qc.AdditiveAdjustedRegressor(intercept_range=(1, 0)), ValueError, "intercept_range must be"),
        (qc.DualThresholdRegressor(threshold="exact"), ValueError, "threshold.*'conservative', got 'exact'"),
        (qc.DualThresholdRegressor(0.1, threshold=0.5), ValueError, r"threshold must be from .* -0\.9 to .* 0\.1"),
        (qc.SplitConformalRegressor(calibration_size=1.5), ValueError, "calibration_size must be"),
        (qc.SplitConformalRegressor(calibration_size=160), ValueError, "calibration_size must be"),
        (qc.SplitConformalRegressor(calibration_size="half"), TypeError, "calibration_size must be"),
        (qc.IntervalRegressor(confidence_level=95), ValueError, "confidence_level must be"),
        (qc.IntervalRegressor(StandardScaler()), TypeError, "one parameter named 'quantile'"),
    ],
    ids=lambda value: repr(value) if hasattr(value, "fit") else "",
)
def test_bad_settings_are_named(estimator, error, message):
    with pytest.raises(error, match=message):
        estimator.fit(X, Y)
