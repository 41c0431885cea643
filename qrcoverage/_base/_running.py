"""Large work: the memory that it may hold, its progress bars, our threads for its pieces, and those of BLAS."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar, copy_context
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, Self, TypeVar

from ._arguments import integer
from ._refusals import ExplainedWarning, InvalidValueError, deferred, emit

_BLOCK = 40_000  # entries in one array of components: small enough to stay in cache
_FEWEST_ENTRIES = 8  # a point has about this many arrays of its own, even with a single component
_COPIES_OF_X, _VECTORS, _SQUARES = 4, 20, 8  # the float64 arrays of each size that a fit holds at its peak
_GIB = 2**30
_ASSUMED_LIMIT = 64 * _GIB

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_DELAY = 1.0  # seconds of work before a bar appears by default
_innermost: ContextVar["ProgressBar | None"] = ContextVar("innermost", default=None)
_is_on = os.environ.get("QRCOVERAGE_PROGRESS") != "0"

_Item = TypeVar("_Item")
_blas_lock = threading.Lock()


def blocks(points: int, entries_per_point: int) -> list[slice]:
    """Split `points` into runs whose entries fit in a modest array."""
    length = max(_BLOCK // max(entries_per_point, _FEWEST_ENTRIES), 1)
    return [slice(start, start + length) for start in range(0, points, length)]


def require_memory(n: int, d: int, order: int) -> None:
    """Refuse a problem whose working arrays, with square matrices of the given order, would exceed the memory."""
    needed = 8 * (_COPIES_OF_X * n * d + _VECTORS * (n + d) + _SQUARES * order**2)
    limit = memory_limit()
    if needed > (limit or _ASSUMED_LIMIT):
        whose = "that this process may use" if limit else "that is assumed, since the system does not tell its memory"
        raise MemoryError(
            f"X of shape ({n}, {d}) needs about {needed / _GIB:,.1f} GiB, because the solver works on dense arrays, "
            f"and the limit is the {(limit or _ASSUMED_LIMIT) / _GIB:,.1f} GiB {whose}; use fewer rows or columns"
        )


@cache
def memory_limit() -> int | None:
    """Return the bytes of physical memory, or the limit of a container or a job if less. None if neither is known."""
    limits = list(cgroup_limits(Path("/")))
    try:
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        with suppress(ImportError):
            import psutil

            limits.append(psutil.virtual_memory().total)
    return min((limit for limit in limits if limit > 0), default=None)


def cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the memory limits of this process's control group and of each one above it, for cgroup v1 and v2."""
    groups = []
    with suppress(OSError):
        groups = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(next((group[-1] for group in groups if controller in group[1].split(",")), "/").lstrip("/"))
        # In a container the mount starts at the container's own group, so the lower parts of the path may be absent.
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):  # no limit is written "max"
                yield int((root / "sys/fs/cgroup" / controller / group / file).read_text())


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


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread.

    NumPy and SciPy each bring a pool of threads, and a loop that calls both in turn runs up to ten times slower with
    them than without. One thread also keeps workers from oversubscribing the cores, and makes the rounding the same for
    any number of them.

    The limit usually belongs to the whole process, and threadpoolctl lets only the thread that set it change it. So a
    thread that finds a limit in force takes none: it would later restore that limit, and for good.
    """
    limit = ExitStack()
    try:
        with _blas_lock:
            if not _has_one_thread():
                limit.enter_context(_blas().limit(limits=1))
                if not _has_one_thread():  # another thread is in control
                    limit.close()
        yield
    finally:
        with _blas_lock:
            limit.close()


def _has_one_thread() -> bool:
    return all(library.num_threads in (1, None) for library in _blas().lib_controllers)


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
