"""Newton's method for many small systems of equations at once, each with its own trust radius.

Unknowns and mismatches have the shape (unknowns, points), and a Jacobian the shape (equations, unknowns, points). The
caller chooses unknowns in which a step of 1 is large, such as logarithms.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self

import numpy as np

from qrcoverage._base import Array, Index, Mask

_STEP_TOLERANCE = 1e-8  # the step after one this short would be lost in rounding
_MOST_MISMATCH = 1e-4  # a short step proves nothing on a cliff, so the equations must be near to holding too
_MAX_ITERATIONS = 25  # five is usual; a point that needs more is better served by bracketing
_FIRST_RADIUS = 2.0
_AT_RADIUS = 0.999  # a step that was cut to the radius has this share of its length, whatever the rounding
# The cofactor of entry (i, j) of a 3 × 3 matrix is a·b − c·d, where a to d stand at these places once it is flattened.
_ROWS, _COLUMNS = np.indices((3, 3))
_MINORS = np.array([3 * ((_ROWS + i) % 3) + (_COLUMNS + j) % 3 for i, j in ((1, 1), (2, 2), (1, 2), (2, 1))])


class System(Protocol):
    """A system of equations for each of several points."""

    def take(self, index: Index) -> Self:
        """Return the systems of the given points."""

    def linearise(self, x: Array) -> tuple[Array, Array]:
        """Return the mismatches at x and their Jacobian."""


class Root(NamedTuple):
    """Where the iteration ended.

    Attributes:
        x: The last point at which the equations were evaluated.
        last_step: Newton's step from there, which doubles the digits of x wherever the Jacobian can be trusted.
        steepness: Each equation's largest slope at x, or 1 if that is more.
    """

    x: Array
    last_step: Array
    steepness: Array
    converged: Mask


def newton(system: System, start: Array) -> Root:
    """Iterate until a full Newton step is at most 1e-8 in every unknown."""
    count = start.shape[1]
    root = Root(start.copy(), np.zeros_like(start), np.ones_like(start), np.zeros(count, dtype=bool))
    active, x, radius, previous = np.arange(count), start, np.full(count, _FIRST_RADIUS), np.zeros_like(start)
    for _ in range(_MAX_ITERATIONS):
        mismatch, jacobian = system.linearise(x)
        step = linear_solution(jacobian, -mismatch)
        length, last = np.abs(step).max(axis=0), np.abs(previous).max(axis=0)

        # The radius halves when the steps bounce back and forth, and doubles while they keep pressing against it.
        bounced = ((step * previous).sum(axis=0) < 0) & (length > last / 2)
        radius = np.where(bounced, last / 2, np.where(last >= _AT_RADIUS * radius, 2 * radius, radius))
        previous = step * np.minimum(1, radius / length)

        if not ((length > _STEP_TOLERANCE) & (length < np.inf)).all():
            done = (length <= _STEP_TOLERANCE) & (np.abs(mismatch).max(axis=0) < _MOST_MISMATCH)
            for whole, part in zip(root, (x, step, np.maximum(np.abs(jacobian).max(axis=1), 1), done), strict=True):
                whole[..., active] = part
            going = np.flatnonzero(~done & np.isfinite(length))
            if not going.size:
                break
            active, x, radius, previous = active[going], x[:, going], radius[going], previous[:, going]
            system = system.take(going)
        x = x + previous
    return root


def forward_differences(copies: Callable[[Array], Array], x: Array, h: Array) -> tuple[Array, Array]:
    """Return the mismatches at x and their Jacobian with the steps h, from a single evaluation.

    `copies` evaluates one more copy of all the points than there are unknowns, laid end to end.
    """
    unknowns, count = x.shape
    probes = x[:, None] + np.eye(unknowns, unknowns + 1, 1)[:, :, None] * h[:, None]
    values = copies(probes.reshape(unknowns, -1)).reshape(unknowns, unknowns + 1, count)
    return values[:, 0], (values[:, 1:] - values[:, :1]) / h


def linear_solution(matrix: Array, right: Array) -> Array:
    """Solve linear systems, stacked along the last axis. A singular one gives no finite answer, and no error."""
    if len(right) == 3:  # Cramer's rule is several times quicker than a call to LAPACK for each point
        a, b, c, d = matrix.reshape(9, -1).take(_MINORS, axis=0)
        cofactors = a * b - c * d
        return np.asarray((cofactors * right[:, None]).sum(axis=0) / (cofactors[0] * matrix[0]).sum(axis=0))
    stacked, solution = np.moveaxis(matrix, -1, 0), np.full_like(right, np.nan)
    regular = np.abs(np.linalg.det(stacked)) > 0
    solution[:, regular] = np.linalg.solve(stacked[regular], right.T[regular, :, None])[..., 0].T
    return solution
