"""Read a column of numbers as people and spreadsheets write them."""

import math
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qrcoverage._base import Array, Index, Mask, beat
from qrcoverage._files._sheet import MISSING, Sheet, distinct_cells

_SAME_SIGNS = str.maketrans("−–－＋．，\u00a0\u202f\u2009’", "---+.,   '")
_CURRENCY = r"[$€£¥₹₩₽]"
_PATTERNS = {
    mark: re.compile(
        rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>{_CURRENCY})? ?(?P<inner>[-+])?"
        rf"(?P<whole>\d*|(?!0)\d{{1,3}}(?P<gap>[{group} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
        rf"|(?!0)\d\d?(?:{group}\d\d)+{group}\d{{3}})"  # in India, 12,34,567
        rf"(?:[{mark}](?P<part>\d*))?(?P<power>[eE][-+]?\d+)? ?(?P<after>%|{_CURRENCY})?(?P<late>-)?(?(open)\))"
    )
    for mark, group in ((".", ","), (",", r"\."))
}
_TRUTHS = {"true": 1.0, "false": 0.0}
_MAY_BE_THOUSANDS = re.compile(r"\s*[-+]?([1-9]\d{0,2}\.\d{3}|\d+)\s*")
_VOTING_ROWS = 2000


class Reading(NamedTuple):
    """A column as numbers, with NaN where a cell is missing or is something else, which `bad` then marks."""

    values: Array
    bad: Mask


def is_number(text: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return any(not math.isnan(_number(text.strip(), mark)[0]) for mark in _PATTERNS)


def read_numbers(sheet: Sheet, j: int) -> Reading:
    """Read a column. Raise if its decimal mark cannot be told, or if it mixes currencies or has stray percentages."""
    beat()
    column = sheet.columns[j]
    if column.dtype.kind != "O":
        values = (
            column.to_numpy(np.float64, na_value=np.nan)
            if column.dtype.kind in "biuf"
            else np.full(len(column), np.nan)
        )
        return Reading(values, np.isnan(values) & column.notna().to_numpy())
    if (plain := _plain_numbers(sheet, column.to_numpy())) is not None:
        return Reading(plain, np.zeros(plain.size, dtype=bool))

    codes, texts = distinct_cells(column)
    missing = np.array([text.casefold() in MISSING or text == "None" for text in texts])
    present = np.array(texts, dtype=object)[~missing]
    values = np.full(len(texts), np.nan)
    if (plain := _plain_numbers(sheet, present)) is not None:
        values[~missing] = plain
    elif all(text.casefold() in _TRUTHS for text in present):
        values[~missing] = [_TRUTHS[text.casefold()] for text in present]
    else:
        values = _written_numbers(sheet, j, codes, texts)
    return Reading(values[codes], (np.isnan(values) & ~missing)[codes])


def _plain_numbers(sheet: Sheet, cells: Array) -> Array | None:
    """Return the cells as floats if Python reads them all, and no point in them may stand between thousands."""
    with suppress(ValueError):
        values = cells.astype(np.float64)
        joined = "".join(cells)
        if "_" not in joined and (
            "." not in joined or (sheet.told.decimal != "," and not all(map(_MAY_BE_THOUSANDS.fullmatch, cells)))
        ):
            return values
    return None


def _written_numbers(sheet: Sheet, j: int, codes: Index, texts: list[str]) -> Array:
    marks = [sheet.told.decimal] if sheet.told.decimal else list(_PATTERNS)
    read = {mark: [_number(text, mark) for text in texts] for mark in marks}
    values = {mark: np.array([value for value, _ in pairs]) for mark, pairs in read.items()}
    understood = {mark: np.count_nonzero(~np.isnan(values[mark][codes])) for mark in marks}
    mark = max(marks, key=understood.__getitem__)
    if len(marks) > 1 and understood["."] == understood[","] > codes.size / 2:
        differs = (np.abs(values["."] - values[","]) > 0)[codes]
        if differs.any():
            row = differs.argmax()
            if not (mark := _decimal_mark(sheet, "," in texts[codes[row]])):
                either = " or ".join(f"{values[mark][codes[row]]:g}" for mark in marks)
                raise sheet.refusal(row, j, f"may mean {either}; say which with --decimal point or --decimal comma")
            if mark == "," or "," in texts[codes[row]]:
                read_as = f"read {texts[codes[row]]} as {values[mark][codes[row]]:g}"
                sheet.notes.append(f"{sheet.names[j]!r}: {read_as}; --decimal changes that")

    units = np.array([unit for _, unit in read[mark]], dtype=object)[codes]
    if (marked := units != "").any() and understood[mark] > codes.size / 2:
        unit, sized = units[marked.argmax()], np.nan_to_num(values[mark][codes]) != 0
        if (odd := (units != unit) & (marked | (sized & (unit == "%")))).any():
            raise sheet.refusal(odd.argmax(), j, f"stands among numbers with {unit}; write them all in one unit")
    return values[mark]


def shown_decimal_mark(sheet: Sheet) -> str | None:
    """Return the decimal mark of the cells that can be read in only one way: "" if there are both, None if none."""
    votes = set()
    for column in sheet.columns:
        texts = distinct_cells(column[:_VOTING_ROWS])[1] if column.dtype.kind == "O" else []
        fits = [[mark for mark in _PATTERNS if not math.isnan(_number(text, mark)[0])] for text in texts]
        if sum(map(bool, fits)) > len(fits) / 2:
            votes |= {marks[0] for marks in fits if len(marks) == 1}
    return None if not votes else votes.pop() if len(votes) == 1 else ""


def _decimal_mark(sheet: Sheet, has_comma: bool) -> str:
    """Return the mark for a column in which each separator has three digits after it, or "" if nothing tells."""
    if (shown := shown_decimal_mark(sheet)) is not None:
        return shown
    is_plain = sheet.delimiter == "," or (sheet.delimiter != ";" and not has_comma)
    return "." if is_plain else sheet.likely.decimal or ""


def _number(text: str, mark: str) -> tuple[float, str]:
    """Return the value of a cell, or NaN, and its currency or percent sign."""
    found = _PATTERNS[mark].fullmatch(text if text.isascii() else text.translate(_SAME_SIGNS))
    if not found or not (found["whole"] or found["part"]):
        return math.nan, ""
    signs = [sign for sign in found.group("open", "sign", "inner", "late") if sign]
    if len(signs) > 1 or (found["before"] and found["after"]):
        return math.nan, ""
    whole = found["whole"] if found["whole"].isdecimal() else re.sub(r"\D", "", found["whole"])
    value = float(f"{whole}.{found['part'] or 0}{found['power'] or ''}") / (100 if found["after"] == "%" else 1)
    return -value if signs and signs != ["+"] else value, found["before"] or found["after"] or ""
