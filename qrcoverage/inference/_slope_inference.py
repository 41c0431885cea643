"""`slope_inference`: check the data, fit, test each slope, and warn where the tests may not hold."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qrcoverage._base._arguments import Array, ArrayLike, Index, Mask, level
from qrcoverage._base._display import frozen
from qrcoverage._base._refusals import InvalidValueError, Remedy, emit, warn
from qrcoverage._base._running import in_threads, one_blas_thread
from qrcoverage._base._summaries import centred_columns
from qrcoverage._base._tables import as_groups, as_vector, as_weights
from qrcoverage._files._sheet import listed
from qrcoverage.model import NoSolutionError, QRCoverageWarning, RedundantColumnsWarning
from qrcoverage.solvers._certified_solve import Certified, redundant_columns, solve
from qrcoverage.solvers._task import Data, Task
from ._assumptions import FEWEST_CLUSTERS, count_copies, in_few_clusters, is_serial, spread_drivers
from ._design import Design
from ._factors import Features, features_of
from ._rank_scores import RankScores
from ._slope_results import SlopeInference
from ._ties import hold_of_ties

# Below the first hold of the ties, the table says that the fit has left them. Below the second, where simulation shows
# that most tables of some counts get a false effect, it is a warning too.
_FIRM_HOLD, _WEAK_HOLD = 24, 8
_OFF_THE_TIES = (
    "y has many ties, but with so many columns the fit does not stay on them. A small p-value then shows that y "
    "changes with a column, and not that its quantile does"
)


def slope_inference(
    X: Any,
    y: ArrayLike,
    tau: float,
    *,
    groups: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    confidence_level: float = 0.95,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SlopeInference:
    """Test each slope of an unpenalised quantile regression, by a method that holds when d/n is large.

    The test is a studentised rank-score test. It is exact at any n, d and τ for a column that is Gaussian given the
    others, if the rows are i.i.d. and the noise does not depend on that column. Where Student's t would reject too
    often, as for a rare dummy, the p-value comes from fixed permutations. That, and the allowances for ties, clusters
    and weights, are confirmed by simulation. No test is valid for a column that drives the spread of the noise, so the
    result flags such columns.

    Args:
        X: The n × d features, without a column of ones, as an array or a DataFrame. A text or categorical column gets
            a dummy for each level but the commonest, and a joint test.
        y: The n targets.
        tau: The quantile level, strictly between 0 and 1.
        groups: The cluster of each row, such as its school, or its block of a time series. Rows of one cluster may be
            correlated in any way.
        sample_weight: Survey weights, whose scale does not matter. They are not counts of repeated rows. Rows of weight
            0 are left out. Without `groups` each row is a cluster, so even equal weights give a different test.
        confidence_level: The level of the intervals in the printed table, in `to_frame` and in the plots.
        n_jobs: The number of threads for the tests and the intervals, or −1 for every core. It changes no result.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one, after a second.

    Returns:
        The slopes with their t statistics and p-values. It computes intervals and joint tests when asked.

    Raises:
        NoSolutionError: If n ≤ d + 1, which leaves no residual to test with, or if there is only one group.

    Warns:
        RedundantColumnsWarning: If a column is a combination of the intercept and earlier columns. It is left out.
        QRCoverageWarning: If rows are copies of others or are correlated in their order, if the clusters are few or a
            column varies in few of them, or if y is too discrete for so many columns.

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
    features = features_of(X, sample_weight)
    return infer_slopes(features, y, tau, groups, sample_weight, confidence_level, n_jobs, progress)


