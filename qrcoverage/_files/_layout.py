"""Find the table among the rows of a file: its header, and what stands around it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qrcoverage._base._arguments import Index, Mask, brief
from qrcoverage._base._refusals import InvalidValueError
from ._number_text import is_number
from ._sheet import (
    ReadOptions,
    Sheet,
    counted,
    lines_named,
    listed,
    same_name,
    tidy,
)
from ._source import refuse_size

TOP_ROWS = 100  # the header is among so many rows, since no title is longer
LEFT_COLUMNS = 200  # so many columns show what kind of row one is, however wide the table
_TELLING_NAMES = 3  # a header is known by one of the first few names that are wanted, since another may be misspelt
_FULL = 0.6  # a header fills at least this fraction of the usual cells: more than half, since some names may be blank
_UNIT = re.compile(r"[^\d<>].{0,24}|1/.{1,12}")  # short, and not a bound or a number with a suffix


@dataclass(frozen=True)
class Rows:
    """The text of rows of any widths.

    Attributes:
        cells: All cells, row after row.
        starts: Where each row starts among them, and where the last one ends. Every row has a cell.
        lines: The line of the file on which each row starts.
        last_quoted: The last row that has a quoted cell, which shows that it is a row even if it is empty.
    """

    cells: pa.Array
    starts: Index
    lines: Index
    last_quoted: int = -1

    @cached_property
    def widths(self) -> Index:
        """The number of cells in each row."""
        return np.diff(self.starts)

    def __getitem__(self, i: int) -> list[str]:
        return list(self.cells.slice(self.starts[i], self.widths[i]).to_pylist())

    def column(self, j: int, rows: Index) -> pa.Array:
        """Return cell j of these rows, which is empty where a row is too short."""
        return self.cells.take(pa.array(self.starts[rows] + j, mask=self.widths[rows] <= j)).fill_null("")

    def filled(self, start: int = 0) -> Mask:
        """Tell for each row whether it holds anything, from the cell `start` on."""
        found = _is_filled(self.column(start, np.arange(self.widths.size)))
        if (unsure := np.flatnonzero(~found & (self.widths > start + 1))).size:
            rest = pc.list_slice(pa.ListArray.from_arrays(self.starts, self.cells).take(unsure), start)
            found[unsure[pc.list_parent_indices(rest).to_numpy()[_is_filled(rest.flatten())]]] = True
        return found


def _is_filled(cells: pa.Array) -> Mask:
    return np.asarray(pc.binary_length(pc.utf8_trim_whitespace(cells)).to_numpy() > 0)


def find_table(
    rows: Rows, source: str, delimiter: str | None, wanted: Sequence[str], options: ReadOptions
) -> tuple[Sheet, Index, list[int]]:
    """Return the table as text, and which rows and columns of the file it has.

    A row with one of the `wanted` names is its header. Without a header, the columns are V1, V2, ...
    """
    word, notes = "line" if delimiter else "row", []

    def skip(skipped: Index, what: str) -> None:
        if skipped.size:
            notes.append(f"skipped {lines_named(word, rows.lines[skipped].tolist())}{what}")

    filled = np.flatnonzero(rows.filled())
    if not filled.size:
        raise InvalidValueError(f"{source} is empty")
    top = [rows[i] for i in filled[:TOP_ROWS]]
    place, has_header = _header(top, wanted, options)
    skip(filled[:place], " above the table")
    first, body = top[place], filled[place + has_header :]
    headers = first if has_header else [f"V{j + 1}" for j in range(len(first))]
    if not has_header:
        notes.append(f"there is no header, so the columns are called V1 to V{len(headers)}")
    units = _units(top[place + 1 :], options) if has_header else {}
    if units:
        shown = listed(map(repr, units.values()))
        skip(body[:1], f" as a row of units ({shown}); if those words mark missing values, give them to --missing")
        body = body[1:]
    end = body.size - _footnotes(rows, body, len(headers), delimiter, options)
    skip(body[end:], " below the table")
    body = body[:end]
    if not body.size:
        raise InvalidValueError(f"{source} has a header and no rows")
    last = max(body[-1], rows.last_quoted) if len(headers) == 1 else body[-1]
    empty = np.setdiff1d(np.arange(filled[place], last + 1), filled, assume_unique=True)
    if len(headers) == 1:
        body = np.union1d(body, empty)  # with one column, that is how a missing value looks
    elif empty.size:
        notes.append(f"skipped {counted(empty.size, 'empty row')}, at {lines_named(word, rows.lines[empty].tolist())}")

    if delimiter and has_header and _has_row_names(rows, body, len(headers)):
        headers = ["", *headers]
    if delimiter:
        _refuse_ragged(rows, body, headers, source)
    else:
        headers = headers + [""] * (rows.widths[body].max() - len(headers))
    columns = _columns(rows, body, len(headers), source)
    # An empty column without a name is no part of the table. Without a header, only the last may be such a one.
    is_named = [bool(header.strip()) if has_header else j < len(headers) - 1 for j, header in enumerate(headers)]
    kept = [j for j, column in enumerate(columns) if is_named[j] or _is_filled(column).any()]
    headers, columns = [headers[j] for j in kept], [columns[j] for j in kept]
    sheet = Sheet(source, headers, columns, rows.lines[body], options, delimiter, has_header, notes=notes)
    sheet.units = {k: units[j] for k, j in enumerate(kept) if j in units}
    return sheet, body, kept


def _columns(rows: Rows, body: Index, width: int, source: str) -> list[pa.Array]:
    """Return the columns. They are slices of one array, so that a wide table costs no more than a tall one."""
    refuse_size(source, cells=body.size * width)
    places = np.arange(width, dtype=rows.starts.dtype)[:, None]
    is_absent = (rows.widths[body] <= places).ravel()
    cells = rows.cells.take(pa.array((rows.starts[body] + places).ravel(), mask=is_absent))
    cells = cells.fill_null("") if is_absent.any() else cells
    return [cells.slice(j * body.size, body.size) for j in range(width)]


def _count_filled(row: list[str]) -> int:
    return sum(map(bool, map(str.strip, row)))


def _is_word(cell: str, options: ReadOptions) -> bool:
    return not options.is_missing(cell) and not is_number(cell)


def _cells_over_numbers(row: list[str], below: list[list[str]]) -> dict[int, str]:
    """Return the cells of a row under which most cells are numbers."""
    return {
        j: cell
        for j, cell in enumerate(row[:LEFT_COLUMNS])
        if sum(is_number(other[j]) for other in below if j < len(other)) > len(below) / 2
    }


def is_header(row: list[str], wanted: Sequence[str], options: ReadOptions) -> bool:
    """Tell whether a row holds one of the first few wanted names. Names that are numbers must all be there."""
    found = [
        name if name in row else next((cell for cell in row if same_name(cell, name)), None)
        for name in wanted[:_TELLING_NAMES]
    ]
    return any(cell and _is_word(cell, options) for cell in found) or (len(found) > 1 and None not in found)


def _header(top: list[list[str]], wanted: Sequence[str], options: ReadOptions) -> tuple[int, bool]:
    """Return the place of the table's first row, and whether it holds names."""
    counts = [_count_filled(row) for row in top]
    usual = Counter(counts[len(top) // 2 :]).most_common(1)[0][0]
    full = [place for place, count in enumerate(counts) if count >= _FULL * usual]
    if (named := next((place for place in full if is_header(top[place], wanted, options)), None)) is not None:
        return named, True
    # Without a name to go by, only a row of two cells or fewer is taken for a title.
    place = next(place for place, count in enumerate(counts) if place in full or count > 2)
    labels = [cell.strip() for cell in top[place] if cell.strip()]
    is_numbered = len(labels) > 1 and labels == [str(j) for j in range(len(labels))]
    # A wanted number is a name, such as a year, unless it could be the number of a column.
    names = {name for name in wanted if not (name.isdecimal() and int(name) <= len(top[place]))}
    if is_numbered or names.intersection(labels) or not any(map(is_number, labels)):
        return place, True
    over_numbers = _cells_over_numbers(top[place], top[place + 1 :]).values()
    return place, sum(_is_word(cell, options) for cell in over_numbers) >= len(over_numbers) / 2 > 0


def _units(body: list[list[str]], options: ReadOptions) -> dict[int, str]:
    """Return the units in the first row under the header, if it has words over the numbers and no number itself."""
    if len(body) < 2 or any(map(is_number, body[0])):
        return {}
    (row, *below), given = body, [cell for cell in body[0] if cell.strip(" -")]
    units = {j: tidy(cell) for j, cell in _cells_over_numbers(row, below).items() if _is_word(cell, options)}
    recurs = any(other[j : j + 1] == [row[j]] for j in units for other in below)
    # One word beside other text is more likely a slip in a real row.
    is_enough = len(units) > 1 or len(given) == 1
    return units if is_enough and not recurs and all(map(_UNIT.fullmatch, units.values())) else {}


def _footnotes(rows: Rows, body: Index, width: int, delimiter: str | None, options: ReadOptions) -> int:
    """Count the last rows that are lone texts, and either have no delimiters or are set off by an empty row."""
    count = 0
    for k in range(body.size - 1, 0, -1):
        row = rows[body[k]]
        if width < 3 or _count_filled(row) > 1 or not _is_word(row[0], options):
            break
        if body[k - 1] < body[k] - 1 or (delimiter and len(row) == 1):
            count = body.size - k
    return count


def _has_row_names(rows: Rows, body: Index, width: int) -> bool:
    """Tell whether each row starts with a number that the header has no cell for, as R's `write.table` does it."""
    if (rows.widths[body] != width + 1).any() or not _is_filled(rows.column(width, body)).any():
        return False
    names = pc.utf8_trim_whitespace(rows.column(0, body))
    return bool(pc.all(pc.utf8_is_decimal(names)).as_py()) and len(names.unique()) == body.size


def _refuse_ragged(rows: Rows, body: Index, headers: list[str], source: str) -> None:
    """Raise for a row that lacks a named column, or that holds something beyond the header."""
    width = next((j + 1 for j in reversed(range(len(headers))) if headers[j].strip()), len(headers))
    if (ragged := (rows.widths[body] < width) | rows.filled(len(headers))[body]).any():
        i = body[ragged.argmax()]
        hint = "a cell that holds the delimiter needs quotes" if rows.widths[i] > width else "is it cut short?"
        raise InvalidValueError(
            f"{source}, line {rows.lines[i]}: the table has {width} columns, but this row has {rows.widths[i]} and "
            f"ends in {brief(rows[i][-1].strip())}; {hint}"
        )
