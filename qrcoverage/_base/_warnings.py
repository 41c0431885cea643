"""Raising warnings at the user's own line, and ignoring some without touching other threads."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import FrameType

_PACKAGE = __name__.partition(".")[0]


def warn(message: str, category: type[Warning]) -> None:
    """Warn, naming the nearest line that is outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


_ignoring: ContextVar[tuple[type, ...]] = ContextVar("ignoring", default=())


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
