"""Write a table whole or not at all, in the format that its name asks for, with each of the user's cells as it came."""

import bz2
import codecs
import datetime
import decimal
import gzip
import io
import json
import lzma
import math
import os
import re
import secrets
import stat
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qrcoverage._base._arguments import Array
from qrcoverage._base._pipes import reader_may_leave
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._running import beat
from ._number_text import as_floats, is_number
from ._sheet import ReadOptions, Sheet, as_text, cell_text, counted, listed, without_encoding
from ._workbooks import ErrorValue

_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_STANDARD_STREAMS = (1, 2)  # the file descriptors of standard output and standard error

_DELIMITERS = {".csv": ",", ".txt": ",", ".dat": ",", "": ",", ".tsv": "\t", ".tab": "\t"}
_TYPED = (".xlsx", ".parquet")
_COMPRESSORS: dict[str, Callable[[bytes], bytes]] = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}
_LONGEST_INTEGER = 1e15  # a longer run of digits is a code, and a spreadsheet would round it

_LIKE_A_FORMULA = r"^[\s\pZ]*[-=+@][\s\pZ]*[^\s\pZ]"
_BATCH_ROWS = 2**16  # rows that are joined at a time, which keeps the copies small

# The limits of Excel. It shows and saves only 15 digits of a number, and its calendar is wrong before March 1900.
_MOST_ROWS, _MOST_COLUMNS, _MOST_LETTERS, _MOST_DIGITS, _FIRST_DAY = 2**20, 2**14, 2**15 - 1, 15, (1900, 3, 1)
# A workbook has _xHHHH_ for a character that XML forbids or changes, and for the _ of a text that looks like that.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")


def refuse_bad_output(path: Path, option: str, inputs: Sequence[Path] = ()) -> None:
    """Raise now if `path` is one of the inputs, or could not be written later."""
    if path.is_dir() or not (path.exists() or Path(os.path.realpath(path)).parent.is_dir()):
        raise InvalidValueError(f"{option} must be a file in a folder that exists, got {str(path)!r}")
    for source in inputs if path.is_file() else ():
        with suppress(OSError, AttributeError):  # a file that is not there is no input
            if os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()) if str(source) == "-" else source.stat()):
                raise InvalidValueError(f"{option} must not be an input, which it would overwrite, got {str(path)!r}")
    # The system lets an administrator write to any file, so the mode is looked at too.
    if path.is_file() and not (path.stat().st_mode & _WRITABLE and os.access(path, os.W_OK)):
        raise InvalidValueError(
            f"{option} must not be a read-only file, got {str(path)!r}",
            remedies=["choose another name", "make that file writable"],
        )


@contextmanager
def whole_file(path: Path) -> Iterator[io.BytesIO]:
    """Yield a buffer, whose content goes to `path` only if all goes well.

    A file is replaced in one step, so that a full disk leaves the old one. What cannot be replaced without changing
    its nature is written through: a pipe, a device, a file with a second name, or somebody else's file.
    """
    buffer = io.BytesIO()
    yield buffer
    try:
        stream = _standard_stream(path)
        if stream is not None or not _replaced(path, buffer.getbuffer()):
            with open(path if stream is None else os.dup(stream), "wb") as file, reader_may_leave(file):
                file.write(buffer.getbuffer())
                file.flush()
    except OSError as error:
        raise type(error)(f"{path} cannot be written: {error.strerror or error}") from None


def _standard_stream(path: Path) -> int | None:
    """Return the stream that a path such as /dev/stdout stands for. Opening it anew would empty a file behind it."""
    for stream in _STANDARD_STREAMS:
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(stream)):
                return stream
    return None


