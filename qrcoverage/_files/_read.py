"""The one reader of users' files, and its part for Parquet, whose columns have types."""

import base64
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._files._delimited import delimited_sheet
from qrcoverage._files._sheet import ReadOptions, Sheet
from qrcoverage._files._source import name_of, read_by_library, read_bytes, refuse_size
from qrcoverage._files._workbooks import XLS_START, ZIP_START, workbook_sheet

_UNNAMED_INDEX = "__index_level_"  # how the name starts under which pandas stores an index that has none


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
        return _parquet_sheet(content, name, options)
    return delimited_sheet(content, name, list(wanted), options)


def release_memory() -> None:
    """Give back the memory of tables that are gone. Arrow would keep it for later ones, where a fit cannot use it."""
    pa.default_memory_pool().release_unused()


def _parquet_sheet(content: bytes, name: str, options: ReadOptions) -> Sheet:
    """Return the columns of a Parquet file. An index that has a name comes first."""
    from pyarrow import parquet

    with read_by_library(name, "a Parquet file"):
        file = parquet.ParquetFile(pa.BufferReader(content))
        refuse_size(name, cells=file.metadata.num_rows * file.metadata.num_columns)
        table = _with_categories(file.read(), (file.metadata.metadata or {}).get(b"ARROW:schema"))
        table.validate(full=True)
        named = list(zip(table.column_names, map(_one_array, table.columns), strict=True))
        described = table.schema.pandas_metadata or {}
        # To Arrow, the month 2020-01 of pandas is the number 600, and an interval is a record.
        own = {
            c["field_name"] for c in described.get("columns", []) if c["numpy_type"].startswith(("period", "interval"))
        }
        named = [(header, _as_pandas_shows(table, header) if header in own else column) for header, column in named]
        indexes = described.get("index_columns", [])
        first = [index["name"] if isinstance(index, dict) else index for index in indexes]
        named += [column for index in indexes if isinstance(index, dict) for column in _range_index(index, len(table))]
    if not len(table) or not named:
        raise InvalidValueError(f"{name} has a header and no rows")
    named.sort(key=lambda column: column[0] not in first or column[0].startswith(_UNNAMED_INDEX))
    headers, columns = map(list, zip(*named, strict=True))
    return Sheet(name, headers, columns, np.arange(1, len(table) + 1), options, stored=table)


def _with_categories(table: pa.Table, stored_schema: bytes | None) -> pa.Table:
    """Make each column a category again that was stored as one. Arrow itself does so only for labels that are text."""
    if stored_schema is not None:
        for j, field in enumerate(pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored_schema)))):
            if pa.types.is_dictionary(field.type) and not pa.types.is_dictionary(table.field(j).type):
                values = table.column(j).combine_chunks()
                labels = values.drop_null().unique().sort()
                codes = pc.index_in(values, labels).cast(field.type.index_type)
                column = pa.DictionaryArray.from_arrays(codes, labels, ordered=field.type.ordered)
                table = table.set_column(j, field.with_type(column.type), column)
    return table


def _one_array(column: pa.ChunkedArray) -> pa.Array:
    """Join the chunks of a column, and give its text the one type that the rest of the package expects."""
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return array.cast(pa.string()) if array.type in (pa.large_string(), pa.string_view()) else array


def _as_pandas_shows(table: pa.Table, header: str) -> pa.Array:
    frame = table.select([header]).to_pandas()
    values = frame.iloc[:, 0] if frame.shape[1] else frame.index
    return pa.array(list(map(str, values)), pa.string(), mask=np.asarray(values.isna()))


def _range_index(index: dict[str, int], rows: int) -> list[tuple[str, pa.Array]]:
    """Return the column for an index that pandas stores by its ends alone, unless it only counts the rows from 0."""
    values = range(index["start"], index["stop"], index["step"])
    if len(values) != rows or (index["name"] is None and values == range(rows)):
        return []
    return [(f"{_UNNAMED_INDEX}0__" if index["name"] is None else str(index["name"]), pa.array(values))]
