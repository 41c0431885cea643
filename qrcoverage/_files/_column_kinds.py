"""What a column holds: numbers, dates or labels. One that is nearly all numbers or dates must be all."""

import re
import unicodedata
from collections import Counter
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qrcoverage._base._arguments import Array
from qrcoverage._files._date_text import is_date, read_dates
from qrcoverage._files._number_text import Reading, read_numbers
from qrcoverage._files._sheet import Sheet, as_text, distinct_cells, tidy

Kind = Literal["number", "date"]
_FEW = 12  # so many distinct values may well be categories, such as months, even if they look like measurements
_WITH_UNIT = re.compile(
    r"[-+−<>~]? ?\d[\d.,' ]{0,30}?( ?[^\W\d]{1,12}[²³/]?[^\W\d]{0,4}|° ?[CF]?)|([A-Z]{3} |[<>~] ?)-?\d[\d.,' ]*"
)
_MOST_UNITS = 3  # such as g, kg and t; labels like 12A have more endings than that
_SAMPLE = 200  # distinct cells, of which one must be a date before all are tried
_WAYS_OUT = ("correct it", "give it to --missing", "give the column to --drop or --categories")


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
    return kind, _checked(sheet, j, reading, f"is not a {kind}, as others in the column are", *_WAYS_OUT)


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
