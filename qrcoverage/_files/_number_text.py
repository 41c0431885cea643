"""Read a column of numbers as people and spreadsheets write them."""

import math
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qrcoverage._base._arguments import Array, Index, Mask
from qrcoverage._base._running import beat
from ._sheet import Sheet, as_text, distinct_cells, is_text, without_encoding

CURRENCIES = "$€£¥₹₩₽"
CLOCK_UNITS = ("h:mm", "h:mm:ss")  # two units, since 59:30 beside 1:02:10 may well be minutes and seconds
_SAME_SIGNS = str.maketrans("−–－＋．，％￥\u00a0\u202f\u2009’", "---+.,%¥   '")
_PATTERNS = {
    mark: re.compile(
        rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>[{CURRENCIES}])? ?(?P<inner>[-+])?"
        rf"(?P<whole>\d*|(?!0)\d{{1,3}}(?P<gap>[{group} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
        rf"|(?!0)\d\d?(?:{group}\d\d)+{group}\d{{3}})"  # in India, 12,34,567
        rf"(?:[{mark}](?P<part>\d*))?(?P<power>[eE][-+]?\d+)? ?(?P<after>[%{CURRENCIES}])?(?P<late>-)?(?(open)\))"
    )
    for mark, group in ((".", ","), (",", r"\."))
}
_DURATION = re.compile(
    r"(?:(?P<days>-?\d+) days?,? \+?|(?P<minus>-))?(?P<hours>\d+):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?(?: ?(?P<half>[ap])m)?",
    re.IGNORECASE,
)
_TRUTHS = {"true": 1.0, "false": 0.0}
_PLAIN = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)$"  # what Arrow reads as a float
# A point cannot mark thousands unless it has one to three digits before it, not starting with 0, and three after it.
_SHOWS_POINT = r"^[-+]?(0\d*|\d{4,})?\.|\.(\d{0,2}$|\d{4}|\d*[eE])"
_BLOCK_CELLS = 2**14  # with so many, the cost of a call to Arrow no longer counts
_VOTING_ROWS, _VOTING_COLUMNS = 2000, 100  # enough of a table to show its decimal mark, and quick to go through
_PROBE = 16  # cells to try before a whole column, since Arrow goes on to the end of one that it cannot read


class Reading(NamedTuple):
    """A column as numbers.

    Attributes:
        values: The numbers, with NaN where a cell is missing or is something else.
        bad: Where a cell is something else.
        unit: A currency sign, "%", one of `CLOCK_UNITS`, or "". A percentage is read as a fraction, a time in hours.
    """

    values: Array
    bad: Mask
    unit: str = ""


def is_number(text: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return any(not math.isnan(_number(text.strip(), mark)[0]) for mark in _PATTERNS)


def as_floats(column: pa.Array) -> Array | None:
    """Return the cells as floats if each is null or is written as a program writes numbers, such as -1.5e3."""
    try:
        if len(column) > _PROBE:
            column.slice(0, _PROBE).cast(pa.float64())
        return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def read_numbers(sheet: Sheet, j: int) -> Reading:
    """Read a column. Raise if its decimal mark cannot be told, or if it mixes units."""
    beat()
    column = without_encoding(sheet.columns[j])
    reading = _text_numbers(sheet, j) if is_text(column) else _typed_numbers(sheet, j, column)
    for code in sheet.options.missing:
        # Single precision holds a code such as -999.9 to seven digits, and no code is that close to a real value.
        is_code = np.isclose(reading.values, _number(code, ".")[0], rtol=1e-7 * (column.type == pa.float32()), atol=0)
        reading = reading._replace(values=np.where(is_code, np.nan, reading.values))
    return reading


def _typed_numbers(sheet: Sheet, j: int, column: pa.Array) -> Reading:
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        return Reading(
            column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), np.zeros(len(column), bool)
        )
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return Reading(np.full(len(column), np.nan), column.is_valid().to_numpy(zero_copy_only=False))
    if pa.types.is_decimal(kind):  # by way of its digits, which gives the nearest float
        return _typed_numbers(sheet, j, column.cast(pa.string()).cast(pa.float64()))
    return _text_numbers(sheet, j)


