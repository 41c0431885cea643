"""From a table to X and y: which rows and columns are used, and why the others are not."""

import re
import shlex
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrcoverage._base._arguments import Array, Index, Mask
from qrcoverage._base._refusals import InvalidValueError
from ._column_kinds import labels_of, measured, reading_of
from ._number_text import CLOCK_UNITS, shown_decimal_mark
from ._sheet import Sheet, counted, listed, plain_name
from ._source import MOST_CELLS
from ._summary_rows import refuse_labelled_totals, refuse_summaries
from ._terms import Categories, Factor, FeatureChooser, Measurement, Term, merged_spellings, note_missing_codes

_DIGITS = re.compile(r"\d+")


class ColumnRoles(NamedTuple):
    """The columns that the user has named. Each item of a list may be several names with commas between them."""

    target: str
    features: Sequence[str] = ()
    drop: Sequence[str] = ()
    categories: Sequence[str] = ()
    groups: str | None = None
    time: str | None = None
    weights: str | None = None


@dataclass
class ModelMatrix:
    """The training rows, and the terms that turn a new table into the same columns.

    Attributes:
        sheet: The training file with its notes, and without its cells, which would only take up memory.
        target: The place of the target among its columns.
        repeats: The number of distinct values in each column of identifiers that has some of them twice.
    """

    sheet: Sheet
    target: int
    X: pd.DataFrame
    y: Array
    groups: NDArray[Any] | None
    weights: Array | None
    terms: list[Term]
    repeats: dict[str, int]

    @property
    def factors(self) -> dict[str, Factor]:
        """The categorical columns of the file."""
        starts = accumulate((len(term.labels) for term in self.terms), initial=0)
        pairs = zip(self.terms, starts, strict=False)
        return {term.name: term.factor(start) for term, start in pairs if isinstance(term, Categories)}

    def suggest_groups(self) -> None:
        """Note each identifier that repeats, unless the user has named the groups."""
        for name, count in self.repeats.items() if self.groups is None else ():
            self.sheet.notes.append(
                f"{name!r} repeats, with {count:,} values in {self.y.size:,} rows; if new rows will have new values, "
                f"give --groups {shlex.quote(name)}, or they may be covered far less often than it seems"
            )

    def explain_slopes(self) -> None:
        """Note what a slope is measured against where its name does not say, and that rows may not be independent."""
        notes = self.sheet.notes
        for term in self.terms:
            if isinstance(term, Categories):
                notes.append(f"{term.name!r}: each slope is the difference from {term.known[0] or 'a missing value'!r}")
            elif isinstance(term, Measurement) and term.unit == "%":
                notes.append(f"{term.name!r}: 100% was read as 1, so the slope is for 100 percentage points")
        for name, count in self.repeats.items() if self.groups is None else ():
            notes.append(
                f"{name!r} repeats, with {count:,} values in {self.y.size:,} rows; the tests assume independent rows, "
                f"so if rows with one value resemble each other, give --groups {shlex.quote(name)}"
            )

    def new_rows(self, new: Sheet) -> pd.DataFrame:
        """Return X for every row of another table, whose columns are found by name."""
        training, width = self.sheet, len(self.sheet.names)
        if not new.has_header and len(new.names) not in (width, width - (self.target == width - 1)):
            raise InvalidValueError(
                f"{new.source} has no header, so it must have the {width} columns of {training.source}"
            )
        places = [new.position(term.name) for term in self.terms]
        if absent := [repr(term.name) for term, j in zip(self.terms, places, strict=True) if j is None]:
            raise InvalidValueError(
                f"{new.source} lacks the features {listed(absent)}", remedies=["add them", "give them to --drop"]
            )
        _refuse_size(new, self.terms)
        decimal = training.conventions.decimal if new.delimiter == training.delimiter else None
        new.conventions = replace(training.conventions, decimal=decimal)
        refuse_labelled_totals(
            new, {label for term in self.terms if isinstance(term, Categories) for label in term.known}
        )
        new.notes.insert(0, f"read {counted(new.lines.size, 'row')}")
        contents = {j: term.read(new, j) for term, j in zip(self.terms, places, strict=True) if j is not None}
        if len(contents) < len(self.terms):
            raise InvalidValueError(f"{new.source} has one column for two features whose names differ only in spelling")
        refuse_summaries(new, {j: values for j, values in contents.items() if values.dtype.kind == "f"})
        return _encoded(self.terms, list(contents.values()))


