"""Write an xlsx workbook. A value that a workbook has no exact type for is written as text."""

import datetime
import decimal
import math
import re
from typing import IO, Any

import pyarrow as pa

from qrcoverage._base import InvalidValueError, beat
from qrcoverage._files._cell_text import as_text, cell_text, without_encoding
from qrcoverage._files._sheet import Sheet, listed
from qrcoverage._files._workbooks import ErrorValue

# The limits of Excel. It shows and saves only 15 digits of a number, and its calendar is wrong before March 1900.
_MOST_ROWS, _MOST_COLUMNS, _MOST_LETTERS, _MOST_DIGITS, _FIRST_DAY = 2**20, 2**14, 2**15 - 1, 15, (1900, 3, 1)
# A workbook has _xHHHH_ for a character that XML forbids or changes, and for the _ of a text that looks like that.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")


def write_workbook(sheet: Sheet, columns: list[pa.Array], headers: list[str], file: IO[bytes], title: str) -> None:
    """Write the columns, of which the first are those of the sheet."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if sheet.lines.size >= _MOST_ROWS or len(headers) > _MOST_COLUMNS:
        raise InvalidValueError(
            f"a workbook holds at most {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns",
            remedies=["write CSV or Parquet"],
        )
    values = [_column_values(sheet, j, column) for j, column in enumerate(columns)]
    if changed := [repr(headers[j]) for j, (_, is_exact) in enumerate(values) if not is_exact]:
        sheet.notes.append(f"wrote values of {listed(changed)} as text, since a workbook has no exact type for them")
    if any(_is_too_long(header) for header in headers):
        raise InvalidValueError(f"{sheet.source} has a name too long for a workbook", remedies=["write CSV or Parquet"])
    book = Workbook(write_only=True)
    page = book.create_sheet(title)
    # Some readers take 2.0 for a float and 2 for an integer, and a workbook's own whole numbers came as the latter.
    digits = repr if sheet.delimiter or sheet.stored is not None else cell_text

    def cell(value: Any) -> Any:
        if not isinstance(value, str | float):
            return value
        # Left to itself, openpyxl would round a float to 16 digits, and take a text for a formula or an error.
        written = WriteOnlyCell(page, digits(value) if isinstance(value, float) else _escaped(value))
        written.data_type = "n" if isinstance(value, float) else "e" if isinstance(value, ErrorValue) else "s"
        return None if value == "" else written

    for row in (headers, *zip(*(cells for cells, _ in values), strict=True)):
        beat()
        page.append([cell(value) for value in row])
    book.save(file)


def _column_values(sheet: Sheet, j: int, column: pa.Array) -> tuple[list[Any], bool]:
    """Return the values to write, and whether each has kept its type. Raise for a text that is too long."""
    cells = sheet.mixed[j] if j in sheet.mixed else _python_values(without_encoding(column))
    fits = [_fits(cell) for cell in cells]
    if not all(fits):
        texts = [str(cell) for cell in cells] if j in sheet.mixed else as_text(column).to_pylist()
        cells = [cell if fit else text for cell, fit, text in zip(cells, fits, texts, strict=True)]
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and _is_too_long(cell):
            problem = f"is longer than the {_MOST_LETTERS:,} characters that a workbook's cell holds"
            raise sheet.refusal(row, j, problem, "write CSV or Parquet")
    return [float(cell) if isinstance(cell, decimal.Decimal) else cell for cell in cells], all(fits)


def _python_values(column: pa.Array) -> list[Any]:
    """Return the cells, with `...` for all of a column that Python's own types cannot hold."""
    try:
        if getattr(column.type, "unit", None) == "ns":
            kinds = {
                pa.TimestampType: pa.timestamp("us", getattr(column.type, "tz", None)),
                pa.Time64Type: pa.time64("us"),
            }
            column = column.cast(kinds.get(type(column.type), pa.duration("us")))
        return list(column.to_pylist())
    except (ValueError, OverflowError):
        return [...] * len(column)


def _fits(cell: Any) -> bool:
    """Tell whether a workbook has a type that holds this value exactly."""
    if isinstance(cell, float):
        return math.isfinite(cell)
    if isinstance(cell, int | decimal.Decimal):
        return decimal.Decimal(f"{float(cell):.{_MOST_DIGITS}g}") == cell and abs(cell) < 10**_MOST_DIGITS
    if isinstance(cell, datetime.date) and (cell.year, cell.month, cell.day) < _FIRST_DAY:
        return False
    if isinstance(cell, datetime.datetime | datetime.time):  # a workbook has milliseconds, and no time zones
        return cell.tzinfo is None and cell.microsecond % 1000 == 0
    if isinstance(cell, datetime.timedelta):
        return cell.microseconds % 1000 == 0
    return cell is None or isinstance(cell, str | datetime.date)


def _escaped(text: str) -> str:
    # openpyxl does not ask for the spaces to be kept in a text that has nothing else.
    return re.sub(r"\s" if text.isspace() else _NEEDS_ESCAPE, lambda found: f"_x{ord(found[0]):04X}_", text)


def _is_too_long(text: str) -> bool:
    """Excel counts an emoji as two characters, and openpyxl cuts a text whose escapes take it over the limit."""
    return len(text) > _MOST_LETTERS // len("_x0000_") and len(_escaped(text).encode("utf-16-le")) > 2 * _MOST_LETTERS
