"""Compiled O(p²) updates of the matrix of directions C, which `Basis` describes."""

import math

from qrcoverage._base._arguments import Array, Index
from ._compile import compiled_helper, compiled_step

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
def residual_and_size(A: Array, y: Array, floor: Array, w: Array, i: int) -> tuple[float, float]:
    """Return y − A·w for row i, and floor + |y| + |A|·|w|, which scales its rounding error."""
    product = size = 0.0
    for j in range(w.size):
        product += A[i, j] * w[j]
        size += abs(A[i, j] * w[j])
    return y[i] - product, floor[i if floor.size > 1 else 0] + abs(y[i]) + size


@compiled_helper
def multiply(M: Array, x: Array, out: Array) -> None:
    """Set out = M·x. It takes four rows at a time, to load x less often."""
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
    """Set out = Mᵀ·x. It takes four rows at a time, to load and store `out` less often."""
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
def multiply_moving_rows(M: Array, side: Array, leaving: int, x: Array, out: Array, rows: Index) -> None:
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


@compiled_step
def _rescale(C: Array, lengths: Array, k: int, factor: float, copy: Array) -> None:
    """Multiply direction k by `factor`, and copy the result."""
    for j in range(copy.size):
        copy[j] = C[k, j] = C[k, j] * factor
    lengths[k] *= abs(factor)


@compiled_step
def _release(C: Array, lengths: Array, held: Index, q: Array, k: int, alpha: Array, u: Array, x: Array) -> None:
    """Make direction k free: give it unit curvature, and make the others conjugate to it by a Gram–Schmidt step.

    alpha, a product of C with some row, is kept up to date. u and x are scratch.
    """
    for j in range(x.size):
        x[j] = q[j] * C[k, j]
    multiply(C, x, u)
    root = math.sqrt(u[k])
    along = alpha[k] / root
    for slot in range(u.size):
        u[slot] /= root
        alpha[slot] -= u[slot] * along
    u[k], alpha[k] = 0.0, along
    _rescale(C, lengths, k, 1.0 / root, x)
    _subtract_outer(C, lengths, u, x)
    held[k] = FREE


@compiled_step
def _gather(C: Array, lengths: Array, held: Index, alpha: Array, u: Array, x: Array) -> int:
    """Apply a Householder reflection so that one free direction has all their `alpha`. Return it, or −1 if none."""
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


@compiled_step
def exchange(
    C: Array, lengths: Array, held: Index, q: Array, A: Array, row: int, k: int, alpha: Array, u: Array, x: Array
) -> None:
    """Update the directions after a step along direction k that ended on the kink of `row`.

    k is −1 for a step along the free directions, and `row` is −1 for a step that ended between kinks. alpha, u and x
    are scratch. Each part has one place in the loop, because every call of a helper is compiled anew.
    """
    to_release = k
    if row >= 0:
        multiply(C, A[row], alpha)
        if k >= 0 and not _must_release(C, held, q, k, alpha):
            to_release = -1
    while True:
        if to_release >= 0:
            _release(C, lengths, held, q, to_release, alpha, u, x)
            k = -1
        if row < 0:
            return
        to_release, row = _hold(C, lengths, held, row, k, alpha, u, x), -1


@compiled_step
def _must_release(C: Array, held: Index, q: Array, k: int, alpha: Array) -> bool:
    """Tell whether alpha[k] is so small beside the free directions' part of alpha that it is an unsafe pivot."""
    curvature = free_part = 0.0
    for j in range(q.size):
        curvature += q[j] * C[k, j] ** 2
        if held[j] == FREE:
            free_part += alpha[j] ** 2
    return bool(curvature * free_part > alpha[k] ** 2)


@compiled_step
def _hold(C: Array, lengths: Array, held: Index, row: int, k: int, alpha: Array, u: Array, x: Array) -> int:
    """Pivot: hold `row` in place of direction k, or of a free direction if k is −1. alpha is C times that row.

    Returns:
        A free direction that the pivot has changed and that must be released again, or −1.
    """
    gathered = _gather(C, lengths, held, alpha, u, x)
    if k < 0:
        k = gathered
    _rescale(C, lengths, k, 1.0 / alpha[k], x)
    alpha[k] = 0.0
    _subtract_outer(C, lengths, alpha, x)
    held[k] = row
    return gathered if gathered != k else -1