def infer_slopes(
    features: Features,
    y: ArrayLike,
    tau: float,
    groups: ArrayLike | None,
    sample_weight: ArrayLike | None,
    confidence_level: float,
    n_jobs: int | None,
    progress: bool | None,
) -> SlopeInference:
    """Do the work of `slope_inference`, for columns that are numbers already."""
    data, labels = _used_rows(features.X, y, groups, sample_weight)
    n, d = data.X.shape
    terms = tuple(map(str, features.names or (f"x{j}" for j in range(d))))

    with one_blas_thread():
        # The checks of the noise ask about each row alike, and so take no weights.
        median = solve(Data(data.X, data.y, np.ones(n)), Task(0.5))
        redundant, residuals = _find_redundant(median, terms), _residuals(data, median)
        kept = Data(frozen(np.ascontiguousarray(data.X[:, ~redundant])), data.y, data.weights)
        scores = RankScores(kept, tau, np.arange(n) if labels is None and sample_weight is not None else labels)
        findings = in_threads(lambda j: scores.test({j: 0.0}), range(kept.X.shape[1]), n_jobs, "tests", progress)

        design = scores.design if sample_weight is None else Design(kept.X, np.ones(n))
        drives_spread = spread_drivers(design, residuals, None if labels is None else scores.clusters)
        copied_rows, cautions = count_copies(kept, labels), list[QRCoverageWarning]()
        if labels is not None:
            cautions += _of_clusters(scores, np.array(terms, dtype=object)[~redundant].tolist())
        elif not copied_rows and is_serial(design, data.y, residuals):
            cautions.append(_of_order())
    for caution in [*_of_copies(copied_rows, n), *cautions]:
        emit(caution)
    hold = (
        math.inf if all(found.rests_on_ties for found in findings) else hold_of_ties(scores.ties, n, len(findings), tau)
    )
    if hold < _WEAK_HOLD:
        warn(_OFF_THE_TIES, QRCoverageWarning, remedies=["use fewer columns or more rows"])

    def by_column(values: ArrayLike, absent: float = np.nan) -> Any:
        filled = np.full(d, absent)
        filled[~redundant] = values
        return frozen(filled)

    return SlopeInference(
        tau=tau,
        n=n,
        df=scores.df,
        intercept=scores.plain.solution.beta0,
        coef=by_column(scores.plain.solution.beta),
        statistic=by_column([found.sign * math.sqrt(found.statistic) for found in findings]),
        pvalue=by_column([found.pvalue for found in findings]),
        column_sd=frozen(centred_columns(data.X, data.weights).sd),
        terms=terms,
        feature_names=features.names,
        drives_spread=by_column(drives_spread, False),
        redundant=frozen(redundant),
        copied_rows=copied_rows,
        tied_rows=scores.tied_rows(scores.plain.solution),
        confidence_level=confidence_level,
        _X=kept.X,
        _y=kept.y,
        _n_jobs=n_jobs,
        _progress=progress,
        _groups=labels,
        _weights=None if sample_weight is None else kept.weights,
        _factors=features.factors,
        _permuted=tuple(np.flatnonzero(by_column([found.is_permuted for found in findings], False)).tolist()),
        _cautions=(*(caution.statement for caution in cautions), *[_OFF_THE_TIES] * (hold < _FIRM_HOLD)),
    )


def _used_rows(X: Array, y: ArrayLike, groups: object, sample_weight: object) -> tuple[Data, Index | None]:
    """Return the rows of positive weight, with a mean weight of 1, and their groups numbered from 0.

    The result computes its intervals later, and so needs copies that the caller cannot change.
    """
    targets, weights = as_vector("y", y, len(X)), as_weights(sample_weight, len(X))
    used = weights > 0
    _refuse_shape(int(used.sum()), X.shape[1])
    weights = weights[used] / weights.max()
    data = Data(X if used.all() else X[used], frozen(targets[used]), frozen(weights / weights.mean()))
    if groups is None:
        return data, None
    labels = np.unique(as_groups(groups, len(X))[used], return_inverse=True)[1]
    if not labels.any():
        raise NoSolutionError("must have at least two different labels, got one", argument="groups")
    return data, frozen(labels)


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


def _of_copies(count: int, n: int) -> Iterator[QRCoverageWarning]:
    if count:
        yield QRCoverageWarning(
            f"{count:,} of the {n:,} rows are copies of earlier rows. The test counts each as new evidence, so the "
            "p-values are too small and the intervals too short",
            remedies=["drop the copies, unless they are separate observations"],
        )


def _of_order() -> QRCoverageWarning:
    return QRCoverageWarning(
        "The duals of neighbouring rows are correlated, as in a time series, in clusters, or around a curve. Unless "
        "that comes from sorting by y, the p-values may be far too small",
        remedies=[Remedy("give {} the clusters, or 10 to 20 blocks of consecutive rows", "groups")],
    )


def _of_clusters(scores: RankScores, terms: list[str]) -> Iterator[QRCoverageWarning]:
    assert scores.clusters is not None
    outcome = "the tests may miss their level, and may have little power"
    if (count := scores.clusters.count) < FEWEST_CLUSTERS:
        yield QRCoverageWarning(f"There are only {count} clusters. With so few, {outcome}")
    elif (is_thin := in_few_clusters(scores.design, scores.clusters)).any():
        names = listed(repr(terms[j]) for j in np.flatnonzero(is_thin))
        yield QRCoverageWarning(
            f"Some columns vary in only a few of the {count:,} clusters: {names}. For them, {outcome}"
        )
