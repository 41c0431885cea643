"""`Population`: the theory for a user's own table, or for Gaussian rows with a covariance."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from qrcoverage._base._arguments import Array, ArrayLike, Number, brief, counts, levels, refuse_disorder, require
from qrcoverage._base._pickling import Storable
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._running import ProgressBar
from qrcoverage._base._tables import as_covariance, as_matrix, as_vector, column_names
from qrcoverage.asymptotics._saddle._setting import grid_shape, raises, shaped
from qrcoverage.asymptotics._sample_size import MOST_ROWS, each_size, least_size, refuse_unreachable
from qrcoverage.model import ConvergenceError, ElasticNet, NoSolutionError, Penalty
from qrcoverage.model._model import as_noise
from qrcoverage.model._penalties import as_penalty, closed_form, is_absent
from ._gaussian_rows import GaussianRows
from ._gaussian_solver import GaussianSolver
from ._population_prediction import Point, PointSolver, PopulationInterval, PopulationPrediction
from ._population_rows import MOST_TIMES_PILOT, TableRows
from ._table_solver import TableSolver

MAX_ENTRIES, MAX_COLUMNS = 50_000_000, 2_000  # a prediction then takes minutes, and holds a few copies of the table
MAX_GAUSSIAN_COLUMNS = math.isqrt(MAX_ENTRIES)
_LEAST_ROWS = 2  # one row has no spread
_TOO_FAR = f"a table with an observed y tells of up to {MOST_TIMES_PILOT} times its rows, so past that give a noise"
_ANSWERS = {1: ("coverage", "nonzero_share"), 2: ("coverage", "unswapped_coverage", "crossing", "length")}


class Population(Storable):
    """The rows of a table, taken as the population from which training rows and new rows are drawn.

    `qrcoverage.predict` assumes independent Gaussian features and one noise for all rows. A population allows for
    correlated or heavy-tailed features, dummies, heteroscedastic noise and a wrong linear model, and needs no fit. It
    goes past the paper: it is derived, and confirmed on held-out data, but not proved.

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

    See also:
        `Population.gaussian` takes a covariance matrix and coefficients in place of a table.
    """

    _rows: TableRows | GaussianRows

    def __init__(
        self, X: Any, y: ArrayLike | None = None, noise: object = None, noise_scale: ArrayLike | None = None
    ) -> None:
        _refuse_size(getattr(X, "shape", ()))  # before a sparse table is expanded
        matrix = as_matrix(X)
        _refuse_size(matrix.shape)
        N = len(matrix)
        if N < 2:
            raise InvalidValueError(f"must have at least two rows, got shape {matrix.shape}", argument="X")
        if y is not None and not (noise is None and noise_scale is None):
            raise InvalidValueError("give either y, or a noise and its noise_scale, but not both")
        scale = np.ones(N) if noise_scale is None else noise_scale
        scale = as_vector("noise_scale", np.full(N, scale) if np.isscalar(scale) else scale, N).copy()
        require("noise_scale", scale, scale > 0, "positive")
        targets = None if y is None else as_vector("y", y, N)
        if targets is not None and not np.ptp(targets):
            raise InvalidValueError(f"must vary, got {N} times {targets[0]:g}; any fit covers a constant", argument="y")
        self._rows = TableRows(matrix, targets, as_noise(noise), scale, column_names(X))

    @classmethod
    def gaussian(cls, cov: ArrayLike, coef: ArrayLike, noise: object = None) -> Self:
        """Return the population of rows x ~ N(0, cov) with y = x·coef + ε.

        Its predictions also give M_u and each slope's mean, standard deviation and probability of being selected.
        Without a penalty, a column that the others determine gets the coefficient 0, as in `fit`.

        Args:
            cov: The d × d covariance of the features. It must be symmetric and positive semi-definite, and d at most
                7,071. The time grows like d³, and a lasso takes tens of times as long as a ridge.
            coef: The d true coefficients β, as `fit` would report them, and so not multiplied by √d.
            noise: The law of ε, as in `predict`.

        Examples:
            >>> import numpy as np
            >>> import qrcoverage as qc
            >>> j = np.arange(60)
            >>> population = qc.Population.gaussian(0.7 ** abs(j - j[:, None]), 0.4 * (j % 10 == 0))
            >>> p = population.predict(200, 0.9, qc.L1(0.5))
            >>> round(p.coverage, 3), p.nonzero_probability[10:13].round(2)
            (0.861, array([0.92, 0.29, 0.21]))

        See also:
            `simulate(..., covariance=cov, coef=coef)` measures the same figures on real fits.
        """
        if max(getattr(cov, "shape", ()), default=0) > MAX_GAUSSIAN_COLUMNS:
            raise InvalidValueError(
                f"must have at most {MAX_GAUSSIAN_COLUMNS:,} columns, got shape {np.shape(cov)}", argument="cov"
            )
        covariance, coefficients = as_covariance("cov", cov), as_vector("coef", coef).copy()
        if coefficients.size != len(covariance):
            raise InvalidValueError(
                f"must hold one number for each of the {len(covariance)} columns of cov, got {coefficients.size}",
                argument="coef",
            )
        population = cls.__new__(cls)
        population._rows = GaussianRows(covariance, coefficients, as_noise(noise))
        return population

    def predict(
        self,
        n: ArrayLike,
        tau: ArrayLike,
        penalty: Penalty | None = None,
        *,
        on_error: Literal["raise", "nan"] = "raise",
        progress: bool | None = None,
    ) -> PopulationPrediction:
        """Predict the coverage of a fit with an intercept to n rows of the population.

        `n`, `tau` and the strengths broadcast. The equations of each point are iterated until the root mean square
        change in their unknowns is below 1e-6 for a table, and 1e-7 for Gaussian rows.

        Args:
            n: The number of training rows.
            tau: The quantile level.
            penalty: None, `L1`, `L2` or `ElasticNet`, acting on the columns as they are, as in `fit`.
            on_error: "nan" puts NaN and `converged=False` at each point that has no answer, instead of raising.
            progress: Whether to show a bar on standard error. By default a terminal or a notebook gets one.

        Raises:
            NoSolutionError: If there is no penalty and n does not exceed the number of independent columns.
            ConvergenceError: If the iteration does not converge.

        Warns:
            QRCoverageWarning: If the table is too wide for its rows, or so discrete that the fit often equals a new y.
        """
        taus = {"tau": levels("tau", tau)}
        return PopulationPrediction(**self._solve(n, taus, penalty, on_error, progress))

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
        taus = {"lower_level": levels("lower", lower), "upper_level": levels("upper", upper)}
        return PopulationInterval(**self._solve(n, taus, penalty, on_error, progress))

    def sample_size(
        self,
        tau: ArrayLike,
        coverage: ArrayLike,
        penalty: Penalty | None = None,
        *,
        on_error: Literal["raise", "nan"] = "raise",
        progress: bool | None = None,
    ) -> Number:
        """Return the least n from which on a fit at level τ reaches a coverage on average.

        As in `qrcoverage.sample_size`, the coverage is P(Y ≤ prediction), and must lie between τ and ½. The arguments
        broadcast, and the others are those of `predict`. With `on_error="nan"` the sizes are floats.

        Raises:
            NoSolutionError: If no n is enough, or none up to ten times the size of a table with an observed y.
        """
        strict, solver = raises(on_error), self._solver()
        shape, grid = _grid({"tau": levels("tau", tau), "coverage": levels("coverage", coverage)}, penalty)

        def size_at(i: int) -> float:
            return self._size(solver, grid["tau"][i], ElasticNet(grid["l1"][i], grid["l2"][i]), grid["coverage"][i])

        with ProgressBar(None, "sample_size", progress):
            sizes = each_size(size_at, shape, strict=strict)
        solver.warn_of_limits(coverage_only=True)
        return shaped(sizes, shape)

    def __repr__(self) -> str:
        return f"Population of {self._rows}"

    def _solver(self) -> PointSolver:
        return GaussianSolver(self._rows) if isinstance(self._rows, GaussianRows) else TableSolver(self._rows)

    def _solve(
        self, n: ArrayLike, taus: dict[str, Array], penalty: Penalty | None, on_error: str, progress: bool | None
    ) -> dict[str, Any]:
        """Solve each point of a grid, at one level or two, and return the fields of the result."""
        strict, solver = raises(on_error), self._solver()
        shape, grid = _grid({"n": self._checked_sizes(n), **taus}, penalty)
        if len(taus) == 2:
            refuse_disorder(*(grid[name] for name in taus))
        sizes: dict[str, tuple[int, ...]] = dict.fromkeys(_ANSWERS[len(taus)], ()) | solver.extra_fields(len(taus))
        answers = _blank_answers(shape, sizes)

        solve = solver.one_level if len(taus) == 1 else solver.two_levels
        with ProgressBar(math.prod(shape), "points", progress) as bar:
            # Points with the same levels and strengths follow one another in the order of n, each a start for the next.
            for i in np.lexsort([grid[name] for name in ("n", "l1", "l2", *taus)]):
                strengths = ElasticNet(grid["l1"][i], grid["l2"][i])
                point = Point(float(grid["n"][i]), tuple(grid[name][i] for name in taus), strengths)
                with suppress(*(() if strict else (NoSolutionError, ConvergenceError))):
                    for name, value in solve(point).items():
                        answers[name][i] = value
                bar.update()
        solver.warn_of_limits()

        flat = grid | answers | {"converged": np.isfinite(answers["coverage"])}
        fields = {name: shaped(values, shape) for name, values in flat.items()}
        columns = {name: fields[name] for name, values in flat.items() if values.ndim == 1}
        del fields["l1"], fields["l2"]
        return fields | {"penalty": penalty, "_columns": columns, "_population": self._rows}

    def _checked_sizes(self, n: ArrayLike) -> NDArray[np.int64]:
        n, most = counts("n", n, _LEAST_ROWS), self._rows.most_rows
        require("n", n, n <= most, f"at most {most:,.0f}", [_TOO_FAR] if most < MOST_ROWS else [])
        return n.astype(np.int64)

    def _size(self, solver: PointSolver, tau: float, penalty: ElasticNet, target: float) -> float:
        """Return the sample size for the level and the strengths of one point."""
        columns, most = self._rows.rank + 1, self._rows.most_rows
        refuse_unreachable(tau, target)

        def coverage(n: float) -> float:
            return float(solver.one_level(Point(n, (tau,), penalty))["coverage"])

        side, too_few = 1 if tau >= 0.5 else -1, columns if is_absent(penalty) else _LEAST_ROWS - 1
        guess = columns * max(abs(tau - 0.5) / abs(tau - target), 2)  # each column costs about (τ − ½)/n of coverage
        size = least_size(lambda n: side * (np.array([coverage(n[0])]) - target), too_few, most, guess)
        if np.isnan(size):
            raise NoSolutionError(
                f"the coverage {target:g} at tau = {tau:g} needs more than {most:,.0f} rows, which is as far as this "
                f"population can tell: they give {coverage(most):.4g}",
                remedies=["qrcoverage.sample_size goes further" if most < MOST_ROWS else "ask for less"],
            )
        return size


def _grid(arguments: dict[str, NDArray[Any]], penalty: Penalty | None) -> tuple[tuple[int, ...], dict[str, Any]]:
    """Broadcast the arguments and the strengths `l1` and `l2`. Return their shape, and each as a flat array."""
    if (strengths := closed_form(as_penalty(penalty))) is None:
        raise InvalidValueError(
            f"must be None, L1, L2 or ElasticNet for a population, got {brief(penalty)}", argument="penalty"
        )
    arguments = arguments | {"l1": strengths[0], "l2": strengths[1]}
    shape = grid_shape(arguments)
    return shape, {name: np.broadcast_to(values, shape).ravel() for name, values in arguments.items()}


def _blank_answers(shape: tuple[int, ...], sizes: dict[str, tuple[int, ...]]) -> dict[str, Array]:
    """Return an array of NaN for each answer, with a row for each point of the grid."""
    most_points = MAX_ENTRIES // max(map(math.prod, sizes.values()))
    if math.prod(shape) > most_points:
        raise InvalidValueError(f"the grid must have at most {most_points:,} points, got the shape {shape}")
    return {name: np.full((math.prod(shape), *size), np.nan) for name, size in sizes.items()}


def _refuse_size(shape: tuple[int, ...]) -> None:
    if len(shape) == 2 and (shape[1] > MAX_COLUMNS or shape[0] * max(shape[1], 1) > MAX_ENTRIES):
        raise InvalidValueError(
            f"must have at most {MAX_COLUMNS:,} columns and {MAX_ENTRIES:,} entries, got shape {tuple(shape)}",
            argument="X",
            remedies=["a random sample of its rows stands for the same population"],
        )
