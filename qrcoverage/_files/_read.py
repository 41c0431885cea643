"""The one reader of users' files."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from qrcoverage._files._delimited import split_rows
from qrcoverage._files._layout import TOP_ROWS, is_header, table_in
from qrcoverage._files._sheet import Habits, Sheet, listed, plain_name
from qrcoverage._files._source import decode, name_of, read_bytes
from qrcoverage._files._typed_files import parquet_sheet, workbook_sheets


def read_table(
    path: Path,
    wanted: Sequence[str] = (),
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    habits: Habits | None = None,
) -> Sheet:
    """Read delimited text, a workbook or Parquet. The content tells which, whatever the name.

    Args:
        path: The file, or "-" for standard input.
        wanted: Names of columns, by which the header and a workbook's sheet are found.
        sheet: The title of the sheet.
        encoding: The code page of a text that is not Unicode.
        habits: What the user has said of decimal marks and dates.
    """
    name, content = name_of(path), read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        table = _from_workbook(content, name, wanted, sheet)
    elif sheet is not None:
        raise ValueError(f"{name} is not a workbook, so it has no sheet {sheet!r}")
    elif content.startswith(b"PAR1") and (content.endswith(b"PAR1") or path.suffix.lower() == ".parquet"):
        table = parquet_sheet(content, name)
        if not table.lines.size:
            raise ValueError(f"{name} has a header and no rows")
    else:
        notes: list[str] = []
        rows, lines, delimiter = split_rows(decode(content, name, encoding, notes), name)
        table = table_in(rows, lines, name, delimiter, wanted)
        table.notes[:0] = notes
    table.told = habits or Habits()
    return table


def _from_workbook(content: bytes, name: str, wanted: Sequence[str], title: str | None) -> Sheet:
    """Read the sheet of that title; or else the first with a wanted name, or the one whose top is fullest."""
    tops = {own: list(islice(rows, TOP_ROWS)) for own, rows in workbook_sheets(content, name)}
    if title is None:
        fitting = [own for own, top in tops.items() if any(len(row) > 1 and is_header(row, wanted) for row in top)]
        fitting = fitting or sorted(tops, key=lambda own: -sum(map(len, tops[own])))
    else:
        fitting = [own for own in tops if plain_name(own) == plain_name(title)]
    if not fitting:
        raise ValueError(f"{name} has no sheet {title!r}; it has {listed(map(repr, tops))}")
    (rows,) = (list(rows) for own, rows in workbook_sheets(content, name) if own == fitting[0])
    source = name if len(tops) == 1 else f"{name}, sheet {fitting[0]!r}"
    return table_in(rows, list(range(1, len(rows) + 1)), source, None, wanted)
