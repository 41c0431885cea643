"""What a column holds: numbers, labels, or dates as days since 1970. One that is nearly all of a kind must be all."""

import datetime
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qrcoverage._base._arguments import Array
from ._number_text import Reading, read_numbers
from ._sheet import Sheet, as_text, distinct_cells, is_text, tidy, without_encoding

Kind = Literal["number", "date"]
_FEW = 12  # so many distinct values may well be categories, such as months, even if they look like measurements
_WITH_UNIT = re.compile(
    r"[-+−<>~]? ?\d[\d.,' ]{0,30}?( ?[^\W\d]{1,12}[²³/]?[^\W\d]{0,4}|° ?[CF]?)|([A-Z]{3} |[<>~] ?)-?\d[\d.,' ]*"
)
_MOST_UNITS = 3  # such as g, kg and t; labels like 12A have more endings than that
_SAMPLE = 200  # distinct cells, of which one must be a date before all are tried
_WAYS_OUT = ("correct it", "give it to --missing", "give the column to --drop or --categories")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LONG_NAMES = (
    "january", "januar", "february", "februar", "febr", "march", "mars", "april", "june", "juni", "july", "juli",
    "august", "september", "sept", "october", "november", "december",
)  # fmt: skip
# A word that only starts like a month, such as Marketing, is none.
_MONTH = rf"(?P<m>(?a:{'|'.join(_MONTHS)}))(?:{'|'.join(f'(?<={name[:3]}){name[3:]}' for name in _LONG_NAMES)})?\.?"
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
# Digits alone, such as 20201231, are a date only in a column where nearly all are.
_COMPACT = re.compile(
    r"(?P<y>19\d\d|20\d\d|9999)(?P<m>0\d|1[0-2])"
    r"(?:(?P<d>[0-3]\d)(?:(?P<hour>[01]\d|2[0-3])(?P<minute>[0-5]\d)(?P<second>[0-5]\d)?)?)?"
)
_NEARLY_ALL, _FEWEST_MONTHS = 0.9, 6  # of the distinct values; one number in eight near 200,000 looks like a month
_PARTS = ("y", "short_y", "m", "d", "a", "b", "hour", "minute", "second", "zone")
_YEARS_AHEAD = 20  # two digits stand for a year at most so far in the future, as in Java's SimpleDateFormat
_TICKS_PER_DAY = {"s": 86_400, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}


def values_of(sheet: Sheet, j: int, kind: Kind) -> Array:
    """Return a column that must be of this kind, with NaN for its missing cells."""
    return reading_of(sheet, j, kind).values


def reading_of(sheet: Sheet, j: int, kind: Kind, why: str = "", near: float | None = None) -> Reading:
    """Read a column that must be of this kind. `why` ends the message if it is not, and `near` is for `read_dates`."""
    reading = read_numbers(sheet, j) if kind == "number" else read_dates(sheet, j, near)
    return _checked(sheet, j, reading, f"is not a {kind}{why}", *_WAYS_OUT[:2])


def measured(sheet: Sheet, j: int) -> tuple[Kind, Reading] | None:
    """Return the kind and the values of a column, or None if it holds labels."""
    column = sheet.columns[j]
    if pa.types.is_dictionary(column.type):
        return None
    kind: Kind = "number"
    if not _is_mostly_read(column, reading := read_numbers(sheet, j)):
        kind, sample = "date", distinct_cells(column.filter(reading.bad).slice(0, _SAMPLE))[1]
        if not any(map(is_date, sample)) or not _is_mostly_read(column, reading := read_dates(sheet, j)):
            _refuse_units(sheet, j)
            return None
    elif _are_compact_dates(reading.values) and not reading.unit:
        kind, reading = "date", read_dates(sheet, j)
        sheet.note(
            j, f"read numbers such as {sheet.cell(np.isfinite(reading.values).argmax(), j)} as dates, year first"
        )
    return kind, _checked(sheet, j, reading, f"is not a {kind}, as others in the column are", *_WAYS_OUT)


