"""`Population`: the theory for a user's own table."""

import math
from contextlib import suppress
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import (
    Array,
    ProgressBar,
    Storable,
    as_matrix,
    as_vector,
    brief,
    column_names,
    counts,
    frozen,
    level,
    levels,
    refuse_disorder,
    require,
    shows_progress,
)
from qrcoverage.asymptotics._beyond._population_path import Point, PopulationPath
from qrcoverage.asymptotics._beyond._population_prediction import PopulationInterval, PopulationPrediction
from qrcoverage.asymptotics._beyond._population_rows import Rows
from qrcoverage.asymptotics._beyond._sample_size import MOST_ROWS, refuse_impossible
from qrcoverage.asymptotics._saddle import grid_shape, raises
from qrcoverage.model import ConvergenceError, NoSolutionError, Penalty
from qrcoverage.model._internal import as_noise, as_penalty

MAX_ENTRIES, MAX_COLUMNS = 50_000_000, 2_000  # a prediction then takes minutes, and holds a few copies of the table
MOST_TIMES_PILOT = 10  # how far past its own size a table with an observed y has been seen to predict well
_TOO_FAR = f"; a table with an observed y tells of up to {MOST_TIMES_PILOT} times its rows, so past that give a noise"
_GROWTH = 1.25  # of n while it still falls short; the first guess is seldom further off
_LEAST_SHARE = 0.02  # of a bracket, by which a secant step keeps away from its ends, so that the bracket must shrink


