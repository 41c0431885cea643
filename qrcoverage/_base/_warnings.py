"""Raising warnings at the user's own line, and ignoring some without touching other threads."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import FrameType

from qrcoverage._base._refusals import Explained, Remedy

_PACKAGE = __name__.partition(".")[0]
_ignoring: ContextVar[tuple["_InOneContext", ...]] = ContextVar("ignoring", default=())
_deferred: ContextVar[list["ExplainedWarning"] | None] = ContextVar("deferred", default=None)


class ExplainedWarning(Explained, UserWarning):
    """A warning that carries its argument and its remedies as data."""


def warn(
    problem: str,
    category: type[ExplainedWarning],
    *,
    argument: str | None = None,
    remedies: Iterable[Remedy | str] = (),
) -> None:
    """Warn, naming the nearest line that is outside the package. The arguments are those of `Explained`."""
    emit(category(problem, argument=argument, remedies=remedies))


def emit(warning: ExplainedWarning) -> None:
    """Raise a warning now, unless this thread ignores it or is a worker that leaves it to its caller."""
    if any(isinstance(warning, entry.category) for entry in _ignoring.get()):
        return
    if (waiting := _deferred.get()) is not None:
        waiting.append(warning)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (_PACKAGE, "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def deferred() -> Iterator[list[ExplainedWarning]]:
    """Collect the package's warnings in a list, so that the thread which started this one can `emit` them."""
    waiting: list[ExplainedWarning] = []
    token = _deferred.set(waiting)
    try:
        yield waiting
    finally:
        _deferred.reset(token)


@contextmanager
def once_each() -> Iterator[None]:
    """Raise the package's warnings at the end of the block, leaving out repeats of the same message."""
    with deferred() as waiting:
        yield
    for warning in {(type(warning), str(warning)): warning for warning in waiting}.values():
        emit(warning)


class _InOneContext(type):
    """Makes a filter's category match only the warnings of the code that asked for it."""

    category: type[Warning]

    def __subclasscheck__(cls, raised: type) -> bool:
        return cls in _ignoring.get() and issubclass(raised, cls.category)


@contextmanager
def ignored(category: type[Warning]) -> Iterator[None]:
    """Ignore warnings of this category that the calling thread raises, or its workers in `in_threads`.

    `warnings.catch_warnings` swaps the filters of the whole process, and two threads that overlap in it restore each
    other's. This adds one filter, which no other thread can match, and takes that same one out again.
    """
    here = _InOneContext("IgnoredHere", (Warning,), {"category": category})
    entry, filters = ("ignore", None, here, None, 0), warnings.filters
    token = _ignoring.set((*_ignoring.get(), here))
    filters.insert(0, entry)  # type: ignore[attr-defined]
    try:
        yield
    finally:
        _ignoring.reset(token)
        with suppress(ValueError):
            filters.remove(entry)  # type: ignore[attr-defined]
