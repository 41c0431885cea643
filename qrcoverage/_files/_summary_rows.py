"""Rows of totals, means and the like, which are not cases. They are known by their labels or by their numbers."""

import re
from collections.abc import Collection
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from qrcoverage._base._arguments import Array
from ._layout import LEFT_COLUMNS
from ._number_text import plain_numbers, read_numbers
from ._sheet import Sheet, as_text, is_text, without_encoding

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

_STATISTICS = ("sum", "mean", "count", "standard deviation", "standard deviation", "variance", "standard error")
_ORDER_STATISTICS = ("minimum", "lower quartile", "median", "upper quartile", "maximum")
_LONGEST_BLOCK = 10  # rows of statistics, at either end of a table
_MOST_COLUMNS, _MOST_CELLS = 12, 20_000  # that are compared. A longer table gets two columns, and no quartiles.
_MOST_DECIMALS, _NEAREST, _WAYS = 12, 4, 10
_EXTREME = 0.04  # the least chance of a minimum or a maximum, since a table may be sorted
# The chance that a case would match as closely: in one column that is to count, in a row, and in the whole block.
_TELLING_CELL, _TELLING_ROW, _TELLING_BLOCK = 0.05, 2e-3, 2e-5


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


def refuse_summaries(sheet: Sheet, columns: dict[int, Array]) -> None:
    """Raise for a row that sums up the others in these columns of numbers."""
    _refuse_sums(sheet, columns)
    _refuse_statistics(sheet, columns)


def _refuse_sums(sheet: Sheet, columns: dict[int, Array]) -> None:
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


def _refuse_statistics(sheet: Sheet, columns: dict[int, Array]) -> None:
    """Raise for rows at either end that hold a statistic of the other rows, such as their mean, in most columns."""
    n = sheet.lines.size
    places = list(columns)[: int(np.clip(_MOST_CELLS // n, 2, _MOST_COLUMNS))]
    if not places:
        return
    table, sizes = np.array([columns[j] for j in places]), range(1, min(_LONGEST_BLOCK, n - _FEWEST_TERMS) + 1)
    blocks = [block for size in sizes for block in (slice(n - size, n), slice(0, size))]
    match = min(filter(None, (_match(table, block) for block in blocks)), default=None)
    if match and match.chance < _TELLING_BLOCK:
        problem = f"is the {match.statistic} of the other rows, and {_PROBLEM}"
        raise sheet.refusal(match.row, places[match.column], problem, "delete every such row")


class _Match(NamedTuple):
    """The chance that cases would look so much like statistics, and the first cell that does."""

    chance: float
    row: int
    column: int
    statistic: str


def _match(table: Array, block: slice) -> _Match | None:
    """Compare a block of rows with the statistics of the others. `table` has a row for each column of the file."""
    cases = table[:, block.stop :] if block.start == 0 else table[:, : block.start]
    with np.errstate(all="ignore"):  # a statistic that overflows equals no cell
        chances = np.array([_chances(column[block], own) for column, own in zip(table, cases, strict=True)])
    is_telling = chances < _TELLING_CELL
    is_most = is_telling.sum(axis=0) >= 2 * np.isinf(chances).sum(axis=0)
    by_statistic = np.where(is_most, np.where(is_telling, chances, 1).prod(axis=0), 1)
    by_row = by_statistic.min(axis=1)
    rows = [i for i in np.flatnonzero(by_row < _TELLING_ROW).tolist() if not _is_copy(table, block.start + i)]
    if not rows:
        return None
    # There are many longer blocks and rarer statistics, and so more ways for them to match by chance.
    others, statistic = by_row.size - len(rows), int(by_statistic[rows[0]].argmin())
    name = (*_STATISTICS, *_ORDER_STATISTICS)[statistic]
    chance = by_row[rows].prod() * _WAYS ** (by_row.size - 1 + others + (name not in ("sum", "mean")))
    return _Match(chance, block.start + rows[0], int(is_telling[:, rows[0], statistic].argmax()), name)


def _chances(cells: Array, cases: Array) -> Array:
    """Compare each cell with each statistic of the cases, to the digits that the cell shows.

    Returns:
        Where they agree, about the chance that a case would. Where they differ infinity, and NaN for an empty cell.
    """
    cases = cases[~np.isnan(cases)]
    if (n := cases.size) < _FEWEST_TERMS:
        return np.full((cells.size, len(_STATISTICS) + len(_ORDER_STATISTICS)), np.nan)
    sd = cases.std(ddof=1)
    quartiles = np.quantile(cases, [0.25, 0.5, 0.75]) if n <= _MOST_CELLS else np.full(3, np.nan)
    moments = [cases.sum(), cases.mean(), n, sd, sd * np.sqrt(1 - 1 / n), sd**2, sd / np.sqrt(n)]
    statistics = np.r_[moments, cases.min(), quartiles, cases.max()]
    decimals = sum(np.round(cells, digits) != cells for digits in range(_MOST_DECIMALS))
    room = 0.5 * 10.0**-decimals + _ROUNDING * np.abs(cells)
    agrees = np.abs(cells[:, None] - statistics) <= room[:, None]
    chances = np.where(agrees, 1.0, np.inf)
    for i in np.flatnonzero(agrees.any(axis=1)):
        # A case falls there by the density of a smooth law with long tails, by that of the nearest cases, or by a tie.
        distances = np.abs(cases - cells[i])
        smooth = room[i] / (sd + abs(cells[i] - cases.mean()))
        local = (_NEAREST - 1) / n * min(room[i] / np.partition(distances, _NEAREST)[_NEAREST], 1)
        chances[i, agrees[i]] = max(smooth, local, np.mean(distances <= room[i]) - 1 / n)
    chances[:, [len(_STATISTICS), -1]] = np.maximum(chances[:, [len(_STATISTICS), -1]], _EXTREME)
    return np.where(np.isnan(cells)[:, None], np.nan, chances)


def _is_copy(table: Array, row: int) -> bool:
    return bool(np.count_nonzero((table == table[:, [row]]).all(axis=0)) > 1)
