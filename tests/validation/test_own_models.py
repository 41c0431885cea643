"""Simulations with a covariance, fixed coefficients, or an estimator."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor, VotingRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import qrcoverage as qc
from qrcoverage.validation._simulation._trials import Design

COLUMNS = np.arange(6)
COV, COEF = 0.6 ** np.abs(COLUMNS - COLUMNS[:, None]) * np.outer(1 + COLUMNS, 1 + COLUMNS), np.linspace(-1, 1, 6)


class Oracle:
    """It knows the coefficients, and has no `get_params`."""

    def __init__(self, *offsets):
        self.offsets = offsets

    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.squeeze((X @ COEF)[:, None] + self.offsets)


@pytest.mark.parametrize("design", ["gaussian", "rademacher"])
@pytest.mark.parametrize("cov", [COV, np.ones((6, 6))], ids=["full rank", "singular"])
def test_rows_have_the_covariance(design, cov):
    X = Design.parse(design).with_covariance(cov).rows(200_000, 6, np.random.default_rng(0))
    sd = np.sqrt(np.diag(cov))
    assert np.abs((X.T @ X / len(X) - cov) / np.outer(sd, sd)).max() < 4 * np.sqrt(2 / len(X)) < 0.013


def test_the_coverage_and_the_error_follow_from_the_kept_coefficients():
    s = qc.simulate(40, 6, 0.8, trials=3, covariance=COV, coef=COEF, keep_coef=True)
    errors = s.coef - COEF
    assert_array_equal(s.true_coef, [COEF] * 3)
    assert_allclose(s.M_u**2, np.einsum("ti,ij,tj->t", errors, COV, errors))
    assert_allclose(s.coverage, stats.norm.cdf(s.beta0, scale=np.hypot(1, s.M_u)))


def test_the_plain_estimator_repeats_the_plain_fit_at_the_level_given():
    options = {"trials": 4, "covariance": COV, "noise": stats.t(4)}
    assert_allclose(
        qc.simulate(40, 6, 0.8, estimator=qc.QuantileRegressor(), **options).coverage,
        qc.simulate(40, 6, 0.8, **options).coverage,
    )


@pytest.mark.parametrize(
    ("estimator", "tau"),
    [
        (make_pipeline(StandardScaler(), qc.QuantileRegressor()), (0.1, 0.9)),
        (qc.IntervalRegressor(qc.QuantileRegressor()), (0.1, 0.9)),
        (qc.IntervalRegressor(qc.QuantileRegressor()), 0.8),
    ],
)
def test_an_interval_agrees_with_the_exact_one_of_the_same_fits(estimator, tau):
    exact, found = qc.simulate(60, 6, (0.1, 0.9), trials=5), qc.simulate(60, 6, tau, trials=5, estimator=estimator)
    error = 4 / np.sqrt(2000)  # times the standard deviation over new rows
    assert found.tau == pytest.approx((0.1, 0.9))
    assert np.abs(found.coverage - exact.coverage).max() < 0.2 * error < 0.02
    assert np.abs(found.length - exact.length).max() < error


def test_an_estimator_without_a_level_is_used_as_it_is():
    assert_allclose(qc.simulate(9, 6, 0.9, trials=2, coef=COEF, estimator=Oracle(1)).coverage, stats.norm.cdf(1))
    both = pickle.loads(pickle.dumps(qc.simulate(9, 6, (0.1, 0.9), trials=2, coef=COEF, estimator=Oracle(2, -1))))
    assert_allclose(both.to_frame()[["coverage", "length"]], [[stats.norm.cdf(2) - stats.norm.cdf(-1), 3]] * 2)
    assert "Oracle" in repr(both)


def class_name(value):
    return type(value).__name__


class Known:
    """It knows the coefficients and the noise, so it covers exactly its `quantile`."""

    quantile = 0.5

    def fit(self, X, y):
        return self

    def predict(self, X):
        return X @ COEF + stats.norm.ppf(self.quantile)


@dataclass(frozen=True)
class Frozen(Known):
    quantile: float = 0.5


class Derived(Known):
    def __init__(self, quantile=0.5):
        self.quantile, self.offset, self.rng = quantile, stats.norm.ppf(quantile), np.random.default_rng(0)

    def predict(self, X):
        return X @ COEF + self.offset


class Renamed(Known):
    def __init__(self, quantile):
        self.level = quantile

    quantile = property(lambda self: self.level)


class KnownInterval(Oracle):
    confidence_level = 0.5

    def predict_interval(self, X):
        return (X @ COEF)[:, None] + stats.norm.interval(self.confidence_level)


class ReadOnly(Known):
    quantile = property(lambda self: 0.5)


class NoParameter(Known, BaseEstimator):
    pass


class Forgetful(Derived):
    def __init__(self, quantile=0.5, sd=1):
        self.quantile, self.offset = quantile, sd * stats.norm.ppf(quantile)


@pytest.mark.parametrize("tau", [0.9, (0.2, 0.8)])
@pytest.mark.parametrize("estimator", [Known(), Frozen(), Derived(0.3), Renamed(0.3), KnownInterval()], ids=class_name)
def test_a_plain_class_is_given_the_level_and_is_not_changed(estimator, tau):
    before = pickle.dumps(estimator)
    s = qc.simulate(9, 6, tau, trials=2, coef=COEF, estimator=estimator)
    assert_allclose(s.coverage, 0.9 if tau == 0.9 else 0.6)
    assert pickle.dumps(estimator) == before


def test_every_regressor_within_is_given_the_level_but_no_transformer():
    class Shift(BaseEstimator):
        def __init__(self, quantile=0.5):
            self.quantile = quantile

        def fit(self, X, y):
            return self

        def transform(self, X):
            return X + self.quantile - 0.5

    class Last(Known):
        __sklearn_tags__ = BaseEstimator().__sklearn_tags__

        def __sklearn_is_fitted__(self):
            return True

    assert_allclose(qc.simulate(9, 6, 0.9, trials=2, coef=COEF, estimator=make_pipeline(Shift(), Last())).coverage, 0.9)
    both = VotingRegressor([("one", qc.QuantileRegressor()), ("two", qc.QuantileRegressor())])
    found, exact = (qc.simulate(40, 6, 0.9, trials=2, estimator=estimator).coverage for estimator in (both, None))
    assert np.abs(found - exact).max() < 4 * 0.2 / np.sqrt(2000)  # 0.2 bounds the sd over new rows


@pytest.mark.parametrize("estimator", [ReadOnly(), NoParameter(), Forgetful(0.3, sd=2)], ids=class_name)
def test_a_level_that_cannot_be_set_is_refused_unless_it_is_right(estimator):
    with pytest.raises(ValueError, match=r"cannot be changed; build it with quantile=0\.9"):
        qc.simulate(9, 6, 0.9, trials=1, estimator=estimator)
    qc.simulate(9, 6, estimator.quantile, trials=1, estimator=estimator)


def test_a_level_under_another_name_gets_a_warning_if_it_differs():
    boosted, wrapper = GradientBoostingRegressor(loss="quantile", alpha=0.5, n_estimators=1), Oracle(0)
    wrapper.model = qc.QuantileRegressor(0.5)
    for estimator, name in ((boosted, "alpha"), (wrapper, "quantile")):
        with pytest.warns(qc.CoverageWarning, match=f"runs with {name}=0.5"):
            qc.simulate(9, 6, 0.9, trials=1, estimator=estimator)
        qc.simulate(9, 6, 0.5, trials=1, estimator=estimator)


@pytest.mark.slow
def test_a_random_estimator_gives_the_same_trials_on_any_workers():
    boosted = GradientBoostingRegressor(loss="quantile", n_estimators=3, subsample=0.5)
    one, two = (qc.simulate(40, 3, 0.9, trials=3, estimator=boosted, n_jobs=jobs).coverage for jobs in (1, 2))
    assert_array_equal(one, two)


def scaled_by(factor):
    return make_pipeline(FunctionTransformer(lambda X: factor * X), qc.QuantileRegressor(penalty=qc.L2(1)))


@pytest.mark.parametrize(
    ("first", "other"),
    [
        ({"estimator": qc.QuantileRegressor()}, {}),
        ({}, {"estimator": qc.QuantileRegressor()}),
        ({"estimator": qc.QuantileRegressor()}, {"estimator": qc.SplitConformalRegressor()}),
        ({"estimator": qc.QuantileRegressor(penalty=qc.L1(1))}, {"estimator": qc.QuantileRegressor(penalty=qc.L1(2))}),
        ({"estimator": scaled_by(1)}, {"estimator": scaled_by(2)}),
        ({"estimator": Oracle(1)}, {"estimator": Oracle(2)}),
        ({"covariance": COV}, {"covariance": 2 * COV}),
        ({"coef": COEF}, {"coef": -COEF}),
        ({}, {"keep_coef": True}),
    ],
)
def test_a_checkpoint_resumes_its_own_run_and_refuses_another(tmp_path, first, other):
    path = tmp_path / "run.jsonl"
    qc.simulate(40, 6, 0.8, trials=2, checkpoint=path, **first)
    resumed = qc.simulate(40, 6, 0.8, trials=3, checkpoint=path, **first)
    assert_array_equal(resumed.coverage, qc.simulate(40, 6, 0.8, trials=3, **first).coverage)
    with pytest.raises(ValueError, match="other settings"):
        qc.simulate(40, 6, 0.8, trials=3, checkpoint=path, **other)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"covariance": np.eye(5)}, ValueError, "covariance must be d × d"),
        ({"covariance": -COV}, ValueError, "covariance must be positive semi-definite"),
        ({"covariance": COV, "design": "correlated"}, ValueError, "has its own"),
        ({"coef": COEF[1:]}, ValueError, "coef must hold d = 6"),
        ({"coef": COEF, "signal": stats.norm()}, ValueError, "cannot go with signal"),
        ({"estimator": qc.QuantileRegressor}, TypeError, "estimator must be a regressor"),
        ({"estimator": Oracle(1), "penalty": qc.L2(1)}, ValueError, "penalty is for the plain fit"),
        ({"estimator": Oracle(1), "tau": (0.1, 0.9)}, ValueError, "must give each row two bounds"),
        ({"estimator": qc.IntervalRegressor(), "tau": (0.2, 0.9)}, ValueError, "equal tails"),
        ({"estimator": make_pipeline(qc.IntervalRegressor())}, ValueError, "put IntervalRegressor outermost"),
        ({"estimator": HistGradientBoostingRegressor()}, ValueError, "set loss='quantile'"),
        ({"estimator": make_pipeline(HistGradientBoostingRegressor())}, ValueError, "set loss='quantile'"),
        ({"estimator": Oracle(np.nan)}, ValueError, "prediction of estimator must be a number"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        qc.simulate(**{"n": 40, "d": 6, "tau": 0.8, "trials": 1} | options)


@pytest.mark.parametrize("options", [{}, {"tau": (0.1, 0.9)}, {"estimator": qc.QuantileRegressor()}])
def test_saved_runs_name_their_model(options):
    s = qc.simulate(**{"n": 30, "d": 2, "tau": 0.8, "trials": 2, "noise": stats.t(3), "design": "t"} | options)
    assert s.to_frame()[["noise", "design"]].to_numpy().tolist() == [[s.to_dict()["noise"], "t:8.0"]] * 2
    assert s.to_dict()["noise"].startswith("t(")
