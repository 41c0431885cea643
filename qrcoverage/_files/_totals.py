"""Refuse a row of totals, whose numbers would pass for those of one more case."""

import re

import numpy as np

from qrcoverage._base import Array
from qrcoverage._files._sheet import Sheet

_LAST_WORDS = re.compile(
    r"(totals?|totale?|totaal|sums?|summe|gesamt|insgesamt|suma|somme|mean|average|avg|median|all)\W*"
)
_ANYWHERE = re.compile(r"(grand total|sub-?total|zwischensumme|gesamtergebnis)\W*")
_LAST_ROWS = 3
_FEWEST_TERMS = 6  # with fewer, one small whole number is the sum of the others by chance
_SHOWN_DIGITS = 1e-3  # relative: a total is often shown with fewer digits than its terms
_REMEDY = "marks a row of totals, which is not a case; delete that row"


def refuse_labelled_totals(sheet: Sheet) -> None:
    """Raise for a row that calls itself a total, unless that word is one of a column's categories."""
    n = sheet.lines.size
    texts = [(j, column.to_numpy()) for j, column in enumerate(sheet.columns) if column.dtype.kind == "O"]
    for j, cells in texts[:2]:
        words = {cell: cell.strip().casefold() for cell in set(cells) if not cell[-1:].isdigit()}
        for cell in sorted(
            cell for cell, word in words.items() if _ANYWHERE.fullmatch(word) or _LAST_WORDS.fullmatch(word)
        ):
            rows = np.flatnonzero(cells == cell)
            # "Average" may be a grade that one last case happens to have, but then that row is as full as the others.
            is_bare = any(not other[rows[0]].strip() for _, other in texts) or len(set(cells)) > n / 2
            is_last = rows.size == 1 and rows[0] >= n - _LAST_ROWS > 0
            if _ANYWHERE.fullmatch(words[cell]) or (is_last and (is_bare or words[cell].startswith("tota"))):
                raise sheet.refusal(rows[0], j, _REMEDY)


def refuse_sums(sheet: Sheet, columns: dict[int, Array]) -> None:
    """Raise for a row in which most of these columns of numbers hold the sum of their other rows."""
    matches, present = np.zeros(sheet.lines.size), np.zeros(sheet.lines.size)
    first: dict[int, int] = {}
    for j, values in columns.items():
        if np.count_nonzero(np.nan_to_num(values)) > _FEWEST_TERMS:
            total, size = np.nansum(values), np.nansum(np.abs(values))
            room = _SHOWN_DIGITS * size / 2 if abs(total) == size else 1e-9 * size
            is_sum = (np.abs(total - 2 * values) <= room) & (np.abs(values) > room)
            matches, present = matches + is_sum, present + ~np.isnan(values)
            first = dict.fromkeys(np.flatnonzero(is_sum).tolist(), j) | first
    # Among many rows with long tails, one column alone can match by chance, so that counts only at either end.
    is_end = np.isin(np.arange(matches.size), (0, matches.size - 1))
    if (totals := (matches >= present / 2) & (matches >= 2 - is_end)).any():
        row = int(totals.argmax())
        raise sheet.refusal(row, first[row], f"is the sum of the other rows, and {_REMEDY}")
