"""Describe a penalty, a law or an estimator in JSON, so that a checkpoint can tell whether it belongs to a run.

What the user gave as numbers is hashed. What a library computes is stored as numbers, since its last digits change from
one version to the next.
"""

import hashlib
import inspect
import re
from functools import partial
from types import CodeType
from typing import Any

import numpy as np

from qrcoverage._base import Array
from qrcoverage.model import Penalty
from qrcoverage.model._internal import Law, MixtureLaw

# The points and levels below are part of the checkpoint format, and cannot change within a version of it.
_AGREEMENT = 1e-8
_WITHOUT_EFFECT = ("n_jobs", "progress", "verbose")  # settings of an estimator that do not change its result
_LABEL_LENGTH = 6  # hexadecimal digits, which tell the arrays of one study apart


def of_penalty(penalty: Penalty) -> dict[str, Any]:
    """Return the strengths of a built-in penalty, or else how far its prox moves some fixed points."""
    strengths = penalty.strengths()
    if strengths is not None:
        return {"l1": float(strengths[0]), "l2": float(strengths[1])}
    x, step = np.broadcast_arrays(np.sinh(np.linspace(-6, 6, 20))[:, None], np.array([0.1, 1e3]))
    return {"prox": (x - penalty.prox(x.copy(), step.copy())).ravel().tolist()}


def of_law(law: Law) -> dict[str, Any]:
    """Return a digest of the components of a mixture or an array, or else 101 quantiles."""
    if isinstance(law, MixtureLaw):
        components = np.array([law.mixture.weights, law.mixture.means, law.mixture.sds], dtype="<f8")
        return {"mixture": digest(components.tobytes())}
    return {"quantiles": law.rough_quantile(np.r_[0.001, np.arange(1, 100) / 100, 0.999]).tolist()}


def of_estimator(value: Any) -> Any:
    """Return the class and the settings of an estimator, with the code of any function or class that is the user's."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float | np.generic):
        return str(value)  # since a NaN would not equal itself
    if isinstance(value, np.ndarray):
        return of_estimator(value.tolist()) if value.dtype == object else [list(value.shape), digest(value.tobytes())]
    if isinstance(value, list | tuple):
        return [of_estimator(item) for item in value]
    if isinstance(value, dict):
        return {str(name): of_estimator(item) for name, item in value.items() if name not in _WITHOUT_EFFECT}
    if isinstance(value, Penalty):
        return (
            of_penalty(value) if value.strengths() is not None else [_code_of(type(value)), of_estimator(vars(value))]
        )
    if isinstance(value, partial):
        return of_estimator([value.func, value.args, value.keywords])
    if isinstance(value, np.random.RandomState):
        return of_estimator(value.get_state())
    if inspect.isfunction(value):
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        return [_code_of(value), of_estimator([value.__defaults__, *(c for c in captured if c is not value)])]
    if isinstance(value, type):
        return _code_of(value)
    if hasattr(value, "get_params"):
        return [_code_of(type(value)), of_estimator(value.get_params(deep=False))]
    if hasattr(value, "fit") or hasattr(value, "split"):
        return [_code_of(type(value)), of_estimator(vars(value))]
    return re.sub(r" at 0x\w+", "", repr(value))


def _code_of(definition: Any) -> str:
    """Name a class or a function. One from a notebook or a script may be edited under that name, so add its code."""
    name = f"{definition.__module__.partition('.')[0]}.{definition.__qualname__}"
    if definition.__module__ != "__main__" and "<" not in name:
        return name
    functions = [part for part in vars(definition).values() if inspect.isfunction(part)] or [definition]
    return f"{name} {digest(b''.join(_bytes_of(f.__code__) for f in functions if inspect.isfunction(f)))}"


def _bytes_of(code: CodeType) -> bytes:
    constants = [c for c in code.co_consts if not isinstance(c, CodeType | frozenset)]  # a set has no fixed order
    inner = [_bytes_of(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
    return b"".join([code.co_code, repr([constants, code.co_names]).encode(), *inner])


def of_array(values: Array) -> str:
    """Return a digest of an array of the user's."""
    return digest(np.ascontiguousarray(values, dtype="<f8").tobytes())


def short_label(values: Array) -> str:
    """Return a few characters that stand for an array in a table or a legend."""
    return f"#{of_array(values)[:_LABEL_LENGTH]}"


def digest(content: bytes) -> str:
    """Return the first 16 hexadecimal digits of the SHA-256 hash."""
    return hashlib.sha256(content).hexdigest()[:16]


def matches(stored: Any, wanted: Any) -> bool:
    """Tell whether two settings are the same: exactly, but quantiles and a prox may differ in the ninth digit."""
    for key in ("quantiles", "prox"):
        if all(isinstance(side, dict) and list(side) == [key] for side in (stored, wanted)):
            a, b = np.array(stored[key]), np.array(wanted[key])
            return a.shape == b.shape and np.allclose(a, b, rtol=_AGREEMENT, atol=_AGREEMENT * np.median(np.abs(b)))
    return bool(stored == wanted)
