"""Run trials on a Dask cluster, and notice when they cannot end."""

import time
from asyncio import CancelledError
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError as FutureCancelled
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from qrcoverage._base import InvalidValueError, brief, warn
from qrcoverage.model import QRCoverageWarning

_Result = TypeVar("_Result")

_CONNECTION_SECONDS = 10  # a scheduler that is up answers within one
_POLL_SECONDS = 1  # between looks at the workers
_PATIENCE_SECONDS = 60  # with no worker at all; one that was killed is back within a few
_TASKS_PER_THREAD = 4  # queued at a time: enough to hide the latency, and few enough that little is lost on a stop
_FEWEST_TASKS = 16  # so that a cluster which grows with its queue has one to see
_RESUME = "a checkpoint keeps the finished trials, and the same call resumes from it"
_ADVICE = "see the workers' logs, which most often show too little memory. A checkpoint keeps the finished trials"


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
