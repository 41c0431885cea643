"""Errors and warnings that carry the argument at fault and the remedies as data, and the way that warnings are raised.

The command line words them again with its own flags. Any other exception that reaches it is a fault of the package.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import FrameType
from typing import NamedTuple

_PACKAGE = __name__.partition(".")[0]
_ignoring: ContextVar[tuple[_InOneContext, ...]] = ContextVar("ignoring", default=())
_deferred: ContextVar[list[ExplainedWarning] | None] = ContextVar("deferred", default=None)


class Remedy(NamedTuple):
    """Advice that names something of Python's, which the command line replaces by its own word or else leaves out.

    >>> print(Remedy("pass {} to keep the other points", "on_error", "nan"))
    pass on_error='nan' to keep the other points

    Attributes:
        template: The advice, with `{}` where the name goes. Without one, the name only says whom the advice serves.
        name: The argument, function or class that the advice needs.
        value: The value to give to that argument, if the advice has one.
    """

    template: str
    name: str
    value: object = None

    def worded(self, setting: str) -> str:
        """Return the advice with `setting` in the place of the name and its value."""
        return self.template.replace("{}", setting, 1)

    def __str__(self) -> str:
        return self.worded(self.name if self.value is None else f"{self.name}={self.value!r}")


class Explained(Exception):
    """An error or a warning whose message is "ARGUMENT PROBLEM at index INDEX; REMEDY, or REMEDY".

    >>> print(Explained("must be at least 0, got -1", argument="gamma", remedies=["drop the sign"]))
    gamma must be at least 0, got -1; drop the sign

    Attributes:
        problem: What is wrong. If there is an `argument`, this is the rest of a sentence that starts with it.
        argument: The name of the argument at fault, if one is.
        index: The entry of that argument which is at fault, if it is an array.
        remedies: The alternatives that would help. Plain text is advice that every user can follow as it stands.
    """

    def __init__(
        self,
        problem: str = "",
        *,
        argument: str | None = None,
        index: tuple[int, ...] = (),
        remedies: Iterable[Remedy | str] = (),
    ) -> None:
        self.problem, self.argument, self.index, self.remedies = problem, argument, index, tuple(remedies)
        where = f" at index {', '.join(map(str, index))}" if index else ""
        super().__init__(self.worded(argument, str, where))

    @property
    def statement(self) -> str:
        """The message without its remedies."""
        return f"{self.argument} {self.problem}" if self.argument else str(self.problem)

    def worded(self, argument: str | None, advice: Callable[[Remedy], str | None], where: str = "") -> str:
        """Return the message with this name for the argument, and without the remedies for which `advice` is None."""
        statement = f"{argument} {self.problem}" if argument else str(self.problem)
        remedies = [advice(remedy) if isinstance(remedy, Remedy) else remedy for remedy in self.remedies]
        alternatives = ", or ".join(remedy for remedy in remedies if remedy)
        return f"{statement}{where}; {alternatives}" if alternatives else f"{statement}{where}"


class Refusal(Explained):
    """The user's input cannot be used. Each subclass is also the built-in exception that a caller expects."""


class InvalidValueError(Refusal, ValueError):
    """An argument or a file has a value that is not allowed."""


class InvalidTypeError(Refusal, TypeError):
    """An argument has a type that is not allowed."""


class MissingFileError(Refusal, FileNotFoundError):
    """A file that the user must supply is not there."""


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
    """Ignore warnings of this category that the calling thread raises, or its workers in `in_threads`."""
    here = _InOneContext("IgnoredHere", (Warning,), {"category": category})
    token = _ignoring.set((*_ignoring.get(), here))
    # From Python 3.14 each context may have filters of its own, which only `catch_warnings` reaches.
    is_context_aware = getattr(sys.flags, "context_aware_warnings", False)
    try:
        with warnings.catch_warnings(action="ignore", category=category) if is_context_aware else _filtered(here):
            yield
    finally:
        _ignoring.reset(token)


@contextmanager
def _filtered(here: _InOneContext) -> Iterator[None]:
    """Add one filter to those of the process, which no other thread can match, and take that same one out again.

    `warnings.catch_warnings` would swap them all, and two threads that overlap in it restore each other's.
    """
    entry, filters = ("ignore", None, here, None, 0), warnings.filters
    filters.insert(0, entry)  # type: ignore[attr-defined]
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)  # type: ignore[attr-defined]
