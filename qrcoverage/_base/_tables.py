"""Turn what a user passes as X, y, sample_weight, groups or a covariance into checked arrays."""

import numbers
import sys
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from ._arguments import Array, Index, brief, real_array
from ._refusals import InvalidTypeError, InvalidValueError
from ._running import require_memory
from ._summaries import correlations

# On the scale of correlations. Rounding leaves errors near 1e-15 in an estimated matrix, and a typing error far more.
_TOLERANCE = 1e-8


def column_names(X: object) -> tuple[object, ...] | None:
    """Return the column labels of a table, and None for anything else."""
    # In a PyArrow table, `columns` are the data. In a DataFrame, `column_names` can only be a column of that name.
    columns = X.column_names if hasattr(type(X), "column_names") else getattr(X, "columns", None)  # type: ignore[attr-defined]
    return None if columns is None else tuple(columns)


def column_positions(name: str, columns: object, labels: tuple[object, ...] | None, d: int) -> list[int]:
    """Return the position of each column that the argument `name` gives, alone or in a list, by label or position."""
    positions = []
    for column in columns if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]:
        is_flag = isinstance(column, bool | np.bool_)  # True equals 1, but a mask is not a list of positions
        if labels and not is_flag and isinstance(column, Hashable) and column in labels:
            if labels.count(column) > 1:
                problem = f"lists {brief(column)}, which is the label of {labels.count(column)} columns"
                raise InvalidValueError(problem, argument=name, remedies=["give a position"])
            positions.append(labels.index(column))
        elif isinstance(column, numbers.Integral) and not is_flag and -d <= int(column) < d:
            positions.append(int(column) % d)
        else:
            known = f"one of {brief(labels)} or " if labels else ""
            problem = f"must list columns of X, each {known}a position below {d}, got {brief(column)}"
            raise InvalidValueError(problem, argument=name)
    if not positions:
        raise InvalidValueError("must list at least one column, got none", argument=name)
    return positions


def as_matrix(X: Any, names: tuple[object, ...] | None = None) -> Array:
    """Return X as a finite, dense matrix, without a copy if it already is one."""
    names = names or column_names(X)
    if len(getattr(X, "shape", ())) == 2:
        require_memory(X.shape[0], X.shape[1], order=min(X.shape))
    matrix = _as_floats("X", X.toarray() if _is_sparse(X) else X, names)
    if matrix.ndim != 2:
        remedies = ["for a single feature pass X.reshape(-1, 1), and for a single row [X]"] if matrix.ndim == 1 else []
        raise InvalidValueError(
            f"must be two-dimensional, rows by features, got shape {matrix.shape}", argument="X", remedies=remedies
        )
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        label = f" ({names[column]!r})" if names else ""
        raise InvalidValueError(
            f"must be finite, got {_word(matrix[row, column])} in row {row}, column {column}{label}",
            argument="X",
            remedies=["drop or fill such entries first"],
        )
    return matrix


def as_vector(name: str, values: object, n: int | None = None, finite: bool = True) -> Array:
    """Return `values` as a vector with no NaN, of length n if that is given. A single column is accepted."""
    vector = _as_floats(name, values, None)
    if vector.ndim == 2 and vector.shape[1] == 1:
        vector = vector[:, 0]
    if vector.ndim != 1 or (n is not None and vector.size != n):
        wanted = "be one-dimensional" if n is None else f"hold one number for each of the {n} rows"
        raise InvalidValueError(f"must {wanted}, got shape {vector.shape}", argument=name)
    good = np.isfinite(vector) if finite else ~np.isnan(vector)
    if not good.all():
        row = good.argmin()
        raise InvalidValueError(
            f"must be {'finite' if finite else 'a number'}, got {_word(vector[row])} in row {row}", argument=name
        )
    return vector


def as_weights(sample_weight: object, n: int) -> Array:
    """Return n weights that are not negative and not all zero. None means all ones."""
    if sample_weight is None:
        return np.ones(n)
    weights = as_vector("sample_weight", sample_weight, n)
    if (weights < 0).any():
        row = (weights < 0).argmax()
        raise InvalidValueError(f"must be at least 0, got {weights[row]:g} in row {row}", argument="sample_weight")
    if not weights.any():
        raise InvalidValueError("must have a positive entry, but every weight is zero", argument="sample_weight")
    return weights


