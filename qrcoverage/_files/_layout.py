"""Find the table among the rows of a file: its header, what stands around it, and any row of totals."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qrcoverage._base._arguments import Array, Index, Mask, brief
from qrcoverage._base._refusals import InvalidValueError
from ._number_text import is_number, plain_numbers, read_numbers
from ._sheet import (
    ReadOptions,
    Sheet,
    as_text,
    counted,
    is_text,
    lines_named,
    listed,
    same_name,
    tidy,
    without_encoding,
)
from ._source import refuse_size

TOP_ROWS = 100  # the header is among so many rows, since no title is longer
LEFT_COLUMNS = 200  # so many columns show what kind of row one is, however wide the table
_TELLING_NAMES = 3  # a header is known by one of the first few names that are wanted, since another may be misspelt
_FULL = 0.6  # a header fills at least this fraction of the usual cells: more than half, since some names may be blank
_UNIT = re.compile(r"[^\d<>].{0,24}|1/.{1,12}")  # short, and not a bound or a number with a suffix

# These words may also be categories, such as a total knee replacement or an average grade. The next ones may not.
_MAY_BE_TOTAL = re.compile(
    r"\s*(totals?|totale?|totaal|sums?|summe|gesamt|insgesamt|suma|somme|mean|average|avg|median|all)\W*", re.IGNORECASE
)
_IS_TOTAL = r"^\s*(grand total|sub-?total|zwischensumme|gesamtergebnis)\W*$"
_LABEL_COLUMNS = 2  # a row of totals names itself in the first column of text, or in the one after an index
_LAST_ROWS = 3  # a sum, a mean and a median may follow each other
_MANY_LABELS = 10  # fewer distinct labels may be categories, however short the table
_FEWEST_TERMS = 6  # with fewer, one small whole number is the sum of the others by chance
_SHOWN_DIGITS = 1e-3  # relative: a total is often shown with fewer digits than its terms
_ROUNDING = 1e-9  # relative: terms of both signs cancel, so their total must be exact but for rounding
_BLOCK_CELLS = 2**18  # columns are checked together in blocks that fit the processor's cache
_PROBLEM, _REMEDY = "marks a row of totals, which is not a case", "delete that row"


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


def refuse_labelled_totals(sheet: Sheet, categories: Collection[str] = ()) -> None:
    """Raise for a row that calls itself a total and looks like one, unless that word is one of the `categories`."""
    n = sheet.lines.size
    left = enumerate(map(without_encoding, sheet.columns[:LEFT_COLUMNS]))
    texts = (j for j, column in left if is_text(column) and plain_numbers(sheet, j) is None)
    for j in islice(texts, _LABEL_COLUMNS):
        cells = as_text(sheet.columns[j])
        if (row := pc.index(pc.match_substring_regex(cells, _IS_TOTAL, ignore_case=True), True).as_py()) >= 0:
            raise sheet.refusal(row, j, _PROBLEM, _REMEDY)
        for row in range(n - _LAST_ROWS, n) if n > _LAST_ROWS else ():
            label = cells[row].as_py()
            is_suspect = _MAY_BE_TOTAL.fullmatch(label) and label.strip() not in categories
            if is_suspect and pc.sum(pc.equal(cells, label)).as_py() == 1:
                names_cases = len(cells.unique()) > max(n / 2, _MANY_LABELS)
                if names_cases or _looks_like_summary(sheet, row):
                    raise sheet.refusal(row, j, _PROBLEM, _REMEDY)


def _looks_like_summary(sheet: Sheet, row: int) -> bool:
    """Tell whether a last row lacks a cell that every case has, or has numbers that dwarf or average the others."""
    cases, votes, said = sheet.lines.size - _LAST_ROWS, [], len(sheet.notes)
    for j, column in enumerate(sheet.columns[:LEFT_COLUMNS]):
        is_empty = pc.equal(pc.utf8_trim_whitespace(as_text(column)), "").to_numpy(zero_copy_only=False)
        if is_empty[row] and not is_empty[:cases].any():
            return True
        values = read_numbers(sheet, j).values
        above = values[:row][np.isfinite(values[:row])]
        if above.size and np.isfinite(values[row]):
            # A mean is shown to about a hundredth of the spread, and a case comes that close once in a hundred times.
            is_mean = abs(values[row] - above.mean()) <= above.std() / 100
            votes.append(is_mean or abs(values[row]) > 2 * np.abs(above).max())
    del sheet.notes[said:]  # a column that is used is read again
    return sum(votes) > len(votes) / 2


def refuse_sums(sheet: Sheet, columns: dict[int, Array]) -> None:
    """Raise for a row in which most of these columns of numbers hold the sum of their other rows."""
    n, places = sheet.lines.size, list(columns)
    matches, present, first = np.zeros(n), np.zeros(n), np.zeros(n, dtype=int)
    step = max(_BLOCK_CELLS // n, 1)
    for start in range(0, len(places), step):
        block = np.array([columns[j] for j in places[start : start + step]])
        is_present = ~np.isnan(block)
        block[~is_present] = 0
        has_terms = np.count_nonzero(block, axis=1, keepdims=True) > _FEWEST_TERMS
        with np.errstate(over="ignore", invalid="ignore"):  # a sum that overflows equals no cell
            total, size = block.sum(axis=1, keepdims=True), np.abs(block).sum(axis=1, keepdims=True)
            room = np.where(np.abs(total) == size, _SHOWN_DIGITS / 2, _ROUNDING) * size
            is_sum = has_terms & (np.abs(total - 2 * block) <= room) & (np.abs(block) > room)
        fresh = is_sum.any(axis=0) & (matches == 0)
        first[fresh] = start + is_sum[:, fresh].argmax(axis=0)
        matches += is_sum.sum(axis=0)
        present += (is_present & has_terms).sum(axis=0)
    # Among many rows with long tails, one column alone can match by chance, so that counts only at either end.
    needed = np.full(n, 2)
    needed[[0, -1]] = 1
    if (totals := (matches >= present / 2) & (matches >= needed)).any():
        row = int(totals.argmax())
        raise sheet.refusal(row, places[first[row]], f"is the sum of the other rows, and {_PROBLEM}", _REMEDY)
