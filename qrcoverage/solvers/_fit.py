"""`fit` for one level and `fit_path` for many, and the results that they return."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from qrcoverage._base._arguments import Array, ArrayLike, Mask, brief, choice, level, levels, real_number
from qrcoverage._base._display import Tabular, frame, frozen
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._running import ProgressBar, one_blas_thread, shows_progress
from qrcoverage._base._tables import as_matrix, column_names
from qrcoverage.model import Penalty
from ._certified_solve import Certified, redundant_columns, solve, warn_redundant
from ._task import Data, checked_data, make_task

if TYPE_CHECKING:
    import pandas as pd

# A walk takes more steps the further its level moves. Past this, the first guess of a cold fit gets there sooner.
_FARTHEST = 0.06


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Tabular):
    """An exact quantile regression, with its duals and the evidence that it is optimal.

    Attributes:
        tau: The quantile level τ.
        penalty: The penalty, or None.
        beta0: The intercept, fitted or fixed.
        beta: The d coefficients. One that L1 removes is exactly 0.
        eta: The dual of each row, for a unit of its weight: exactly τ above the fit, exactly τ − 1 below it, and
            in between for a row on it.
        objective: The weighted sum of the losses, plus the penalty.
        gap: The duality gap over the objective, at most 1e-9. For a fit that is almost perfect, it is over 1e-4 of
            the summed sizes of the terms in the residuals, if that is larger.
        primal_residual: The largest residual that disagrees with its dual, over the sizes of its terms. At most 1e-9.
        dual_residual: The largest error in a stationarity equation, over the sizes of its terms. At most 1e-9.
        loo_covered: For each row, whether the fit without that row would cover it. That is whether η ≤ 0, or else the
            row ties with others on the fit, which hold the fit in place without it.
        loo_coverage: The weighted mean of `loo_covered`.
        loo_ambiguous: The number of rows for which ties leave `loo_covered` in doubt: those with η = 0, and those
            with a positive η that is not unique. For every other row it equals a real refit.
        redundant_columns: The positions of the columns that an unpenalised fit left out, with the coefficient 0.
        feature_names: The column labels, if X was a DataFrame.
        steps: The number of active-set steps taken.
    """

    tau: float
    penalty: Penalty | None
    beta0: float
    beta: Array
    eta: Array
    objective: float
    gap: float
    primal_residual: float
    dual_residual: float
    loo_covered: Mask
    loo_coverage: float
    loo_ambiguous: int
    redundant_columns: tuple[int, ...]
    feature_names: tuple[object, ...] | None
    steps: int

    def predict(self, X: Any) -> Array:
        """Return β0 + X·β for each row of X. A DataFrame must have the columns of the fit, in the same order."""
        names, matrix = column_names(X), as_matrix(X)
        if matrix.shape[1] != self.beta.size:
            raise InvalidValueError(
                f"must have the {self.beta.size} columns of the fit, got {matrix.shape[1]}", argument="X"
            )
        if names is not None and self.feature_names is not None and names != self.feature_names:
            raise InvalidValueError(
                f"must have the columns of the fit in the same order, {brief(self.feature_names)}, got {brief(names)}",
                argument="X",
            )
        return self.beta0 + matrix @ self.beta

    def to_frame(self, table: Literal["coefficients", "rows"] = "coefficients") -> pd.DataFrame:
        """Return the coefficients by name, with the intercept first; or for "rows", `eta` and `loo_covered`."""
        if choice("table", table, ("coefficients", "rows")) == "rows":
            return frame({"eta": self.eta, "loo_covered": self.loo_covered}).rename_axis("row")
        names = ["intercept", *(self.feature_names or (f"x{j}" for j in range(self.beta.size)))]
        return frame({"term": [str(name) for name in names], "coefficient": np.append(self.beta0, self.beta)})

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name."""
        return dict(vars(self))

    def _title(self) -> str:
        return f"Quantile regression with n = {self.eta.size} and d = {self.beta.size}"

    def _rows(self) -> dict[str, object]:
        return self._attributes("tau", "penalty", "beta0", "beta", "objective", "gap", "loo_coverage", "loo_ambiguous")


