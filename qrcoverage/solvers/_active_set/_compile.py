"""The one place that touches Numba."""

import hashlib
import multiprocessing
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from qrcoverage._base._running import announce

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


class _Notice(event.Listener):
    """Says once why the first fit is slow. Numba calls it when it compiles, and not when it loads from its cache."""

    def __init__(self) -> None:
        self.functions: set[object] = set()
        self._is_due = True

    def on_start(self, compilation: Any) -> None:
        if self._is_due and getattr(compilation.data["dispatcher"], "py_func", None) in self.functions:
            self._is_due = False
            if multiprocessing.parent_process() is None:  # or else each worker would say it
                announce("qrcoverage: compiling the solver, which takes about ten seconds. Later sessions reuse it.")

    def on_end(self, compilation: Any) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)  # type: ignore[no-untyped-call]


def compiled(function: _Function) -> _Function:
    """Compile `function` at its first call, and keep the machine code on disk if that can be done."""
    plain = numba.njit(fastmath=False, **_OPTIONS)(function)
    _notice.functions.add(function)
    try:
        # Numba notices a change only in the file of `function`, and not in those of its helpers. It names the cache
        # after the function, so the name is made to change with any of them.
        function.__qualname__ += f"_{_source_digest()}"
        cached = numba.njit(cache=True, fastmath=False, **_OPTIONS)(function)
    except (RuntimeError, OSError):
        return cast(_Function, plain)
    chosen = cached

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal chosen
        try:
            return chosen(*arguments)
        except Exception as error:
            # A damaged cache can raise nearly anything, and does so before the function has touched its arguments.
            if chosen is plain or isinstance(error, MemoryError):
                raise
        with suppress(Exception):
            if not cached.signatures:
                cached.recompile()  # with nothing compiled yet, this only empties the cache
            return cached(*arguments)
        chosen = plain
        return plain(*arguments)

    return cast(_Function, call)


@cache
def _source_digest() -> str:
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def compiled_helper(function: _Function) -> _Function:
    """Compile a function that only compiled code calls, which is quicker without an entry point for Python.

    Its sums may be reordered, so that they can use vector instructions. Infinities and NaN keep their meaning. It is
    always inlined: otherwise the process that compiles it calls one ordering of a sum and the cache holds another, and
    the last digits depend on which process ran.
    """
    options: dict[str, Any] = {"no_cpython_wrapper": True, "forceinline": True, "fastmath": {"reassoc", "contract"}}
    return cast(_Function, numba.njit(**_OPTIONS, **options)(function))


def compiled_step(function: _Function) -> _Function:
    """Compile a function as part of its one compiled caller.

    A `compiled_helper` is optimised by itself and again in each caller above it, so nested ones are slow to compile.
    The sums of a step keep their order, and so its long loops belong in helpers.
    """
    return cast(_Function, numba.njit(inline="always")(function))
