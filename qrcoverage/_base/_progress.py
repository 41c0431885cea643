"""Progress bars, on standard error."""

import os
import sys
import time
from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, Self, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_DELAY = 1.0  # seconds of work before a bar appears by default
_innermost: ContextVar["ProgressBar | None"] = ContextVar("innermost", default=None)
_is_on = os.environ.get("QRCOVERAGE_PROGRESS") != "0"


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
