"""The one reader of users' files."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from qrcoverage._base import InvalidValueError
from qrcoverage._files._delimited import delimited_sheet
from qrcoverage._files._parquet import parquet_sheet
from qrcoverage._files._sheet import ReadOptions, Sheet
from qrcoverage._files._source import name_of, read_bytes
from qrcoverage._files._workbooks import XLS_START, ZIP_START, workbook_sheet


def read_table(
    path: Path, wanted: Sequence[str] = (), *, sheet: str | None = None, options: ReadOptions | None = None
) -> Sheet:
    """Read delimited text, a workbook or Parquet. The content tells which, whatever the name.

    Args:
        path: The file, or "-" for standard input.
        wanted: Names of columns, by which the header and a workbook's sheet are found.
        sheet: The title of the sheet.
        options: What the user has said about the file.
    """
    name, content, options = name_of(path), read_bytes(path), options or ReadOptions()
    if content.startswith((ZIP_START, XLS_START)):
        return workbook_sheet(content, name, list(wanted), sheet, options)
    if sheet is not None:
        raise InvalidValueError(f"{name} is not a workbook, so it has no sheet {sheet!r}")
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or path.suffix.lower() == ".parquet"):
        return parquet_sheet(content, name, options)
    return delimited_sheet(content, name, list(wanted), options)


def release_memory() -> None:
    """Give back the memory of tables that are gone. Arrow would keep it for later ones, where a fit cannot use it."""
    pa.default_memory_pool().release_unused()
