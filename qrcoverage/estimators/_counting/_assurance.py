"""Tolerance bounds: "cover at least τ, for a fraction `assurance` of training sets".

A bound that covers k of n calibration rows leaves out n + 1 − k of the gaps between them, and its coverage has the law
Beta(k, n + 1 − k). That is exact for rows that were held out, and observed for rows that are counted by their duals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qrcoverage._base import Array, level
from qrcoverage.model import NoSolutionError
from qrcoverage.model._internal import assured_rank, chance_of_covering, fewest_assured_rows

_DIGITS = 8  # after the point: a whole number of rows must not round down to the one before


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