def _replaced(path: Path, content: memoryview) -> bool:
    """Replace the file that `path` is or links to, and tell whether that could be done."""
    old, final = path.stat() if path.exists() else None, Path(os.path.realpath(path))
    is_descriptor = path.parent.resolve().name == "fd" and path.name.isdecimal()  # such as /dev/fd/3
    if old and (is_descriptor or not path.is_file() or old.st_nlink != 1 or not os.access(final.parent, os.W_OK)):
        return False
    partial = final.with_name(f".{secrets.token_hex(8)}.partial")
    # Until it has the owner and the mode of the old file, only we can read it. A new file gets the usual mode.
    mode = old.st_mode & 0o600 if old else 0o666
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if old and (old.st_uid, old.st_gid) != ((new := partial.stat()).st_uid, new.st_gid):
                return False
            file.write(content)
        if old:
            partial.chmod(stat.S_IMODE(old.st_mode))
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)
    return True


def refuse_bad_table_output(path: Path, option: str, inputs: Sequence[Path] = ()) -> None:
    """Raise now if the ending of `path` names no format that we write, or as `refuse_bad_output` does."""
    if _ending(path) not in (*_DELIMITERS, *_TYPED):
        raise InvalidValueError(f"{option} must end in .csv, .tsv, .xlsx or .parquet, got {str(path)!r}")
    refuse_bad_output(path, option, inputs)


def write_table(sheet: Sheet, added: dict[str, Array], path: Path, title: str = "intervals") -> None:
    """Write the sheet's columns as they came, and some more. A workbook's one sheet gets the `title`."""
    ending = _ending(path)
    with _table_file(path) as file:
        if ending in _DELIMITERS:
            file.write(delimited_text(sheet, added, _DELIMITERS[ending], for_excel=bool(ending)))
            return
        columns = [_numbers_if_exact(column) for column in sheet.columns] if sheet.delimiter else sheet.columns
        if ending == ".xlsx":
            _write_workbook(sheet, [*columns, *map(pa.array, added.values())], [*sheet.headers, *added], file, title)
        else:
            _write_parquet(sheet, columns, added, file)


def write_frame(frame: pd.DataFrame, path: Path, title: str) -> None:
    """Write a table of our own results."""
    if (ending := _ending(path)) in _DELIMITERS:
        with _table_file(path) as file:
            frame.to_csv(file, sep=_DELIMITERS[ending], index=False)
    else:
        columns = [pa.array(column.to_numpy(), from_pandas=True) for _, column in frame.items()]
        write_table(Sheet(title, list(frame.columns), columns, np.arange(len(frame)), ReadOptions()), {}, path, title)


def _ending(path: Path) -> str:
    """Return the ending that names the format, which is .csv for s.csv.gz too."""
    return (Path(path.stem) if path.suffix.lower() in _COMPRESSORS else path).suffix.lower()


@contextmanager
def _table_file(path: Path) -> Iterator[io.BytesIO]:
    """Yield a buffer as `whole_file` does, and compress its content if the ending asks for that."""
    with whole_file(path) as file:
        compress = _COMPRESSORS.get(path.suffix.lower())
        yield (plain := io.BytesIO() if compress else file)
        if compress:
            file.write(compress(plain.getvalue()))


def _write_parquet(sheet: Sheet, columns: list[pa.Array], added: dict[str, Array], file: IO[bytes]) -> None:
    from pyarrow import parquet

    table: Any = sheet.stored
    if table is None:
        columns = [_carried_text(sheet, j) if j in sheet.mixed else column for j, column in enumerate(columns)]
        table = pa.Table.from_arrays(columns, sheet.headers)
    if repeated := [name for name, count in Counter(table.column_names).items() if count > 1]:
        raise InvalidValueError(
            f"{sheet.source} has several columns named {repeated[0]!r}, which readers of Parquet cannot tell apart",
            remedies=["rename them", "write CSV or xlsx"],
        )
    for name, values in added.items():
        table = table.append_column(name, pa.array(values))
    parquet.write_table(_with_text_labels(table), file)


