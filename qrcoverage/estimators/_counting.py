"""What a number of rows can support: effective sample sizes, the rank for an assurance, and the warning of too few.

An assurance asks for a tolerance bound, which covers at least τ for that fraction of training sets. A bound that covers
k of n calibration rows leaves out n + 1 − k of the gaps between them, and its coverage has the law Beta(k, n + 1 − k).
That is exact for rows that were held out, and observed for rows that are counted by their duals.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from qrcoverage._base._arguments import Array, level
from qrcoverage._base._copied_rows import Copies, find_copies
from qrcoverage._base._refusals import Remedy, deferred, emit, warn
from qrcoverage.model import CoverageWarning, NoSolutionError, SmallSampleWarning
from qrcoverage.model._enough_rows import assured_rank, chance_of_covering, fewest_assured_rows, fewest_rows
from qrcoverage.solvers._task import Data

_DIGITS = 8  # after the point: a whole number of rows must not round down to the one before

_NORMAL_POINT = 2.326  # the upper 1% point: an i.i.d. series keeps its full size 99 times in 100, in each of two tests
_LAGS_TESTED = 30  # about the longest memory that a series of a few hundred rows can show


class CalibrationRows(NamedTuple):
    """The rows by which an estimator judges its coverage.

    Attributes:
        rows: How many there are.
        fewest_gaps: The fewest gaps that one bound can leave out.
        total: The size of the training set that gives so many such rows, or None if their number is fixed.
        noun: What to call them in a message.
    """

    rows: int
    fewest_gaps: int
    total: Callable[[int], int] | None
    noun: str = "rows"


def kish_rows(weights: Array) -> float:
    """Return (Σw)²/Σw², the number of equal rows whose mean would be as precise as the weighted one."""
    scaled = weights / weights.max()
    return round(float(scaled.sum() ** 2 / (scaled @ scaled)), _DIGITS)


def gaps_left_out(calibration: CalibrationRows, coverage: float, assurance: object, ends: int = 1) -> int:
    """Return the most gaps that so many ends may leave out between them, or raise if there are too few rows."""
    assurance, fewest = level("assurance", assurance), ends * calibration.fewest_gaps
    gaps = calibration.rows + 1 - assured_rank(calibration.rows, coverage, assurance)
    if gaps < fewest:
        needed = fewest_assured_rows(coverage, assurance, fewest)
        total = calibration.total(needed) if calibration.total else None
        kind, in_all = ("", "") if total == needed else ("calibration ", f", which is {total} in all" if total else "")
        noun = kind + calibration.noun
        raise NoSolutionError(
            f"{calibration.rows} {noun} are too few to cover {coverage:g} with the assurance {assurance:g}: "
            f"that needs at least {needed} {noun}{in_all}",
            remedies=["give more rows", "ask for less"],
        )
    return gaps


def assurances_of_ends(calibration: CalibrationRows, confidence: float, assurance: object) -> list[float]:
    """Return an assurance for each end of an interval, such that the whole has the one asked for.

    The interval's coverage depends only on the gaps that its ends leave out together. Asking the whole assurance of
    each end would be wasteful, since one end's excess makes up for the other's shortfall.
    """
    gaps, n, tau = gaps_left_out(calibration, confidence, assurance, ends=2), calibration.rows, (1 + confidence) / 2
    ranks = n + 1 - np.array([gaps // 2, gaps - gaps // 2])
    # Anything between the assurances of two neighbouring ranks picks the higher.
    return list(((chance_of_covering(ranks, n, tau) + chance_of_covering(ranks - 1, n, tau)) / 2).tolist())


def autocorrelation_time(series: Array) -> float:
    """Return 1 + 2·Σ_k ρ_k for a centred series: the factor by which dependence inflates the variance of its mean.

    The sum is Geyer's (1992) initial monotone sequence estimator. That is too low for a short and persistent series,
    so the value for an AR(1) process, (1 + ρ_1)/(1 − ρ_1), is used if it is larger. The result is 1 unless the
    dependence is significant.
    """
    n = series.size
    covariances = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * n)) ** 2)[:n]
    if n < 3 or not covariances[0] > 0:
        return 1.0
    rho = covariances / covariances[0]
    # Under independence each √n·ρ_k is standard normal, and so is their scaled sum, which shows a weak but long memory.
    lags = min(_LAGS_TESTED, n - 1)
    if math.sqrt(n) * max(rho[1], rho[1 : lags + 1].sum() / math.sqrt(lags)) < _NORMAL_POINT:
        return 1.0
    pairs = rho[0 : n - 1 : 2] + rho[1:n:2]
    initial = np.minimum.accumulate(np.maximum(pairs, 0))
    return float(max(2 * initial.sum() - 1, (1 + rho[1]) / (1 - rho[1]), 1.0))


def merge_copies(data: Data, *, has_groups: bool = False) -> tuple[Data, Copies]:
    """Return the distinct rows, each with the total weight of its copies. Warn of near copies, unless `has_groups`."""
    copies = find_copies(data.X, data.y)
    if not has_groups:
        warn_of_near_copies(copies)
    if not copies.surplus:
        return data, copies
    return Data(data.X[copies.first], data.y[copies.first], copies.summed(data.weights)), copies


def warn_of_near_copies(copies: Copies) -> None:
    """Warn of the rows that would have to be held out together, but are not equal."""
    if copies.near:
        warn(
            f"About {copies.near:,} of the {copies.labels.size:,} rows are near copies: each has the target of another "
            "row and most of its features. They are not held out together, so the coverage may be overestimated",
            CoverageWarning,
            remedies=[
                "drop them",
                Remedy("label them by {}, which ResidualQuantileRegressor and diagnose take", "groups"),
            ],
        )


def supported_level(n: int, tau: float) -> str:
    """Say what level n rows can support, and how many τ needs."""
    limit = f"at most {n / (n + 1):.4g}" if tau >= 0.5 else f"at least {1 / (n + 1):.4g}"
    return f"a finite bound can be counted on for a quantile of {limit}, and {tau:g} needs at least {fewest_rows(tau)}"


def warn_if_too_few(n: int, tau: float, noun: str = "rows") -> None:
    """Warn if a bound from n rows must fall short of the level τ."""
    if n < fewest_rows(tau):
        warning = SmallSampleWarning(f"{n} {noun} are too few for this level: with them {supported_level(n, tau)} rows")
        warning._too_few_rows = n
        emit(warning)


@contextmanager
def too_few_rows_withheld() -> Iterator[list[int]]:
    """Catch those warnings, and by the end of the block list the n of each. Any other warning is raised then."""
    sizes: list[int] = []
    try:
        with deferred() as raised:
            yield sizes
    finally:
        for warning in raised:
            if isinstance(warning, SmallSampleWarning) and warning._too_few_rows is not None:
                sizes.append(warning._too_few_rows)
            else:
                emit(warning)
