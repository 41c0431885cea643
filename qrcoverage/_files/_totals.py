"""Refuse a row of totals, whose numbers would pass for those of one more case."""

import re
from collections.abc import Collection
from itertools import islice

import numpy as np
import pyarrow.compute as pc

from qrcoverage._base._arguments import Array
from qrcoverage._files._layout import LEFT_COLUMNS
from qrcoverage._files._number_text import plain_numbers, read_numbers
from qrcoverage._files._sheet import Sheet, as_text, is_text, without_encoding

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
