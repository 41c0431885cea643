"""Threads, streams and memory limits, as they come on other people's machines."""

import threading
import warnings

import pytest
from scipy import stats

import qrcoverage as qc
from qrcoverage._base import _running
from qrcoverage._base._refusals import ignored
from qrcoverage.cli import main
from tests.solvers.references import gaussian

V1 = "memory.limit_in_bytes"


def test_overlapping_threads_leave_the_warning_filters_alone():
    class Waiting(stats.rv_continuous):
        """A normal law that holds its thread inside the package's call until it is let go."""

        def _pdf(self, x):
            inside, go = gates[threading.current_thread().name]
            inside.set()
            go.wait()
            warnings.warn("overflow", RuntimeWarning, stacklevel=1)
            return stats.norm.pdf(x)

        _cdf, _ppf = staticmethod(stats.norm.cdf), staticmethod(stats.norm.ppf)

    before, results = list(warnings.filters), []
    gates = {name: (threading.Event(), threading.Event()) for name in "ab"}
    noise = Waiting()()
    threads = [
        threading.Thread(target=lambda: results.append(qc.predict(0.3, 0.9, noise=noise).coverage), name=name)
        for name in gates
    ]
    for thread in threads:
        thread.start()
        gates[thread.name][0].wait()
    try:
        with pytest.raises(RuntimeWarning):
            warnings.warn("the user's own", RuntimeWarning, stacklevel=1)
    finally:
        for thread in threads:  # first in, first out: the order in which swapped filters would be restored wrongly
            gates[thread.name][1].set()
            thread.join()
    assert results == pytest.approx([0.757424] * 2, abs=1e-6)
    assert warnings.filters == before


def test_only_the_given_category_is_ignored():
    with ignored(qc.CoverageWarning):
        warnings.warn("", qc.SmallSampleWarning, stacklevel=1)
        with pytest.raises(qc.InfiniteBoundWarning):
            warnings.warn("", qc.InfiniteBoundWarning, stacklevel=1)


def test_a_warning_names_the_users_line():
    with pytest.warns(qc.InfiniteBoundWarning) as caught:
        qc.IntervalRegressor(qc.SplitConformalRegressor()).fit(*gaussian(40, 2))
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("progress", [None, True])
def test_a_process_with_no_standard_error(monkeypatch, capsys, progress):
    monkeypatch.setattr("sys.stderr", None)
    assert qc.simulate(20, 2, 0.9, trials=2, progress=progress).trials == 2
    assert main(["predict", "--gamma", "2", "--tau", "0.9"]) == 2
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/", {"memory.max": "700"}, 700),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "500", "other/memory.max": "1"}, 500),
        ("5:cpu:/x\n4:memory:/a/b", {f"memory/a/b/{V1}": "900", f"memory/a/{V1}": "300"}, 300),
        ("4:blkio,memory:/docker/abc", {f"memory/{V1}": "200"}, 200),
        ("0::/", {"memory.max": "max"}, None),
    ],
    ids=["v2", "v2, nested", "v1, nested", "v1, in a container", "no limit"],
)  # fmt: skip
def test_cgroup_limits(tmp_path, groups, files, limit):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert min(_running.cgroup_limits(tmp_path), default=None) == limit


def test_a_guessed_memory_limit_is_called_a_guess(monkeypatch):
    monkeypatch.setattr(_running, "memory_limit", lambda: None)
    with pytest.raises(MemoryError, match=r"64\.0 GiB that is assumed"):
        _running.require_memory(10**7, 10**4, 10**4)
