"""A run resumes from its checkpoint, and never harms a file that is not its own."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qrcoverage as qc
from tests.own_penalties import OwnElasticNet


def run(path, **changes):
    return qc.simulate(**{"n": 30, "d": 5, "tau": 0.9, "trials": 6, "checkpoint": path} | changes)


def test_a_killed_run_resumes(tmp_path):
    path = tmp_path / "run.jsonl"
    run(None)
    script = f"import qrcoverage as qc; qc.simulate(30, 5, 0.9, trials=10**6, checkpoint={str(path)!r})"
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        while process.poll() is None and not (path.exists() and path.stat().st_size > 5000):
            time.sleep(0.01)
        process.kill()
    trials = path.read_bytes().count(b"\n") + 5
    pd.testing.assert_frame_equal(
        run(path, trials=trials).to_frame(), run(None, trials=trials).to_frame(), check_exact=True
    )


def test_a_file_cut_anywhere_resumes(tmp_path):
    path = tmp_path / "run.jsonl"
    whole = run(path, keep_duals=True)
    content = path.read_bytes()
    for length in (0, 20, content.index(b"\n"), content.index(b"\n") + 1, len(content) // 2, len(content) - 1):
        path.write_bytes(content[:length])
        assert np.array_equal(run(path, keep_duals=True).duals, whole.duals)
        assert path.read_bytes() == content


def test_version_1_opens_and_its_trials_are_not_run_again(tmp_path):
    path = shutil.copy(Path(__file__).with_name("checkpoint_version_1.jsonl"), tmp_path)
    laws = {"penalty": qc.L1(0.1), "noise": stats.t(3), "trials": 3}
    resumed, fresh = run(path, **laws), run(None, **laws)
    assert resumed.coverage[0] == 0.125  # edited in the file, to tell a record that was read from one that was rerun
    assert resumed.coverage[1:] == pytest.approx(fresh.coverage[1:])


@pytest.mark.parametrize(
    "change",
    [
        {"n": 31},
        {"tau": 0.8},
        {"seed": 1},
        {"intercept": 0},
        {"design": "t"},
        {"keep_duals": True},
        {"penalty": OwnElasticNet(0, 0.2)},
        {"penalty": qc.L2(0.1)},
        {"noise": stats.t(4)},
        {"signal": np.r_[np.zeros(2000), 2, np.zeros(2000)]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_other_settings_are_refused(tmp_path, change):
    path = tmp_path / "run.jsonl"
    laws = {"penalty": OwnElasticNet(0, 0.1), "noise": stats.t(3), "signal": np.r_[np.zeros(2000), 1, np.zeros(2000)]}
    run(path, trials=1, **laws)
    path.write_bytes(content := path.read_bytes() + b'{"trial": 1, "val')
    with pytest.raises(ValueError, match=f"other settings: {next(iter(change))}"):
        run(path, **laws | change)
    assert path.read_bytes() == content


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: b"my thesis", "not a qrcoverage checkpoint"),
        (lambda text: b"\x80\x04\n\xff", "not a qrcoverage checkpoint"),
        (lambda text: b"[1]\n", "not a qrcoverage checkpoint"),
        (lambda text: text.replace(b'"version": 1', b'"version": 2'), "version 2"),
        (lambda text: text.replace(b'"trial": 2,', b"???"), "line 4"),
    ],
)
def test_foreign_and_damaged_files_are_refused(tmp_path, spoil, message):
    path = tmp_path / "run.jsonl"
    run(path)
    path.write_bytes(content := spoil(path.read_bytes()))
    with pytest.raises(ValueError, match=message):
        run(path)
    assert path.read_bytes() == content


SHIFT = 0.0


class Shifted:
    offset = 0.0

    def __init__(self, function):
        self.function = function

    def fit(self, X, y):
        self.bound = np.quantile(y, 0.9) + self.function() + self.offset
        return self

    def predict(self, X):
        return np.full(len(X), self.bound)


class State:
    shift = 0.0

    def __call__(self):
        return self.shift


def shift(*, extra=0.0):
    return SHIFT + extra


@pytest.mark.parametrize("change", ["state", "global", "keyword default", "class attribute"])
def test_an_estimator_whose_code_has_changed_is_refused(tmp_path, monkeypatch, change):
    path, state = tmp_path / "run.jsonl", State()
    estimator = Shifted(state if change == "state" else shift)
    first, content = run(path, estimator=estimator), path.read_bytes()
    assert run(path, estimator=estimator).to_frame().equals(first.to_frame())
    places = [vars(state), "shift"], [globals(), "SHIFT"], [shift.__kwdefaults__, "extra"]
    if change == "class attribute":
        monkeypatch.setattr(Shifted, "offset", 0.01)
    else:
        monkeypatch.setitem(*places[["state", "global", "keyword default"].index(change)], 0.01)
    with pytest.raises(ValueError, match="other code: trial 0 now gives another result"):
        run(path, estimator=estimator)
    assert path.read_bytes() == content


def test_trials_that_cannot_be_repeated_are_kept_with_a_warning(tmp_path):
    rng = np.random.default_rng(0)
    estimator = Shifted(lambda: rng.normal())  # no copy of a function starts its stream again
    first = run(tmp_path / "random.jsonl", estimator=estimator)
    with pytest.warns(qc.QRCoverageWarning, match="cannot be checked"):
        assert run(tmp_path / "random.jsonl", estimator=estimator).to_frame().equals(first.to_frame())

    path = tmp_path / "older.jsonl"
    first = run(path, estimator=qc.QuantileRegressor())
    path.write_text(path.read_text().replace(str(first.coverage[0]), "0.125"))
    with pytest.warns(qc.QRCoverageWarning, match="another release"):
        assert run(path, estimator=qc.QuantileRegressor()).coverage[0] == 0.125
