"""The text and categorical columns of a user's table, which become dummies as those of a file do."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qrcoverage._base._arguments import Array, brief
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError
from qrcoverage._base._running import require_memory
from qrcoverage._base._tables import as_matrix, as_vector, as_weights, column_names
from qrcoverage._files._number_text import is_number
from qrcoverage._files._terms import Categories, Factor, mostly_differ

_AS_CATEGORY = 'keep each value as a level with astype("category")'


class Features(NamedTuple):
    """The columns of X as numbers, with their labels if X had any, and the factors among them by name."""

    X: Array
    names: tuple[object, ...] | None
    factors: dict[str, Factor]


def features_of(X: Any, sample_weight: object) -> Features:
    """Return X with dummies in the place of each text or categorical column. A row of weight 0 gives no level."""
    table = X.to_pandas() if hasattr(type(X), "to_pandas") else X
    columns = [column for _, column in table.items()] if isinstance(table, pd.DataFrame) else []
    if not any(map(_holds_labels, columns)):
        return Features(as_matrix(X), column_names(X), {})

    used = as_weights(sample_weight, len(table)) > 0
    parts, names, factors = [], list[object](), dict[str, Factor]()
    for column in columns:
        if not _holds_labels(column):
            parts.append(_numbers(column))
            names.append(column.name)
            continue
        labels = _labels(column)
        term = Categories.of(str(column.name), labels[used])
        _refuse_unless_categories(column, labels[used])
        if term.name in factors:
            raise InvalidValueError(f"has two columns named {term.name!r}", argument="X", remedies=["rename one"])
        width = len(names) + len(term.labels)
        require_memory(labels.size, width, order=min(labels.size, width))
        parts.append(np.zeros((labels.size, len(term.labels) or 1)))  # a single level is a constant, and so redundant
        if term.labels:
            term.encode(labels, parts[-1])
            factors[term.name] = term.factor(len(names))
        names += term.labels or [column.name]
    return Features(np.hstack(parts), tuple(names), factors)


def _holds_labels(column: "pd.Series[Any]") -> bool:
    is_text = column.dtype.kind in "OU" and any(isinstance(value, str) for value in column)
    return is_text or isinstance(column.dtype, pd.CategoricalDtype)


def _numbers(column: "pd.Series[Any]") -> Array:
    return as_vector(f"X, in column {column.name!r},", column)[:, None]


def _labels(column: "pd.Series[Any]") -> NDArray[Any]:
    """Return the text of each value, and "" for a missing one. The number 2.0 is the label 2."""
    codes, values = pd.factorize(column)
    texts = [str(int(value) if isinstance(value, float) and value.is_integer() else value) for value in values]
    return np.array([*texts, ""], dtype=object)[codes]


def _refuse_unless_categories(column: "pd.Series[Any]", labels: NDArray[Any]) -> None:
    """Raise for text that is more likely numbers or identifiers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return
    present = labels[labels != ""]
    codes, distinct = pd.factorize(present)
    are_numbers = np.array([is_number(label) for label in distinct], dtype=bool)
    if np.count_nonzero(are_numbers[codes]) > present.size / 2:
        problem = f"holds numbers as text in the column {column.name!r}, such as {brief(distinct[are_numbers][0])}"
        raise InvalidTypeError(problem, argument="X", remedies=["convert it with pandas.to_numeric", _AS_CATEGORY])
    if mostly_differ(labels):
        problem = f"has identifiers or free text in the column {column.name!r}, since most of its values differ"
        raise InvalidValueError(problem, argument="X", remedies=["drop it", _AS_CATEGORY])
