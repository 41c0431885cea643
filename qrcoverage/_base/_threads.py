"""Threads: our own for independent pieces of work, and those of BLAS."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

from qrcoverage._base._arguments import integer
from qrcoverage._base._progress import ProgressBar
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._warnings import ExplainedWarning, deferred, emit

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def in_threads(
    work: Callable[[_Item], _Result], items: Sequence[_Item], n_jobs: int | None, label: str, progress: bool | None
) -> list[_Result]:
    """Return `work` of each item, in order. `n_jobs` reads as in scikit-learn: None is 1, and −1 is every core."""
    if n_jobs is not None and integer("n_jobs", n_jobs, minimum=-(2**31)) == 0:
        raise InvalidValueError("must be a number of threads, or -1 for every core, got 0", argument="n_jobs")
    if len(items) == 1 and progress is None:
        return [work(items[0])]
    from joblib import effective_n_jobs

    done, threads = [], min(effective_n_jobs(n_jobs), len(items))
    with ProgressBar(len(items), label, progress) as bar:
        for result in _threaded(work, items, threads) if threads > 1 else map(work, items):
            done.append(result)
            bar.update()
    return done


def _threaded(work: Callable[[_Item], _Result], items: Sequence[_Item], threads: int) -> Iterator[_Result]:
    """Yield the results as if the caller had done the work: with its settings, and with the warnings raised in it."""
    sklearn = sys.modules.get("sklearn")
    settings = sklearn.get_config() if sklearn else {}  # scikit-learn keeps these for each thread

    def run(item: _Item) -> tuple[_Result, list[ExplainedWarning]]:
        with sklearn.config_context(**settings) if sklearn else nullcontext(), deferred() as raised:
            return work(item), raised

    filters, pool = warnings.filters, ThreadPoolExecutor(threads)
    raised: list[ExplainedWarning] = []
    try:
        for future in [pool.submit(copy_context().run, run, item) for item in items]:
            result, own = future.result()
            raised += own
            yield result
    finally:
        pool.shutdown(cancel_futures=True)
        # Libraries swap the filters in `catch_warnings`, and threads that overlap there leave a temporary set behind.
        warnings.filters = filters
    for warning in raised:
        emit(warning)


class _OneBlasThread:
    """Holds BLAS to one thread while any holder in this process runs.

    NumPy and SciPy each bring a pool of threads, and a loop that calls both in turn runs up to ten times slower with
    them than without. One thread also keeps workers from oversubscribing the cores, and makes the rounding the same for
    any number of them. The limit belongs to the process, so threads share it, and the last one out restores it.
    """

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limit.restore_original_limits()


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


one_blas_thread = _OneBlasThread().held
