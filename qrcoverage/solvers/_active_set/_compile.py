"""The one place that touches Numba.

Numba's cache watches only the file of the function that Python calls. After editing a helper in another file, delete
the `*.nbi` files in `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def compiled(function: _Function) -> _Function:
    """Compile `function` at its first call, and keep the machine code on disk if any cache folder is writable."""
    try:
        return cast(_Function, numba.njit(cache=True, fastmath=False, **_OPTIONS)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(fastmath=False, **_OPTIONS)(function))


def compiled_helper(function: _Function) -> _Function:
    """Compile a function that only compiled code calls, which is quicker without an entry point for Python.

    Its sums may be reordered, so that they can use vector instructions. Infinities and NaN keep their meaning.
    """
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "fastmath": {"reassoc", "contract"}}
    return cast(_Function, numba.njit(**options)(function))
