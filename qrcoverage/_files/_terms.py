"""Which columns of a file become columns of X, and how. The training rows fix that, and new rows are held to it."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrcoverage._base._arguments import Array, Mask
from ._column_kinds import Kind, labels_of, measured, reading_of, spelling_key
from ._number_text import CLOCK_UNITS, CURRENCIES, Reading
from ._sheet import Sheet, counted, distinct_cells, is_text, listed

# What surveys and instruments write for a missing number, also as single precision stores it.
_CODE_SIZES = [*("9" * digits for digits in range(2, 8)), "99.9", "99.99", "999.9", "999.99", "9999.9", "888", "998"]
_USUAL_CODES = {
    float(precision(code)): code
    for code in ("-1", "-9", "-999.25", *_CODE_SIZES, *(f"-{size}" for size in _CODE_SIZES))
    for precision in (np.float32, np.float64)
}
_NO_DATE = {2_932_896.0: "9999-12-31"}  # what databases write for a date that has not come, in days since 1970
_MOST_CODES, _FEWEST_VALUES = 2, 3  # other codes at each end of a column, and distinct values between them
_LONGEST_CODE = 1e15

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


class Term(Protocol):
    """One column of the file."""

    @property
    def name(self) -> str:
        """Its name in the training file."""

    @property
    def labels(self) -> list[str]:
        """The names of its columns in X."""

    def encode(self, content: NDArray[Any], out: Array) -> None:
        """Write those columns into `out`."""

    def read(self, sheet: Sheet, j: int) -> NDArray[Any]:
        """Return the content of a new file's column, and note what training did not prepare for."""


