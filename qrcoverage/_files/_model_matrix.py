"""From a table to X and y: which rows and columns are used, and why the others are not."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrcoverage._base import Array, Mask
from qrcoverage._files._column_kinds import labels_of, measured, values_of
from qrcoverage._files._sheet import Sheet, counted, listed, plain_name
from qrcoverage._files._source import MOST_CELLS
from qrcoverage._files._terms import Categories, Measurement, Term
from qrcoverage._files._totals import refuse_labelled_totals, refuse_sums

_INDEX = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_0__|rownames")
_IDENTIFIER = re.compile(r"(?i:(.*[\W_])?(id|uuid)|id[\W_].*|row|rowid|obs|index|nr|no\.?|#)|.*[a-z](Id|ID)")
_TIME = re.compile(r"t|x|.*(time|day|week|month|year|period|age|dose|trend).*", re.IGNORECASE)
_FEWEST_IDENTIFIERS = 10  # in a smaller table, half as many labels as rows can be real categories


class Choice(NamedTuple):
    """The columns that the user has named. Each item of a list may be several names with commas between them."""

    target: str
    features: Sequence[str] = ()
    drop: Sequence[str] = ()
    categories: Sequence[str] = ()
    groups: str | None = None


@dataclass
class ModelMatrix:
    """The training rows, and the terms that turn a new table into the same columns."""

    sheet: Sheet
    target: int
    y: Array
    groups: NDArray[Any] | None
    terms: list[Term] = field(default_factory=list)
    X: pd.DataFrame = field(default_factory=pd.DataFrame)

    def new_rows(self, new: Sheet) -> pd.DataFrame:
        """Return X for every row of another table, whose columns are found by name."""
        width = len(self.sheet.names)
        if not new.has_header and len(new.names) not in (width, width - (self.target == width - 1)):
            raise ValueError(f"{new.source} has no header, so it must have the {width} columns of {self.sheet.source}")
        places = [new.position(term.name) for term in self.terms]
        if absent := [repr(term.name) for term, j in zip(self.terms, places, strict=True) if j is None]:
            raise ValueError(f"{new.source} lacks the features {listed(absent)}; add them, or give them to --drop")
        _refuse_size(new, self.terms)
        refuse_labelled_totals(new)
        new.notes.insert(0, f"read {counted(new.lines.size, 'row')}")
        contents = {j: term.read(new, j) for term, j in zip(self.terms, places, strict=True) if j is not None}
        refuse_sums(new, {j: values for j, values in contents.items() if values.dtype.kind == "f"})
        return _encoded(self.terms, list(contents.values()))


def model_matrix(sheet: Sheet, choice: Choice) -> ModelMatrix:
    """Read the training rows, and note on the sheet what was done with each column."""
    target = sheet.find(choice.target, "--target")
    groups = None if choice.groups is None else sheet.find(choice.groups, "--groups")
    features, drop, categories = (_found(sheet, getattr(choice, name), f"--{name}") for name in Choice._fields[1:4])
    if target in (*features, *drop, *categories, groups):
        raise ValueError(f"the target {sheet.names[target]!r} cannot be named in another option too")
    refuse_labelled_totals(sheet)
    y = values_of(sheet, target, "number", ", as a target must be")
    used = ~np.isnan(y)
    if used.sum() < 2:
        raise ValueError(f"{sheet.source} must have at least two rows with a value of {sheet.names[target]!r}")
    sheet.notes.insert(0, f"read {counted(y.size, 'row')} and {counted(len(sheet.names), 'column')}")
    if not used.all():
        sheet.notes.append(f"left out {counted((~used).sum(), 'row')} with no target, at {sheet.places(~used)}")
    matrix = ModelMatrix(sheet, target, y[used], None if groups is None else _groups(sheet, groups, used))

    learner, left_out = _Learner(sheet, used, {target: y}), defaultdict(list)
    # In the order of their names, so that the order of the file's columns cannot change a digit.
    for j in sorted(set(range(len(sheet.names))) - {target, groups}, key=lambda j: _in_order(sheet.names[j])):
        if j in drop or (features and j not in features):
            reason: str | None = "as asked"
        else:
            reason = learner.learn(j, insist=j in (*features, *categories), as_labels=j in categories)
        if reason:
            left_out[reason].append(repr(sheet.names[j]) if sheet.names[j] else f"column {j + 1}")
    refuse_sums(sheet, learner.numbers)
    sheet.notes += [f"left out {listed(names)}: {reason}" for reason, names in left_out.items()]
    if not learner.terms:
        why = "; ".join(f"{listed(names)}: {reason}" for reason, names in left_out.items())
        raise ValueError(f"{sheet.source} has no column to predict {sheet.names[target]!r} from{why and f' ({why})'}")
    _refuse_size(sheet, learner.terms)
    matrix.terms, matrix.X = learner.terms, _encoded(learner.terms, learner.contents)
    sheet.notes += learner.summary()
    return matrix


@dataclass
class _Learner:
    """Takes the columns one by one. `numbers` keeps all rows of those that hold numbers."""

    sheet: Sheet
    used: Mask
    numbers: dict[int, Array]
    terms: list[Term] = field(default_factory=list)
    contents: list[NDArray[Any]] = field(default_factory=list)
    missing: dict[str, int] = field(default_factory=dict)

    def learn(self, j: int, insist: bool, as_labels: bool) -> str | None:
        """Add a column as a term, or return the reason not to. If `insist`, only a useless one is left out."""
        sheet, name = self.sheet, self.sheet.names[j]
        if not name or _INDEX.fullmatch(name):
            return "the row index" if j == 0 or name else "it has no name"
        sheet.position(name)  # raises if another column has the same
        if not insist and _IDENTIFIER.fullmatch(name) and _could_be_identifiers(labels_of(sheet, j)):
            return "identifiers, by the name; --features can keep them"
        if as_labels or (found := measured(sheet, j)) is None:
            return self._categories(name, labels_of(sheet, j)[self.used], insist)
        kind, everywhere = found
        values, missing = everywhere[self.used], np.isnan(everywhere[self.used])
        if missing.all() or (missing.mean() > 0.5 and not insist):
            return "no values" if missing.all() else "more than half of the values are missing"
        if not missing.any() and not np.ptp(values):
            return "one value in every row"
        counts_rows = kind == "number" and everywhere[0] in (0, 1) and (np.diff(everywhere) == 1).all()
        if counts_rows and not insist and len(sheet.names) > 2 and (name == "X" or not _TIME.fullmatch(name)):
            return "it counts the rows; --features can keep it"
        if kind == "number":
            self.numbers[j] = everywhere
        self._add(Measurement.of(name, kind, values, bool(missing.any())), values, missing)
        return None

    def _categories(self, name: str, labels: NDArray[Any], insist: bool) -> str | None:
        term, missing = Categories.of(name, labels), labels == ""
        distinct, present = len(term.known) - bool(missing.any()), int(np.sum(~missing))
        if len(term.known) == 1:
            return "one value in every row"
        if not insist and (distinct == labels.size or distinct > max(present / 2, _FEWEST_IDENTIFIERS)):
            return "identifiers or free text, since most values differ; --categories can keep them"
        self._add(term, labels, missing)
        return None

    def _add(self, term: Term, content: NDArray[Any], missing: Mask) -> None:
        self.terms.append(term)
        self.contents.append(content)
        if missing.any():
            self.missing[term.name] = int(missing.sum())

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


def _could_be_identifiers(labels: NDArray[Any]) -> bool:
    """Tell a column named like an identifier from a measured index or from a few coded categories."""
    distinct = pd.unique(labels)
    has_decimals = any(re.fullmatch(r"[-−]?\d*[.,]\d+", label) for label in distinct[:100])
    return not has_decimals and (distinct.size > labels.size / 2 or all(label.isdecimal() for label in distinct))


def _in_order(name: str) -> str:
    """Return a key by which V2 comes before V10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), plain_name(name))


