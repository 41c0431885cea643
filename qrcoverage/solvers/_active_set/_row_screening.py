"""A first basis for far more rows than columns: solve on the rows near the fit, and fix the duals of the others."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qrcoverage._base import Array, blocks
from qrcoverage.solvers._active_set._admm_guess import admm, first_basis
from qrcoverage.solvers._active_set._basis import Basis
from qrcoverage.solvers._active_set._kinked_problem import Indices, KinkedProblem, Stalled, Unbounded
from qrcoverage.solvers._active_set._rounds import WIDEST_BAND, irregular, minimise, nearest_rows

_FEWEST_ROWS, _FEWEST_ROWS_PER_COLUMN = 4000, 25  # with fewer, the band would hold most of them
# The size of the sample, in bands, and the ADMM iterations on it. The error of the rough fit must be within the band.
_SAMPLE_SIZE, _ROUGH_ITERATIONS = 1.5, 24
_FEWEST_ENTRIES = 200_000  # a smaller matrix stays in cache, and a band would save less than it costs to cut out
# A band for a start near the optimum has the p held rows, as many to replace them, and a few percent that may cross.
_BAND_PER_COLUMN, _BAND_FRACTION = 2.0, 0.03
_CROSSINGS_PER_COLUMN, _CROSSINGS = 0.25, 2  # so few wrong signs take fewer steps to mend than a wider band would


def working_rows(n: int, p: int) -> int:
    """Return about how many rows the first guess works on: all n, unless they far outnumber the p coefficients."""
    if n < _FEWEST_ROWS_PER_COLUMN * p or n < _FEWEST_ROWS or not p:
        return n
    # The order (√p·n)^(2/3) is that of Portnoy and Koenker. The factor is about the band's width in standard errors.
    return int((3 * math.sqrt(p) * n) ** (2 / 3))


def first_band(problem: KinkedProblem) -> int | None:
    """Return how many rows near the fit a walk should look at first, or None for all."""
    m, p = problem.A.shape
    return int(_BAND_PER_COLUMN * p + _BAND_FRACTION * m) if m * p >= _FEWEST_ENTRIES else None


def screened_basis(problem: KinkedProblem, n: int) -> Basis:
    """Return a basis that is optimal or nearly so, for a problem whose first n rows are data and the rest a penalty.

    A rough fit to a sample of the rows settles the signs of all the residuals outside a band around it. Their duals
    then add up to a tilt, which leaves a small problem on the band. If its solution moves many rows outside the band
    across the fit, the band was too narrow and is doubled. This is the preprocessing of Portnoy and Koenker (1997).
    """
    m, p = problem.A.shape
    size = working_rows(n, p)
    if size == n:
        return first_basis(problem)
    w = _rough_fit(problem, n, min(_SAMPLE_SIZE * size / n, 1.0))
    count = min(size, n // 4) + m - n
    while count < WIDEST_BAND * m and np.isfinite(w).all():
        with suppress(Unbounded, Stalled):
            basis, band = _solve_band(problem, w, count, n)
            signed = _residuals(problem, basis.w)
            signed *= basis.side
            signed[band] = 0.0
            if np.count_nonzero(signed < 0) <= _CROSSINGS_PER_COLUMN * p + _CROSSINGS:
                return basis
        count *= 2
    return first_basis(problem)


def _rough_fit(problem: KinkedProblem, n: int, fraction: float) -> Array:
    """Return an approximate fit to a fraction of the first n rows, with the penalty scaled to match."""
    rows = np.append(np.flatnonzero(irregular(n) < 1 + fraction), np.arange(n, problem.y.size))
    # ADMM works in single precision, so the rows are gathered straight into that.
    A = np.empty((rows.size, problem.q.size), np.float32)
    for part in blocks(rows.size, problem.q.size):
        A[part] = problem.A[rows[part]]
    sample = replace(problem.select(rows, A), q=fraction * problem.q, tilt=fraction * problem.tilt)
    sample.lo[rows >= n] *= fraction
    sample.hi[rows >= n] *= fraction
    return admm(sample, iterations=_ROUGH_ITERATIONS)[0]


def _solve_band(problem: KinkedProblem, w: Array, count: int, n: int) -> tuple[Basis, Indices]:
    """Solve for the change in w on a band of about `count` rows. Return a basis of the whole problem, and the band."""
    r = _residuals(problem, w)
    band = nearest_rows(problem, r, count, always=slice(n, None))
    is_above, y = r > 0, r[band]
    eta = r  # on a tall table, one more vector counts
    np.copyto(eta, problem.lo)
    np.copyto(eta, problem.hi, where=is_above)
    eta[band] = 0.0
    tilt = problem.tilt + eta @ problem.A - problem.q * w
    del r, eta

    part = replace(problem.select(band), y=y, tilt=tilt)
    basis = minimise(part, first_basis(part)).basis
    side = np.where(is_above, 1.0, -1.0)
    side[band] = basis.side
    return replace(basis, w=w + basis.w, side=side, held=np.where(basis.held >= 0, band[basis.held], basis.held)), band


def _residuals(problem: KinkedProblem, w: Array) -> Array:
    fitted = problem.A @ w
    return np.subtract(problem.y, fitted, out=fitted)
