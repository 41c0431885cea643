"""`fit_path`: many levels on the same rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import (
    Array,
    InvalidValueError,
    ProgressBar,
    Tabular,
    brief,
    column_names,
    frame,
    levels,
    one_blas_thread,
    real_number,
)
from qrcoverage.model import Penalty
from qrcoverage.solvers._certified_solve import solve, warn_redundant
from qrcoverage.solvers._data import checked_data
from qrcoverage.solvers._fit import Fit, reported, weighted_rows
from qrcoverage.solvers._task import make_task

if TYPE_CHECKING:
    import pandas as pd

# A walk takes more steps the further its level moves. Past this, the first guess of a cold fit gets there sooner.
_FARTHEST = 0.06


@dataclass(frozen=True, repr=False, eq=False)
class FitPath(Tabular, Sequence[Fit]):
    """A sequence with a `Fit` for each level, in the order given."""

    fits: tuple[Fit, ...]

    @overload
    def __getitem__(self, index: int) -> Fit: ...
    @overload
    def __getitem__(self, index: slice) -> "FitPath": ...
    def __getitem__(self, index: int | slice) -> "Fit | FitPath":
        return FitPath(self.fits[index]) if isinstance(index, slice) else self.fits[index]

    def __len__(self) -> int:
        return len(self.fits)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def predict(self, X: Any) -> Array:
        """Return a column of predictions for each level. They are separate fits, and may cross."""
        return np.column_stack([fit.predict(X) for fit in self.fits])

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each level, with its leave-one-out coverage, objective, gap and coefficients."""
        table = frame({name: self._values(name) for name in ("tau", "loo_coverage", "objective", "gap", "beta0")})
        if not self.fits:
            return table
        names = self.fits[0].to_frame()["term"][1:]
        import pandas as pd

        return pd.concat([table, pd.DataFrame(self._values("beta"), columns=list(names))], axis=1)

    def to_dict(self) -> dict[str, Any]:
        """Return an array for each numeric attribute of the fits, with the levels along its first axis."""
        return {
            name: self._values(name) for name in ("tau", "loo_coverage", "objective", "gap", "beta0", "beta", "eta")
        }

    def _values(self, name: str) -> Array:
        return np.array([getattr(fit, name) for fit in self.fits])

    def _title(self) -> str:
        return f"Quantile regression at {len(self)} levels"

    def _rows(self) -> list[tuple[str, object]]:
        return [(name, self._values(name)) for name in ("tau", "beta0", "loo_coverage", "gap")]


def fit_path(
    X: Any,
    y: ArrayLike,
    taus: ArrayLike,
    *,
    penalty: Penalty | None = None,
    intercept: float | None = None,
    sample_weight: ArrayLike | None = None,
    progress: bool | None = None,
) -> FitPath:
    """Fit many levels, each starting from the factorisation of the one below.

    Each result is that of `fit`, with its own certificate. The arguments, errors and warnings are those of `fit` too.

    Args:
        X: The n × d features.
        y: The n targets.
        taus: The levels, in any order.
        penalty: One penalty for all levels.
        intercept: None to fit the intercept, or a number to fix it.
        sample_weight: A weight of at least 0 for each row.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one, after a second.

    Examples:
        >>> import qrcoverage as qc
        >>> path = qc.fit_path([[0], [1], [2], [3], [4]], [0.0, 3.0, 1.0, 5.0, 4.0], [0.25, 0.75])
        >>> path.predict([[10]]).round(9)
        array([[10., 12.]])

    See also:
        `fit` for one level, and `MultiQuantileRegressor` for corrected quantiles that do not cross.
    """
    wanted = np.atleast_1d(levels("taus", taus))
    if wanted.ndim != 1 or not wanted.size:
        raise InvalidValueError(f"must be a list of at least one level, got {brief(taus)}", argument="taus")
    intercept = None if intercept is None else real_number("intercept", intercept)
    data, names = checked_data(X, y, sample_weight), column_names(X)
    rows, distinct, fits, result = weighted_rows(data), np.unique(wanted).tolist(), {}, None
    with one_blas_thread(), ProgressBar(len(distinct), "levels", progress) as bar:
        for tau in distinct:
            is_near = result is not None and tau - result.task.tau <= _FARTHEST
            result = solve(rows, make_task(data.X.shape[1], tau, penalty, intercept), result, afresh=not is_near)
            fits[tau] = reported(data, result, penalty, names)
            bar.update()
    warn_redundant(fits[tau].redundant_columns, names)
    return FitPath(tuple(fits[tau] for tau in wanted.tolist()))
