"""Run trials on a Dask cluster, and notice when they cannot end."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from qrcoverage._base import brief, warn
from qrcoverage.model import QRCoverageWarning

_Result = TypeVar("_Result")

_CONNECTION_SECONDS = 10
_POLL_SECONDS = 1
_PATIENCE_SECONDS = 60  # with no worker at all; one that was killed is back within a few
_TASKS_PER_THREAD = 4  # queued at a time: enough to hide the latency, and few enough that little is lost on a stop
_FEWEST_TASKS = 16  # so that a cluster which grows with its queue has one to see
_ADVICE = "see the workers' logs, which most often show too little memory. A checkpoint keeps the finished trials"


@dataclass(frozen=True)
class Cluster:
    """A connection to a scheduler."""

    client: Any

    def map(self, function: Callable[[int], _Result], numbers: list[int]) -> Iterator[_Result]:
        """Yield `function` of each number, in the order in which they end."""
        from distributed import KilledWorker, wait

        # The function may hold a data set. As a task of its own it is sent once, and is made again if a worker dies.
        shared = self.client.submit(_keep, function, pure=False)
        waiting, running = iter(numbers), set[Any]()
        threads, last_seen, has_warned = self._threads(), time.monotonic(), False
        had_workers = threads > 0
        try:
            while True:
                room = max(max(_TASKS_PER_THREAD * threads, _FEWEST_TASKS) - len(running), 0)
                running |= {self.client.submit(_apply, shared, k, pure=False) for k in islice(waiting, room)}
                if not running:
                    return
                with suppress(TimeoutError):
                    with self.client.as_current():
                        done = wait(running, _POLL_SECONDS, "FIRST_COMPLETED").done  # type: ignore[no-untyped-call]
                    for future in sorted(done, key=lambda future: future.status != "finished"):
                        # `future.result` would wait for good if the last worker took the result with it.
                        yield self.client.sync(_fetch, future, callback_timeout=_PATIENCE_SECONDS)
                        running.remove(future)
                if threads := self._threads():
                    last_seen, had_workers = time.monotonic(), True
                elif time.monotonic() - last_seen > _PATIENCE_SECONDS and had_workers:
                    raise BrokenExecutor(f"the cluster has lost all its workers; {_ADVICE}")
                elif time.monotonic() - last_seen > _PATIENCE_SECONDS and not has_warned:
                    warn("the cluster has no workers yet, and the trials are waiting for one", QRCoverageWarning)
                    has_warned = True
        except KilledWorker as error:
            raise BrokenExecutor(f"a trial keeps killing its Dask worker; {_ADVICE}") from error
        finally:
            self.client.cancel([shared, *running])

    def _threads(self) -> int:
        return int(sum(self.client.nthreads().values()))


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
        raise ValueError("scheduler needs Dask: install qrcoverage with its 'dask' extra") from None
    try:
        client = Client(scheduler, timeout=_CONNECTION_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ConnectionError(f"no Dask scheduler answered at {brief(scheduler)}: {error}") from None
    with client:
        yield Cluster(client)
