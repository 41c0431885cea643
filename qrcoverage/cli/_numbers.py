"""Read numbers as people type them: 0.9, 90%, 0,9, 1e4 or 10,000."""

import math
import re
from contextlib import suppress

import numpy as np
from typer import BadParameter

from qrcoverage._base import Array, InvalidValueError
from qrcoverage.asymptotics._internal import MAX_POINTS

_GROUPED = re.compile(r"[1-9]\d{0,2}([,_ '])\d{3}(\1\d{3})*")
_POINT_OR_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_DIGITS = 15  # a float holds this many, so rounding to them makes 0.07 of 7% and gives a range round entries


def number(text: str | float) -> float:
    """Read one finite number, which may have a decimal comma or a percent sign."""
    typed = str(text).strip().replace("−", "-")
    bare = typed.removesuffix("%")
    if "," in bare and bare == typed and _POINT_OR_THOUSANDS.fullmatch(bare):
        raise BadParameter(f"{text!r} may mean {bare.replace(',', '.')} or {bare.replace(',', '')}; write one of those")
    try:
        value = float(bare.replace(",", "."))
    except ValueError:
        raise BadParameter(f"it must be one number, such as 0.9 or 90%, got {text!r}") from None
    if not math.isfinite(value):
        raise BadParameter(f"it must be finite, got {text!r}")
    return value if bare == typed else float(f"{value / 100:.{_DIGITS}g}")


def strength(text: str | float) -> float:
    """Read a number that is not negative."""
    if (value := number(text)) < 0:
        raise BadParameter(f"it must be at least 0, got {text!r}")
    return value


def count(text: str | int) -> int:
    """Read a whole number, which may have an exponent or separators between its thousands."""
    typed = str(text).strip()
    if _GROUPED.fullmatch(typed):
        return int(re.sub(r"\D", "", typed))
    with suppress(ValueError):
        return int(typed)
    with suppress(ValueError):
        if float(typed).is_integer() and not _POINT_OR_THOUSANDS.fullmatch(typed):
            return int(float(typed))
    raise BadParameter(f"it must be a whole number, such as 10000 or 1e4, got {text!r}")


def grid(option: str, text: str) -> Array:
    """Read a list such as 0.8,0.9, in which an item may be a range START:STOP:COUNT."""
    values = []
    try:
        for item in text.split(","):
            if ":" not in item:
                values.append(number(item))
                continue
            start, stop, steps = item.split(":")
            if not 1 <= count(steps) <= MAX_POINTS:
                raise ValueError
            values += [float(f"{x:.{_DIGITS}g}") for x in np.linspace(number(start), number(stop), count(steps))]
    except (ValueError, BadParameter):
        raise InvalidValueError(
            f"{option} must be numbers such as 0.8,0.9 or a range START:STOP:COUNT with a COUNT from 1 to "
            f"{MAX_POINTS:,}, got {text!r}"
        ) from None
    return np.array(values)
