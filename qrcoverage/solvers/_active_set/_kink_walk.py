"""The compiled inner loop: descend from kink to kink of a `KinkedProblem` until no direction leads down.

Without curvature this is the simplex method of Barrodale and Roberts (1973), which crosses many kinks in one step, with
steepest-edge pricing (Goldfarb and Reid, 1977). With curvature it is a primal active-set method for quadratic programs
(Nocedal and Wright, Numerical Optimization, chapter 16).
"""

import math

from qrcoverage._base._arguments import EPSILON, Array, Index
from ._compile import compiled, compiled_step
from ._updates import FREE, add_row, combine_rows, dot, exchange, multiply, multiply_moving_rows, residual_and_size

OPTIMAL, UNBOUNDED, UNFINISHED = 0, 1, 2

# A row moves along a direction only if the cosine between them is above this; less is rounding error.
_LEAST_COSINE = 1e-13
# Likewise for the cosine between a direction and the coefficients that have curvature.
_LEAST_CURVED_COSINE = _LEAST_COSINE / 10
# A fraction of the terms of a residual: enough to order tied rows, and far less than counts as a residual.
_PERTURBATION = EPSILON / 8


@compiled_step
def _choose_direction(
    C: Array, lengths: Array, held: Index, lo: Array, hi: Array, v: Array, tolerance: float, direction: Array
) -> tuple[int, float]:
    """Fill in a descent direction, given the multipliers v = C·g. Return its slot and its slope, 0 at the optimum.

    The Newton step in the free directions comes first, and has slot −1. After it, the held row whose multiplier is
    furthest outside its bounds, for the length of its direction, is let go.
    """
    slot, steepest, excess, newton = -1, tolerance, 0.0, False
    for k in range(v.size):
        direction[k] = 0.0
        row = held[k]
        beyond = v[k]
        if row >= 0:
            beyond = v[k] - hi[row] if v[k] > hi[row] else v[k] - lo[row] if v[k] < lo[row] else 0.0
        if row == FREE:
            newton = newton or abs(beyond) > tolerance * lengths[k]
        elif abs(beyond) > steepest * lengths[k]:
            slot, steepest, excess = k, abs(beyond) / lengths[k], beyond
    if newton:
        slope = 0.0
        for k in range(v.size):
            if held[k] == FREE:
                add_row(direction, -v[k], C, k)
                slope -= v[k] * v[k]
        return -1, slope
    if slot >= 0:
        add_row(direction, -math.copysign(1.0, excess), C, slot)
    return slot, -abs(excess)


@compiled_step
def _line_search(
    r: Array,
    rate: Array,
    side: Array,
    width: Array,
    slope: float,
    curvature: float,
    flat: float,
    at: Array,
    rows: Index,
) -> tuple[float, int, int]:
    """Minimise exactly along a line on which the residuals are r − step·rate.

    The slope grows by `curvature` for each unit of step, and jumps by width·|rate| where a residual changes sign. A
    slope above −flat counts as level. The kink at which it turns is a weighted quantile, found by quickselect.

    Returns:
        The step, which is infinite if the slope never turns; the row at whose kink it ends, or −1; and the number of
        kinks crossed, whose rows are left at the front of `rows`.
    """
    reach = -slope / curvature if curvature > 0.0 else math.inf
    count = 0
    for i in range(r.size):
        if side[i] * r[i] < reach * (side[i] * rate[i]):
            at[count], rows[count] = r[i] / rate[i], i
            if slope + width[i] * abs(rate[i]) >= 0.0:
                reach = at[count]
            count += 1

    left, right = 0, count
    while left < right:
        middle, last = (left + right) // 2, right - 1
        step, row = at[middle], rows[middle]
        at[middle], rows[middle] = at[last], rows[last]
        split, before = left, slope
        for m in range(left, last):
            if at[m] < step or (at[m] == step and rows[m] < row):
                before += width[rows[m]] * abs(rate[rows[m]])
                at[m], at[split], rows[m], rows[split] = at[split], at[m], rows[split], rows[m]
                split += 1
        at[last], rows[last] = at[split], rows[split]
        at[split], rows[split] = step, row
        after = before + width[row] * abs(rate[row])
        if before + curvature * step >= -flat:
            right = split
        elif after + curvature * step >= -flat:
            return step, row, split
        else:
            left, slope = split + 1, after

    step = -slope / curvature if curvature > 0.0 else math.inf
    if left < count and at[left] <= step:
        return at[left], rows[left], left
    return step, -1, left


