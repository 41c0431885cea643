"""The one reader of users' files, with its parts for delimited text and for Parquet.

In delimited text, quoted cells are taken out by one regular expression, Arrow splits the rest, and they are put back.
The CSV readers of Arrow, pandas and Python all drop a stray quote silently, and the first two keep no line numbers.
"""

import base64
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qrcoverage._base._arguments import Index
from qrcoverage._base._refusals import InvalidValueError
from ._layout import TOP_ROWS, Rows, find_table
from ._number_text import is_number
from ._sheet import ReadOptions, Sheet, counted
from ._source import as_utf8, name_of, read_by_library, read_bytes, refuse_size
from ._workbooks import XLS_START, ZIP_START, workbook_sheet

_UNNAMED_INDEX = "__index_level_"  # how the name starts under which pandas stores an index that has none

_DELIMITERS = "\t;|,"  # a tie goes to the earlier, since a comma may also be a decimal mark
_SAMPLE_BYTES = 2_000_000  # enough for a few rows of a very wide table
_DECLARATION = re.compile(rb'"?sep=([\t -!#-~])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_QUOTED = b"\xff"  # stands for a quoted cell, since UTF-8 never has this byte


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
        table = _with_categories(
            _with_distant_dates(file, content), (file.metadata.metadata or {}).get(b"ARROW:schema")
        )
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


def _with_distant_dates(file: Any, content: bytes) -> pa.Table:
    """Read the table. Arrow takes Spark's INT96 times for nanoseconds, which overflow outside 1677 to 2262."""
    from pyarrow import parquet

    table = file.read()
    if any(column.physical_type == "INT96" for column in map(file.schema.column, range(len(file.schema)))):
        wide = parquet.ParquetFile(pa.BufferReader(content), coerce_int96_timestamp_unit="us").read()
        for j, field in enumerate(wide.schema):
            if field.type != table.field(j).type and not table[j].cast(field.type, safe=False).equals(wide[j]):
                table = table.set_column(j, field, wide[j])
    return table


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


def delimited_sheet(content: bytes, name: str, wanted: list[str], options: ReadOptions) -> Sheet:
    """Return the table in a text file. Each cell keeps all its characters but the quotes around it."""
    notes: list[str] = []
    text = as_utf8(content, name, options.encoding, notes)
    if declared := _DECLARATION.match(text):
        text = text[declared.end() :]
    delimiter = declared[1].decode() if declared else _delimiter(text[:_SAMPLE_BYTES])
    refuse_size(name, cells=text.count(delimiter.encode()) + max(text.count(b"\n"), text.count(b"\r")))
    sheet, _, _ = find_table(_split(text, delimiter, name), name, delimiter, wanted, options)
    sheet.notes[:0] = notes
    return sheet


def _split(text: bytes, delimiter: str, name: str | None = None) -> Rows:
    """Return the rows. With the `name` of the file, raise for a quote that would join or cut rows."""
    text, quoted = _without_quoted_cells(text, delimiter.encode())
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    ends = pa.py_buffer(np.array([0, len(text) - text.endswith(b"\n")], dtype=np.int32))
    lines = pc.split_pattern(pa.Array.from_buffers(pa.binary(), 1, [None, ends, pa.py_buffer(text)]), "\n").values
    if delimiter == " ":
        lines = pc.replace_substring_regex(pc.replace_substring_regex(lines, " +", " "), "^ | $", "")
    split = pc.split_pattern(lines, delimiter)
    cells, starts = split.values, split.offsets.to_numpy()
    stray = _unclosed(cells) if b'"' in text else None
    numbers, places, breaks = np.arange(1, starts.size), np.arange(0), np.arange(0)
    if len(quoted):
        is_quoted = pc.match_substring(cells, _QUOTED)
        cells, places = pc.replace_with_mask(cells, is_quoted, quoted), pc.indices_nonzero(is_quoted).to_numpy()
        breaks = pc.count_substring_regex(quoted, r"\r\n?|\n").to_numpy()
        numbers += np.append(0, breaks.cumsum())[np.searchsorted(places, starts[:-1])]
    last_quoted = int(np.searchsorted(starts, places[-1], side="right")) - 1 if places.size else -1
    rows = Rows(cells.view(pa.string()), starts, numbers, last_quoted)
    if name is not None:
        if stray is not None:
            raise _stray_quote(rows, stray, name, "is opened and not closed where the cell ends")
        _refuse_swallowed_rows(rows, places[breaks > 0].astype(np.intp), delimiter, name)
    return rows


def _without_quoted_cells(text: bytes, delimiter: bytes) -> tuple[bytes, pa.Array]:
    """Return the text with one byte in the place of each quoted cell, and the contents of those cells."""
    if b'"' not in text:
        return text, pa.array([], pa.binary())
    edge, padding = rb"[%s\r\n]" % re.escape(delimiter), b"" if delimiter == b" " else b" *+"
    parts = re.split(rb'(%s)%s"([^"]*+(?:""[^"]*+)*+)"%s(?=%s|\Z)' % (edge, padding, padding, edge), b"\n" + text)
    quoted = pc.replace_substring(pa.array(parts[2::3], pa.binary()), '""', '"')
    parts[2::3] = [_QUOTED] * len(quoted)
    return b"".join(parts)[1:], quoted


def _unclosed(cells: pa.Array) -> int | None:
    """Return the first cell that starts with a quote and has no second one."""
    first = pc.index(pc.match_substring_regex(cells, r'^ *"[^"]*$'), True).as_py()
    return None if first < 0 else int(first)


def _refuse_swallowed_rows(rows: Rows, places: Index, delimiter: str, name: str) -> None:
    """Raise if a quoted cell of several lines is really a run of rows between two stray quotes, such as inch marks.

    Its lines then have just the delimiters that whole rows need, and numbers between them.
    """
    owners = np.searchsorted(rows.starts, places, side="right") - 1
    for place, row, cell in zip(places, owners, rows.cells.take(places).to_pylist(), strict=True):
        before, gaps = place - rows.starts[row], rows.starts[row + 1] - rows.starts[row] - 1
        first, *middle, last = re.split(r"[\r\n]+", cell)
        counts = [first.count(delimiter) + before, *(line.count(delimiter) for line in middle)]
        is_aligned = set(counts) == {gaps} and last.count(delimiter) == before
        if is_aligned and any(is_number(piece) for line in (first, *middle, last) for piece in line.split(delimiter)):
            raise _stray_quote(
                rows, place, name, f"joins this row and the next {counted(len(middle) + 1, 'line')} into one"
            )


def _stray_quote(rows: Rows, place: int, name: str, problem: str) -> InvalidValueError:
    line = rows.lines[np.searchsorted(rows.starts, place, side="right") - 1]
    return InvalidValueError(
        f"{name}, line {line}: a quote {problem}", remedies=["delete it", "double it and put the whole cell in quotes"]
    )


def _delimiter(sample: bytes) -> str:
    """Return the delimiter that gives the most rows one and the same width."""
    sample = b"\n".join(sample.splitlines()[: 2 * TOP_ROWS]).decode(errors="ignore").encode()
    lines = [line.decode() for line in sample.splitlines() if line.strip()]
    if lines[1:] and "," not in lines[0] and not is_number(lines[0]) and all(map(is_number, lines[1:])):
        return ";"  # one column, whose commas are within its numbers

    def agreement(delimiter: str) -> int:
        rows = _split(sample, delimiter)
        widths = Counter(rows.widths[rows.filled()].tolist())
        width, count = max(widths.items(), key=lambda item: item[::-1], default=(1, 0))
        return count if width > 1 else 0

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS if delimiter.encode() in sample}
    if any(scores.values()):
        return max(scores, key=scores.__getitem__)
    # A space may stand in any text, so it separates only if nothing else does, and all rows but a header agree.
    has_numbers = any(is_number(word) for line in lines[1:2] for word in line.split())
    return " " if has_numbers and " " in lines[0].strip() and agreement(" ") >= len(lines) - 1 else ","