@shows_progress
def fit(
    X: Any,
    y: ArrayLike,
    tau: float,
    *,
    penalty: Penalty | None = None,
    intercept: float | None = None,
    sample_weight: ArrayLike | None = None,
) -> Fit:
    """Fit a linear quantile regression exactly, with its duals and its leave-one-out coverage.

    The fit minimises Σ_i weight_i·ℓ_τ(y_i − β0 − X_i·β) + Σ_j r(√d·β_j). It is returned only if its relative duality
    gap and both feasibility residuals, computed from the data as given, are at most 1e-9. Where the optimum is not
    unique, a fixed rule picks one, on the side of the median; no noise is added.

    Args:
        X: The n × d features, as an array, a list of rows, a DataFrame or a sparse matrix. d may be 0.
        y: The n targets.
        tau: The quantile level, strictly between 0 and 1.
        penalty: None, `L1`, `L2`, `ElasticNet` or your own `Penalty`, which is slower. It never touches the intercept.
        intercept: None to fit the intercept, or a number to fix it. 0 gives a fit through the origin.
        sample_weight: A weight of at least 0 for each row. An integer weight is the same as repeating the row, except
            that leaving the row out leaves out all of its weight.

    Returns:
        The coefficients, the duals, the certificate and the leave-one-out coverage.

    Raises:
        NoSolutionError: If the fit passes through every row and is not unique, as with d ≥ n and no penalty.
        ConvergenceError: If even the slowest method cannot certify its answer.
        MemoryError: If the dense working arrays would not fit in the machine's memory.

    Warns:
        RedundantColumnsWarning: If there is no penalty and some columns are combinations of others.

    Examples:
        >>> import qrcoverage as qc
        >>> f = qc.fit([[0], [1], [2], [3], [4]], [0.0, 3.0, 1.0, 5.0, 4.0], 0.75)
        >>> round(f.beta0, 9), f.beta, round(f.objective, 9)
        (2.0, array([1.]), 1.75)

    See also:
        `fit_path` for many levels, `diagnose` for the coverage of a fit, and `slope_inference` for tests of its slopes.
    """
    tau = level("tau", tau)
    intercept = None if intercept is None else real_number("intercept", intercept)
    result = fit_checked(checked_data(X, y, sample_weight), tau, penalty, intercept, column_names(X))
    warn_redundant(result.redundant_columns, result.feature_names)
    return result


def fit_checked(
    data: Data, tau: float, penalty: Penalty | None, intercept: float | None, names: tuple[object, ...] | None
) -> Fit:
    """Do the work of `fit` on checked arguments, and leave the warning about redundant columns to the caller."""
    return reported(
        data, solve(_weighted_rows(data), make_task(data.X.shape[1], tau, penalty, intercept)), penalty, names
    )


def _weighted_rows(data: Data) -> Data:
    """Return the rows of positive weight, which are all that a solver may see."""
    if np.count_nonzero(data.weights) == data.y.size:
        return data
    used = data.weights > 0
    return Data(data.X[used], data.y[used], data.weights[used])


def reported(data: Data, result: Certified, penalty: Penalty | None, names: tuple[object, ...] | None) -> Fit:
    """Report a solution to the weighted rows of `data`."""
    X, y, weights, tau = data.X, data.y, data.weights, result.task.tau
    solution = result.solution
    eta, tied = solution.eta, solution.tied
    ambiguous = int(eta.size - np.count_nonzero(eta) + np.count_nonzero(eta[tied] > 0))
    if eta.size < y.size:
        residuals, tied = y - (solution.beta0 + X @ solution.beta), np.zeros(y.size, dtype=bool)
        eta = np.where(residuals > 0, tau, np.where(residuals < 0, tau - 1, 0.0))
        eta[weights > 0], tied[weights > 0] = solution.eta, solution.tied
    covered = (eta <= 0) | tied
    covered_weight, other_weight = weights.dot(covered), weights.dot(~covered)
    return Fit(
        tau,
        penalty,
        solution.beta0,
        frozen(solution.beta),
        frozen(eta),
        *result.certificate,
        frozen(covered),
        float(covered_weight / (covered_weight + other_weight)),
        ambiguous,
        redundant_columns(result),
        names,
        solution.steps,
    )


@dataclass(frozen=True, repr=False, eq=False)
class FitPath(Tabular, Sequence[Fit]):
    """A sequence with a `Fit` for each level, in the order given."""

    fits: tuple[Fit, ...]

    @overload
    def __getitem__(self, index: int) -> Fit: ...
    @overload
    def __getitem__(self, index: slice) -> FitPath: ...
    def __getitem__(self, index: int | slice) -> Fit | FitPath:
        return FitPath(self.fits[index]) if isinstance(index, slice) else self.fits[index]

    def __len__(self) -> int:
        return len(self.fits)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def predict(self, X: Any) -> Array:
        """Return a column of predictions for each level. They are separate fits, and may cross."""
        return np.column_stack([fit.predict(X) for fit in self.fits])

    def to_frame(self) -> pd.DataFrame:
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

    def _rows(self) -> dict[str, object]:
        return {name: self._values(name) for name in ("tau", "beta0", "loo_coverage", "gap")}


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
    rows, distinct, fits, result = _weighted_rows(data), np.unique(wanted).tolist(), {}, None
    with one_blas_thread(), ProgressBar(len(distinct), "levels", progress) as bar:
        for tau in distinct:
            is_near = result is not None and tau - result.task.tau <= _FARTHEST
            result = solve(rows, make_task(data.X.shape[1], tau, penalty, intercept), result, afresh=not is_near)
            fits[tau] = reported(data, result, penalty, names)
            bar.update()
    warn_redundant(fits[tau].redundant_columns, names)
    return FitPath(tuple(fits[tau] for tau in wanted.tolist()))