def _found(sheet: Sheet, items: Sequence[str], option: str) -> list[int]:
    names = [name for item in items for name in ([item] if item in sheet.names else item.split(","))]
    return [sheet.find(name.strip(), option) for name in names if name.strip()]


def _groups(sheet: Sheet, j: int, used: Mask) -> NDArray[Any]:
    labels = labels_of(sheet, j)
    if (missing := (labels == "") & used).any():
        raise sheet.refusal(missing.argmax(), j, "is missing, but --groups needs a label for each row")
    sheet.notes.append(f"{sheet.names[j]!r}: {counted(pd.unique(labels[used]).size, 'group')}, and not a feature")
    return np.asarray(labels[used])


def _refuse_size(sheet: Sheet, terms: list[Term]) -> None:
    if sheet.lines.size * (width := sum(len(term.labels) for term in terms)) > MOST_CELLS:
        widest = max(terms, key=lambda term: len(term.labels))
        raise ValueError(
            f"{sheet.source} gives {sheet.lines.size:,} rows of {width:,} features, and the limit is {MOST_CELLS:,} "
            f"cells; {widest.name!r} alone makes {len(widest.labels):,}, and --drop leaves it out"
        )


def _encoded(terms: list[Term], contents: list[NDArray[Any]]) -> pd.DataFrame:
    X = np.hstack([term.encode(content) for term, content in zip(terms, contents, strict=True)], dtype=np.float64)
    return pd.DataFrame(X, columns=[label for term in terms for label in term.labels], copy=False)
