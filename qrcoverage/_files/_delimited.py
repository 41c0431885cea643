"""Split delimited text into rows."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from qrcoverage._base import beat
from qrcoverage._files._number_text import is_number
from qrcoverage._files._source import refuse_size

_DELIMITERS = "\t;|, "  # a tie goes to the earlier, since a comma may be a decimal mark and a space may be in any text
_SAMPLE_ROWS, _SAMPLE_LETTERS = 200, 2_000_000
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)


def split_rows(text: str, name: str) -> tuple[list[list[str]], list[int], str]:
    """Return the cells of each row, the line on which it starts, and the delimiter.

    `pandas.read_csv` pads a short row and keeps no line numbers, so it could neither see nor name a damaged one.
    """
    if declared := _DECLARATION.match(text):
        text = text[declared.end() :]
    delimiter = declared[1] if declared else _delimiter(text[:_SAMPLE_LETTERS])
    refuse_size(name, cells=text.count(delimiter) + max(text.count("\n"), text.count("\r")))
    try:
        return *_parse(text, name, delimiter, strict=True), delimiter
    except ValueError:
        # Text after a closing quote does no harm, as long as no quote swallows a line.
        rows, lines = _parse(text, name, delimiter, strict=False)
        if any("\n" in cell or "\r" in cell for row in rows for cell in row):
            raise
        return rows, lines, delimiter


def _parse(text: str, name: str, delimiter: str, strict: bool) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)
    rows, lines = [], [1]
    try:
        for row in reader:
            rows.append(row)
            lines.append(reader.line_num + 1)
            if not len(rows) % _SAMPLE_ROWS:
                beat()
    except csv.Error:
        raise ValueError(f"{name}, line {lines[-1]}: a quote is opened and not closed where the cell ends") from None
    return rows, lines[:-1]


def _delimiter(sample: str) -> str:
    """Return the delimiter that gives the most rows one and the same width."""
    lines = [line for line in sample.splitlines()[:_SAMPLE_ROWS] if line.strip()]
    if lines and "," not in lines[0] and not is_number(lines[0]) and all(map(is_number, lines[1:])) and lines[1:]:
        return ";"  # one column, whose commas are within its numbers

    def agreement(delimiter: str) -> int:
        reader = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
        try:
            widths = Counter(len(row) for row in islice(reader, _SAMPLE_ROWS) if any(map(str.strip, row)))
        except csv.Error:
            return 0
        width, rows = max(widths.items(), key=lambda item: item[::-1], default=(1, 0))
        return rows if width > 1 else 0

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS[:-1]}
    if any(scores.values()):
        return max(scores, key=scores.__getitem__)
    has_numbers = any(is_number(word) for line in lines[1:2] for word in line.split())
    return " " if has_numbers and " " in lines[0].strip() and agreement(" ") >= len(lines) - 1 else ","
