"""Run numbered trials, so that the results do not depend on who runs them, or in how many sittings."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import joblib
import numpy as np

from qrcoverage._base import InvalidValueError, ProgressBar, integer, one_blas_thread
from qrcoverage.validation._simulation._checkpoint import Checkpoint, Values
from qrcoverage.validation._simulation._cluster import Cluster, connect

Trial: TypeAlias = Callable[[np.random.Generator], Values]
_BATCH = 64  # trials between checkpoints, for a backend that cannot hand them back one by one


@dataclass(frozen=True)
class Runner:
    """How trials are run. `progress=None` shows a bar in a terminal or a notebook, once a run has taken a second."""

    n_jobs: int = 1
    progress: bool | None = None
    cluster: Cluster | None = None

    def __post_init__(self) -> None:
        if integer("n_jobs", self.n_jobs, -1024) == 0:
            raise InvalidValueError("must be a number of workers, or -1 for one on each core, got 0", argument="n_jobs")

    def run(
        self,
        trial: Trial,
        count: int,
        seed: int | tuple[int, ...],
        label: str,
        checkpoint: str | os.PathLike[str] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> list[Values]:
        """Return the values of trials 0 to count − 1. Trial k draws from the k-th child of `seed`."""
        store = None if checkpoint is None else Checkpoint(checkpoint, {**(settings or {}), "seed": seed})
        finished = {} if store is None else store.finished
        pending = [k for k in range(count) if k not in finished]
        bar = ProgressBar(count, label, self.progress, done=count - len(pending))
        # This thread takes the limit too, because a worker thread may not change one that its caller has set.
        with bar, one_blas_thread():
            for k, values in self._results(trial, seed, pending):
                finished[k] = values
                if store is not None:
                    store.append(k, values)
                bar.update()
        return [finished[k] for k in range(count)]

    def _results(self, trial: Trial, seed: int | tuple[int, ...], pending: list[int]) -> Iterator[tuple[int, Values]]:
        if self.cluster is not None:
            yield from self.cluster.map(partial(_seeded, trial, seed), pending)
            return
        call = joblib.delayed(_seeded)
        try:
            parallel, batch = joblib.Parallel(self.n_jobs, return_as="generator"), max(len(pending), 1)
        except ValueError:  # a backend that hands back only whole lists
            parallel, batch = joblib.Parallel(self.n_jobs), _BATCH
        for start in range(0, len(pending), batch):
            yield from parallel(call(trial, seed, k) for k in pending[start : start + batch])


@contextmanager
def runner(n_jobs: int, scheduler: str | None, progress: bool | None) -> Iterator[Runner]:
    """Yield a Runner for this machine, or for the Dask cluster whose scheduler is at the given address."""
    local = Runner(n_jobs, progress)
    if scheduler is None:
        yield local
        return
    with connect(scheduler) as cluster:
        yield replace(local, cluster=cluster)


def _seeded(trial: Trial, seed: int | tuple[int, ...], k: int) -> tuple[int, Values]:
    with one_blas_thread():
        return k, trial(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(k,))))
