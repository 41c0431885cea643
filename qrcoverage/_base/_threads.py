"""Independent pieces of work, on threads and with a progress bar."""

from collections.abc import Callable, Sequence
from contextvars import copy_context
from typing import TypeVar

from qrcoverage._base._arguments import integer
from qrcoverage._base._progress import progress_bar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def in_threads(
    work: Callable[[_Item], _Result], items: Sequence[_Item], n_jobs: int | None, label: str, progress: bool | None
) -> list[_Result]:
    """Return `work` of each item, in order. `n_jobs` reads as in scikit-learn: None is 1, and −1 is every core."""
    from joblib import Parallel, delayed, effective_n_jobs

    if n_jobs is not None and integer("n_jobs", n_jobs, minimum=-(2**31)) == 0:
        raise ValueError("n_jobs must be None, a number of threads, or -1 for every core, got 0")
    if (threads := min(effective_n_jobs(n_jobs), len(items))) > 1:
        calls = [delayed(copy_context().run)(work, item) for item in items]
        results = Parallel(threads, backend="threading", return_as="generator")(calls)
    else:
        results = map(work, items)
    done = []
    with progress_bar(len(items), label, progress) as bar:
        for result in results:
            done.append(result)
            bar.update()
    return done
