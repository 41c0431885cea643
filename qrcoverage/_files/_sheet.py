"""A table as its file holds it, which knows where each cell came from."""

import difflib
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qrcoverage._base import Index, Mask, brief

# In any case. The last are what a spreadsheet shows for a formula without a value, and Stata's .a to .z.
MISSING = frozenset(
    ["", ".", "?", "na", "n/a", "nan", "nat", "null", "<na>", "#n/a", "#div/0!", "#value!", "#num!", "#null!"]
    + [f".{chr(letter)}" for letter in range(ord("a"), ord("z") + 1)]
)
_LISTED = 8  # items that a message lists before it counts the rest


@dataclass
class Habits:
    """How a file writes what could be read in two ways. None is not known.

    Attributes:
        decimal: "." or ",".
        day_first: Whether 01/02/2024 is in February.
    """

    decimal: str | None = None
    day_first: bool | None = None


@dataclass
class Sheet:
    """Named columns. One of dtype object holds the text of its cells, and any other the values of a typed file.

    Attributes:
        source: What messages call the file.
        lines: The line of each row in the file, from 1.
        line_word: "line", or "row" for a file that has no lines.
        delimiter: The separator of a text file, and None for a typed one.
        told: The habits that the user has stated.
        likely: Those that decide where neither the user nor the file does. Reading a column adds what it shows.
        notes: What was done on the way, for the user to see.
    """

    source: str
    names: list[str]
    columns: list["pd.Series[Any]"]
    lines: Index
    line_word: str = "line"
    delimiter: str | None = None
    has_header: bool = True
    told: Habits = field(default_factory=Habits)
    likely: Habits = field(default_factory=Habits)
    notes: list[str] = field(default_factory=list)

    def position(self, name: str) -> int | None:
        """Return the column of that name. Failing that, case is ignored, and then all but letters and digits."""
        for form, places in self._places.items():
            found = places.get(form(name) or None, [])
            if len(found) > 1:
                raise ValueError(
                    f"{self.source}: the columns {listed(j + 1 for j in found)} could each be {name!r}; rename one"
                )
            if found:
                return found[0]
        return None

    @cached_property
    def _places(self) -> dict[Callable[[str], str], dict[str | None, list[int]]]:
        places: dict[Callable[[str], str], dict[str | None, list[int]]] = {str: {}, plain_name: {}, _bare_name: {}}
        for j, name in enumerate(self.names):
            for form, found in places.items():
                found.setdefault(form(name), []).append(j)
        return places

    def find(self, name: str, option: str) -> int:
        """Return the column that an option names, by its name or by its number from 1."""
        if (j := self.position(name)) is not None:
            return j
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        near = difflib.get_close_matches(plain_name(name), known := {plain_name(own): own for own in self.names}, n=1)
        hint = f"did you mean {known[near[0]]!r}?" if near else f"it has {listed(map(repr, self.names))}"
        raise ValueError(f"{option} must name a column of {self.source}, got {name!r}; {hint}")

    def refusal(self, row: int | np.integer[Any], j: int, problem: str) -> ValueError:
        """Return an error that names the file, the line, the column and the cell."""
        cell = self.columns[j].iloc[int(row)]
        return ValueError(
            f"{self.source}, {self.line_word} {self.lines[row]}, column {self.names[j]!r}: "
            f"{brief(cell.strip()) if isinstance(cell, str) else cell} {problem}"
        )

    def places(self, rows: Mask) -> str:
        """Name the lines of some rows."""
        return lines_named(self.line_word, self.lines[rows].tolist())


def lines_named(word: str, lines: Sequence[int]) -> str:
    """Return "line 3" or "lines 3, 5"."""
    return f"{word}{'s' * (len(lines) > 1)} {listed(lines)}"


def counted(count: int | np.integer[Any], noun: str) -> str:
    """Return "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'s' * bool(count != 1)}"


def listed(items: Iterable[object]) -> str:
    """Join the first few items, and count the rest."""
    words = [str(item) for item in items]
    return ", ".join(words[:_LISTED]) + (f" and {len(words) - _LISTED:,} more" if len(words) > _LISTED else "")


def tidy(text: str) -> str:
    """Return text with single spaces, none at its ends, and its accents in one form."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def plain_name(name: str) -> str:
    """Return a name without its case."""
    return tidy(name).casefold()


def _bare_name(name: str) -> str:
    return "".join(filter(str.isalnum, plain_name(name)))


def same_name(first: str, second: str) -> bool:
    """Tell whether two names agree in their letters and digits."""
    return _bare_name(first) == _bare_name(second) != ""


def distinct_cells(column: "pd.Series[Any]") -> tuple[Index, list[str]]:
    """Return a code for each cell of a text column, and the text for each code."""
    codes, texts = pd.factorize(column.to_numpy())
    return codes, [text.strip() for text in texts]
