"""The checkpoint file: JSON Lines, with one header and then one record for each finished trial.

    {"format": "qrcoverage-trials", "version": 1, "settings": {...}}
    {"trial": 0, "values": {...}}

A record counts once its newline is written, so a run that is killed loses at most the line that it was writing.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from qrcoverage._base import InvalidValueError, brief
from qrcoverage.validation._simulation._fingerprint import matches

FORMAT, VERSION = "qrcoverage-trials", 1

Values: TypeAlias = dict[str, Any]
_LONGEST_HEADER = 1_000_000  # bytes; so that a large file of another kind is not read whole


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