@compiled
def walk(
    A: Array,
    y: Array,
    floor: Array,
    row_norms: Array,
    lo: Array,
    hi: Array,
    q: Array,
    C: Array,
    lengths: Array,
    held: Index,
    side: Array,
    w: Array,
    r: Array,
    g: Array,
    tolerance: float,
    max_steps: int,
    jitter: Array,
    long_scratch: Array,
    short_scratch: Array,
    rows: Index,
    columns: Array,
) -> tuple[int, int]:
    """Take up to `max_steps` steps, updating the basis, the residuals r and the gradient g in place.

    g leaves out the held rows. A row that is not held but has no residual gets a tiny one on its own side, in
    proportion to its `jitter`. Every step then has a positive length, and ties cannot make the walk cycle: this is the
    perturbation method of Charnes (1952). Only this working copy of r is perturbed. `columns` is Aᵀ, with which short
    rows multiply faster, or else empty. With `max_steps` = 0, which only tests for the optimum, the arrays that have
    an entry for each row are not used.

    Returns:
        OPTIMAL, UNBOUNDED or UNFINISHED, and the number of steps taken.
    """
    rate, at, width, perturbation = long_scratch[0], long_scratch[1], long_scratch[2], long_scratch[3]
    direction, v, u, x = short_scratch[0], short_scratch[1], short_scratch[2], short_scratch[3]
    total_curvature = 0.0
    for j in range(q.size):
        total_curvature += q[j]

    for steps in range(max_steps + 1):
        multiply(C, g, v)
        slot, slope = _choose_direction(C, lengths, held, lo, hi, v, tolerance, direction)
        if slope == 0.0:
            return OPTIMAL, steps
        if steps == max_steps:
            break
        if steps == 0:
            for i in range(r.size):
                width[i] = hi[i] - lo[i]
                perturbation[i] = residual_and_size(A, y, floor, w, i)[1] * (jitter[i] * _PERTURBATION)
        length = math.sqrt(dot(direction, direction))
        for j in range(q.size):
            x[j] = q[j] * direction[j]
        curvature = dot(x, direction)
        if curvature <= total_curvature * (_LEAST_CURVED_COSINE * length) ** 2:
            curvature = 0.0

        if columns.size:
            combine_rows(columns, direction, rate)
        else:
            multiply_moving_rows(A, side, held[slot] if slot >= 0 else -1, direction, rate, rows)
        for i in range(r.size):
            rate[i] = rate[i] if abs(rate[i]) > _LEAST_COSINE * length * row_norms[i] else 0.0
            r[i] = r[i] if side[i] * r[i] > 0.0 else side[i] * perturbation[i]
        flat = tolerance * length if slot >= 0 else 0.0
        step, entering, crossed = _line_search(r, rate, side, width, slope, curvature, flat, at, rows)
        if not step < math.inf:
            return UNBOUNDED, steps

        if slot >= 0 and held[slot] >= 0:
            leaving = held[slot]
            side[leaving] = 1.0 if v[slot] > hi[leaving] else -1.0
            add_row(g, -hi[leaving] if side[leaving] > 0.0 else -lo[leaving], A, leaving)
        for j in range(q.size):
            w[j] += step * direction[j]
            g[j] += step * x[j]
        for i in range(r.size):
            r[i] -= step * rate[i]
        for m in range(crossed):
            add_row(g, side[rows[m]] * width[rows[m]], A, rows[m])
            side[rows[m]] *= -1.0
        if entering >= 0:
            add_row(g, hi[entering] if side[entering] > 0.0 else lo[entering], A, entering)
            side[entering] = 0.0
        exchange(C, lengths, held, q, A, entering, slot, v, u, x)
    return UNFINISHED, max_steps
