"""Compiled O(p²) updates of the matrix of directions C, which `Basis` describes."""

import math

from qrcoverage._base import Array
from qrcoverage.solvers._active_set._compile import compiled_helper
from qrcoverage.solvers._active_set._kinked_problem import Indices

FREE = -1
PINNED = -2


@compiled_helper
def dot(a: Array, b: Array) -> float:
    """Return a·b."""
    total = 0.0
    for j in range(a.size):
        total += a[j] * b[j]
    return total


@compiled_helper
def multiply(M: Array, x: Array, out: Array) -> None:
    """Set out = M·x. Four rows at a time share each load of x."""
    rows, p = M.shape
    for block in range(rows // 4):
        i = 4 * block
        s0 = s1 = s2 = s3 = 0.0
        for j in range(p):
            s0 += M[i, j] * x[j]
            s1 += M[i + 1, j] * x[j]
            s2 += M[i + 2, j] * x[j]
            s3 += M[i + 3, j] * x[j]
        out[i], out[i + 1], out[i + 2], out[i + 3] = s0, s1, s2, s3
    for i in range(rows - rows % 4, rows):
        out[i] = dot(M[i], x)


@compiled_helper
def combine_rows(M: Array, x: Array, out: Array) -> None:
    """Set out = Mᵀ·x. Four rows at a time share each load and store of out."""
    for i in range(out.size):
        out[i] = 0.0
    for block in range(x.size // 4):
        j = 4 * block
        x0, x1, x2, x3 = x[j], x[j + 1], x[j + 2], x[j + 3]
        for i in range(out.size):
            out[i] += x0 * M[j, i] + x1 * M[j + 1, i] + x2 * M[j + 2, i] + x3 * M[j + 3, i]
    for j in range(x.size - x.size % 4, x.size):
        add_row(out, x[j], M, j)


@compiled_helper
def multiply_moving_rows(M: Array, side: Array, leaving: int, x: Array, out: Array, rows: Indices) -> None:
    """Set out = M·x, where that is known to be 0 for each held row but `leaving`. `rows` is scratch."""
    count = 0
    for i in range(out.size):
        rows[count], out[i] = i, 0.0
        count += side[i] != 0.0 or i == leaving
    for block in range(count // 4):
        i0, i1, i2, i3 = rows[4 * block], rows[4 * block + 1], rows[4 * block + 2], rows[4 * block + 3]
        s0 = s1 = s2 = s3 = 0.0
        for j in range(x.size):
            s0 += M[i0, j] * x[j]
            s1 += M[i1, j] * x[j]
            s2 += M[i2, j] * x[j]
            s3 += M[i3, j] * x[j]
        out[i0], out[i1], out[i2], out[i3] = s0, s1, s2, s3
    for k in range(count - count % 4, count):
        out[rows[k]] = dot(M[rows[k]], x)


@compiled_helper
def add_row(x: Array, factor: float, M: Array, i: int) -> None:
    """Add factor·M[i] to x."""
    for j in range(x.size):
        x[j] += factor * M[i, j]


@compiled_helper
def _subtract_outer(C: Array, lengths: Array, u: Array, x: Array) -> None:
    """Subtract u·xᵀ from C, and keep `lengths` equal to the norms of its rows."""
    for k in range(u.size):
        factor = u[k]
        if factor != 0.0:
            total = 0.0
            for j in range(x.size):
                entry = C[k, j] - factor * x[j]
                C[k, j] = entry
                total += entry * entry
            lengths[k] = math.sqrt(total)


@compiled_helper
def _rescale(C: Array, lengths: Array, k: int, factor: float, copy: Array) -> None:
    """Multiply direction k by `factor`, and copy the result."""
    for j in range(copy.size):
        copy[j] = C[k, j] = C[k, j] * factor
    lengths[k] *= abs(factor)


@compiled_helper
def release(C: Array, lengths: Array, held: Indices, q: Array, k: int, u: Array, x: Array) -> None:
    """Make direction k free: give it unit curvature, and make the others conjugate to it. u and x are scratch."""
    for j in range(x.size):
        x[j] = q[j] * C[k, j]
    multiply(C, x, u)
    root = math.sqrt(u[k])
    for slot in range(u.size):
        u[slot] /= root
    u[k] = 0.0
    _rescale(C, lengths, k, 1.0 / root, x)
    _subtract_outer(C, lengths, u, x)
    held[k] = FREE


@compiled_helper
def _gather(C: Array, lengths: Array, held: Indices, alpha: Array, u: Array, x: Array) -> int:
    """Reflect the free directions so that only one has a non-zero `alpha`. Return it, or −1 if none has."""
    largest, size, total = -1, 0.0, 0.0
    for k in range(u.size):
        u[k] = alpha[k] if held[k] == FREE else 0.0
        x[k] = 0.0
        total += u[k] * u[k]
        if abs(u[k]) > size:
            largest, size = k, abs(u[k])
    if total == 0.0:
        return -1
    norm = math.copysign(math.sqrt(total), u[largest])
    u[largest] += norm
    for k in range(u.size):
        if u[k] != 0.0:
            add_row(x, u[k] / (norm * u[largest]), C, k)
            alpha[k] = 0.0
    _subtract_outer(C, lengths, u, x)
    alpha[largest] = -norm
    return largest


@compiled_helper
def hold(
    C: Array, lengths: Array, held: Indices, q: Array, a: Array, row: int, k: int, alpha: Array, u: Array, x: Array
) -> None:
    """Hold `row`, whose entries are `a`, in place of direction k, or of a free direction if k is −1."""
    multiply(C, a, alpha)
    if k >= 0:
        curvature = free_part = 0.0
        for j in range(q.size):
            curvature += q[j] * C[k, j] ** 2
            if held[j] == FREE:
                free_part += alpha[j] ** 2
        if curvature * free_part > alpha[k] ** 2:  # a direct exchange would divide by the smaller of the two
            release(C, lengths, held, q, k, u, x)
            multiply(C, a, alpha)
            k = -1
    gathered = _gather(C, lengths, held, alpha, u, x)
    if k < 0:
        k = gathered
    _rescale(C, lengths, k, 1.0 / alpha[k], x)
    alpha[k] = 0.0
    _subtract_outer(C, lengths, alpha, x)
    held[k] = row
    if gathered >= 0 and gathered != k:
        release(C, lengths, held, q, gathered, u, x)