class Population(Storable):
    """The rows of a table, taken as the population from which training rows and new rows are drawn.

    `predict` assumes independent Gaussian features and one noise for all rows. This takes in correlated or
    heavy-tailed features, dummies, unequal noise and a wrong linear model at once, and fits nothing. It goes past
    the paper: it is derived, and confirmed on held-out data, but not proved.

    Args:
        X: The N × d features, in any form that `fit` takes, with d at most 2,000 and N·d at most 50,000,000.
        y: The N observed targets. With them, n may be up to 10·N.
        noise: In place of y, for planning before any is measured: the law of y at every row, as in `predict`.
            Standard normal if neither is given. Since y then has no signal, a penalty costs it nothing.
        noise_scale: With a noise, a positive factor on it for each row.

    Examples:
        >>> import qrcoverage as qc
        >>> from sklearn.datasets import load_diabetes
        >>> population = qc.Population(*load_diabetes(return_X_y=True))
        >>> population.predict([50, 100, 1000], 0.9).coverage.round(2)
        array([0.8 , 0.85, 0.9 ])
    """

    def __init__(
        self, X: Any, y: ArrayLike | None = None, noise: object = None, noise_scale: ArrayLike | None = None
    ) -> None:
        _refuse_size(getattr(X, "shape", ()))  # before a sparse table is expanded
        matrix = as_matrix(X)
        _refuse_size(matrix.shape)
        N = len(matrix)
        if N < 2:
            raise ValueError(f"X must have at least two rows, got shape {matrix.shape}")
        if y is not None and not (noise is None and noise_scale is None):
            raise ValueError("give either y, or a noise and its noise_scale, but not both")
        scale = np.ones(N) if noise_scale is None else noise_scale
        scale = as_vector("noise_scale", np.full(N, scale) if np.isscalar(scale) else scale, N).copy()
        require("noise_scale", scale, scale > 0, "positive")
        targets = None if y is None else as_vector("y", y, N)
        if targets is not None and not np.ptp(targets):
            raise ValueError(f"y must vary, got {N} times {targets[0]:g}; any fit covers a constant")
        self._rows = Rows(matrix, targets, as_noise(noise), scale, column_names(X))

    def predict(
        self,
        n: ArrayLike,
        tau: ArrayLike,
        penalty: Penalty | None = None,
        *,
        on_error: Literal["raise", "nan"] = "raise",
        progress: bool | None = None,
    ) -> PopulationPrediction:
        """Predict the coverage of a fit with an intercept to n rows, overall and at each row of the table.

        `n`, `tau` and the strengths broadcast. The points are solved in turn, each from the one before, until the root
        mean square change in the unknowns is below 1e-6.

        Args:
            n: The number of training rows.
            tau: The quantile level.
            penalty: None, `L1`, `L2` or `ElasticNet`, acting on the columns as they are, as in `fit`.
            on_error: "nan" puts NaN and `converged=False` at each point that has no answer, instead of raising.
            progress: Whether to show a bar on standard error. By default a terminal or a notebook gets one.

        Raises:
            NoSolutionError: If there is no penalty and n does not exceed the rank of the table.
            ConvergenceError: If the iteration does not converge.

        Warns:
            QRCoverageWarning: If the table is too wide for its rows, or so discrete that the fit often equals a new y.
        """
        taus = {"tau": levels("tau", tau)}
        return PopulationPrediction(**self._solve(n, taus, penalty, ["nonzero_share"], on_error, progress))

    def predict_interval(
        self,
        n: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        penalty: Penalty | None = None,
        *,
        on_error: Literal["raise", "nan"] = "raise",
        progress: bool | None = None,
    ) -> PopulationInterval:
        """Predict the interval between fits at the levels `lower` and `upper`. The rest is as in `predict`."""
        names = ["unswapped_coverage", "crossing", "length"]
        taus = {"lower_level": levels("lower", lower), "upper_level": levels("upper", upper)}
        return PopulationInterval(**self._solve(n, taus, penalty, names, on_error, progress))

    @shows_progress
    def sample_size(self, tau: float, coverage: float) -> int:
        """Return the least n at which an unpenalised fit at level τ reaches a coverage on average.

        As in `qrcoverage.sample_size`, the coverage is P(Y ≤ prediction), and must lie between τ and ½.

        Raises:
            NoSolutionError: If no n is enough, or none up to ten times the size of a table with an observed y.
        """
        tau, wish, path = level("tau", tau), level("coverage", coverage), PopulationPath(self._rows)
        refuse_impossible(tau, wish)
        side, columns = (1 if tau >= 0.5 else -1), self._rows.rank + 1

        def surplus(n: float) -> float:
            return side * (float(path.one_level(Point(n, (tau,), 0, 0))[0].mean()) - wish)

        # The bias is close to linear in 1/n, so the secant in 1/n takes few steps. At n = columns the coverage is ½.
        short, enough = (float(columns), side * (0.5 - wish)), None
        n = min(max(columns * abs(tau - 0.5) // abs(tau - wish), 2 * columns), self._most_rows)
        while enough is None or enough[0] - short[0] > 1:
            if (found := surplus(n)) >= 0:
                enough = n, found
            elif n >= self._most_rows:
                raise NoSolutionError(
                    f"the coverage {wish:g} at tau = {tau:g} needs more than {n:,.0f} rows, which is as far as this "
                    f"table can tell: they give {wish + side * found:.4g}; qrcoverage.sample_size goes further"
                )
            else:
                short = n, found
            n = min(math.ceil(_GROWTH * n), self._most_rows) if enough is None else _secant(short, enough)
        path.warn_of_limits()
        return int(enough[0])

    @property
    def _most_rows(self) -> float:
        return MOST_TIMES_PILOT * len(self._rows.X) if self._rows.is_observed else MOST_ROWS

    def _solve(
        self,
        n: ArrayLike,
        taus: dict[str, Array],
        penalty: Penalty | None,
        names: list[str],
        on_error: str,
        progress: bool | None,
    ) -> dict[str, Any]:
        """Solve a grid, and return the fields of its result."""
        strict, N = raises(on_error), len(self._rows.X)
        if (strengths := as_penalty(penalty).strengths()) is None:
            raise ValueError(f"penalty must be None, L1, L2 or ElasticNet for a population, got {brief(penalty)}")
        n = counts("n", n, 2)
        require("n", n, n <= self._most_rows, f"at most {self._most_rows:,.0f}", self._rows.is_observed * _TOO_FAR)
        arguments = {"n": n.astype(np.int64), **taus, "l1": strengths[0], "l2": strengths[1]}
        shape = grid_shape(arguments)
        if math.prod(shape) * N > MAX_ENTRIES:
            raise ValueError(f"the grid must have at most {MAX_ENTRIES // N:,} points, got the shape {shape}")
        flat = {name: np.broadcast_to(values, shape).ravel() for name, values in arguments.items()}
        if len(taus) == 2:
            refuse_disorder(*(flat[name] for name in taus))

        path, count = PopulationPath(self._rows), math.prod(shape)
        row_coverage, answers = np.full((count, N), np.nan), {name: np.full(count, np.nan) for name in names}
        # Points with the same levels and strengths follow one another, in the order of n.
        order = np.lexsort([flat[name] for name in ("n", "l1", "l2", *taus)])
        with ProgressBar(count, "points", progress) as bar:
            for i in order:
                point = Point(float(flat["n"][i]), tuple(flat[name][i] for name in taus), flat["l1"][i], flat["l2"][i])
                with suppress(*(() if strict else (NoSolutionError, ConvergenceError))):
                    row_coverage[i], found = path.one_level(point) if len(taus) == 1 else path.two_levels(point)
                    for name, value in found.items():
                        answers[name][i] = value
                bar.update()

        path.warn_of_limits()
        coverage = row_coverage.mean(axis=1)
        table = flat | {"coverage": coverage, **answers, "converged": np.isfinite(coverage)}
        columns = {name: frozen(values.reshape(shape)) if shape else values.item() for name, values in table.items()}
        rest = {
            "penalty": penalty,
            "row_coverage": frozen(row_coverage.reshape(*shape, N)),
            "_rows_of_table": self._rows,
        }
        return (
            {name: value for name, value in columns.items() if name not in ("l1", "l2")} | rest | {"_columns": columns}
        )

    def __repr__(self) -> str:
        (N, d), rows = self._rows.X.shape, self._rows
        return f"Population of {N:,} rows and {d:,} columns, with {'an observed y' if rows.is_observed else 'a noise'}"


def _refuse_size(shape: tuple[int, ...]) -> None:
    if len(shape) == 2 and (shape[1] > MAX_COLUMNS or shape[0] * max(shape[1], 1) > MAX_ENTRIES):
        raise ValueError(
            f"X must have at most {MAX_COLUMNS:,} columns and {MAX_ENTRIES:,} entries, got shape {tuple(shape)}; a "
            "random sample of its rows stands for the same population"
        )


def _secant(short: tuple[float, float], enough: tuple[float, float]) -> float:
    """Return a whole n strictly between two, near where the line through them in 1/n crosses 0."""
    share = min(max(short[1] / (short[1] - enough[1]), _LEAST_SHARE), 1 - _LEAST_SHARE) if short[1] < 0 else 0.5
    return min(max(round(1 / ((1 - share) / short[0] + share / enough[0])), short[0] + 1), enough[0] - 1)
