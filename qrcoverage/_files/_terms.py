"""How one column of a file becomes columns of X, in the training rows and in new ones."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrcoverage._base import Array
from qrcoverage._files._column_kinds import Kind, labels_of, values_of
from qrcoverage._files._sheet import Sheet, counted, listed


class Term(Protocol):
    """One column of the file."""

    @property
    def name(self) -> str:
        """Its name in the training file."""

    @property
    def labels(self) -> list[str]:
        """The names of its columns in X."""

    def encode(self, content: NDArray[Any]) -> Array:
        """Return those columns."""

    def read(self, sheet: Sheet, j: int) -> NDArray[Any]:
        """Return the content of a new file's column, and note what training did not prepare for."""


@dataclass(frozen=True)
class Measurement:
    """Numbers or dates. A missing one becomes the median, and if training had any, a second column marks them."""

    name: str
    kind: Kind
    median: float
    limits: tuple[float, float]
    is_marked: bool

    @classmethod
    def of(cls, name: str, kind: Kind, values: Array, is_marked: bool) -> Self:
        """Learn from the training rows."""
        return cls(name, kind, float(np.nanmedian(values)), (np.nanmin(values), np.nanmax(values)), is_marked)

    @property
    def labels(self) -> list[str]:
        return [self.name, f"{self.name} is missing"][: 1 + self.is_marked]

    def encode(self, content: Array) -> Array:
        missing = np.isnan(content)
        return np.column_stack([np.where(missing, self.median, content), missing][: 1 + self.is_marked])

    def read(self, sheet: Sheet, j: int) -> Array:
        values, (low, high) = values_of(sheet, j, self.kind, ", as those in the training rows are"), self.limits
        if (missing := np.isnan(values)).any():
            caution = "" if self.is_marked else "; no training row lacks it, so those intervals may be too short"
            sheet.notes.append(
                f"{self.name!r}: {counted(missing.sum(), 'missing value')} got the training median, at "
                f"{sheet.places(missing)}{caution}"
            )
        if (far := (values < 2 * low - high) | (values > 2 * high - low)).any():
            sheet.notes.append(
                f"{self.name!r}: far outside the training values at {sheet.places(far)}, where no coverage can be "
                "counted on; are the units the same?"
            )
        return values


@dataclass(frozen=True)
class Categories:
    """Labels, with a dummy for each but the commonest. Missing is a label, and an unseen one gets the mean dummies."""

    name: str
    known: list[str]
    shares: Array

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

    def encode(self, content: NDArray[Any]) -> Array:
        codes = pd.Index(self.known, dtype=object).get_indexer(pd.Index(content, dtype=object))
        return np.where(codes[:, None] < 0, self.shares[1:], codes[:, None] == np.arange(1, len(self.known)))

    def read(self, sheet: Sheet, j: int) -> NDArray[Any]:
        codes, labels = pd.factorize(labels_of(sheet, j))
        spelled = {label.casefold(): label for label in reversed(self.known)} | {label: label for label in self.known}
        matched = [spelled.get(label, spelled.get(label.casefold())) for label in labels]
        if (unseen := np.array([label is None for label in matched])).any():
            names = listed(repr(label) if label else "a missing value" for label in labels[unseen])
            sheet.notes.append(
                f"{self.name!r}: training never saw {names}, at {sheet.places(unseen[codes])}; such a row counts as an "
                "average of the known categories, and its interval may be too short"
            )
        return np.array(matched, dtype=object)[codes]
