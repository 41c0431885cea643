"""Long work: its progress bars on standard error, our threads for its independent pieces, and those of BLAS."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache, wraps
from typing import Any, ParamSpec, Self, TypeVar

from qrcoverage._base._arguments import integer
from qrcoverage._base._refusals import ExplainedWarning, InvalidValueError, deferred, emit

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_DELAY = 1.0  # seconds of work before a bar appears by default
_innermost: ContextVar["ProgressBar | None"] = ContextVar("innermost", default=None)
_is_on = os.environ.get("QRCOVERAGE_PROGRESS") != "0"

_Item = TypeVar("_Item")


def show_progress(shown: bool) -> None:
    """Turn the progress bars that appear by themselves on or off, for the whole process.

    Work that takes over a second shows a bar in a terminal or a notebook. `QRCOVERAGE_PROGRESS=0` in the environment
    turns that off too. An explicit `progress=True` still shows one.
    """
    global _is_on
    _is_on = bool(shown)


class ProgressBar:
    """A bar that costs next to nothing until it appears, so that the quickest calls can have one too.

    Args:
        total: The number of pieces of work, or None to count the calls to `beat`.
        label: What the pieces are.
        progress: True to show it at once, False never, and None after a second in a terminal or a notebook. A bar
            that is turned off turns off those within it.
        done: The pieces that are done already.
    """

    def __init__(self, total: int | None, label: str, progress: bool | None, done: int = 0) -> None:
        outer = _innermost.get()
        self.total, self._label, self._done, self._start = total, label, done, time.monotonic()
        self._is_off: bool = bool(outer and outer._is_off) if progress is None else not progress
        self._is_waiting = not self._is_off and sys.stderr is not None
        self._shown: Any = None
        if progress and self._is_waiting:
            self._appear()

    def update(self, count: int = 1) -> None:
        """Count some work as done."""
        self._done += count
        if self._shown is not None:
            self._shown.total = self.total
            self._shown.update(count)
        elif self._is_waiting and time.monotonic() - self._start > _DELAY:
            self._is_waiting = False
            if _is_watched():
                self._appear()

    def _appear(self) -> None:
        from tqdm import tqdm

        self._shown = tqdm(total=self.total, initial=self._done, desc=self._label, leave=False, miniters=0)

    def __enter__(self) -> Self:
        self._token = _innermost.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _innermost.reset(self._token)
        self._vanish()

    def _vanish(self) -> None:
        if self._shown is not None:
            self._shown.close()
            self._shown, self._is_waiting, self._start = None, True, time.monotonic()


def beat() -> None:
    """Show a sign of life on the bar of whichever caller has one."""
    if (bar := _innermost.get()) is not None:
        bar.update(bar.total is None)


def announce(notice: str) -> None:
    """Explain a wait in one line, where a bar would appear by itself."""
    if _is_watched():
        clear_bar()
        print(notice, file=sys.stderr, flush=True)


def _is_watched() -> bool:
    return _is_on and sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


def clear_bar() -> None:
    """Make way for a line of text. The bar comes back if the work goes on."""
    if (bar := _innermost.get()) is not None:
        bar._vanish()


def shows_progress(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Give a function whose length is not known a bar of its own, unless its caller has one."""

    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        if _innermost.get() is not None:
            return function(*arguments, **keywords)
        with ProgressBar(None, function.__name__, None):
            return function(*arguments, **keywords)

    return call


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
