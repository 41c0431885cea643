"""Write a table in the format that the ending of its name asks for."""

import bz2
import gzip
import io
import lzma
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qrcoverage._base import Array, InvalidValueError
from qrcoverage._files._number_text import as_floats
from qrcoverage._files._sheet import ReadOptions, Sheet
from qrcoverage._files._writing._destination import refuse_bad_output, whole_file
from qrcoverage._files._writing._text_output import carried_text, delimited_text
from qrcoverage._files._writing._workbook_output import write_workbook

_DELIMITERS = {".csv": ",", ".txt": ",", ".dat": ",", "": ",", ".tsv": "\t", ".tab": "\t"}
_TYPED = (".xlsx", ".parquet")
_COMPRESSORS: dict[str, Callable[[bytes], bytes]] = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}
_LONGEST_INTEGER = 1e15  # a longer run of digits is a code, and a spreadsheet would round it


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
            write_workbook(sheet, [*columns, *map(pa.array, added.values())], [*sheet.headers, *added], file, title)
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
        columns = [carried_text(sheet, j) if j in sheet.mixed else column for j, column in enumerate(columns)]
        table = pa.Table.from_arrays(columns, sheet.headers)
    if repeated := [name for name, count in Counter(table.column_names).items() if count > 1]:
        raise InvalidValueError(
            f"{sheet.source} has several columns named {repeated[0]!r}, which readers of Parquet cannot tell apart",
            remedies=["rename them", "write CSV or xlsx"],
        )
    for name, values in added.items():
        table = table.append_column(name, pa.array(values))
    parquet.write_table(table, file)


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
