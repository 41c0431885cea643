"""Split delimited text into rows of cells.

Quoted cells are taken out by one regular expression, Arrow splits the rest, and they are put back. The CSV readers of
Arrow, pandas and Python all drop a stray quote without a word, and the first two keep no line numbers.
"""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qrcoverage._base._arguments import Index
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._files._layout import TOP_ROWS, Rows, find_table
from qrcoverage._files._number_text import is_number
from qrcoverage._files._sheet import ReadOptions, Sheet, counted
from qrcoverage._files._source import as_utf8, refuse_size

_DELIMITERS = "\t;|,"  # a tie goes to the earlier, since a comma may also be a decimal mark
_SAMPLE_BYTES = 2_000_000  # enough for a few rows of a very wide table
_DECLARATION = re.compile(rb'"?sep=([\t -!#-~])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_QUOTED = b"\xff"  # stands for a quoted cell, since UTF-8 never has this byte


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