@dataclass(frozen=True)
class Measurement:
    """Numbers or dates. A missing one becomes the median, and if training had any, a second column marks them.

    Attributes:
        unit: The unit in the cells, as in `Reading`.
        stated_unit: The unit in a row of units under the header, or "".
        is_typed: Whether the file stored numbers, and not their text.
        limits: The least and the greatest training value.
    """

    name: str
    kind: Kind
    unit: str
    stated_unit: str
    is_typed: bool
    median: float
    limits: tuple[float, float]
    is_marked: bool

    @classmethod
    def of(cls, sheet: Sheet, j: int, kind: Kind, unit: str, present: Array, is_marked: bool) -> Self:
        """Learn from the training values that are not missing."""
        ranks = np.array([0, (present.size - 1) // 2, present.size // 2, present.size - 1])
        least, below, above, greatest = np.partition(present, ranks)[ranks].tolist()
        median, limits, is_typed = below / 2 + above / 2, (least, greatest), not is_text(sheet.columns[j])
        return cls(sheet.names[j], kind, unit, sheet.units.get(j, ""), is_typed, median, limits, is_marked)

    @property
    def labels(self) -> list[str]:
        return [self.name, f"{self.name} is missing"] if self.is_marked else [self.name]

    def encode(self, content: Array, out: Array) -> None:
        missing = np.isnan(content)
        out[:, 0] = np.where(missing, self.median, content)
        if self.is_marked:
            out[:, 1] = missing

    def read(self, sheet: Sheet, j: int) -> Array:
        low, high = self.limits
        reading = reading_of(sheet, j, self.kind, ", as those in the training rows are", near=low / 2 + high / 2)
        values = reading.values
        self._hold_to_unit(sheet, j, reading)
        if (missing := np.isnan(values)).any():
            caution = "" if self.is_marked else "; no training row lacks it, so those intervals may be too short"
            count = counted(missing.sum(), "missing value")
            sheet.note(j, f"{count} got the training median, at {sheet.places(missing)}{caution}")
        if not missing.all():
            note_missing_codes(
                sheet, j, np.append(values, self.limits), (np.nanmin(values), np.nanmax(values)), self.kind
            )
        return values

    def _hold_to_unit(self, sheet: Sheet, j: int, reading: Reading) -> None:
        """Raise if the new rows are in another unit. Where one file only leaves the unit out, note that."""
        remedy, sized = "write both files in one unit", np.abs(reading.values) > 0
        if self.stated_unit and (stated := sheet.units.get(j, self.stated_unit)) != self.stated_unit:
            raise sheet.refusal(0, j, f"is in {stated}, but the training rows are in {self.stated_unit}", remedy)
        if reading.unit == self.unit or not sized.any():
            return
        here, there = (_unit_in_words(unit) for unit in (reading.unit, self.unit))
        problem, units = f"has {here}, but the training rows have {there}", reading.unit + self.unit
        # A workbook stores a cell that shows 90% as 0.9, so there only the size of the values shows the unit.
        low, high = self.limits
        is_far = ((reading.values < 2 * low - high) | (reading.values > 2 * high - low)).any()
        may_be_hidden = (
            units == "%" and not is_far and (self.is_typed if reading.unit else not is_text(sheet.columns[j]))
        )
        if not may_be_hidden and units not in list(CURRENCIES):
            raise sheet.refusal(sized.argmax(), j, problem, remedy)
        sheet.note(j, f"{sheet.cell(sized.argmax(), j)} {problem}; it was read as {reading.values[sized][0]:g}")


def _unit_in_words(unit: str) -> str:
    words = {"": "no unit", "%": "a percent sign (%)"}
    return words.get(unit, f"the sign {unit}" if unit in CURRENCIES else f"the form {unit}")


def note_missing_codes(sheet: Sheet, j: int, values: Array, limits: tuple[float, float], kind: Kind) -> None:
    """Note each value that may be a code for a missing one. `limits` are the least and the greatest value."""
    for code in (_repeated_codes(values, limits, kind) | _usual_codes(values, limits, kind)).values():
        sheet.note(
            j,
            f"{code} stands apart from the other values and was read as a {kind}; if it marks a missing value, give "
            f"--missing={code}",
        )


def _usual_codes(values: Array, limits: tuple[float, float], kind: Kind) -> dict[float, str]:
    """Return the limits that are a code such as −999 and stand apart, with their text.

    One does so if it is further from the other values than they are from each other, or if it alone is negative and is
    not the −1 of a scale such as −1, 0, 1.
    """
    codes, found = _USUAL_CODES if kind == "number" else _NO_DATE, {}
    for code in sorted(codes.keys() & limits):
        # Another code may stand next to this one, but a much smaller one, such as 99 beside 9999, may be a value.
        is_code = np.isin(values, list(codes)) & (np.abs(values) >= abs(code) / 10)
        rest = np.sort(values[~is_code & ~np.isnan(values)])
        if rest.size > 1 and (_stands_apart(code, rest) or (code < -1 and rest[0] >= 0)):
            found[code] = codes[code]
    return found


def _repeated_codes(values: Array, limits: tuple[float, float], kind: Kind) -> dict[float, str]:
    """Return any other values that repeat at either end and stand apart, with their text."""
    if all(np.count_nonzero(values == limit) < 2 for limit in limits):
        return {}
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    low, high = (int(np.cumprod(side[:_MOST_CODES] > 1).sum()) for side in (counts, counts[::-1]))
    if (rest := distinct[low : distinct.size - high]).size < _FEWEST_VALUES:
        return {}
    # An end that lies among the rest is a value, and widens the range against which the others are judged.
    ends = np.r_[distinct[:low], distinct[distinct.size - high :]].tolist()
    rest = np.sort([rest[0], rest[-1], *(value for value in ends if not _stands_apart(value, rest))])
    return {value: _as_typed(value, kind) for value in ends if _stands_apart(value, rest)}


def _stands_apart(value: float, rest: Array) -> bool:
    return bool(max(rest[0] / 2 - value / 2, value / 2 - rest[-1] / 2) > rest[-1] / 2 - rest[0] / 2)


def _as_typed(value: float, kind: Kind) -> str:
    if kind == "date":
        return str(np.datetime64(int(np.floor(value)), "D"))
    return f"{value:.0f}" if value.is_integer() and abs(value) < _LONGEST_CODE else f"{value:.7g}"


def merged_spellings(sheet: Sheet, j: int, labels: NDArray[Any]) -> NDArray[Any]:
    """Give labels such as Day, day and Day. their commonest spelling, and note that."""
    codes, spellings = pd.factorize(labels)
    usual: dict[str, str] = {}
    for spelling in spellings[np.argsort(-np.bincount(codes), kind="stable")]:
        usual.setdefault(spelling_key(spelling), spelling)
    merged = np.array([usual[spelling_key(spelling)] for spelling in spellings], dtype=object)
    # If nothing else tells the labels apart, as with the genotypes AA, Aa and aa, their spelling is what they mean.
    if len(usual) == len(spellings) or len(usual.keys() - {""}) == 1:
        return labels
    changes = listed(f"{old!r} as {new!r}" for old, new in zip(spellings, merged, strict=True) if old != new)
    sheet.note(j, f"read {changes}; --categories keeps every spelling apart")
    return np.asarray(merged[codes])


def mostly_differ(labels: NDArray[Any]) -> bool:
    """Tell whether labels are identifiers or free text, and not categories. A missing one is empty."""
    present = labels[labels != ""]
    distinct = len(pd.unique(present))
    return distinct == labels.size or distinct > max(present.size / 2, _FEWEST_IDENTIFIERS)


class Factor(NamedTuple):
    """The level of a categorical column that has no dummy, and the places of the others' dummies in X."""

    reference: str
    dummies: tuple[int, ...]


@dataclass(frozen=True)
class Categories:
    """Labels, with a dummy for each but the commonest. Missing is a label, and an unseen one gets the mean dummies."""

    name: str
    known: list[str]
    frequencies: Array

    @classmethod
    def of(cls, name: str, labels: NDArray[Any]) -> Self:
        """Learn from the training rows. The order of the dummies does not depend on how the labels are spelled."""
        codes, known = pd.factorize(labels)
        counts = np.bincount(codes)
        order = np.argsort(-counts, kind="stable")
        return cls(name, known[order].tolist(), counts[order] / codes.size)

    @property
    def labels(self) -> list[str]:
        return [f"{self.name} is {label or 'missing'}" for label in self.known[1:]]

    def factor(self, start: int) -> Factor:
        """Describe the dummies, given the place of the first in X."""
        return Factor(self.known[0] or "missing", tuple(range(start, start + len(self.known) - 1)))

    def encode(self, content: NDArray[Any], out: Array) -> None:
        codes = pd.Index(self.known, dtype=object).get_indexer(pd.Index(content, dtype=object))
        out[:] = codes[:, None] == np.arange(1, len(self.known))
        out[codes < 0] = self.frequencies[1:]

    def read(self, sheet: Sheet, j: int) -> NDArray[Any]:
        codes, labels = pd.factorize(labels_of(sheet, j))
        exact, by_key = set(self.known), {spelling_key(label): label for label in reversed(self.known)}
        matched = [label if label in exact else by_key.get(spelling_key(label)) for label in labels]
        if changes := [f"{old!r} as {new!r}" for old, new in zip(labels, matched, strict=True) if new and old != new]:
            sheet.note(j, f"read {listed(changes)}, which is the spelling in the training rows")
        if (unseen := np.array([label is None for label in matched])).any():
            names = listed(repr(label) if label else "a missing value" for label in labels[unseen])
            sheet.note(
                j,
                f"training never saw {names}, at {sheet.places(unseen[codes])}; such a row counts as an average of the "
                "known categories, and its interval may be too short",
            )
        return np.array(matched, dtype=object)[codes]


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
        if not insist and mostly_differ(labels):
            if all(map(_CODE.fullmatch, pd.unique(present)[:_SAMPLE])):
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
