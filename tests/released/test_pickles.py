"""What a release stored with pickle or joblib, or in a checkpoint, opens and gives the same numbers."""

import io
import json
import os
import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import joblib
import pytest

import qrcoverage as qc
from tests.released import keepsakes

ROOT = Path(__file__).parents[2]
RELEASES = sorted(path.name.removeprefix("stored_by_") for path in Path(__file__).parent.glob("stored_by_*"))


def assert_same_numbers(things, folder):
    record = json.loads((folder / "numbers.json").read_text())
    expected, labels = record["numbers"], record.get("labels", {})
    assert things.keys() == expected.keys()
    for name, thing in things.items():
        assert keepsakes.read(thing) == pytest.approx(expected[name], rel=1e-8, abs=1e-11, nan_ok=True), name
        assert labels.get(name, {}).items() <= keepsakes.labels(thing).items(), name
        assert repr(pickle.loads(pickle.dumps(thing))).split(" at 0x")[0] == repr(thing).split(" at 0x")[0]


@pytest.mark.parametrize("commit", RELEASES)
def test_stored_objects(commit):
    folder = Path(__file__).with_name(f"stored_by_{commit}")
    if json.loads((folder / "numbers.json").read_text())["libraries"] != keepsakes.library_versions():
        pytest.skip("the file was written with other versions of scikit-learn, pandas or SciPy; the slow test is not")
    assert_same_numbers(joblib.load(folder / "objects.joblib"), folder)


@pytest.mark.parametrize("folder", sorted(ROOT.glob("tests/released/*/checkpoints")), ids=lambda path: path.parent.name)
def test_stored_checkpoints_are_accepted_and_hold_the_trials_of_a_new_run(folder, tmp_path):
    resumed = keepsakes.checkpointed_runs(shutil.copytree(folder, tmp_path / "old"))
    for name, coverage in keepsakes.checkpointed_runs(tmp_path / "new").items():
        assert (tmp_path / "old" / f"{name}.jsonl").read_bytes() == (folder / f"{name}.jsonl").read_bytes()
        assert resumed[name] == pytest.approx(coverage, rel=1e-8), name


@pytest.mark.slow
@pytest.mark.parametrize("commit", RELEASES)
def test_objects_that_the_release_stores_with_the_libraries_at_hand(commit, tmp_path):
    git = ["git", "-C", ROOT, "archive", "--format=zip", commit, "qrcoverage"]
    if not shutil.which("git") or (archive := subprocess.run(git, capture_output=True)).returncode:
        pytest.skip(f"this copy has no git history with {commit} in it")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(tmp_path)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    where = [sys.executable, "-c", "import qrcoverage; print(qrcoverage.__file__)"]
    assert Path(subprocess.check_output(where, cwd=tmp_path, env=environment, text=True)).is_relative_to(tmp_path)
    subprocess.run([sys.executable, "-m", keepsakes.__name__, "."], cwd=tmp_path, env=environment, check=True)
    content = (tmp_path / "objects.pickle").read_bytes()

    # A new process has imported nothing before pickle asks for an old name.
    script = "import pickle; print(pickle.load(open('objects.pickle', 'rb'))['gaussian'].coverage)"
    shutil.rmtree(tmp_path / "qrcoverage")
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment).startswith(
        b"0.757424"
    )
    assert_same_numbers(pickle.loads(content), tmp_path)
    assert_same_numbers(pickle.loads((tmp_path / "used.pickle").read_bytes()), tmp_path)
    assert_same_numbers(joblib.load(tmp_path / "objects.joblib"), tmp_path)


def test_a_law_that_was_stored_without_its_penalty_gets_it_back():
    folder = Path(__file__).with_name("stored_by_ae29017")
    if json.loads((folder / "numbers.json").read_text())["libraries"] != keepsakes.library_versions():
        pytest.skip("the file was written with other versions of scikit-learn, pandas or SciPy")
    things = joblib.load(folder / "objects.joblib")
    assert things["lasso dual law"].penalty == qc.ElasticNet([0.3, 0.5], [0, 0])
    assert repr(things["dual law"].penalty) == "ScaledPenalty(Huber(), 2.0)"
    assert things["gaussian"].dual_law.penalty is None
    assert "L1(0.3)" in repr(things["refined lasso"])


@pytest.mark.parametrize("thing", [qc.predict(0.3, 0.9), qc.QuantileRegressor()], ids=["result", "estimator"])
def test_a_later_format_is_refused(thing, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("qrcoverage._base._pickling.PICKLE_VERSION", 99)
        content = pickle.dumps(thing)
    with pytest.raises(pickle.UnpicklingError, match=r"version 99.*upgrade qrcoverage"):
        pickle.loads(content)
