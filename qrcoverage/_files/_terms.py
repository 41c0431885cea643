"""How one column of a file becomes columns of X. The training rows fix that, and new rows are held to it."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrcoverage._base._arguments import Array
from qrcoverage._files._column_kinds import Kind, labels_of, reading_of, spelling_key
from qrcoverage._files._number_text import CURRENCIES, Reading
from qrcoverage._files._sheet import Sheet, counted, is_text, listed

# What surveys and instruments write for a missing number, also as single precision stores it.
_CODE_SIZES = [*("9" * digits for digits in range(2, 8)), "99.9", "99.99", "999.9", "999.99", "9999.9", "888", "998"]
_USUAL_CODES = {
    float(precision(code)): code
    for code in ("-1", "-9", "-999.25", *_CODE_SIZES, *(f"-{size}" for size in _CODE_SIZES))
    for precision in (np.float32, np.float64)
}
_NO_DATE = {2_932_896.0: "9999-12-31"}  # what databases write for a date that has not come, in days since 1970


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
        far = (values < 2 * low - high) | (values > 2 * high - low)
        self._hold_to_unit(sheet, j, reading, bool(far.any()))
        if (missing := np.isnan(values)).any():
            caution = "" if self.is_marked else "; no training row lacks it, so those intervals may be too short"
            count = counted(missing.sum(), "missing value")
            sheet.note(j, f"{count} got the training median, at {sheet.places(missing)}{caution}")
        if far.any():
            sheet.note(
                j,
                f"far outside the training values at {sheet.places(far)}, where no coverage can be counted on; are the "
                "units the same?",
            )
        if not missing.all():
            note_missing_codes(
                sheet, j, np.append(values, self.limits), (np.nanmin(values), np.nanmax(values)), self.kind
            )
        return values

    def _hold_to_unit(self, sheet: Sheet, j: int, reading: Reading, is_far: bool) -> None:
        """Raise if the new rows are in another unit. Where one file only leaves the unit out, note that."""
        remedy, sized = "write both files in one unit", np.abs(reading.values) > 0
        if self.stated_unit and (stated := sheet.units.get(j, self.stated_unit)) != self.stated_unit:
            raise sheet.refusal(0, j, f"is in {stated}, but the training rows are in {self.stated_unit}", remedy)
        if reading.unit == self.unit or not sized.any():
            return
        here, there = (_unit_in_words(unit) for unit in (reading.unit, self.unit))
        problem, units = f"has {here}, but the training rows have {there}", reading.unit + self.unit
        # A workbook stores a cell that shows 90% as 0.9, so there the lack of a sign says nothing.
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
    """Note if one of the `limits`, the least and the greatest value, is a code such as −999 that stands apart.

    It does so if it is further from the other values than they are from each other, or if it alone is negative
    and is not the −1 of a scale such as −1, 0, 1.
    """
    codes = _USUAL_CODES if kind == "number" else _NO_DATE
    for code in sorted(codes.keys() & limits):
        # Another code may stand next to this one, but a much smaller one, such as 99 beside 9999, may be a value.
        is_code = np.isin(values, list(codes)) & (np.abs(values) >= abs(code) / 10)
        rest = np.sort(values[~is_code & ~np.isnan(values)])
        if rest.size > 1 and (
            max(rest[0] - code, code - rest[-1]) > rest[-1] - rest[0] or (code < -1 and rest[0] >= 0)
        ):
            sheet.note(
                j,
                f"{codes[code]} stands apart from the other values and was read as a {kind}; if it marks "
                f"a missing value, give --missing={codes[code]}",
            )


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
