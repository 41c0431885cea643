"""Newton's method on all points at once, each with its own trust radius."""

from typing import NamedTuple

import numpy as np

from qrcoverage.asymptotics._equations import Equations
from qrcoverage.model._checks import Array, Mask

_STEP_TOLERANCE = 1e-8
_MAX_ITERATIONS = 25
_DIFFERENCE = 1e-6
_PROBES = np.hstack([np.zeros((3, 1)), np.eye(3)])[:, :, None]
# The cofactor of entry (i, j) is a·b − c·d, where a to d stand at these places of the flattened matrix.
_ROWS, _COLUMNS = np.indices((3, 3))
_MINORS = np.array([3 * ((_ROWS + i) % 3) + (_COLUMNS + j) % 3 for i, j in ((1, 1), (2, 2), (1, 2), (2, 1))])


class Outcome(NamedTuple):
    """Where the iteration ended. `steepness` is each equation's largest slope there, or 1 if that is more."""

    x: Array
    steepness: Array
    converged: Mask


def newton(equations: Equations, start: Array) -> Outcome:
    """Iterate until a full Newton step is at most 1e-8 in every unknown. That last step is still taken."""
    count = equations.size
    outcome = Outcome(start.copy(), np.ones_like(start), np.zeros(count, dtype=bool))
    active, x, radius, previous = np.arange(count), start, np.full(count, 2.0), np.zeros_like(start)
    fourfold = equations.take(np.tile(active, 4))
    for _ in range(_MAX_ITERATIONS):
        mismatch, jacobian = _linearise(fourfold, x)
        step = _solve(jacobian, -mismatch)
        length, last = np.abs(step).max(axis=0), np.abs(previous).max(axis=0)

        # The radius halves when the steps bounce back and forth, and doubles while they keep pressing against it.
        bounced = ((step * previous).sum(axis=0) < 0) & (length > last / 2)
        radius = np.where(bounced, last / 2, np.where(last >= 0.999 * radius, 2 * radius, radius))
        previous = step * np.minimum(1, radius / length)

        if not ((length > _STEP_TOLERANCE) & (length < np.inf)).all():
            done = (length <= _STEP_TOLERANCE) & (np.abs(mismatch).max(axis=0) < 1e-4)
            steepness = np.maximum(np.abs(jacobian).max(axis=1), 1)
            # On a cliff the difference quotient is too coarse for a last step to help.
            final = x + np.where(steepness[1] > 0.1 / _DIFFERENCE, 0, step)
            outcome.x[:, active], outcome.steepness[:, active], outcome.converged[active] = final, steepness, done
            going = ~done & np.isfinite(length)
            if not going.any():
                break
            active, x, radius, previous = active[going], x[:, going], radius[going], previous[:, going]
            fourfold = equations.take(np.tile(active, 4))
        x = x + previous
    return outcome


def _linearise(fourfold: Equations, x: Array) -> tuple[Array, Array]:
    """Return the mismatch at x and its Jacobian by forward differences, from one evaluation of four copies."""
    count = x.shape[1]
    M_u, spread = np.exp(x[1]), fourfold.spread[:count]
    h = np.full_like(x, _DIFFERENCE)
    h[0] *= np.hypot(M_u, np.minimum(fourfold.noise.finest_scale, spread)) / np.hypot(M_u, spread)
    values = fourfold((x[:, None] + _PROBES * h[:, None]).reshape(3, -1)).reshape(3, 4, count)
    mismatch, jacobian = values[:, 0], (values[:, 1:] - values[:, :1]) / h
    # Where the noise has no mass around β0, as between two values of an array, any β0 in the gap is a solution.
    in_gap = (np.abs(jacobian[0, 0]) * h[0] < 1e-15) & (np.abs(mismatch[0]) < 1e-12) & (x[2] < x[1] + 1)
    if in_gap.any():
        mismatch[0, in_gap], jacobian[0][:, in_gap] = 0, _PROBES[0, 1:]
    return mismatch, jacobian


def _solve(matrix: Array, right: Array) -> Array:
    """Solve 3 × 3 systems, stacked along the last axis, by Cramer's rule. A singular one gives NaN and no error."""
    a, b, c, d = matrix.reshape(9, -1).take(_MINORS, axis=0)
    cofactors = a * b - c * d
    solution: Array = (cofactors * right[:, None]).sum(axis=0) / (cofactors[0] * matrix[0]).sum(axis=0)
    return solution
