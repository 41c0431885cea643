"""`slope_inference`: check the data, fit, test each slope, and flag the columns for which the test is not valid.

Those are the columns that drive the spread of the noise. They are found by Glejser's (1969) test, a regression of the
absolute residuals on a column, made robust so that skewed or heavy-tailed noise of constant spread does not set it off.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from qrcoverage._base._arguments import Array, ArrayLike, Mask, level
from qrcoverage._base._copied_rows import find_copies
from qrcoverage._base._display import frozen
from qrcoverage._base._refusals import InvalidValueError, warn
from qrcoverage._base._running import in_threads, one_blas_thread
from qrcoverage._base._summaries import centred_columns, robust_scale
from qrcoverage._base._tables import column_names
from qrcoverage.model import NoSolutionError, QRCoverageWarning, RedundantColumnsWarning
from qrcoverage.solvers._certified_solve import Certified, redundant_columns, solve
from qrcoverage.solvers._task import Data, Task, checked_data
from ._rank_scores import RankScores
from ._slope_results import SlopeInference

_FALSE_ALARMS = 0.04  # for a whole table. It leaves a little room below one in twenty, since the test is approximate.
_OUTLIER = 4.0  # mean absolute deviations from the median fit, which is 3.2 standard deviations of Gaussian noise
_TAIL = 0.05  # the fraction of residuals winsorised on each side, so that a few rows cannot flag a rare dummy
_NEGLIGIBLE = 1e-8  # of a sum of squares: what is left of it after an exact fit


def slope_inference(
    X: Any,
    y: ArrayLike,
    tau: float,
    *,
    confidence_level: float = 0.95,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SlopeInference:
    """Test each slope of an unpenalised quantile regression, by a method that holds when d/n is large.

    The test is a studentised rank-score test. It is exact at any n, d and τ for a column that is Gaussian given the
    others, if the rows are i.i.d. and the noise does not depend on that column. For other columns it is observed to be
    close. It is not valid for a column that drives the spread of the noise, so the result flags such columns.

    Args:
        X: The n × d features, without a column of ones, as an array or a DataFrame.
        y: The n targets.
        tau: The quantile level, strictly between 0 and 1.
        confidence_level: The level of the intervals in the printed table, in `to_frame` and in the plots.
        n_jobs: The number of threads for the tests and the intervals, or −1 for every core. It changes no result.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one, after a second.

    Returns:
        The slopes with their t statistics and p-values. It computes intervals and joint tests when asked.

    Raises:
        NoSolutionError: If n ≤ d + 1, which leaves no residual to test with.

    Warns:
        RedundantColumnsWarning: If a column is a combination of the intercept and earlier columns. It is left out.
        QRCoverageWarning: If some rows are copies of others, which makes the intervals too short.

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 40))
        >>> result = qc.slope_inference(X, X[:, 0] + rng.normal(size=200), 0.9)
        >>> low, high = result.confidence_interval(0.95)
        >>> bool(low[0] < 1 < high[0]), bool(result.pvalue[0] < 0.001)
        (True, True)

    See also:
        `fit` for the coefficients alone, `plots.plot_slopes` and `plots.plot_slope_against_tau`.
    """
    tau, confidence_level = level("tau", tau), level("confidence_level", confidence_level)
    data, names = checked_data(X, y, None), column_names(X)
    n, d = data.X.shape
    _refuse_shape(n, d)
    terms = tuple(map(str, names or (f"x{j}" for j in range(d))))

    with one_blas_thread():
        median = solve(data, Task(0.5))
        redundant = _find_redundant(median, terms)
        # The result computes its intervals later, and so needs rows that the caller cannot change.
        kept = replace(data, X=frozen(np.ascontiguousarray(data.X[:, ~redundant])), y=frozen(data.y.copy()))
        scores = RankScores(kept, tau)
        copied_rows = _count_copies(kept)
        statistics = in_threads(lambda j: scores.t_statistic(j, 0.0), range(kept.X.shape[1]), n_jobs, "tests", progress)
        coef, statistic, drives_spread = np.full(d, np.nan), np.full(d, np.nan), np.zeros(d, dtype=bool)
        solution = scores.plain.solution
        coef[~redundant], statistic[~redundant] = solution.beta, statistics
        drives_spread[~redundant] = spread_drivers(scores, _residuals(data, median))

    return SlopeInference(
        tau=tau,
        n=n,
        df=scores.df,
        intercept=solution.beta0,
        coef=frozen(coef),
        statistic=frozen(statistic),
        pvalue=frozen(2 * stdtr(scores.df, -np.abs(statistic))),
        column_sd=frozen(centred_columns(data.X).sd),
        terms=terms,
        feature_names=names,
        drives_spread=frozen(drives_spread),
        redundant=frozen(redundant),
        copied_rows=copied_rows,
        tied_rows=max(int(solution.on_fit.sum()) - (n - scores.df), 0),
        confidence_level=confidence_level,
        _X=kept.X,
        _y=kept.y,
        _n_jobs=n_jobs,
        _progress=progress,
    )


def _refuse_shape(n: int, d: int) -> None:
    if not d:
        raise InvalidValueError(f"must have at least one column, got shape ({n}, 0)", argument="X")
    if n <= d + 1:
        raise NoSolutionError(
            f"Slopes can be tested only if n > d + 1, got n = {n} rows and d = {d} columns, which leave no residual",
            remedies=["use fewer columns or more rows"],
        )


def _find_redundant(fit: Certified, terms: tuple[str, ...]) -> Mask:
    """Mark the columns that a fit left out, and warn of them."""
    columns = redundant_columns(fit)
    if len(columns) == len(terms):
        raise InvalidValueError("has no slope to test, because each of its columns is constant", argument="X")
    if columns:
        warn(
            f"has redundant columns: {', '.join(repr(terms[j]) for j in columns)}. Each is a linear combination of the "
            "intercept and the columns before it, so it is left out of the model and gets no slope or test",
            RedundantColumnsWarning,
            argument="X",
        )
    return np.isin(np.arange(len(terms)), columns)


def _residuals(data: Data, fit: Certified) -> Array:
    """Return the residuals of a fit, which are exactly 0 for the rows on it."""
    solution = fit.solution
    return np.where(solution.on_fit, 0.0, data.y - solution.beta0 - data.X @ solution.beta)


def _count_copies(data: Data) -> int:
    """Return the number of rows that copy an earlier one, exactly or nearly, and warn if there are any."""
    copies = find_copies(data.X, data.y)
    if count := copies.surplus + copies.near:
        warn(
            f"{count:,} of the {data.y.size:,} rows are copies of earlier rows. The test counts each as new evidence, "
            "so the p-values are too small and the intervals too short",
            QRCoverageWarning,
            remedies=["drop the copies, unless they are separate observations"],
        )
    return count


def spread_drivers(scores: RankScores, residuals: Array) -> Mask:
    """Return for each column whether the spread of the noise depends on it, given the residuals of the median fit.

    The spread may rise or fall with a column, or with its distance from its median. The most significant of these 2d
    terms is taken if it passes a Bonferroni threshold. It is then partialled out and the search is repeated, so that a
    column is not flagged only for being correlated with a driver.
    """
    columns = scores.design[:, 1:]
    n, d = columns.shape
    drivers = np.zeros(d, dtype=bool)
    if not residuals.any():
        return drivers
    sizes = _residual_sizes(scores.Q, residuals)
    terms = np.hstack([columns, np.abs(columns - np.median(columns, axis=0))])
    terms -= terms.mean(axis=0)
    sizes -= sizes.mean()
    for df in range(n - 2, max(n - 2 - 2 * d, 0), -1):
        squares = np.einsum("ij,ij->j", terms, terms)
        explained = (sizes @ terms) ** 2 / np.where(squares > _NEGLIGIBLE * n, squares, np.inf)
        best, critical = explained.argmax(), stdtrit(df, _FALSE_ALARMS / (4 * d))
        if explained[best] * df <= critical**2 * max(sizes @ sizes - explained[best], _NEGLIGIBLE * n):
            break
        drivers[best % d] = True
        unit = terms[:, best] / np.sqrt(squares[best])
        terms -= np.outer(unit, unit @ terms)
        sizes -= unit * (unit @ sizes)
    return drivers


def _residual_sizes(Q: Array, residuals: Array) -> Array:
    """Return the distance of each studentised least-squares residual from their median, on a scale near 1.

    Least squares would spread one outlier over all the residuals, in a pattern that follows the columns. So y is first
    pulled in towards the median regression. Distances are from the median, with as many winsorised on each side,
    because then an error in the slopes does not change their mean to first order, even for skewed noise (Machado and
    Santos Silva, 2000).
    """
    off_fit = residuals[residuals != 0]
    limit = _OUTLIER * robust_scale(np.append(off_fit, -off_fit), np.full(2 * off_fit.size, 0.5 / off_fit.size))
    residuals = np.clip(residuals / limit, -1, 1)
    residuals -= Q @ (residuals @ Q)

    variance = 1 - np.einsum("ij,ij->i", Q, Q)
    informative = variance > _NEGLIGIBLE  # a row that has a dummy to itself has no residual
    studentised = residuals[informative] / np.sqrt(variance[informative])
    least, median, most = np.quantile(studentised, [_TAIL, 0.5, 1 - _TAIL])
    distances = np.abs(np.clip(studentised, least, most) - median)
    sizes = np.full(residuals.size, distances.mean())
    sizes[informative] = distances
    return sizes
