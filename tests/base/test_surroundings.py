"""Threads, streams and memory limits, as they come on other people's machines."""

import errno
import io
import subprocess
import sys
import threading
import warnings

import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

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


@pytest.mark.skipif(sys.version_info < (3, 14), reason="warnings have contexts from Python 3.14")
def test_warnings_are_ignored_where_each_context_has_its_own_filters():
    code = """
import warnings, numpy as np, qrcoverage as qc
X = np.random.default_rng(0).normal(size=(60, 101))
with warnings.catch_warnings(record=True, action="always") as caught:
    qc.ResidualQuantileRegressor(n_jobs=2).fit(X[:, 1:], X[:, :3].sum(axis=1))
assert not caught, caught[0]
"""
    subprocess.run([sys.executable, "-X", "context_aware_warnings=1", "-c", code], check=True)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_is_given_back_to_other_threads():
    code = """
import threading, scipy.linalg, qrcoverage as qc
from tests.base.test_surroundings import blas_threads, threadpool_limits
def in_a_thread(work):
    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
def limit():
    with threadpool_limits(1):
        print(blas_threads())
in_a_thread(lambda: threadpool_limits(2))
qc.simulate(20, 2, 0.9, trials=1)
in_a_thread(limit)
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "{1}\n"


@pytest.mark.parametrize("first", [_running.one_blas_thread, lambda: threadpool_limits(1)], ids=["ours", "the user's"])
def test_overlapping_limits_on_blas_leave_none_behind(first):
    inside, leave = threading.Event(), threading.Event()

    def second():
        with _running.one_blas_thread():
            inside.set()
            leave.wait()

    def overlap():
        thread = threading.Thread(target=second)
        with first():
            thread.start()
            inside.wait()
        leave.set()
        thread.join()

    def in_a_thread(work):
        thread = threading.Thread(target=work)
        thread.start()
        thread.join()

    limits = []
    in_a_thread(lambda: limits.append(threadpool_limits(2)))  # a thread that has ended keeps no control
    before = blas_threads()
    overlap()
    after = blas_threads()
    in_a_thread(limits[0].restore_original_limits)
    assert after == before


@pytest.mark.parametrize(("code", "status"), [(errno.EINVAL, 0), (errno.EPIPE, 0), (errno.ENOSPC, 2)])
def test_a_closed_pipe_is_no_error_however_the_system_reports_it(monkeypatch, code, status):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(code, "no")

    monkeypatch.setattr("sys.stdout", Closed())
    assert main(["predict", "--gamma", "0.3", "--tau", "0.9"]) == status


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
