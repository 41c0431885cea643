"""Find the table among the rows of a file: its header, and what stands above, below and beside it."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qrcoverage._files._number_text import is_number
from qrcoverage._files._sheet import MISSING, Sheet, counted, lines_named, same_name, tidy
from qrcoverage._files._typed_files import typed_column

TOP_ROWS = 100  # the header is among so many, and they show how wide the table is
_TELLING_NAMES = 3
_FULL = 0.6  # a row with less than this share of the usual number of filled cells is no header


def table_in(
    rows: list[list[Any]], lines: list[int], source: str, delimiter: str | None, wanted: Sequence[str]
) -> Sheet:
    """Return the table. A row with one of the `wanted` names is its header; without any, the columns are V1, V2, ..."""
    word, notes = "line" if delimiter else "row", []
    is_filled = np.array([any(not isinstance(cell, str) or cell.strip() for cell in row) for row in rows], dtype=bool)
    filled = np.flatnonzero(is_filled)
    if not filled.size:
        raise ValueError(f"{source} is empty")
    place, has_header = _header([rows[i] for i in filled[:TOP_ROWS]], wanted)
    if place:
        notes.append(f"skipped {lines_named(word, [lines[i] for i in filled[:place]])} above the table")
    first, body = rows[filled[place]], filled[place + has_header :].tolist()
    below: list[int] = []
    while len(body) > 1 and _is_footnote(rows, body, len(first), delimiter):
        below.insert(0, lines[body.pop()])
    if below:
        notes.append(f"skipped {lines_named(word, below)} below the table")
    if not body:
        raise ValueError(f"{source} has a header and no rows")
    between = [i for i in range(filled[place] + 1, len(rows)) if not is_filled[i] and (i < body[-1] or rows[i] == [""])]
    if len(first) == 1:
        body = sorted(body + between)  # with one column, that is how a missing value looks
    elif between := [lines[i] for i in between if i < body[-1]]:
        notes.append(f"skipped {counted(len(between), 'empty row')}, at {lines_named(word, between)}")

    names = [tidy(str(cell)) for cell in first] if has_header else [f"V{j + 1}" for j in range(len(first))]
    if not has_header:
        notes.append(f"there is no header, so the columns are called V1 to V{len(names)}")
    rows, lines = [rows[i] or [""] for i in body], [lines[i] for i in body]
    if delimiter and has_header and _has_row_names(rows, len(names)):
        names.insert(0, "")
    if delimiter:
        _refuse_ragged(rows, lines, names, source)
    else:
        names += [""] * (max(map(len, rows)) - len(names))
    cells = np.full((len(rows), len(names)), "", dtype=object)
    for i, row in enumerate(rows):
        cells[i, : len(row)] = row[: len(names)]
    kept = [
        j for j, name in enumerate(names) if (name and has_header) or _is_used(cells[:, j], has_header, j, len(names))
    ]
    columns = [pd.Series(cells[:, j], dtype=object) for j in kept]
    columns = columns if delimiter else [typed_column(column) for column in columns]
    return Sheet(source, [names[j] for j in kept], columns, np.array(lines), word, delimiter, has_header, notes=notes)


def _is_used(cells: Any, has_header: bool, j: int, width: int) -> bool:
    """Tell whether a column without a name holds anything. Without a header, an empty one still keeps its place."""
    return (not has_header and j < width - 1) or any(str(cell).strip() for cell in cells)


def _filled(row: list[Any]) -> int:
    return sum(bool(str(cell).strip()) for cell in row)


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str) and cell.strip().casefold() not in MISSING and not is_number(cell)


def is_header(row: list[Any], wanted: Sequence[str]) -> bool:
    """Tell whether a row holds one of the first few wanted names. Names that are numbers must all be there."""
    found = [next((cell for cell in row if same_name(str(cell), name)), None) for name in wanted[:_TELLING_NAMES]]
    return any(map(_is_word, found)) or (len(found) > 1 and None not in found)


def _header(top: list[list[Any]], wanted: Sequence[str]) -> tuple[int, bool]:
    """Return the place of the table's first row, and whether it holds names."""
    usual = Counter(map(_filled, top[len(top) // 2 :])).most_common(1)[0][0]
    full = [place for place, row in enumerate(top) if _filled(row) >= _FULL * usual]
    if (named := next((place for place in full if is_header(top[place], wanted)), None)) is not None:
        return named, True
    # Without a name to go by, only a row of two cells or fewer is taken for a title.
    place = next(place for place, row in enumerate(top) if place in full or _filled(row) > 2)
    first, rest = top[place], top[place + 1 :]
    labels = [str(cell).strip() for cell in first if str(cell).strip()]
    is_numbered = len(labels) > 1 and labels == [str(j) for j in range(len(labels))]
    over_numbers = [
        cell
        for j, cell in enumerate(first)
        if sum(is_number(str(row[j])) for row in rest if j < len(row)) > len(rest) / 2
    ]
    has_numbers = any(is_number(label) for label in labels)
    # A wanted number is a name, such as a year, unless it could be the number of a column.
    is_named = any(name in labels and not (name.isdecimal() and int(name) <= len(first)) for name in wanted)
    return place, is_numbered or is_named or not has_numbers or sum(map(_is_word, over_numbers)) >= len(
        over_numbers
    ) / 2 > 0


def _is_footnote(rows: list[list[Any]], body: list[int], width: int, delimiter: str | None) -> bool:
    """Tell whether the last row is one of some lone texts that have no delimiters, or that an empty row sets off."""
    for later, earlier in zip(body[::-1], body[-2::-1], strict=False):
        row = rows[later]
        if width < 3 or _filled(row) > 1 or not _is_word(row[0]):
            return False
        if earlier < later - 1 or (delimiter and len(row) == 1):
            return True
    return False


def _has_row_names(rows: list[list[str]], width: int) -> bool:
    """Tell whether each row starts with a number that the header has no cell for, as R's `write.table` does it."""
    if any(len(row) != width + 1 for row in rows) or not any(row[-1].strip() for row in rows):
        return False
    return len({row[0] for row in rows if row[0].strip().isdecimal()}) == len(rows)


def _refuse_ragged(rows: list[list[str]], lines: list[int], names: list[str], source: str) -> None:
    width = max((j + 1 for j, name in enumerate(names) if name), default=len(names))
    for row, line in zip(rows, lines, strict=True):
        if len(row) != len(names) and (len(row) < width or any(cell.strip() for cell in row[len(names) :])):
            hint = "a cell that holds the delimiter needs quotes" if len(row) > width else "is it cut short?"
            raise ValueError(
                f"{source}, line {line}: the table has {width} columns, but this row has {len(row)} and ends in "
                f"{row[-1].strip()[:40]!r}; {hint}"
            )
