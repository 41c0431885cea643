"""The checkpoint file: JSON Lines, with one header and then one record for each finished trial.

    {"format": "qrcoverage-trials", "version": 1, "settings": {...}}
    {"trial": 0, "values": {...}}

A record counts once its newline is written, so a run that is killed loses at most the line that it was writing.

The settings hold a fingerprint of each penalty, law and estimator. What the user gave as numbers is hashed. What a
library computes is stored as numbers, since its last digits change from one version to the next.
"""

import hashlib
import inspect
import json
import os
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any, TypeAlias

import numpy as np

from qrcoverage._base._arguments import Array, brief
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage.model import Penalty
from qrcoverage.model._law import Law

FORMAT, VERSION = "qrcoverage-trials", 1

Values: TypeAlias = dict[str, Any]
_LONGEST_HEADER = 1_000_000  # bytes; so that a large file of another kind is not read whole

# The points and levels below are part of the checkpoint format, and cannot change within a version of it.
_AGREEMENT = 1e-8
_WITHOUT_EFFECT = ("n_jobs", "progress", "verbose")  # settings of an estimator that do not change its result
_LABEL_LENGTH = 6  # hexadecimal digits, which tell the arrays of one study apart


class Checkpoint:
    """A checkpoint for one run. Opening it changes nothing until the whole file is known to belong to that run."""

    def __init__(self, path: str | os.PathLike[str], settings: Mapping[str, Any]) -> None:
        self.path = Path(path).expanduser()
        self._header = _line({"format": FORMAT, "version": VERSION, "settings": settings})
        self.finished: dict[int, Values] = {}
        whole_lines = self._read() if self.path.exists() else 0
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if not whole_lines:
            self.path.write_bytes(self._header)
        elif whole_lines < self.path.stat().st_size:
            os.truncate(self.path, whole_lines)

    def append(self, trial: int, values: Values) -> None:
        """Record one finished trial."""
        with self.path.open("ab") as file:
            file.write(_line({"trial": trial, "values": values}))

    def _read(self) -> int:
        """Load the finished trials, and return the number of bytes in whole lines."""
        with self.path.open("rb") as file:
            first = file.readline(_LONGEST_HEADER)
            if not first.endswith(b"\n") and self._header.startswith(first):
                return 0
            self._check_header(first)
            length = len(first)
            for number, line in enumerate(file, 2):
                if not line.endswith(b"\n"):
                    break
                length += len(line)
                if not line.strip():
                    continue
                try:
                    record = json.loads(line)
                    values = {key: np.array(v) if isinstance(v, list) else v for key, v in record["values"].items()}
                    self.finished[int(record["trial"])] = values
                except (ValueError, KeyError, TypeError, AttributeError):
                    raise self._refusal(
                        f"is damaged at line {number}", "delete that line to run its trial again"
                    ) from None
        return length

    def _check_header(self, line: bytes) -> None:
        try:
            header = json.loads(line)
            name, version, stored = header["format"], header["version"], dict(header.get("settings", {}))
        except (ValueError, KeyError, TypeError):
            name = None
        if name != FORMAT or not line.endswith(b"\n"):
            raise self._refusal("is not a qrcoverage checkpoint")
        if version != VERSION:
            raise self._refusal(f"has format version {version}, and this release reads {VERSION}", "upgrade qrcoverage")
        wanted = json.loads(self._header)["settings"]
        for key in {**wanted, **stored}:
            if not matches(stored.get(key), wanted.get(key)):
                there, here = brief(stored.get(key)), brief(wanted.get(key))
                raise self._refusal(f"was made with other settings: {key} is {there} there and {here} here")

    def _refusal(self, reason: str, remedy: str = "name another file") -> InvalidValueError:
        return InvalidValueError(f"checkpoint {self.path} {reason}", remedies=[f"it was left untouched, so {remedy}"])


def _line(record: Mapping[str, Any]) -> bytes:
    return json.dumps(record, default=lambda array: array.tolist()).encode() + b"\n"


def penalty_fingerprint(penalty: Penalty) -> dict[str, Any]:
    """Return the strengths of a built-in penalty, or else how far its prox moves some fixed points."""
    strengths = penalty.strengths()
    if strengths is not None:
        return {"l1": float(strengths[0]), "l2": float(strengths[1])}
    x, step = np.broadcast_arrays(np.sinh(np.linspace(-6, 6, 20))[:, None], np.array([0.1, 1e3]))
    return {"prox": (x - penalty.prox(x.copy(), step.copy())).ravel().tolist()}


def law_fingerprint(law: Law) -> dict[str, Any]:
    """Return a digest of the components of a mixture or an array, or else 101 quantiles."""
    if law.exact_mixture is not None:
        return {"mixture": array_fingerprint(np.array(law.exact_mixture))}
    return {"quantiles": law.quantile(np.r_[0.001, np.arange(1, 100) / 100, 0.999]).tolist()}


def estimator_fingerprint(value: Any) -> Any:
    """Return the class and the settings of an estimator, with the code of any function or class that is the user's."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float | np.generic):
        return str(value)  # since a NaN would not equal itself
    if isinstance(value, np.ndarray):
        return (
            estimator_fingerprint(value.tolist())
            if value.dtype == object
            else [list(value.shape), digest(value.tobytes())]
        )
    if isinstance(value, list | tuple):
        return [estimator_fingerprint(item) for item in value]
    if isinstance(value, dict):
        return {str(name): estimator_fingerprint(item) for name, item in value.items() if name not in _WITHOUT_EFFECT}
    if isinstance(value, Penalty):
        return (
            penalty_fingerprint(value)
            if value.strengths() is not None
            else [_code_of(type(value)), estimator_fingerprint(vars(value))]
        )
    if isinstance(value, partial):
        return estimator_fingerprint([value.func, value.args, value.keywords])
    if isinstance(value, np.random.RandomState):
        return estimator_fingerprint(value.get_state())
    if inspect.isfunction(value):
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        return [_code_of(value), estimator_fingerprint([value.__defaults__, *(c for c in captured if c is not value)])]
    if isinstance(value, type):
        return _code_of(value)
    if hasattr(value, "get_params"):
        return [_code_of(type(value)), estimator_fingerprint(value.get_params(deep=False))]
    if hasattr(value, "fit") or hasattr(value, "split"):
        return [_code_of(type(value)), estimator_fingerprint(vars(value))]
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


def array_fingerprint(values: Array) -> str:
    """Return a digest of an array of the user's."""
    return digest(np.ascontiguousarray(values, dtype="<f8").tobytes())


def short_label(values: Array) -> str:
    """Return a few characters that stand for an array in a table or a legend."""
    return f"#{array_fingerprint(values)[:_LABEL_LENGTH]}"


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
