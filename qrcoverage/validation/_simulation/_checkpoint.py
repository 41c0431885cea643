"""The checkpoint file: JSON Lines, with one header and then one record for each finished trial.

    {"format": "qrcoverage-trials", "version": 1, "settings": {...}}
    {"trial": 0, "values": {...}}

A record counts once its newline is written, so a run that is killed loses at most the line that it was writing.

The settings hold a fingerprint of each penalty, law and estimator. What the user gave as numbers is hashed. What a
library computes is stored as numbers, since its last digits change from one version to the next. No
fingerprint can describe a user's code, so some stored trials are run again and compared.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from qrcoverage._base._arguments import Array, brief
from qrcoverage._base._refusals import InvalidValueError, warn
from qrcoverage.model import Penalty, QRCoverageWarning
from qrcoverage.model._law import Law
from qrcoverage.model._penalties import closed_form

FORMAT, VERSION = "qrcoverage-trials", 1

Values: TypeAlias = dict[str, Any]
_LONGEST_HEADER = 1_000_000  # bytes; so that a large file of another kind is not read whole

# The points and levels below are part of the checkpoint format, and cannot change within a version of it.
_AGREEMENT = 1e-8
_WITHOUT_EFFECT = ("n_jobs", "progress", "verbose")  # settings of an estimator that do not change its result
_LABEL_LENGTH = 6  # hexadecimal digits, which tell the arrays of one study apart
_KNOWN_PACKAGES = ("qrcoverage", "sklearn")  # their estimators depend on nothing but their settings
_OPEN = "<code>"  # stands for a part that only its results can identify
_CHECKED_TRIALS = 3
_SAME_RESULT = 1e-6  # relative: another machine rounds differently, and an iterative solver stops a little elsewhere

Rerun: TypeAlias = Callable[[list[int]], Iterable[tuple[int, Values]]]


class Checkpoint:
    """A checkpoint for one run. Opening it changes nothing until the whole file is known to belong to that run."""

    def __init__(self, path: str | os.PathLike[str], settings: Mapping[str, Any], rerun: Rerun) -> None:
        self.path = Path(path).expanduser()
        self._header = _line({"format": FORMAT, "version": VERSION, "settings": settings})
        self.finished: dict[int, Values] = {}
        whole_lines = self._read() if self.path.exists() else 0
        self._check_trials(rerun)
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

    def _check_trials(self, rerun: Rerun) -> None:
        """Run a few stored trials again, unless the settings describe an exact fit, which no release can change."""
        settings, stored = json.loads(self._header)["settings"], sorted(self.finished)
        if not stored or not (_is_open(settings) or "estimator" in settings):
            return
        chosen = sorted({stored[round(place)] for place in np.linspace(0, len(stored) - 1, _CHECKED_TRIALS)})
        changed = {k: values for k, values in rerun(chosen) if not _same_result(values, self.finished[k])}
        if not changed:
            return
        k = min(changed)
        if not _same_result(changed[k], dict(rerun([k]))[k]):
            doubt = "may be from another experiment: a trial gives a new result each time, so that cannot be checked"
            remedy = "seed the estimator"
        elif _is_open(settings):
            raise self._refusal(f"was made with other settings or other code: trial {k} now gives another result")
        else:
            doubt = f"is from another release of the estimator or of a library: trial {k} now gives another result"
            remedy = "name another file to run them all again"
        warn(f"checkpoint {self.path} {doubt}. Its trials are kept", QRCoverageWarning, remedies=[remedy])

    def _refusal(self, reason: str, remedy: str = "name another file") -> InvalidValueError:
        return InvalidValueError(f"checkpoint {self.path} {reason}", remedies=[f"it was left untouched, so {remedy}"])


def _line(record: Mapping[str, Any]) -> bytes:
    return json.dumps(record, default=lambda array: array.tolist()).encode() + b"\n"


def penalty_fingerprint(penalty: Penalty) -> dict[str, Any]:
    """Return the strengths of a built-in penalty, or else how far its prox moves some fixed points."""
    strengths = closed_form(penalty)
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
    """Return the class and the plain settings of an estimator. Whatever may hold a user's code is left open."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float | np.generic):
        return str(value)  # since a NaN would not equal itself
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [list(value.shape), digest(value.tobytes())]
    if isinstance(value, list | tuple):
        return [estimator_fingerprint(item) for item in value]
    if isinstance(value, dict):
        return {str(name): estimator_fingerprint(item) for name, item in value.items() if name not in _WITHOUT_EFFECT}
    if isinstance(value, Penalty) and closed_form(value) is not None:
        return penalty_fingerprint(value)
    if hasattr(value, "get_params") and not isinstance(value, type):
        package = type(value).__module__.partition(".")[0]
        name = f"{package}.{type(value).__qualname__}" if package in _KNOWN_PACKAGES else _OPEN
        return [name, estimator_fingerprint(value.get_params(deep=False))]
    return _OPEN


def _is_open(setting: Any) -> bool:
    """Tell whether a setting involves a user's code, in an estimator or in a penalty."""
    if isinstance(setting, dict):
        return list(setting) == ["prox"] or _is_open(list(setting.values()))
    return any(map(_is_open, setting)) if isinstance(setting, list) else bool(setting == _OPEN)


def _same_result(first: Values, second: Values) -> bool:
    scores = [[values.get(name, 0) for name in ("coverage", "length")] for values in (first, second)]
    return bool(np.allclose(scores[0], scores[1], rtol=_SAME_RESULT, atol=0, equal_nan=True))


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
    """Tell whether two settings may be the same. Quantiles and a prox may differ in the ninth digit."""
    if wanted == _OPEN:
        return True
    if isinstance(stored, list) and isinstance(wanted, list):
        return len(stored) == len(wanted) and all(map(matches, stored, wanted))
    if not (isinstance(stored, dict) and isinstance(wanted, dict) and stored.keys() == wanted.keys()):
        return bool(stored == wanted)
    if list(wanted) in (["quantiles"], ["prox"]):
        a, b = np.array([*stored.values()]), np.array([*wanted.values()])
        return a.shape == b.shape and np.allclose(a, b, rtol=_AGREEMENT, atol=_AGREEMENT * np.median(np.abs(b)))
    return all(matches(stored[key], wanted[key]) for key in wanted)