def as_groups(groups: object, n: int) -> Index:
    """Number the labels of n rows from 0, in the order in which they first appear."""
    import pandas as pd

    labels = np.asarray(groups, dtype=object)
    if labels.shape not in ((n,), (n, 1)):
        raise InvalidValueError(
            f"must hold one label for each of the {n} rows, got shape {labels.shape}", argument="groups"
        )
    codes: Index = pd.factorize(labels.ravel())[0]
    if (codes < 0).any():
        raise InvalidValueError(f"must have no missing label, got one in row {codes.argmin()}", argument="groups")
    return codes


def _is_sparse(X: object) -> bool:
    """Ask SciPy only if it has been loaded, as it must have been to make a sparse matrix."""
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(X))


def _as_floats(name: str, values: Any, names: tuple[object, ...] | None) -> Array:
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf":
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InvalidValueError(f"must have rows of equal length, got {brief(values)}", argument=name) from None
    except TypeError:  # PyArrow finds no common type for its columns
        _check_each_column(name, values, names)
        raise
    if array.dtype.kind in "biuf":
        return np.asarray(array, dtype=np.float64)
    if array.dtype.kind in "mM":
        _check_each_column(name, values, names)
        raise InvalidTypeError(
            "must hold real numbers, got dates or durations", argument=name, remedies=["turn them into days, say"]
        )
    if array.dtype.kind != "O" or not array.ndim:
        raise InvalidTypeError(f"must hold real numbers, got {brief(values)}", argument=name)

    floats = np.empty(array.shape)
    for index, item in np.ndenumerate(array):
        try:
            if isinstance(item, str | bytes | complex | np.datetime64 | np.timedelta64):
                raise TypeError
            floats[index] = np.nan if item is None or type(item).__name__ == "NAType" else item
        except (TypeError, ValueError):
            column = f", column {names[index[1]] if names else index[1]!r}" if array.ndim == 2 else ""
            remedies = ["turn categories into dummies with pandas.get_dummies"] * (
                name == "X" and isinstance(item, str)
            )
            raise InvalidTypeError(
                f"must hold real numbers, got {brief(item)} in row {index[0]}{column}", argument=name, remedies=remedies
            ) from None
    return floats


def _check_each_column(name: str, table: Any, names: tuple[object, ...] | None) -> None:
    for j, label in enumerate(names or ()):
        _as_floats(
            f"{name}, in column {label!r},", table[:, j] if isinstance(table, np.ndarray) else table[label], None
        )


def _word(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value:g}"


def as_covariance(name: str, value: object) -> Array:
    """Return a copy of `value`, which must be a symmetric, positive semi-definite matrix up to rounding."""
    matrix = real_array(name, value)
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1]:
        remedies = ["for independent features pass a diagonal matrix"] if matrix.ndim == 1 else []
        raise InvalidValueError(f"must be a square matrix, got shape {matrix.shape}", argument=name, remedies=remedies)
    variances = matrix.diagonal()
    if (variances < 0).any():
        j = np.argmin(variances)
        raise InvalidValueError(
            f"must be positive semi-definite, but column {j} has the variance {variances[j]:g}", argument=name
        )
    # Correlations do not depend on the units of the columns, so a large column cannot hide a fault in a small one.
    correlation, sd = correlations(matrix)
    asymmetry = np.abs(correlation - correlation.T)
    if asymmetry.max() > _TOLERANCE:
        j, k = np.unravel_index(np.argmax(asymmetry), matrix.shape)
        raise InvalidValueError(
            f"must be symmetric, but its entries ({j}, {k}) and ({k}, {j}) are {matrix[j, k]:.10g} and "
            f"{matrix[k, j]:.10g}",
            argument=name,
        )
    try:
        np.linalg.cholesky(correlation + _TOLERANCE * np.eye(sd.size))
    except np.linalg.LinAlgError:
        raise InvalidValueError(
            "must be positive semi-definite, but its correlation matrix has the eigenvalue "
            f"{np.linalg.eigvalsh(correlation)[0]:.3g}",
            argument=name,
        ) from None
    return (matrix + matrix.T) / 2
