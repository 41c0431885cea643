"""Threads change no digit, and long work shows that it is alive unless told not to."""

import pickle
import sys

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import qrcoverage as qc
from qrcoverage._base import _running
from qrcoverage.cli import main
from qrcoverage.estimators import _conformal, _tuned
from tests.solvers.references import gaussian

X, Y = gaussian(400, 20)
THREADED = [
    qc.LevelAdjustedRegressor(),
    qc.AdditiveAdjustedRegressor(),
    qc.PenaltyAdjustedRegressor(),
    qc.DualThresholdRegressor(threshold="random", penalty=qc.L2(0.1), random_state=0),
    qc.ResidualQuantileRegressor(),
    qc.IntervalRegressor(),
]


@pytest.mark.parametrize("estimator", THREADED, ids=repr)
def test_any_number_of_threads_gives_the_same_digits(estimator, monkeypatch):
    monkeypatch.setattr(_tuned, "_LARGE", 0)
    one, *more = (clone(estimator).set_params(n_jobs=jobs).fit(X, Y).predict(X[:9]) for jobs in (None, 3, -1))
    assert_array_equal(more, [one, one])


def test_a_large_table_stops_early_and_skips_no_better_penalty(monkeypatch):
    X, y = gaussian(4000, 10)
    whole = qc.LevelAdjustedRegressor().fit(X, y).search_
    monkeypatch.setattr(_tuned, "_LARGE", 0)
    model = qc.LevelAdjustedRegressor().fit(X, y)
    assert whole.chosen.argmax() < len(model.search_) < len(whole)
    assert abs(model.loo_coverage_ - 0.9) <= 1 / 4000 + 1e-12


def test_the_dual_threshold_fits_its_rows_once_and_stores_no_solver(monkeypatch):
    model = qc.DualThresholdRegressor().fit(X[:99], -Y[:99]).fit(X, Y)
    stored = pickle.dumps(model)
    expected = pickle.loads(stored).predict(X[:3])
    monkeypatch.setattr(_conformal, "solve", None)
    assert_allclose(model.predict(X[:3]), expected, rtol=1e-12)
    assert len(stored) < 1.5 * X.nbytes


@pytest.fixture
def watched(capsys, monkeypatch):
    """Tell whether a call shows a bar on a terminal for which all work is slow."""

    def shows(call):
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        call()
        return "it/s" in capsys.readouterr().err

    monkeypatch.setattr(_running, "_DELAY", -1)
    monkeypatch.setattr(_running, "_is_on", True)
    return shows


@pytest.mark.parametrize("estimator", THREADED, ids=repr)
def test_estimators_show_progress_unless_told_not_to(estimator, watched):
    def work(**settings):
        return lambda: clone(estimator).set_params(**settings).fit(X, Y).predict(X[:3])

    assert (watched(work()), watched(work(progress=False, n_jobs=2))) == (True, False)


@pytest.mark.parametrize(
    "call",
    [
        lambda: qc.predict(0.3, 0.9),
        lambda: qc.best_correction(0.3, 0.9),
        lambda: qc.sample_size(25, 0.95, 0.94),
        lambda: qc.fit(X, Y, 0.9),
        lambda: qc.fit_path(X, Y, [0.1, 0.9]),
        lambda: qc.diagnose(X, Y, 0.9),
    ],
)
def test_one_switch_turns_every_bar_off(call, watched):
    assert watched(call)
    qc.show_progress(False)
    assert not watched(call)


def test_a_command_takes_the_switch_anywhere(watched):
    line = ["predict", "--gamma", "0.3", "--tau", "0.9"]
    assert [watched(lambda flag=flag: main([*line, *flag])) for flag in ([], ["--no-progress"])] == [True, False]
