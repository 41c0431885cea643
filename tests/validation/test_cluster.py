"""Trials on a Dask cluster that runs on this machine."""

import os
import subprocess
import sys
from concurrent.futures import BrokenExecutor

import dask
import pandas as pd
import pytest
from distributed import LocalCluster, get_task_stream

import qrcoverage as qc
from qrcoverage.cli import main
from qrcoverage.validation._simulation._runner import runner


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=100
    )


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_trials_run_on_the_cluster(workers):
    serial = qc.simulate(60, 15, 0.9, trials=40).to_frame()
    with local_cluster(workers) as cluster, cluster.get_client() as client:
        with get_task_stream(client) as tasks:
            remote = qc.simulate(60, 15, 0.9, trials=40, scheduler=cluster.scheduler_address).to_frame()
        if workers == 2:
            options = f"--quick --gamma 0.01 --tau 0.8 --check prop:M_u_is_0 --scheduler {cluster.scheduler_address}"
            assert main(["validate", *options.split()]) == 0
    assert len(tasks.data) >= 40
    pd.testing.assert_frame_equal(remote, serial, check_exact=True)


@pytest.mark.slow
def test_a_trial_that_kills_its_worker_ends_the_run():
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        local_cluster(1) as cluster,
        runner(1, cluster.scheduler_address, False) as run,
    ):
        with pytest.raises(ZeroDivisionError):
            run.run(lambda rng: 1 // 0, 3, 0, "")
        with pytest.raises(BrokenExecutor, match="keeps killing"):
            run.run(lambda rng: os._exit(1), 3, 0, "")


@pytest.mark.slow
def test_a_cluster_that_loses_every_worker_ends_the_run(monkeypatch):
    monkeypatch.setattr("qrcoverage.validation._simulation._runner._PATIENCE_SECONDS", 0.5)
    with local_cluster(1) as cluster, runner(1, cluster.scheduler_address, False) as run:
        results = run.cluster.map(abs, list(range(1000)))
        next(results)
        cluster.scale(0)
        with pytest.raises(BrokenExecutor, match="lost all its workers"):
            list(results)


@pytest.mark.slow
def test_a_trial_that_times_out_ends_the_run_and_leaves_its_checkpoint_whole(tmp_path):
    def trial(rng):
        if (value := rng.random()) > 0.9:
            raise TimeoutError("the trial's own")
        return {"value": value}

    with local_cluster(1) as cluster, runner(1, cluster.scheduler_address, False) as run:
        with pytest.raises(TimeoutError, match="the trial's own"):
            run.run(trial, 200, 0, "", tmp_path / "run.jsonl")
        assert len(run.run(lambda rng: {"value": 0}, 200, 0, "", tmp_path / "run.jsonl")) == 200


@pytest.mark.parametrize("how", ["kill", "terminate"])
def test_a_lost_scheduler_ends_the_run(how, tmp_path):
    script = (
        "import time; from distributed import LocalCluster; "
        "c = LocalCluster(n_workers=1, processes=False, protocol='tcp', host='127.0.0.1', dashboard_address=None); "
        "print(c.scheduler_address, flush=True); time.sleep(300)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as process:
        try:
            with pytest.raises(BrokenExecutor, match=r"Dask scheduler.*checkpoint"):  # noqa: PT012, SIM117
                with runner(1, process.stdout.readline().strip(), False) as run:
                    for _ in run.cluster.map(abs, list(range(1000))):
                        getattr(process, how)()
        finally:
            process.kill()
