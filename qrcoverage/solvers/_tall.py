"""A first basis for far more rows than columns: solve on the rows near the fit, and fix the duals of the others."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qrcoverage.model._checks import Array
from qrcoverage.solvers._active_set import irregular, minimise
from qrcoverage.solvers._basis import Basis
from qrcoverage.solvers._program import Indices, Program, Stalled, Unbounded
from qrcoverage.solvers._start import admm, first_basis


def working_rows(n: int, p: int) -> int:
    """Return about how many rows the first guess works on: all n, unless they far outnumber the p coefficients."""
    if n < 25 * p or n < 4000 or not p:
        return n
    return int((3 * math.sqrt(p) * n) ** (2 / 3))


def screened_basis(program: Program, n: int) -> Basis:
    """Return a basis that is optimal or nearly so, for a program whose first n rows are data and the rest a penalty.

    A rough fit to a sample of the rows settles the signs of all the residuals outside a band around it. Their duals
    then add up to a tilt, which leaves a small program on the band. If its solution moves many rows outside the band
    across the fit, the band was too narrow and is doubled. This is the preprocessing of Portnoy and Koenker.
    """
    m, p = program.A.shape
    size = working_rows(n, p)
    if size == n:
        return first_basis(program)
    w = _rough_fit(program, n, min(1.5 * size / n, 1.0))
    r = program.y - program.A @ w
    distance = np.abs(r) / program.row_norms
    distance[n:] = 0.0

    count = min(size, n // 4) + m - n
    while count < 0.6 * m and np.isfinite(w).all():
        band = np.sort(np.argpartition(distance, count)[:count])
        with suppress(Unbounded, Stalled):
            basis = _solve_band(program, w, r, band)
            crossed = basis.side * (program.y - program.A @ basis.w) < 0
            crossed[band] = False
            if np.count_nonzero(crossed) <= p / 4 + 2:
                return basis
        count *= 2
    return first_basis(program)


def _rough_fit(program: Program, n: int, share: float) -> Array:
    """Return an approximate fit to a share of the first n rows, with the penalty scaled to match."""
    rows = np.append(np.flatnonzero(irregular(n) < 1 + share), np.arange(n, program.y.size))
    sample = replace(_select(program, rows), q=share * program.q, tilt=share * program.tilt)
    sample.lo[rows >= n] *= share
    sample.hi[rows >= n] *= share
    return admm(sample, iterations=24)[0]


def _solve_band(program: Program, w: Array, r: Array, band: Indices) -> Basis:
    """Solve for the change in w on the band, and return the result as a basis of the whole program."""
    eta = np.where(r > 0, program.hi, program.lo)
    eta[band] = 0.0
    part = replace(_select(program, band), y=r[band], tilt=program.tilt + eta @ program.A - program.q * w)
    basis = minimise(part, first_basis(part)).basis
    side = np.where(r > 0, 1.0, -1.0)
    side[band] = basis.side
    return replace(basis, w=w + basis.w, side=side, held=np.where(basis.held >= 0, band[basis.held], basis.held))


def _select(program: Program, rows: Indices) -> Program:
    A, y, lo, hi = program.A[rows], program.y[rows], program.lo[rows], program.hi[rows]
    return Program(A, y, lo, hi, program.q, program.tilt, program.row_norms[rows], program.floor[rows])
