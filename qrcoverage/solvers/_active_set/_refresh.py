"""Compiled passes that recompute the state of a basis from the data, before a walk and after the last one."""

import math

from qrcoverage._base import Array, Mask
from qrcoverage.solvers._active_set._compile import compiled
from qrcoverage.solvers._active_set._kinked_problem import Indices
from qrcoverage.solvers._active_set._updates import FREE, add_row, dot, residual_and_size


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
    on_fit: Mask,
    g: Array,
    lengths: Array,
) -> float:
    """Move w onto the held rows, and then recompute the last five arguments in one pass over A.

    A residual r = y − A·w below `zero` times the size of its terms is on the fit, and keeps its side, since either is
    right. The gradient g leaves out the held rows. It uses Kahan's compensated summation, because a plain sum would
    lose digits of the duals when a million rows come sorted by y.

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
        r[i], size = residual_and_size(A, y, floor, w, i)
        on_fit[i] = side[i] == 0.0 or abs(r[i]) <= zero * size
        if not on_fit[i]:
            side[i] = math.copysign(1.0, r[i])
        dual = hi[i] if side[i] > 0.0 else lo[i] if side[i] < 0.0 else 0.0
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
    A: Array,
    lo: Array,
    hi: Array,
    C: Array,
    held: Indices,
    side: Array,
    noise: Array,
    g: Array,
    v: Array,
    w: Array,
    eta: Array,
) -> bool:
    """Fill in the duals η. Those of the held rows, and w, get one step of iterative refinement.

    A dual within its `noise` of lo, 0 or hi becomes exactly that. v is scratch, and g is used up.

    Returns:
        Whether some direction is flat, and so may lead to other optima.
    """
    for i in range(eta.size):
        eta[i] = hi[i] if side[i] > 0.0 else lo[i] if side[i] < 0.0 else 0.0
    for _ in range(2):
        for k in range(held.size):
            v[k] = dot(C[k], g)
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
