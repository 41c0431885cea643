"""A cheap first guess at the rows that the optimum interpolates. It saves steps; the answer never depends on it."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from qrcoverage.model._checks import Array
from qrcoverage.solvers._basis import Basis
from qrcoverage.solvers._program import Program
from qrcoverage.solvers._updates import PINNED

# With fewer entries in A than this, the walk is done before a guess would be.
_WORTH_GUESSING = 8000
_RELAXATION = 1.7


def cold_basis(program: Program) -> Basis:
    """Return the basis at w = 0 that holds no row."""
    m, p = program.A.shape
    basis = Basis(np.zeros(p), np.ones(m), np.full(p, PINNED), np.identity(p), program.q)
    if program.q.any():
        basis.set_curvature(program.q)
    return basis


def first_basis(program: Program) -> Basis:
    """Return a basis near the optimum: it holds the rows whose approximate duals lie deepest inside their bounds."""
    m, p = program.A.shape
    if m * p < _WORTH_GUESSING:
        return cold_basis(program)
    w, outside = admm(program, iterations=min(math.isqrt(m * p) // 10, 2 * p + 10))
    if not (np.isfinite(w).all() and np.isfinite(outside).all()):
        return cold_basis(program)
    rows = np.argpartition(outside, p)[:p] if m > p else np.arange(m)
    rows = rows[np.argsort(outside[rows])]
    return Basis.build(program, w, rows[outside[rows] < 0] if program.q.any() else rows)


def admm(program: Program, iterations: int) -> tuple[Array, NDArray[np.float32]]:
    """Run ADMM on the split r = y − A·w in single precision. Return w, and how far each dual is outside its bounds.

    An iteration is η⁺ = clip(η + r/κ, lo, hi) and w⁺ = w + (AᵀA/κ + q)⁻¹·(Aᵀ(2η⁺ − η) + tilt − q∘w), over-relaxed,
    where κ follows the size of the residuals. It costs about as much as a step of the walk, but moves every row.
    It stops early once the rows with a dual inside its bounds hardly change.
    """
    m, p = program.A.shape
    A = program.A.astype(np.float32)
    gram = (A.T @ A).astype(np.float64) if program.gram is None else program.gram
    y, lo, hi, q, tilt = (
        np.minimum(np.maximum(v, -1e15), 1e15).astype(np.float32)
        for v in (program.y, program.lo, program.hi, program.q, program.tilt)
    )
    w, eta, r, kappa = np.zeros(p, np.float32), np.zeros(m, np.float32), y, math.inf
    inside = np.zeros(m, dtype=bool)
    for iteration in range(iterations):
        if iteration % 8 == 0:
            sizes = np.sort(np.abs(r[:: 1 + m // 500]))
            wanted = 2 * max(float(sizes[int(sizes.size * min(0.5 + 0.5 * p / m, 0.95))]), 1e-4)
            if not kappa / 3 < wanted < 3 * kappa:
                kappa = wanted
                step = _RELAXATION * _inverse((gram + np.diag(1e-5 * gram.diagonal() + 1e-5)) / kappa + np.diag(q))
        z = r / kappa
        z += eta
        change = np.minimum(np.maximum(z, lo), hi)
        change -= eta
        w += step @ ((eta + 2 * change) @ A + tilt - q * w)
        change *= _RELAXATION
        eta += change
        if iteration % 8 == 7:
            before, inside = inside, (lo < z) & (z < hi)
            if iteration > 8 and np.count_nonzero(before != inside) <= 3:
                break
        r = y - A @ w
    return w.astype(np.float64), np.maximum(z - hi, lo - z)


def _inverse(H: Array) -> NDArray[np.float32]:
    root = lapack.dtrtri(lapack.dpotrf(H, lower=True)[0], lower=True)[0].astype(np.float32)
    return np.asarray(root.T @ root)
