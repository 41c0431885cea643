"""Workbooks and Parquet files, whose cells have types."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
import pandas as pd

from qrcoverage._base import beat, ignored
from qrcoverage._files._sheet import MISSING, Sheet
from qrcoverage._files._source import refuse_size


def workbook_sheets(content: bytes, name: str) -> Iterator[tuple[str, Iterator[list[Any]]]]:
    """Yield the title and the rows of each sheet, visible ones first. A formula gives the value last saved."""
    from openpyxl import load_workbook

    def rows(sheet: Any) -> Iterator[list[Any]]:
        sheet.reset_dimensions()  # some programs write a wrong size
        count = widest = 0
        with _readable(name, "an xlsx workbook"), ignored(UserWarning):
            for cells in sheet.iter_rows(values_only=True):
                row = ["" if cell is None else cell for cell in cells]
                while row and row[-1] == "":
                    row.pop()
                count, widest = count + bool(row), max(widest, len(row))
                refuse_size(name, cells=count * widest)
                beat()
                yield row

    with _readable(name, "an xlsx workbook"), ignored(UserWarning):  # of styles and extensions that it skips
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            refuse_size(name, size=sum(member.file_size for member in archive.infolist()))
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    with closing(book):
        for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
            yield sheet.title, rows(sheet)


def parquet_sheet(content: bytes, name: str) -> Sheet:
    """Return the columns of a Parquet file, with a named index as the first."""
    from pyarrow import parquet

    with _readable(name, "a Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(content))
        refuse_size(name, cells=file.metadata.num_rows * file.metadata.num_columns)
        table = file.read().to_pandas(integer_object_nulls=True)
        table = table.reset_index(drop=not any(table.index.names))
    columns = [
        column if column.dtype.kind in "biufmM" else typed_column(column.astype(object).where(column.notna(), ""))
        for _, column in table.items()
    ]
    return Sheet(name, [str(label).strip() for label in table.columns], columns, np.arange(len(table)) + 1, "row")


def typed_column(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return numbers, truth values or dates if every cell that is not missing is one, and otherwise text."""
    present = cells[[not (isinstance(cell, str) and cell.strip().casefold() in MISSING) for cell in cells]]
    kind = pd.api.types.infer_dtype(present)
    if kind in ("date", "datetime"):
        return present.astype("datetime64[us]").reindex(cells.index)
    types = {"integer": "Int64", "boolean": "boolean"} | dict.fromkeys(
        ("floating", "mixed-integer-float", "decimal"), "float64"
    )
    if kind in types and not (kind == "integer" and present.abs().max() >= 2**63):
        return present.astype(pd.api.types.pandas_dtype(types[kind])).reindex(cells.index)
    return pd.Series([str(cell) for cell in cells], dtype=object)


@contextmanager
def _readable(name: str, kind: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into one line."""
    try:
        yield
    except Exception as error:
        if isinstance(error, MemoryError | ImportError) or str(error).startswith(name):
            raise
        raise ValueError(f"{name} cannot be read as {kind}: {error}") from None
