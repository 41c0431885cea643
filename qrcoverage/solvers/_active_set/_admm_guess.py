"""A cheap first guess at the rows that the optimum interpolates. It saves steps; the answer never depends on it."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from qrcoverage._base import Array, beat
from qrcoverage.solvers._active_set._basis import Basis
from qrcoverage.solvers._active_set._kinked_problem import KinkedProblem
from qrcoverage.solvers._active_set._updates import PINNED

# With fewer entries in A than this, the walk is done before a guess would be.
_WORTH_GUESSING = 8000
_RELAXATION = 1.7
_LARGEST = 1e15  # its square fits in single precision
_PERIOD = 8  # iterations between looks at κ and at the progress, each of which costs about one iteration
# κ follows a typical residual that is not about to be 0: one of about this many, of at most this rank.
_SAMPLED_ROWS, _HIGHEST_RANK, _LEAST_RESIDUAL = 500, 0.95, 1e-4
_DAMPING = 1e-5  # keeps AᵀA invertible in single precision


def cold_basis(problem: KinkedProblem) -> Basis:
    """Return the basis at w = 0 that holds no row."""
    m, p = problem.A.shape
    basis = Basis(np.zeros(p), np.ones(m), np.full(p, PINNED), np.eye(p), problem.q)
    if np.count_nonzero(problem.q):
        basis.set_curvature(problem.q)
    return basis


def first_basis(problem: KinkedProblem) -> Basis:
    """Return a basis near the optimum: it holds the rows whose approximate duals lie deepest inside their bounds."""
    m, p = problem.A.shape
    if m * p < _WORTH_GUESSING:
        return cold_basis(problem)
    w, outside = admm(problem, iterations=min(math.isqrt(m * p) // 10, 2 * p + 10))
    if not (np.isfinite(w).all() and np.isfinite(outside).all()):
        return cold_basis(problem)
    rows = np.argpartition(outside, p)[:p] if m > p else np.arange(m)
    rows = rows[np.argsort(outside[rows])]
    return Basis.build(problem, w, rows[outside[rows] < 0] if problem.q.any() else rows)


def admm(problem: KinkedProblem, iterations: int) -> tuple[Array, NDArray[np.float32]]:
    """Run ADMM on the split r = y − A·w in single precision. Return w, and how far each dual is outside its bounds.

    An iteration is η⁺ = clip(η + r/κ, lo, hi) and w⁺ = w + (AᵀA/κ + q)⁻¹·(Aᵀ(2η⁺ − η) + tilt − q∘w), over-relaxed,
    where κ follows the size of the residuals. It costs about as much as a step of the walk, but moves every row.
    It stops early once the rows with a dual inside its bounds hardly change.
    """
    m, p = problem.A.shape
    A = problem.A.astype(np.float32, copy=False)
    gram = (A.T @ A).astype(np.float64) if problem.gram is None else problem.gram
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
            if not kappa / 3 < wanted < 3 * kappa:
                kappa = wanted
                step = _RELAXATION * _inverse(
                    (gram + np.diag(_DAMPING * gram.diagonal() + _DAMPING)) / kappa + np.diag(q)
                )
        z = r / kappa
        z += eta
        change = np.minimum(np.maximum(z, lo), hi)
        change -= eta
        w += step @ ((eta + 2 * change) @ A + tilt - q * w)
        change *= _RELAXATION
        eta += change
        if iteration % _PERIOD == _PERIOD - 1:
            before, inside = inside, (lo < z) & (z < hi)
            if iteration > _PERIOD and np.count_nonzero(before != inside) <= 3:
                break
        r = y - A @ w
    return w.astype(np.float64), np.maximum(z - hi, lo - z)


def _inverse(H: Array) -> NDArray[np.float32]:
    root = lapack.dtrtri(lapack.dpotrf(H, lower=True)[0], lower=True)[0].astype(np.float32)
    return np.asarray(root.T @ root)
