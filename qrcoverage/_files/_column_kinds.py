"""What a column holds: numbers, dates or labels. One that is nearly all numbers or dates must be all."""

import re
from collections import Counter
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrcoverage._base import Array
from qrcoverage._files._date_text import read_dates
from qrcoverage._files._number_text import Reading, read_numbers
from qrcoverage._files._sheet import MISSING, Sheet, distinct_cells, tidy

Kind = Literal["number", "date"]
_READERS = {"number": read_numbers, "date": read_dates}
_FEW = 12  # so many distinct values may well be categories, even if they look like measurements
_WITH_UNIT = re.compile(
    r"[-+−<>~]? ?\d[\d.,' ]*?( ?[^\W\d]{1,12}[²³/]?[^\W\d]{0,4}|° ?[CF]?)|([A-Z]{3} |[<>~] ?)-?\d[\d.,' ]*"
)
_MOST_UNITS = 3
_WAYS_OUT = "; correct it, or give the column to --drop or --categories"


def values_of(sheet: Sheet, j: int, kind: Kind, why: str = "") -> Array:
    """Return a column that must be of this kind, with NaN for its missing cells."""
    return _checked(sheet, j, _READERS[kind](sheet, j), f"is not a {kind}{why}")


def measured(sheet: Sheet, j: int) -> tuple[Kind, Array] | None:
    """Return the kind and the values of a column, or None if it holds labels."""
    kind: Kind
    for kind in ("number", "date"):
        reading = _READERS[kind](sheet, j)
        good = ~np.isnan(reading.values)
        distinct, others = (
            sheet.columns[j][rows].nunique() if reading.bad.any() else 0 for rows in (good, reading.bad)
        )
        if good.sum() >= reading.bad.sum() or distinct > max(others, _FEW):
            return kind, _checked(sheet, j, reading, f"is not a {kind}, as others in the column are{_WAYS_OUT}")
    _refuse_units(sheet, j)
    return None


def labels_of(sheet: Sheet, j: int) -> NDArray[Any]:
    """Return the text of each cell, and "" for a missing one. The number 2.0 and the text 2 are one label."""
    column = sheet.columns[j]
    if column.dtype.kind != "O":
        column = pd.Series([str(cell) for cell in column.astype(object)], dtype=object)
    codes, texts = distinct_cells(column)
    labels = ["" if text.casefold() in MISSING else re.sub(r"^(-?\d+)\.0$", r"\1", tidy(text)) for text in texts]
    return np.array(labels, dtype=object)[codes]


def _checked(sheet: Sheet, j: int, reading: Reading, problem: str) -> Array:
    if reading.bad.any():
        raise sheet.refusal(reading.bad.argmax(), j, problem)
    if (infinite := np.isinf(reading.values)).any():
        raise sheet.refusal(infinite.argmax(), j, "is not finite; correct it, or leave the cell empty")
    return reading.values


def _refuse_units(sheet: Sheet, j: int) -> None:
    """Raise for measurements such as 12 kg, which would otherwise pass for categories or identifiers."""
    codes, texts = distinct_cells(sheet.columns[j])
    found = {code: match for code, text in enumerate(texts) if (match := _WITH_UNIT.fullmatch(text))}
    units = Counter(match[1] or match[2] for match in found.values())
    if len(found) > max(len(texts) / 2, _FEW) and len(units) <= _MOST_UNITS:
        raise sheet.refusal(np.argmax(codes == min(found)), j, f"is a number with a unit or a sign{_WAYS_OUT}")