def _text_numbers(sheet: Sheet, j: int) -> Reading:
    for mark in _PATTERNS:
        if (plain := plain_numbers(sheet, j, mark)) is not None:
            if mark == ",":
                _note_odd_comma(sheet, j)
            return Reading(plain, np.zeros(plain.size, dtype=bool))
    codes, texts = distinct_cells(_present(sheet, as_text(sheet.columns[j])))
    if all(text.lower() in _TRUTHS for text in texts if text):
        values, unit = np.array([_TRUTHS.get(text.lower(), np.nan) for text in texts])[codes], ""
    else:
        values, unit = _written_numbers(sheet, j, codes, texts)
    return Reading(values, np.isnan(values) & np.array([bool(text) for text in texts])[codes], unit)


def _present(sheet: Sheet, cells: pa.Array) -> pa.Array:
    """Return the cells without padding, and with null for a missing one. Among numbers, None is missing too."""
    codes = sheet.options.missing_codes | ({"none"} - {code.lower() for code in sheet.options.not_missing})
    trimmed = pc.utf8_trim_whitespace(pc.utf8_trim(cells, "\0"))
    return pc.if_else(pc.is_in(pc.utf8_lower(trimmed), pa.array(codes)), None, trimmed)


def plain_numbers(sheet: Sheet, j: int, mark: str = ".") -> Array | None:
    """Return a column if its numbers have no units or groups of digits, and can only have this decimal mark.

    Arrow reads such numbers. The short columns of a text file go to it many at a time, and the answers are kept.
    """
    if (j, mark) not in sheet.plain:
        count = max(_BLOCK_CELLS // sheet.lines.size, 1) if sheet.delimiter else 1
        start = j - j % count
        block = sheet.columns[start : start + count]
        found = _plain_block(sheet, pa.concat_arrays(block) if count > 1 else as_text(block[0]), mark)
        sheet.plain.update(((k, mark), values) for k, values in enumerate(found, start))
    return sheet.plain[j, mark]


def _plain_block(sheet: Sheet, cells: pa.Array, mark: str) -> list[Array | None]:
    """Do the work of `plain_numbers` for some columns that are laid end to end."""
    n = sheet.lines.size

    def in_any_row(found: pa.Array) -> Mask:
        return np.asarray(found.fill_null(False).to_numpy(zero_copy_only=False).reshape(-1, n).any(axis=1))

    if mark == ",":  # a point then becomes something that no number has
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "!"), ",", ".")
    is_plain = np.ones(len(cells) // n, dtype=bool)
    if (values := as_floats(cells)) is None and (values := as_floats(cells := _present(sheet, cells))) is None:
        fits = pc.match_substring_regex(cells, _PLAIN)
        is_plain = ~in_any_row(pc.invert(fits))
        values = pc.if_else(fits, cells, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    if sheet.options.decimal is None:
        top = cells.slice(0, _VOTING_ROWS) if len(cells) == n else cells
        is_sure = pc.match_substring_regex(top, _SHOWS_POINT).fill_null(False).to_numpy(zero_copy_only=False)
        is_sure = is_sure.reshape(is_plain.size, -1).any(axis=1)
    else:
        is_sure = np.full(is_plain.size, sheet.options.decimal == mark)
    if not is_sure.all():
        is_plain &= is_sure | ~in_any_row(pc.match_substring(cells, "."))
    return [column if plain else None for column, plain in zip(values.reshape(-1, n), is_plain, strict=True)]


def _written_numbers(sheet: Sheet, j: int, codes: Index, texts: list[str]) -> tuple[Array, str]:
    """Return the values and their unit, with the decimal mark under which the most cells are numbers."""
    marks = [sheet.options.decimal] if sheet.options.decimal else list(_PATTERNS)
    read = {mark: [_number(text, mark) for text in texts] for mark in marks}
    values = {mark: np.array([value for value, _ in pairs])[codes] for mark, pairs in read.items()}
    understood = {mark: np.count_nonzero(~np.isnan(values[mark])) for mark in marks}
    mark = max(marks, key=understood.__getitem__)
    if understood[mark] < np.count_nonzero(np.array([bool(text) for text in texts])[codes]) / 2:
        return values[mark], ""  # these are labels, of which a few look like numbers
    if len(marks) > 1 and understood["."] == understood[","]:
        mark = _settled_mark(sheet, j, values)
    elif mark == ",":
        _note_odd_comma(sheet, j)

    units = np.array([unit for _, unit in read[mark]], dtype=object)[codes]
    marked = units != ""
    unit = str(units[marked.argmax()])
    # People leave out a currency sign, and the unit of a zero.
    needs_unit = marked | ((np.abs(values[mark]) > 0) & (unit not in CURRENCIES))
    if (odd := (units != unit) & needs_unit).any():
        raise sheet.refusal(odd.argmax(), j, f"stands among numbers with {unit}", "write them all in one unit")
    return values[mark], unit


def _settled_mark(sheet: Sheet, j: int, values: dict[str, Array]) -> str:
    """Return the decimal mark of a column that either would fit, since each separator has three digits after it."""
    with np.errstate(invalid="ignore"):  # an infinity is refused later
        differs = np.abs(values["."] - values[","]) > 0
    if not differs.any():
        return "."
    row = differs.argmax()
    has_comma = "," in sheet.cell(row, j)
    if (mark := shown_decimal_mark(sheet)) is None:
        is_plain = sheet.delimiter == "," or (sheet.delimiter != ";" and not has_comma)
        mark = "." if is_plain else sheet.conventions.decimal
    if not mark:
        either = f"may mean {values['.'][row]:g} or {values[','][row]:g}"
        raise sheet.refusal(row, j, either, "say which with --decimal point or --decimal comma")
    if mark == "," or has_comma:
        sheet.note(j, f"read {sheet.cell(row, j)} as {values[mark][row]:g}; --decimal changes that")
    return mark


def _note_odd_comma(sheet: Sheet, j: int) -> None:
    """Note a decimal comma that the rest of the file speaks against, since 1,2 may be a list of two answers."""
    others = {mark for k, mark in _shown_marks(sheet).items() if k != j}
    if not sheet.options.decimal and ("." in others or (sheet.delimiter in (",", None) and not others)):
        example = next((cell for cell in distinct_cells(sheet.columns[j])[1] if "," in cell), None)
        why = "other columns have a decimal point" if others else "no other column has one"
        if example:
            sheet.note(
                j, f"read {example!r} with a decimal comma, though {why}; --categories takes such cells as labels"
            )


def shown_decimal_mark(sheet: Sheet) -> str | None:
    """Return the decimal mark of the cells that can be read in only one way: "" if there are both, None if none."""
    marks = set(_shown_marks(sheet).values())
    return None if not marks else marks.pop() if len(marks) == 1 else ""


def _shown_marks(sheet: Sheet) -> dict[int, str]:
    """Return the decimal mark of each column of written numbers that shows one, or "" if it shows both."""
    if sheet.decimal_marks is None:
        sheet.decimal_marks = {}
        for j, column in enumerate(sheet.columns[:_VOTING_COLUMNS]):
            texts = distinct_cells(column.slice(0, _VOTING_ROWS))[1] if is_text(column) else []
            fits = [[mark for mark in _PATTERNS if not math.isnan(_number(text, mark)[0])] for text in texts]
            shown = {marks[0] for marks in fits if len(marks) == 1}
            if shown and sum(map(bool, fits)) > len(fits) / 2:
                sheet.decimal_marks[j] = shown.pop() if len(shown) == 1 else ""
    return sheet.decimal_marks


def _number(text: str, mark: str) -> tuple[float, str]:
    """Return the value of a cell, or NaN, and its unit."""
    if ":" in text:
        return _hours(text)
    found = _PATTERNS[mark].fullmatch(text if text.isascii() else text.translate(_SAME_SIGNS))
    if not found or not (found["whole"] or found["part"]):
        return math.nan, ""
    signs = [sign for sign in found.group("open", "sign", "inner", "late") if sign]
    if len(signs) > 1 or (found["before"] and found["after"]):
        return math.nan, ""
    whole = found["whole"] if found["whole"].isdecimal() else re.sub(r"\D", "", found["whole"])
    value = float(f"{whole}.{found['part'] or 0}{found['power'] or ''}") / (100 if found["after"] == "%" else 1)
    return -value if signs and signs != ["+"] else value, found["before"] or found["after"] or ""


def _hours(text: str) -> tuple[float, str]:
    """Return a duration or a time of day in hours, or NaN, and the form in which it is written."""
    if not (found := _DURATION.fullmatch(text)):
        return math.nan, ""
    days, hours, minutes, seconds = (float(part or 0) for part in found.group("days", "hours", "minutes", "seconds"))
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    total = 24 * days + hours + minutes / 60 + seconds / 3600
    return -total if found["minus"] else total, CLOCK_UNITS[bool(found["seconds"])]
