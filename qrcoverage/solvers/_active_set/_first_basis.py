"""A cheap first guess at the rows that the optimum interpolates. It saves steps; the answer never depends on it."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from qrcoverage._base._arguments import Array, Index
from qrcoverage._base._running import beat, blocks
from ._basis import Basis, KinkedProblem, Stalled, Unbounded
from ._rounds import WIDEST_BAND, irregular, minimise, nearest_rows
from ._updates import PINNED

# With fewer entries in A than this, the walk is done before a guess would be.
_WORTH_GUESSING = 8000
_RELAXATION = 1.7  # Boyd, Parikh, Chu, Peleato and Eckstein (2011, section 3.4.3) advise 1.5 to 1.8
_LARGEST = 1e15  # its square fits in single precision
_PERIOD = 8  # iterations between looks at κ and at the progress, each of which costs about one iteration
# κ follows a typical residual that is not about to be 0: one of about this many, of at most this rank.
_SAMPLED_ROWS, _HIGHEST_RANK, _LEAST_RESIDUAL = 500, 0.95, 1e-4
_KAPPA_RANGE = 3  # a new κ needs a new factorisation, so it is kept while it is right within this factor
_DAMPING = 1e-5  # keeps AᵀA positive definite in single precision
# If a period moves so few rows in or out of their bounds, the walk is the cheaper way to finish.
_SETTLED, _SETTLED_PER_COLUMN = 3, 0.025

# A tall problem is first solved on a band: the rows near a rough fit, with the duals of the others fixed at a bound.
_FEWEST_ROWS, _FEWEST_ROWS_PER_COLUMN = 4000, 25  # with fewer, the band would hold most of them
# The size of the sample, in bands, and the ADMM iterations on it. The error of the rough fit must be within the band.
_SAMPLE_SIZE, _ROUGH_ITERATIONS = 1.5, 24
_FEWEST_ENTRIES = 200_000  # a smaller matrix stays in cache, and a band would save less than it costs to cut out
# A band for a start near the optimum has the p held rows, as many to replace them, and a few percent that may cross.
_BAND_PER_COLUMN, _BAND_FRACTION = 2.0, 0.03
_CROSSINGS_PER_COLUMN, _CROSSINGS = 0.25, 2  # so few wrong signs take fewer steps to mend than a wider band would


def cold_basis(problem: KinkedProblem) -> Basis:
    """Return the basis at w = 0 that holds no row."""
    m, p = problem.A.shape
    basis = Basis(np.zeros(p), np.empty(m), np.empty(p, dtype=np.int64), np.zeros((p, p)), problem.q)
    # This is quicker than np.ones, np.full and np.eye, which would show in the time of a small fit.
    basis.side[:], basis.held[:], basis.C.ravel()[:: p + 1] = 1.0, PINNED, 1.0
    if np.count_nonzero(problem.q):
        basis.set_curvature(problem.q)
    return basis


def first_basis(problem: KinkedProblem) -> Basis:
    """Return a basis near the optimum: it holds the rows whose approximate duals lie deepest inside their bounds."""
    m, p = problem.A.shape
    if m * p < _WORTH_GUESSING:
        return cold_basis(problem)
    # Measured on Gaussian data: past so many iterations, one more saves less than one step of the walk.
    w, outside = admm(problem, iterations=min(math.isqrt(m * p) // 10, 2 * p + 10))
    if not (np.isfinite(w).all() and np.isfinite(outside).all()):
        return cold_basis(problem)
    rows = np.argpartition(outside, p)[:p] if m > p else np.arange(m)
    rows = rows[np.argsort(outside[rows])]
    return Basis.build(problem, w, rows[outside[rows] < 0] if problem.q.any() else rows)


def admm(problem: KinkedProblem, iterations: int) -> tuple[Array, NDArray[np.float32]]:
    """Return an approximate w, and how far each dual is outside its bounds.

    This is the alternating direction method of multipliers on the split r = y − A·w, in single precision.
    An iteration is η⁺ = clip(η + r/κ, lo, hi) and w⁺ = w + (AᵀA/κ + q)⁻¹·(Aᵀ(2η⁺ − η) + tilt − q∘w), over-relaxed,
    where κ follows the size of the residuals. It costs about as much as a step of the walk, but moves every row.
    It stops early once the rows with a dual inside its bounds hardly change.
    """
    m, p = problem.A.shape
    A = problem.A.astype(np.float32, copy=False)
    gram = A.T @ A if problem.gram is None else problem.gram.astype(np.float32)
    y, lo, hi, q, tilt = (
        np.minimum(np.maximum(v, -_LARGEST), _LARGEST).astype(np.float32)
        for v in (problem.y, problem.lo, problem.hi, problem.q, problem.tilt)
    )
    w, eta, r, kappa = np.zeros(p, np.float32), np.zeros(m, np.float32), y, math.inf
    inside = np.zeros(m, dtype=bool)
    for iteration in range(iterations):
        if iteration % _PERIOD == 0:
            beat()
            sizes = np.sort(np.abs(r[:: 1 + m // _SAMPLED_ROWS]))
            wanted = 2 * max(float(sizes[int(sizes.size * min(0.5 + 0.5 * p / m, _HIGHEST_RANK))]), _LEAST_RESIDUAL)
            if not kappa / _KAPPA_RANGE < wanted < _KAPPA_RANGE * kappa:
                kappa, L = wanted, _cholesky(gram, wanted * q)
        z = r / kappa
        z += eta
        change = np.minimum(np.maximum(z, lo), hi)
        change -= eta
        descent = (eta + 2 * change) @ A + tilt - q * w
        w += (_RELAXATION * kappa) * blas.strsv(L, blas.strsv(L, descent, lower=1), lower=1, trans=1)
        change *= _RELAXATION
        eta += change
        if iteration % _PERIOD == _PERIOD - 1:
            before, inside = inside, (lo < z) & (z < hi)
            if iteration > _PERIOD and np.count_nonzero(before != inside) <= max(_SETTLED, _SETTLED_PER_COLUMN * p):
                break
        r = y - A @ w
    return w.astype(np.float64), np.maximum(z - hi, lo - z)


def _cholesky(gram: NDArray[np.float32], diagonal: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return the lower Cholesky factor of gram + diag(diagonal), with as much damping as its rounding errors need."""
    for damping in (_DAMPING, math.sqrt(_DAMPING), 1.0):
        H = gram.copy()
        np.fill_diagonal(H, gram.diagonal() * (1 + damping) + damping + diagonal)
        L, failed = lapack.spotrf(H.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            break
    return np.asarray(L)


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


def _solve_band(problem: KinkedProblem, w: Array, count: int, n: int) -> tuple[Basis, Index]:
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