def model_matrix(sheet: Sheet, roles: ColumnRoles) -> ModelMatrix:
    """Read the training rows, and note on the sheet what was done with each column."""
    target = sheet.find(roles.target, "--target")
    groups = None if roles.groups is None else sheet.find(roles.groups, "--groups")
    time = None if roles.time is None else sheet.find(roles.time, "--time")
    weights = None if roles.weights is None else sheet.find(roles.weights, "--weights")
    features, drop = _found(sheet, roles.features, "--features"), _found(sheet, roles.drop, "--drop")
    categories = _found(sheet, roles.categories, "--categories")
    if target in (*features, *drop, *categories, groups, time, weights):
        raise InvalidValueError(f"the target {sheet.names[target]!r} cannot be named in another option too")
    refuse_labelled_totals(sheet)
    sheet.notes.insert(0, f"read {counted(sheet.lines.size, 'row')} and {counted(len(sheet.names), 'column')}")
    y = _target(sheet, target)
    used = ~np.isnan(y)
    w = None if weights is None else _weights(sheet, weights, used)
    used = used if w is None else used & (w > 0)
    labels = None if groups is None else _groups(sheet, groups, used, as_written=groups in categories)
    order = slice(None) if time is None else _time_order(sheet, time, used)

    chooser, left_out = FeatureChooser(sheet, used, {target: y}), defaultdict(list)
    unasked = {weights} - features
    # In the order of their names, so that the order of the file's columns cannot change a digit.
    for j in sorted(
        set(range(len(sheet.names))) - {target, groups, *unasked}, key=lambda j: _natural_order(sheet.names[j])
    ):
        is_wanted = j not in drop and (not features or j in features)
        if reason := chooser.consider(j, is_wanted, insist=j in features or j in categories, as_labels=j in categories):
            left_out[reason].append(repr(sheet.names[j]) if sheet.names[j] else f"column {j + 1}")
    refuse_summaries(sheet, chooser.numbers)
    reasons = [f"{listed(names)}: {reason}" for reason, names in left_out.items()]
    if not chooser.terms:
        why = "; ".join(filter(None, [*reasons, sheet.unsaved]))
        raise InvalidValueError(
            f"{sheet.source} has no column to predict {sheet.names[target]!r} from{why and f' ({why})'}"
        )
    _refuse_size(sheet, chooser.terms)
    sheet.notes += [*(f"left out {reason}" for reason in reasons), *chooser.summary()]
    X = _encoded(chooser.terms, [content[order] for content in chooser.contents])
    labels = None if labels is None else labels[order]
    if sheet.delimiter != ",":  # between commas, the decimal mark is a point unless the file itself shows otherwise
        sheet.conventions.decimal = shown_decimal_mark(sheet)
    emptied = replace(sheet, columns=[], mixed={}, stored=None, plain={})
    w = None if w is None else w[used][order]
    return ModelMatrix(emptied, target, X, y[used][order], labels, w, chooser.terms, chooser.repeats)


def _target(sheet: Sheet, j: int) -> Array:
    """Return the target of every row, with NaN where it is missing."""
    y, _, unit = reading_of(sheet, j, "number", ", as a target must be")
    missing = np.isnan(y)
    if np.count_nonzero(~missing) < 2:
        problem = f"{sheet.source} must have at least two rows with a value of {sheet.names[j]!r}"
        raise InvalidValueError(f"{problem}: {sheet.unsaved}" if sheet.unsaved else problem)
    if missing.any():
        sheet.notes.append(f"left out {counted(missing.sum(), 'row')} with no target, at {sheet.places(missing)}")
    if unit == "%" or unit in CLOCK_UNITS:
        row = missing.argmin()
        sheet.note(
            j,
            f"read {sheet.cell(row, j)} as {y[row]:g}{'' if unit == '%' else ' hours'}, and results are on that scale",
        )
    note_missing_codes(sheet, j, y, (np.nanmin(y), np.nanmax(y)), "number")
    return y


