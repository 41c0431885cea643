"""Compiled passes that recompute the state of a basis from the data, before a walk and after the last one."""

import math

from qrcoverage._base import Array, Mask
from qrcoverage.solvers._active_set._compile import compiled, compiled_helper
from qrcoverage.solvers._active_set._kinked_problem import Indices
from qrcoverage.solvers._active_set._updates import FREE, add_row, dot, multiply


@compiled_helper
def _product_and_size(A: Array, i: int, w: Array) -> tuple[float, float]:
    product = size = 0.0
    for j in range(w.size):
        product += A[i, j] * w[j]
        size += abs(A[i, j] * w[j])
    return product, size


@compiled
def refresh(
    A: Array,
    y: Array,
    lo: Array,
    hi: Array,
    q: Array,
    tilt: Array,
    floor: Array,
    C: Array,
    held: Indices,
    zero: float,
    w: Array,
    side: Array,
    r: Array,
    sizes: Array,
    on_fit: Mask,
    eta: Array,
    g: Array,
    lengths: Array,
) -> float:
    """Move w onto the held rows, and then recompute the last seven arguments in one pass over A.

    `sizes` is floor + |y| + |A|·|w|, which scales the rounding error of r = y − A·w. A residual below `zero` times its
    size is on the fit, and keeps its side, since either is right. η and the gradient g leave out the held rows. The
    sum in g is Kahan's: a plain one would lose digits of the duals when a million rows come sorted by y.

    Returns:
        The summed size of the terms of g, which scales its rounding error.
    """
    for _ in range(2):
        for k in range(held.size):
            if held[k] >= 0:
                r[held[k]] = y[held[k]] - dot(A[held[k]], w)
        for k in range(held.size):
            if held[k] >= 0:
                add_row(w, r[held[k]], C, k)
    total_size, lost = 0.0, lengths
    for j in range(w.size):
        g[j] = q[j] * w[j] - tilt[j]
        total_size += abs(g[j])
        lost[j] = 0.0
    for i in range(y.size):
        fitted, size = _product_and_size(A, i, w)
        r[i] = y[i] - fitted
        sizes[i] = floor[i] + abs(y[i]) + size
        on_fit[i] = side[i] == 0.0 or abs(r[i]) <= zero * sizes[i]
        if not on_fit[i]:
            side[i] = math.copysign(1.0, r[i])
        eta[i] = dual = hi[i] if side[i] > 0.0 else lo[i] if side[i] < 0.0 else 0.0
        total_size += abs(dual)
        for j in range(w.size):
            term = lost[j] - dual * A[i, j]
            total = g[j] + term
            lost[j] = term - (total - g[j])
            g[j] = total
    for k in range(w.size):
        lengths[k] = math.sqrt(dot(C[k], C[k]))
    return total_size


@compiled
def finish(
    A: Array, lo: Array, hi: Array, C: Array, held: Indices, noise: Array, g: Array, v: Array, w: Array, eta: Array
) -> bool:
    """Solve for the duals of the held rows, with one refinement of them and of w. v is scratch, and g is used up.

    A dual within its `noise` of lo, 0 or hi becomes exactly that.

    Returns:
        Whether some direction is flat, and so may lead to other optima.
    """
    for _ in range(2):
        multiply(C, g, v)
        for k in range(held.size):
            if held[k] >= 0:
                eta[held[k]] += v[k]
                add_row(g, -v[k], A, held[k])
    flat = False
    for k in range(held.size):
        i = held[k]
        if i == FREE:
            add_row(w, -v[k], C, k)
        elif i < 0:
            flat = True
        else:
            nearest = hi[i] if eta[i] > hi[i] / 2 else lo[i] if eta[i] < lo[i] / 2 else 0.0
            if abs(eta[i] - nearest) <= noise[k] or not lo[i] < eta[i] < hi[i]:
                eta[i] = nearest
                flat = flat or nearest != 0.0
    return flat