def _with_text_labels(table: pa.Table) -> pa.Table:
    """Tell pandas that the labels of the columns are text. It would try to make ours integers or tuples too."""
    described = table.schema.pandas_metadata or {}
    if [level.get("pandas_type") for level in described.get("column_indexes", [])] in ([], ["unicode"]):
        return table
    changed = json.dumps(described | {"column_indexes": []}).encode()
    return table.replace_schema_metadata(table.schema.metadata | {b"pandas": changed})


def _numbers_if_exact(column: pa.Array) -> pa.Array:
    """Return a text file's column as numbers if each is written as that number prints, and otherwise as it is.

    So 0.25 and 7 become numbers, while 007, 1.10, 12E3 and 1,2 keep their characters.
    """
    present = pc.if_else(pc.equal(column, ""), None, pa.concat_arrays([column]))  # Arrow 17 would garble a slice
    values = as_floats(present)
    if (
        values is None
        or present.null_count == len(column)
        or np.isfinite(values).sum() + present.null_count < len(column)
    ):
        return column
    with suppress(pa.ArrowInvalid):
        integers = present.cast(pa.int64())
        return (
            integers
            if integers.cast(pa.string()).equals(present) and np.nanmax(abs(values)) < _LONGEST_INTEGER
            else column
        )
    floats = pa.array(values, from_pandas=True)
    # Arrow prints most floats as Python and R do, and Python is asked about the rest.
    others = present.filter(pc.not_equal(floats.cast(pa.string()), present)).unique().to_pylist()
    is_exact = all(repr(float(text)) == text for text in others) and len(floats.unique()) == len(present.unique())
    return floats if is_exact and np.nanmax(abs(values)) < _LONGEST_INTEGER else column


def delimited_text(sheet: Sheet, added: dict[str, Array], delimiter: str = ",", for_excel: bool = False) -> bytes:
    """Return the sheet and some more columns in UTF-8. A text that a spreadsheet would run gets a ' before it.

    Excel takes UTF-8 for what it is only after a byte-order mark, which `for_excel` adds where it matters.
    """
    header, guarded = _quoted(pa.array([*sheet.headers, *added], pa.string()), delimiter)
    columns = []
    for j, column in enumerate([*sheet.columns, *map(pa.array, added.values())]):
        text, count = _quoted(_carried_text(sheet, j) if j in sheet.mixed else as_text(column), delimiter)
        columns.append(text)
        guarded += count
    if guarded:
        sheet.notes.append(f"put a ' before {counted(guarded, 'cell')} that a spreadsheet would run as a formula")
    parts = [delimiter.join(header.to_pylist()).encode()]
    for start in range(0, sheet.lines.size, _BATCH_ROWS):
        beat()
        lines = pc.binary_join_element_wise(*(column.slice(start, _BATCH_ROWS) for column in columns), delimiter)
        parts.append(pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer().to_pybytes())
    if for_excel and not all(part.isascii() for part in parts):
        parts[0] = codecs.BOM_UTF8 + parts[0]
    return b"\n".join([*parts, b""])


def _carried_text(sheet: Sheet, j: int) -> pa.Array:
    """Return the text of each cell of a workbook's column that holds several types."""
    return pa.array(map(cell_text, sheet.mixed[j]), pa.string())


def _quoted(cells: pa.Array, delimiter: str) -> tuple[pa.Array, int]:
    """Return the cells with quotes and guards where they need them, and the number of guards."""
    if as_floats(cells) is not None:
        return cells, 0
    suspects = cells.filter(pc.match_substring_regex(cells, _LIKE_A_FORMULA)).unique().to_pylist()
    is_formula = pc.is_in(cells, pa.array([cell for cell in suspects if not is_number(cell)], pa.string()))
    cells = pc.if_else(is_formula, pc.binary_join_element_wise("'", cells, ""), cells)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(cells, f'[{delimiter}"\r\n]'), quoted, cells), is_formula.true_count


def _write_workbook(sheet: Sheet, columns: list[pa.Array], headers: list[str], file: IO[bytes], title: str) -> None:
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
