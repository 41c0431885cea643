"""A table as its file holds it, which knows where each cell came from, and shows it as text that loses no digit."""

import datetime
import difflib
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qrcoverage._base._arguments import Array, Index, Mask, brief
from qrcoverage._base._refusals import InvalidValueError

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#NULL!", "#REF!", "#NAME?", "#SPILL!", "#CALC!")
_STATA_CODES = tuple(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz")
_USUALLY_MISSING = (".", "?", "NA", "N/A", "NaN", "NaT", "null", "<NA>", *SPREADSHEET_ERRORS, *_STATA_CODES)
_LISTED = 8  # a message lists so many items, which fit a line, and counts the rest

_MICROSECOND = datetime.timedelta(microseconds=1)


@dataclass(frozen=True)
class ReadOptions:
    """What the user has said about the files. None leaves a question to the file itself.

    Attributes:
        encoding: The code page of a text that is not Unicode.
        decimal: "." or ",".
        day_first: Whether 01/02/2024 is in February.
        first_year: The earliest year that two digits can stand for.
        missing: Codes for a missing value, besides the usual ones.
        not_missing: Usual codes that are values in these files.
    """

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    first_year: int | None = None
    missing: tuple[str, ...] = ()
    not_missing: tuple[str, ...] = ()

    @cached_property
    def missing_codes(self) -> frozenset[str]:
        """Every text that marks a missing value, in lower case."""
        usual = {code.lower() for code in _USUALLY_MISSING} - {code.lower() for code in self.not_missing}
        return frozenset({"", *usual, *(code.lower() for code in self.missing)})

    def is_missing(self, text: str) -> bool:
        """Tell whether a cell marks a missing value."""
        return text.strip().lower() in self.missing_codes


@dataclass
class Conventions:
    """How the training file writes numbers and dates, for a file of new rows that is too short to show it."""

    decimal: str | None = None
    day_first: bool | None = None


@dataclass
class Sheet:
    """Named columns, as they came. Reading a column as numbers, dates or labels never changes it.

    Attributes:
        source: What messages call the file.
        headers: The names of the columns, with every character that the file gives them.
        columns: Text for a delimited file, and typed values for a workbook or Parquet.
        lines: The line of each row in the file, from 1.
        delimiter: The separator of a text file, and None for a typed one.
        mixed: The cells of each column of a workbook that holds several types, which no Arrow column can.
        stored: A Parquet file's own table, whose schema also describes its index.
        units: What a row of units under the header says of each column, if there is such a row.
        unsaved: What to tell the user about formulas that have no stored result, if there are any.
        conventions: What decides where neither the options nor a column do. Reading a column adds what it shows.
        decimal_marks: The mark that each column of numbers shows, once that has been looked for.
        plain: What `plain_numbers` has found for a column and a decimal mark.
        notes: What was done on the way, for the user to see.
    """

    source: str
    headers: list[str]
    columns: list[pa.Array]
    lines: Index
    options: ReadOptions
    delimiter: str | None = None
    has_header: bool = True
    mixed: dict[int, list[Any]] = field(default_factory=dict)
    stored: pa.Table | None = None
    units: dict[int, str] = field(default_factory=dict)
    unsaved: str = ""
    conventions: Conventions = field(default_factory=Conventions)
    decimal_marks: dict[int, str] | None = None
    plain: dict[tuple[int, str], Array | None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @cached_property
    def names(self) -> list[str]:
        """The names of the columns without stray spaces."""
        return [tidy(header) for header in self.headers]

    @property
    def line_word(self) -> str:
        """What messages call a row: "line", or "row" in a file that has no lines."""
        return "line" if self.delimiter else "row"

    def position(self, name: str) -> int | None:
        """Return the column of that name. Failing that, case is ignored, and then all but letters and digits."""
        for form in (str, plain_name, _bare_name):
            found = self._places(form).get(form(name), [])
            if len(found) > 1:
                raise InvalidValueError(
                    f"{self.source}: the columns {listed(j + 1 for j in found)} could each be {name!r}",
                    remedies=["rename one"],
                )
            if found:
                return found[0]
        return None

    def _places(self, form: Callable[[str], str]) -> dict[str, list[int]]:
        """Return the columns that have each name, when names are brought into this form."""
        if form not in self._places_by_form:
            places = self._places_by_form[form] = {}
            for j, name in enumerate(map(form, self.names)):
                if name:
                    places.setdefault(name, []).append(j)
        return self._places_by_form[form]

    @cached_property
    def _places_by_form(self) -> dict[Callable[[str], str], dict[str, list[int]]]:
        return {}

    def find(self, name: str, option: str) -> int:
        """Return the column that an option names, by its name or by its number from 1."""
        if (j := self.position(name)) is not None:
            return j
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        near = difflib.get_close_matches(plain_name(name), known := {plain_name(own): own for own in self.names}, n=1)
        hint = f"did you mean {known[near[0]]!r}?" if near else f"it has {listed(map(repr, self.names))}"
        raise InvalidValueError(f"{option} must name a column of {self.source}, got {name!r}; {hint}")

    def cell(self, row: int | np.integer[Any], j: int) -> str:
        """Show a cell in a message, in quotes if it is text."""
        text = as_text(self.columns[j].slice(int(row), 1))[0].as_py().strip()
        return brief(text) if is_text(self.columns[j]) or not text else text

    def refusal(self, row: int | np.integer[Any], j: int, problem: str, *remedies: str) -> InvalidValueError:
        """Return an error that names the file, the line, the column and the cell."""
        place = f"{self.source}, {self.line_word} {self.lines[row]}, column {self.names[j]!r}"
        return InvalidValueError(f"{place}: {self.cell(row, j)} {problem}", remedies=remedies)

    def note(self, j: int, text: str) -> None:
        """Add a note on one column."""
        self.notes.append(f"{self.names[j]!r}: {text}")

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
    """Return text with single spaces, none at its ends, no NUL as padding, and its accents in one form."""
    return unicodedata.normalize("NFC", " ".join(text.replace("\0", "").split()))


def plain_name(name: str) -> str:
    """Return a name without its case."""
    return tidy(name).casefold()


def _bare_name(name: str) -> str:
    return "".join(filter(str.isalnum, plain_name(name)))


def same_name(first: str, second: str) -> bool:
    """Tell whether two names agree in their letters and digits."""
    return _bare_name(first) == _bare_name(second) != ""


def distinct_cells(column: pa.Array) -> tuple[Index, list[str]]:
    """Return a code for each cell, and the text for each code without the spaces around it."""
    encoded = as_text(column).dictionary_encode()
    return encoded.indices.to_numpy(), [text.strip() for text in encoded.dictionary.to_pylist()]


def is_text(column: pa.Array) -> bool:
    """Tell whether a column holds text, and not typed values."""
    return bool(pa.types.is_string(column.type))


def without_encoding(column: pa.Array) -> pa.Array:
    """Return the values of a categorical column, and any other column as it is."""
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def as_text(column: pa.Array) -> pa.Array:
    """Return the text of each cell. An empty cell gives the empty text."""
    column = without_encoding(column)
    kind = column.type
    if pa.types.is_boolean(kind):
        return pc.if_else(column, "True", "False").fill_null("")
    # Arrow shows a duration as a bare count, and has no text for lists, records or bytes that are not UTF-8.
    if not pa.types.is_duration(kind) and not pa.types.is_nested(kind) and not isinstance(kind, pa.BaseExtensionType):
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            text = column.cast(pa.string())
            if pa.types.is_temporal(kind):
                text = pc.replace_substring_regex(text, r"\.0+($|[-+Z])", r"\1")
            # Arrow also gives an exponent to a float of eleven digits, which may be a count or an identifier.
            if not (pa.types.is_floating(kind) and pc.any(pc.match_substring(text, "e+")).as_py()):
                return text.fill_null("") if text.null_count else text
    return pa.array([cell_text(cell) for cell in column.to_pylist()], pa.string())


def cell_text(cell: object) -> str:
    """Return the text of one Python value. Bytes are shown in hexadecimal, and a duration as h:mm:ss."""
    if isinstance(cell, datetime.timedelta):
        seconds, microseconds = divmod(abs(cell) // _MICROSECOND, 10**6)
        fraction = f".{microseconds:06}{getattr(abs(cell), 'nanoseconds', 0):03}".rstrip("0").rstrip(".")
        return f"{'-' * (cell.days < 0)}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"
    if isinstance(cell, bytes):
        return f"0x{cell.hex()}"
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return "" if cell is None else str(cell)