def _are_compact_dates(values: Array) -> bool:
    sample = values[:: max(values.size // _SAMPLE, 1)]
    distinct = np.unique(sample[np.isfinite(sample)]).tolist()
    dates = [value for value in distinct if value.is_integer() and _COMPACT.fullmatch(f"{value:.0f}")]
    if len(dates) < 2 or (len(dates) < _FEWEST_MONTHS and dates[0] < 10**6):
        return False
    year, _, month, day = np.array([_parts(f"{value:.0f}")[:4] for value in dates]).T
    return bool(np.isfinite(_days(year, month, day)).sum() >= _NEARLY_ALL * len(distinct))


def _is_mostly_read(column: pa.Array, reading: Reading) -> bool:
    """Tell whether the cells that were read outnumber the others, by rows or by distinct values."""
    if not reading.bad.any():
        return True
    good = ~np.isnan(reading.values)
    if good.sum() >= reading.bad.sum():
        return True
    distinct = np.unique(reading.values[good]).size
    return bool(distinct > _FEW and distinct > len(as_text(column.filter(reading.bad)).unique()))


def labels_of(sheet: Sheet, j: int) -> NDArray[Any]:
    """Return the text of each cell, and "" for a missing one. The number 2.0 and the text 2 are one label."""
    codes, texts = distinct_cells(sheet.columns[j])
    labels = [
        re.sub(r"^(-?\d+)\.0$", r"\1", tidy(text)) if not sheet.options.is_missing(text) else "" for text in texts
    ]
    return np.array(["" if sheet.options.is_missing(label) else label for label in labels], dtype=object)[codes]


def spelling_key(label: str) -> str:
    """Return what the spellings of one label have in common: all but case, the width of letters and a final stop."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".,;: ") or label


def _checked(sheet: Sheet, j: int, reading: Reading, problem: str, *remedies: str) -> Reading:
    if reading.bad.any():
        raise sheet.refusal(reading.bad.argmax(), j, problem, *remedies)
    if (infinite := np.isinf(reading.values)).any():
        raise sheet.refusal(infinite.argmax(), j, "is not finite", "correct it", "leave the cell empty")
    return reading


def _refuse_units(sheet: Sheet, j: int) -> None:
    """Raise for measurements such as 12 kg, which would otherwise pass for categories or identifiers."""
    codes, texts = distinct_cells(sheet.columns[j])
    found = {code: match for code, text in enumerate(texts) if (match := _WITH_UNIT.fullmatch(text))}
    units = Counter(match[1] or match[2] for match in found.values())
    if len(found) > max(len(texts) / 2, _FEW) and len(units) <= _MOST_UNITS:
        problem = "is a number with a unit or a sign"
        raise sheet.refusal(np.argmax(codes == min(found)), j, problem, _WAYS_OUT[0], _WAYS_OUT[2])


def is_date(text: str) -> bool:
    """Tell whether a cell has the form of a date."""
    return any(form.fullmatch(text) for form in _FORMS)


def read_dates(sheet: Sheet, j: int, near: float | None = None) -> Reading:
    """Read a column. Raise if it does not show whether its days or its months come first.

    A year of two digits is put within 50 years of the day `near`, if that is given.
    """
    column = without_encoding(sheet.columns[j])
    if is_text(column):
        with suppress(pa.ArrowInvalid):  # Arrow is quick with ISO 8601, in which a long table may have no two alike
            column = column.cast(pa.timestamp("us"))
    if (pa.types.is_date(column.type) or pa.types.is_timestamp(column.type)) and not sheet.options.missing:
        moments = column.cast(pa.timestamp("ms")) if pa.types.is_date(column.type) else column
        ticks = moments.cast(pa.int64()).to_numpy(zero_copy_only=False)
        return Reading(ticks / _TICKS_PER_DAY[moments.type.unit], np.zeros(len(column), dtype=bool))
    codes, texts = distinct_cells(sheet.columns[j])
    missing = np.array([sheet.options.is_missing(text.removesuffix(" 00:00:00")) for text in texts])
    parts = np.array([_parts("" if absent else text) for text, absent in zip(texts, missing, strict=True)])
    year, short_year, month, day, a, b, hour, minute, second, zone = parts.T
    if (short := ~np.isnan(short_year)).any():
        year[short] = _full_years(sheet, j, short_year[short], year[~np.isnan(year)], near)
    if (unsure := ~np.isnan(a)).any():
        day_first = _is_day_first(sheet, j, a[codes], b[codes])
        day[unsure], month[unsure] = (a[unsure], b[unsure]) if day_first else (b[unsure], a[unsure])
    days = _days(year, month, day) + (hour + minute / 60 + second / 3600 - zone) / 24
    return Reading(days[codes], (np.isnan(days) & ~missing)[codes])


def _full_years(sheet: Sheet, j: int, short: Array, full: Array, near: float | None) -> Array:
    """Give years of two digits their century: that of the other dates, or else one that keeps them together."""
    this_year = datetime.date.today().year
    if sheet.options.first_year is not None:
        first = sheet.options.first_year
    elif near is not None or full.size:
        first = round(np.median(full) if near is None else 1970 + near / 365.25) - 50
    else:
        # On a circle of 100 years, the run of years ends where the widest gap begins.
        distinct = np.unique(short)
        last = int(distinct[np.diff(distinct, append=distinct[0] + 100).argmax()])
        latest = this_year + _YEARS_AHEAD
        first = latest - (latest - last) % 100 - 99
    years = first + (short - first) % 100
    if sheet.options.first_year is None and not 2000 <= years.min() <= years.max() <= this_year:
        run = f"{years.min():.0f} to {years.max():.0f}"
        sheet.note(j, f"read the years of two digits as {run}; --first-year changes that")
    return years


def _parts(text: str) -> list[float]:
    found = next(filter(None, (form.fullmatch(text) for form in (*_FORMS, _COMPACT))), None)
    if not found:
        return [np.nan] * len(_PARTS)
    given = {name: value.casefold() for name, value in found.groupdict().items() if value}
    if not given.get("m", "0").isdecimal():
        given["m"] = str(_MONTHS.index(given["m"]) + 1)
    if len(given["y"]) == 2:
        given["short_y"] = given.pop("y")
    parts = dict.fromkeys(("y", "short_y", "m", "a", "b"), np.nan) | {"d": 1.0}
    parts |= {name: float(given[name]) for name in _PARTS if name in given}
    if "half" in given:
        parts["hour"] = parts["hour"] % 12 + 12 * (given["half"] == "pm")
    if "zone_minute" in given:
        parts["zone"] += np.copysign(float(given["zone_minute"]) / 60, parts["zone"])
    return [parts.get(name, 0.0) for name in _PARTS]


def _is_day_first(sheet: Sheet, j: int, a: Array, b: Array) -> bool:
    if sheet.options.day_first is not None:
        return sheet.options.day_first
    if (a > 12).any() or (b > 12).any():
        # Where the cells disagree, the minority fail as dates and are named.
        sheet.conventions.day_first = bool(np.sum(a > 12) >= np.sum(b > 12))
        return sheet.conventions.day_first
    if (differs := np.abs(a - b) > 0).any():
        if sheet.conventions.day_first is None:
            raise sheet.refusal(differs.argmax(), j, "may have its day or its month first", "give --dates dmy or mdy")
        first = "day" if sheet.conventions.day_first else "month"
        sheet.note(j, f"read with the {first} first, like the other dates; --dates changes that")
    return bool(sheet.conventions.day_first)


def _days(year: Array, month: Array, day: Array) -> Array:
    """Return the days since 1970, and NaN for a date that no calendar has."""
    months = np.nan_to_num(12 * (year - 1970) + month - 1).astype(np.int64)
    start, end = ((months + k).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) for k in (0, 1))
    return np.where((month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start), start + day - 1, np.nan)
