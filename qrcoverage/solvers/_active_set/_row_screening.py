"""A first basis for far more rows than columns: solve on the rows near the fit, and fix the duals of the others."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qrcoverage._base import Array, blocks
from qrcoverage.solvers._active_set._admm_guess import admm, first_basis
from qrcoverage.solvers._active_set._basis import Basis
from qrcoverage.solvers._active_set._kinked_problem import Indices, KinkedProblem, Stalled, Unbounded
from qrcoverage.solvers._active_set._rounds import WIDEST_BAND, irregular, minimise

_FEWEST_ROWS, _FEWEST_ROWS_PER_COLUMN = 4000, 25  # with fewer, the band would hold most of them
_SAMPLE_SIZE, _ROUGH_ITERATIONS = 1.5, 24  # in bands, and in ADMM steps: the rough fit must miss by less than the band
_FEWEST_ENTRIES = 200_000  # a smaller matrix stays in cache, and a band would save less than it costs to cut out
_BAND_PER_COLUMN, _BAND_SHARE = 2.0, 0.03


def working_rows(n: int, p: int) -> int:
    """Return about how many rows the first guess works on: all n, unless they far outnumber the p coefficients."""
    if n < _FEWEST_ROWS_PER_COLUMN * p or n < _FEWEST_ROWS or not p:
        return n
    return int((3 * math.sqrt(p) * n) ** (2 / 3))


def warm_band(problem: KinkedProblem) -> int | None:
    """Return how many rows near the fit a warm start should look at first, or None for all."""
    m, p = problem.A.shape
    return int(_BAND_PER_COLUMN * p + _BAND_SHARE * m) if m * p >= _FEWEST_ENTRIES else None


def screened_basis(problem: KinkedProblem, n: int) -> Basis:
    """Return a basis that is optimal or nearly so, for a problem whose first n rows are data and the rest a penalty.

    A rough fit to a sample of the rows settles the signs of all the residuals outside a band around it. Their duals
    then add up to a tilt, which leaves a small problem on the band. If its solution moves many rows outside the band
    across the fit, the band was too narrow and is doubled. This is the preprocessing of Portnoy and Koenker.
    """
    m, p = problem.A.shape
    size = working_rows(n, p)
    if size == n:
        return first_basis(problem)
    w = _rough_fit(problem, n, min(_SAMPLE_SIZE * size / n, 1.0))
    r = problem.y - problem.A @ w
    distance = np.abs(r) / problem.row_norms
    distance[n:] = 0.0

    count = min(size, n // 4) + m - n
    while count < WIDEST_BAND * m and np.isfinite(w).all():
        band = np.sort(np.argpartition(distance, count)[:count])
        with suppress(Unbounded, Stalled):
            basis = _solve_band(problem, w, r, band)
            crossed = basis.side * (problem.y - problem.A @ basis.w) < 0
            crossed[band] = False
            if np.count_nonzero(crossed) <= p / 4 + 2:
                return basis
        count *= 2
    return first_basis(problem)


def _rough_fit(problem: KinkedProblem, n: int, share: float) -> Array:
    """Return an approximate fit to a share of the first n rows, with the penalty scaled to match."""
    rows = np.append(np.flatnonzero(irregular(n) < 1 + share), np.arange(n, problem.y.size))
    # ADMM works in single precision, so the rows are gathered straight into that.
    A = np.empty((rows.size, problem.q.size), np.float32)
    for part in blocks(rows.size, problem.q.size):
        A[part] = problem.A[rows[part]]
    sample = replace(_select(problem, rows, A), q=share * problem.q, tilt=share * problem.tilt)
    sample.lo[rows >= n] *= share
    sample.hi[rows >= n] *= share
    return admm(sample, iterations=_ROUGH_ITERATIONS)[0]


def _solve_band(problem: KinkedProblem, w: Array, r: Array, band: Indices) -> Basis:
    """Solve for the change in w on the band, and return the result as a basis of the whole problem."""
    eta = np.where(r > 0, problem.hi, problem.lo)
    eta[band] = 0.0
    part = replace(
        _select(problem, band, problem.A[band]), y=r[band], tilt=problem.tilt + eta @ problem.A - problem.q * w
    )
    basis = minimise(part, first_basis(part)).basis
    side = np.where(r > 0, 1.0, -1.0)
    side[band] = basis.side
    return replace(basis, w=w + basis.w, side=side, held=np.where(basis.held >= 0, band[basis.held], basis.held))


def _select(problem: KinkedProblem, rows: Indices, A: Any) -> KinkedProblem:
    y, lo, hi = problem.y[rows], problem.lo[rows], problem.hi[rows]
    return KinkedProblem(A, y, lo, hi, problem.q, problem.tilt, problem.row_norms[rows], problem.floor[rows])
