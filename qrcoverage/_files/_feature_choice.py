"""Decide for each column of the training rows whether it is a feature, and of what kind."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrcoverage._base._arguments import Array, Mask
from qrcoverage._files._column_kinds import labels_of, measured
from qrcoverage._files._number_text import CLOCK_UNITS
from qrcoverage._files._sheet import Sheet, counted, distinct_cells, listed
from qrcoverage._files._terms import Categories, Measurement, Term, merged_spellings, note_missing_codes

_INDEX = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__|rownames")
_IDENTIFIER = re.compile(r"(?i:(.*[\W_])?(id|uuid)|id[\W_].*|row|rowid|obs|index|nr|no\.?|#)|.*[a-z](Id|ID)")
_ENDS_IN_ID = re.compile(r"(?i:(^|[\W_])id$)|[a-z](Id|ID)$")
_SUBJECT = re.compile(
    r"(subject|patient|participant|person|household|cluster|site|school|hospital|clinic)[\W_]?(id|no|nr|number)?", re.I
)
_CODE = re.compile(r"[^\W\d]{1,12}[-_ ]?\d+")  # such as P017
_TIME = re.compile(r"t|x|.*(time|day|week|month|year|period|age|dose|trend).*", re.IGNORECASE)
_FEWEST_IDENTIFIERS = 10  # in a smaller table, half as many labels as rows can be real categories
_SAMPLE = 100  # distinct labels, which show what the others look like


@dataclass
class FeatureChooser:
    """Takes the columns one by one, and collects the terms for those that are features.

    Attributes:
        used: The rows that have a target.
        numbers: All rows of each column of numbers, in which to look for totals.
        contents: The used rows of each term.
        missing: The number of missing values in each term that has any.
        repeats: The number of distinct values in each column of identifiers that has some of them twice.
    """

    sheet: Sheet
    used: Mask
    numbers: dict[int, Array]
    terms: list[Term] = field(default_factory=list)
    contents: list[NDArray[Any]] = field(default_factory=list)
    missing: dict[str, int] = field(default_factory=dict)
    repeats: dict[str, int] = field(default_factory=dict)

    def consider(self, j: int, is_wanted: bool, insist: bool, as_labels: bool) -> str | None:
        """Add a column as a term, or return the reason not to. If `insist`, only a useless one is left out."""
        sheet, name = self.sheet, self.sheet.names[j]
        is_identifier = bool(_IDENTIFIER.fullmatch(name)) and _could_be_identifiers(labels_of(sheet, j))
        if is_identifier or _ENDS_IN_ID.search(name):
            self._count_repeats(j, fewest=2)
        elif _SUBJECT.fullmatch(name):  # a few sites or school subjects are ordinary categories
            self._count_repeats(j, fewest=_FEWEST_IDENTIFIERS)
        if not is_wanted:
            return "as asked"
        if _INDEX.fullmatch(name):
            return "the row index" if j == 0 or name else "it has no name"
        sheet.position(name)  # raises if another column has the same
        if is_identifier and not insist:
            return "identifiers, by the name; --features can keep them"
        if as_labels or (found := measured(sheet, j)) is None:
            return self._categories(j, insist, as_labels)

        kind, (everywhere, _, unit) = found
        values = everywhere if self.used.all() else everywhere[self.used]
        present = values[~np.isnan(values)]
        missing = values.size - present.size
        if not present.size:
            return "no values"
        if missing > values.size / 2 and not insist:
            return "more than half of the values are missing; --features can keep it"
        term = Measurement.of(sheet, j, kind, unit, present, missing > 0)
        if not missing and term.limits[0] == term.limits[1]:
            return "one value in every row"
        if kind == "number":
            if not insist and self._counts_rows(name, everywhere):
                return "it counts the rows; --features can keep it"
            self.numbers[j] = everywhere
        note_missing_codes(sheet, j, present, term.limits, kind)
        if unit in CLOCK_UNITS:
            sheet.note(j, f"times of the form {unit} became hours; --categories takes them as labels")
        self._add(term, values, missing)
        return None

    def _counts_rows(self, name: str, values: Array) -> bool:
        """Tell whether a column is 1, 2, 3, ... and is neither named like a time nor the only feature."""
        is_count = values[0] in (0, 1) and values[-1] - values[0] == values.size - 1 and (np.diff(values) == 1).all()
        return bool(is_count) and len(self.sheet.names) > 2 and (name == "X" or not _TIME.fullmatch(name))

    def _categories(self, j: int, insist: bool, as_written: bool) -> str | None:
        sheet, labels = self.sheet, labels_of(self.sheet, j)[self.used]
        present = labels[labels != ""]
        distinct = pd.unique(present)
        if not insist and (distinct.size == labels.size or distinct.size > max(present.size / 2, _FEWEST_IDENTIFIERS)):
            if all(map(_CODE.fullmatch, distinct[:_SAMPLE])):
                self._count_repeats(j, fewest=2)
            return "identifiers or free text, since most values differ; --categories can keep them"
        if present.size < labels.size:
            words = [text for text in distinct_cells(sheet.columns[j])[1] if text.isalpha()]
            for word in words:
                if sheet.options.is_missing(word) and word not in sheet.options.missing:
                    sheet.note(j, f"{word!r} counts as missing; if it is a category, give --not-missing {word}")
        labels = labels if as_written else merged_spellings(sheet, j, labels)
        if len((term := Categories.of(sheet.names[j], labels)).known) == 1:
            return "one value in every row"
        self._add(term, labels, labels.size - present.size)
        return None

    def _count_repeats(self, j: int, fewest: int) -> None:
        labels = labels_of(self.sheet, j)[self.used]
        present = labels[labels != ""]
        if fewest <= (distinct := pd.unique(present).size) < present.size and not _has_decimals(present):
            self.repeats[self.sheet.names[j]] = distinct

    def _add(self, term: Term, content: NDArray[Any], missing: int) -> None:
        self.terms.append(term)
        self.contents.append(content)
        if missing:
            self.missing[term.name] = missing

    def summary(self) -> list[str]:
        """Say what became of the columns that are used."""
        notes = [
            f"{term.name!r}: {len(term.known)} categories became {len(term.labels)} of the features "
            f"({listed(repr(label) if label else 'missing' for label in term.known)})"
            for term in self.terms
            if isinstance(term, Categories)
        ]
        if dates := [repr(term.name) for term in self.terms if isinstance(term, Measurement) and term.kind == "date"]:
            notes.append(f"{listed(dates)}: dates became days")
        if self.missing:
            where = listed(f"{count:,} in {name!r}" for name, count in self.missing.items())
            notes.append(
                f"{counted(sum(self.missing.values()), 'missing value')} ({where}): a number gets the column's median "
                "and a feature that marks it, and a text counts as one more category"
            )
        width = sum(len(term.labels) for term in self.terms)
        return [
            *notes,
            f"using {counted(self.used.sum(), 'row')} and {counted(width, 'feature')} from "
            f"{counted(len(self.terms), 'column')}: {listed(repr(term.name) for term in self.terms)}",
        ]


def _has_decimals(labels: NDArray[Any]) -> bool:
    return any(re.fullmatch(r"[-−]?\d*[.,]\d+", label) for label in labels[:_SAMPLE])


def _could_be_identifiers(labels: NDArray[Any]) -> bool:
    """Tell a column named like an identifier from a measured index or from a few coded categories."""
    distinct = pd.unique(labels)
    is_numbered = all(label.isdecimal() for label in distinct)
    return not _has_decimals(distinct) and (distinct.size > labels.size / 2 or is_numbered)
