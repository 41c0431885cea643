"""Read a column of dates as days since 1970."""

import re

import numpy as np
import pandas as pd

from qrcoverage._base import Array
from qrcoverage._files._number_text import Reading
from qrcoverage._files._sheet import MISSING, Sheet, distinct_cells

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)? ?"
    r"(?:z|utc|gmt|(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d)?)?"
)
# In the last, a is the day and b the month, or the other way round.
_FORMS = [
    re.compile(rf"{date}(?:[ t,]+{_CLOCK})?", re.IGNORECASE)
    for date in (
        r"(?P<y>\d{4})(?P<gap>[-/.])(?P<m>\d\d?)(?P=gap)(?P<d>\d\d?)",
        r"(?P<y>\d{4})-(?P<m>0\d|1[0-2])",
        r"(?P<d>\d\d?)\.(?P<m>\d\d?)\." + _YEAR,
        rf"(?P<d>\d\d?)[-. ]*{_MONTH}[-, ]*{_YEAR}",
        rf"{_MONTH} (?P<d>\d\d?),? (?P<y>\d{{4}})",
        rf"{_MONTH}[- ](?P<y>\d{{4}})",
        rf"(?P<y>\d{{4}})[- ]{_MONTH}",
        r"(?P<a>\d\d?)(?P<gap>[-/])(?P<b>\d\d?)(?P=gap)" + _YEAR,
    )
]
_PARTS = ("y", "m", "d", "a", "b", "hour", "minute", "second", "zone")
_CENTURY_TURN = 69  # a two-digit year from here on is in the 1900s, as in POSIX
_SAMPLE = 200  # distinct cells, of which one must be a date before all are tried


def read_dates(sheet: Sheet, j: int) -> Reading:
    """Read a column. Raise if it does not show whether its days or its months come first."""
    column = sheet.columns[j]
    if column.dtype.kind in "mM":
        moments = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC") if column.dtype.kind == "M" else column
        return Reading(
            np.asarray(moments.to_numpy() / np.timedelta64(1, "D"), dtype=np.float64), np.zeros(len(column), dtype=bool)
        )
    if column.dtype.kind != "O":
        return Reading(np.full(len(column), np.nan), column.notna().to_numpy())
    codes, texts = distinct_cells(column)
    missing, days = np.array([text.casefold() in MISSING for text in texts]), np.full(len(texts), np.nan)
    if any(form.fullmatch(text) for text in texts[:_SAMPLE] for form in _FORMS):
        year, month, day, a, b, hour, minute, second, zone = np.array([_parts(text) for text in texts]).T
        if (unsure := ~np.isnan(a)).any():
            day_first = _is_day_first(sheet, j, a[codes], b[codes])
            day[unsure], month[unsure] = (a[unsure], b[unsure]) if day_first else (b[unsure], a[unsure])
        days = _days(year, month, day) + (hour + minute / 60 + second / 3600 - zone) / 24
    return Reading(days[codes], (np.isnan(days) & ~missing)[codes])


def _parts(text: str) -> list[float]:
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if not found:
        return [np.nan] * len(_PARTS)
    given = {name: value.lower() for name, value in found.groupdict().items() if value}
    if given.get("m") in _MONTHS:
        given["m"] = str(_MONTHS.index(given["m"]) + 1)
    parts = {"m": np.nan, "d": 1.0, "a": np.nan, "b": np.nan} | {k: float(given[k]) for k in _PARTS if k in given}
    if len(given["y"]) == 2:
        parts["y"] += 1900 if parts["y"] >= _CENTURY_TURN else 2000
    if "half" in given:
        parts["hour"] = parts["hour"] % 12 + 12 * (given["half"] == "pm")
    if "zone_minute" in given:
        parts["zone"] += np.copysign(float(given["zone_minute"]) / 60, parts["zone"])
    return [parts.get(name, 0.0) for name in _PARTS]


def _is_day_first(sheet: Sheet, j: int, a: Array, b: Array) -> bool:
    if sheet.told.day_first is not None:
        return sheet.told.day_first
    if (a > 12).any() or (b > 12).any():
        # Where the cells disagree, those of the smaller party fail as dates and are named.
        sheet.likely.day_first = bool(np.sum(a > 12) >= np.sum(b > 12))
        return sheet.likely.day_first
    if (differs := np.abs(a - b) > 0).any():
        if sheet.likely.day_first is None:
            raise sheet.refusal(differs.argmax(), j, "may have its day or its month first; give --dates dmy or mdy")
        first = "day" if sheet.likely.day_first else "month"
        sheet.notes.append(
            f"{sheet.names[j]!r}: read with the {first} first, like the other dates; --dates changes that"
        )
    return bool(sheet.likely.day_first)


def _days(year: Array, month: Array, day: Array) -> Array:
    """Return the days since 1970, and NaN for a date that no calendar has."""
    months = np.nan_to_num(12 * (year - 1970) + month - 1).astype(np.int64)
    start, end = ((months + k).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) for k in (0, 1))
    return np.where((month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start), start + day - 1, np.nan)
