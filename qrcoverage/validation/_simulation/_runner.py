"""Run numbered trials, here or on a Dask cluster. Results do not depend on who runs them, or in how many sittings."""

import os
import time
from asyncio import CancelledError
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError as FutureCancelled
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, TypeAlias, TypeVar

import joblib
import numpy as np

from qrcoverage._base._arguments import brief, integer
from qrcoverage._base._refusals import InvalidValueError, warn
from qrcoverage._base._running import ProgressBar, one_blas_thread
from qrcoverage.model import QRCoverageWarning
from ._checkpoint import Checkpoint, Values

_Result = TypeVar("_Result")

_CONNECTION_SECONDS = 10  # a scheduler that is up answers within one
_POLL_SECONDS = 1  # between looks at the workers
_PATIENCE_SECONDS = 60  # with no worker at all; one that was killed is back within a few
_TASKS_PER_THREAD = 4  # queued at a time: enough to hide the latency, and few enough that little is lost on a stop
_FEWEST_TASKS = 16  # so that a cluster which grows with its queue has one to see
_RESUME = "a checkpoint keeps the finished trials, and the same call resumes from it"
_ADVICE = "see the workers' logs, which most often show too little memory. A checkpoint keeps the finished trials"

Trial: TypeAlias = Callable[[np.random.Generator], Values]
_BATCH = 64  # trials between checkpoints, for a backend that cannot hand them back one by one


@dataclass(frozen=True)
class Cluster:
    """A connection to a scheduler."""

    client: Any

    def map(self, function: Callable[[int], _Result], numbers: list[int]) -> Iterator[_Result]:
        """Yield `function` of each number, in the order in which they end."""
        # The function may hold a data set. As a task of its own it is sent once, and is made again if a worker dies.
        with self._watched():
            shared = self.client.submit(_keep, function, pure=False)
        waiting, running = iter(numbers), set[Any]()
        threads, last_seen, has_warned = self._threads(), time.monotonic(), False
        had_workers = threads > 0
        try:
            while True:
                room = max(max(_TASKS_PER_THREAD * threads, _FEWEST_TASKS) - len(running), 0)
                with self._watched():
                    running |= {self.client.submit(_apply, shared, k, pure=False) for k in islice(waiting, room)}
                if not running:
                    return
                for future, result in self._ended(running):
                    running.remove(future)
                    yield result
                if threads := self._threads():
                    last_seen, had_workers = time.monotonic(), True
                elif time.monotonic() - last_seen > _PATIENCE_SECONDS and had_workers:
                    raise BrokenExecutor(f"the cluster has lost all its workers; {_ADVICE}")
                elif time.monotonic() - last_seen > _PATIENCE_SECONDS and not has_warned:
                    warn("the cluster has no workers yet, and the trials are waiting for one", QRCoverageWarning)
                    has_warned = True
        finally:
            with suppress(BrokenExecutor), self._watched():
                self.client.cancel([shared, *running])

    def _ended(self, running: set[Any]) -> Iterator[tuple[Any, Any]]:
        """Wait a moment, and yield the futures that have ended with their results. Then raise the error of a trial."""
        from distributed import KilledWorker, wait

        with self._watched(), suppress(TimeoutError), self.client.as_current():
            wait(running, _POLL_SECONDS, "FIRST_COMPLETED")  # type: ignore[no-untyped-call]
        for future in [future for future in running if future.status == "finished"]:
            fetched = []
            # `future.result` would wait for good if the last worker took the result with it.
            with self._watched(), suppress(TimeoutError):
                fetched.append(self.client.sync(_fetch, future, callback_timeout=_PATIENCE_SECONDS))
            yield from ((future, result) for result in fetched)
        for future in running:
            if future.status == "cancelled":
                raise BrokenExecutor(f"the Dask scheduler has gone or has cancelled the trials; {_RESUME}")
            if future.status == "error":
                error = future.exception()
                if isinstance(error, KilledWorker):
                    raise BrokenExecutor(f"a trial keeps killing its Dask worker; {_ADVICE}") from error
                error.add_note(f"A trial raised this on a Dask worker; {_RESUME}.")
                raise error.with_traceback(future.traceback())

    def _threads(self) -> int:
        async def ask() -> Any:
            return await self.client.scheduler.ncores_running()

        with self._watched():
            return int(sum(self.client.sync(ask, callback_timeout=_PATIENCE_SECONDS).values()))

    @contextmanager
    def _watched(self) -> Iterator[None]:
        """Turn the many ways in which a call to a lost scheduler fails into one error."""
        try:
            yield
        except (Exception, CancelledError) as error:
            if self.client.status == "running" and not isinstance(error, OSError | CancelledError | FutureCancelled):
                raise
            raise BrokenExecutor(f"the connection to the Dask scheduler was lost; {_RESUME}") from error


async def _fetch(future: Any) -> Any:
    return await future


def _keep(function: Callable[[int], _Result]) -> Callable[[int], _Result]:
    return function


def _apply(function: Callable[[int], _Result], number: int) -> _Result:
    return function(number)


@contextmanager
def connect(scheduler: str) -> Iterator[Cluster]:
    """Yield the cluster whose scheduler is at this address. A client that the user has open stays the default."""
    try:
        from distributed import Client
    except ImportError:
        raise InvalidValueError("needs Dask: install qrcoverage with its 'dask' extra", argument="scheduler") from None
    try:
        client = Client(scheduler, timeout=_CONNECTION_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answered at {brief(scheduler)}: {error}") from None
    with client:
        yield Cluster(client)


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
        store = None
        if checkpoint is not None:
            store = Checkpoint(checkpoint, {**(settings or {}), "seed": seed}, partial(self._results, trial, seed))
        finished = {} if store is None else store.finished
        pending = [k for k in range(count) if k not in finished]
        bar = ProgressBar(count, label, self.progress, done=count - len(pending))
        # This thread takes the limit, so that it does not end with the first trial of a worker thread.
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
