"""Write a table whole or not at all, with the users' text as text."""

import csv
import math
import os
import re
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from qrcoverage._base import Array
from qrcoverage._files._number_text import is_number, read_numbers, shown_decimal_mark
from qrcoverage._files._sheet import Sheet, counted

_ENDINGS = {".csv": ",", ".txt": ",", "": ",", ".tsv": "\t", ".tab": "\t", ".xlsx": None, ".parquet": None}
_FORMULA_STARTS = ("=", "+", "-", "@")
# A leading zero or sign, a unit or a 16th digit would be lost in a number, so such a column stays text.
_NOT_A_QUANTITY = re.compile(r"^\s*(0\d|\+)|^\s*\d{16}|[%$€£¥₹₩₽]|(?i:true|false)")
_XLSX_ROWS, _XLSX_COLUMNS, _XLSX_LETTERS = 2**20, 2**14, 2**15 - 1


def refuse_bad_output(path: Path, option: str, inputs: Sequence[Path], is_table: bool = False) -> None:
    """Raise now if `path` is one of the inputs, or could not be written later."""
    if is_table and path.suffix.lower() not in _ENDINGS:
        raise ValueError(f"{option} must end in .csv, .tsv, .xlsx or .parquet, got {str(path)!r}")
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise ValueError(f"{option} must be a file in a folder that exists, got {str(path)!r}")
    for source in inputs:
        with suppress(OSError, AttributeError):  # a file that is not there is no input
            if os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()) if str(source) == "-" else source.stat()):
                raise ValueError(f"{option} must not be an input, which it would overwrite, got {str(path)!r}")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` only if all goes well."""
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        yield path
        return
    final = path.resolve()
    partial = final.with_name(f".{final.name}.{os.getpid()}.partial")
    try:
        yield partial
        if final.exists():
            shutil.copymode(final, partial)
        partial.replace(final)
    except OSError as error:
        raise type(error)(f"{path} cannot be written: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)


def write_table(sheet: Sheet, added: dict[str, Array], path: Path) -> None:
    """Write the sheet's columns and some more, in the format that the ending names."""
    delimiter = _ENDINGS[path.suffix.lower()]
    with whole_file(path) as partial:
        if delimiter:
            text = delimited_text(sheet, added, delimiter)
            # Excel takes UTF-8 for what it is only if it is marked.
            partial.write_text(text, "utf-8" if text.isascii() else "utf-8-sig", newline="")
            return
        columns = [*(_typed(sheet, j) for j in range(len(sheet.names))), *map(pd.Series, added.values())]
        if path.suffix.lower() == ".xlsx":
            _write_workbook([*sheet.names, *added], columns, partial)
        else:
            pd.concat(columns, axis=1).set_axis([*sheet.names, *added], axis=1).to_parquet(partial, index=False)


def delimited_text(sheet: Sheet, added: dict[str, Array], delimiter: str = ",") -> str:
    """Return the table with decimal points. A text that a spreadsheet would run as a formula gets a ' before it."""
    has_commas = sheet.delimiter is not None and (sheet.told.decimal or shown_decimal_mark(sheet)) == ","
    columns = [_typed(sheet, j) if has_commas else column for j, column in enumerate(sheet.columns)]
    guarded = 0

    def guard(cell: str) -> str:
        nonlocal guarded
        if cell.lstrip().startswith(_FORMULA_STARTS) and len(cell.strip()) > 1 and not is_number(cell):
            guarded += 1
            return f"'{cell}"
        return cell

    def texts(column: "pd.Series[Any]") -> Any:
        return map(guard, column) if column.dtype.kind == "O" else column.astype(str).where(column.notna(), "")

    # The writer quotes a cell that holds any letter of its line end, so it is given both.
    lines: list[str] = []
    writer = csv.writer(SimpleNamespace(write=lines.append), delimiter=delimiter, lineterminator="\r\n")
    writer.writerow(map(guard, [*sheet.names, *added]))
    writer.writerows(zip(*map(texts, columns), *(values.tolist() for values in added.values()), strict=True))
    if guarded:
        sheet.notes.append(f"put a ' before {counted(guarded, 'cell')} that a spreadsheet would run as a formula")
    return "".join(f"{line[:-2]}\n" for line in lines)


def _typed(sheet: Sheet, j: int) -> "pd.Series[Any]":
    """Return a text file's column as numbers if nothing is lost by that, and any other as it is."""
    column = sheet.columns[j]
    if sheet.delimiter is None:
        return column
    said = len(sheet.notes)
    with suppress(ValueError):  # a column that could be read in two ways stays as it was typed
        values, bad = read_numbers(sheet, j)
        del sheet.notes[said:]
        if not bad.any() and not any(map(_NOT_A_QUANTITY.search, column)):
            is_whole = (np.abs(np.nan_to_num(values)) < 2**53).all() and not (np.nan_to_num(values) % 1).any()
            return pd.Series(values).astype("Int64") if is_whole else pd.Series(values)
    return column


def _write_workbook(names: list[str], columns: list["pd.Series[Any]"], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    longest = max((column.str.len().max() for column in columns if column.dtype.kind == "O"), default=0)
    if len(columns[0]) >= _XLSX_ROWS or len(names) > _XLSX_COLUMNS or longest > _XLSX_LETTERS:
        raise ValueError("the table or one of its texts is too large for a workbook; write CSV or Parquet")
    book = Workbook(write_only=True)
    page = book.create_sheet("intervals")

    def cell(value: Any) -> Any:
        if pd.isna(value) or value == "":
            return None
        if isinstance(value, float) and math.isinf(value):
            value = str(value)
        if isinstance(value, pd.Timestamp) and value.tzinfo:
            value = value.isoformat()  # a workbook has no time zones
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub(lambda found: f"_x{ord(found[0]):04X}_", value))
        text.data_type = "s"
        return text

    with path.open("wb") as file:
        for row in (names, *zip(*(column.astype(object) for column in columns), strict=True)):
            page.append([cell(value) for value in row])
        book.save(file)