def _natural_order(name: str) -> str:
    """Return a key by which V2 comes before V10. No name holds a number of over 20 digits."""
    return _DIGITS.sub(lambda digits: digits[0].zfill(20), plain_name(name))


def _found(sheet: Sheet, items: Sequence[str], option: str) -> set[int]:
    names = [name for item in items for name in ([item] if item in sheet.names else item.split(","))]
    return {sheet.find(name.strip(), option) for name in names if name.strip()}


def _groups(sheet: Sheet, j: int, used: Mask, as_written: bool) -> NDArray[Any]:
    labels = labels_of(sheet, j)
    if (missing := (labels == "") & used).any():
        problem = "is missing, but --groups needs a label for each row"
        raise sheet.refusal(missing.argmax(), j, problem, "fill it in", "give a label such as NA to --not-missing")
    labels = labels[used] if as_written else merged_spellings(sheet, j, labels[used])
    sheet.note(j, f"{counted(pd.unique(labels).size, 'group')}, and not a feature")
    return labels


def _weights(sheet: Sheet, j: int, used: Mask) -> Array:
    """Return the weight of every row. Those that have a target must have one."""
    weights = reading_of(sheet, j, "number", ", as a weight must be").values
    if (bad := ~(weights >= 0) & used).any():
        problem = "is missing" if np.isnan(weights[bad.argmax()]) else "is negative"
        raise sheet.refusal(bad.argmax(), j, f"{problem}, but --weights needs a weight of at least 0 for each row")
    if np.count_nonzero(weights[used]) < 2:
        raise InvalidValueError(f"{sheet.source} must have at least two rows with a positive {sheet.names[j]!r}")
    sheet.note(j, "the weights of the rows")
    if (zero := (weights == 0) & used).any():
        sheet.notes.append(f"left out {counted(zero.sum(), 'row')} of weight 0, at {sheet.places(zero)}")
    note_missing_codes(sheet, j, weights, (np.nanmin(weights), np.nanmax(weights)), "number")
    return weights


def _time_order(sheet: Sheet, j: int, used: Mask) -> Index:
    """Return the order in time of the used rows. Those of one time keep the order of the file."""
    if (found := measured(sheet, j)) is None:
        raise sheet.refusal(used.argmax(), j, "is neither a date nor a number, which --time needs")
    times = found[1].values
    if (missing := np.isnan(times) & used).any():
        raise sheet.refusal(missing.argmax(), j, "is missing, but --time needs a time for each row")
    sheet.note(j, "the rows were put in this order, and each is judged by a fit to earlier ones")
    return np.argsort(times[used], kind="stable")


def _refuse_size(sheet: Sheet, terms: list[Term]) -> None:
    if sheet.lines.size * (width := sum(len(term.labels) for term in terms)) > MOST_CELLS:
        widest = max(terms, key=lambda term: len(term.labels))
        raise InvalidValueError(
            f"{sheet.source} gives {sheet.lines.size:,} rows of {width:,} features, and the limit is {MOST_CELLS:,} "
            f"cells; {widest.name!r} alone makes {len(widest.labels):,}, and --drop leaves it out"
        )


def _encoded(terms: list[Term], contents: list[NDArray[Any]]) -> pd.DataFrame:
    labels = [label for term in terms for label in term.labels]
    X, start = np.empty((contents[0].size, len(labels))), 0
    for term, content in zip(terms, contents, strict=True):
        end = start + len(term.labels)
        term.encode(content, X[:, start:end])
        start = end
    return pd.DataFrame(X, columns=labels, copy=False)
