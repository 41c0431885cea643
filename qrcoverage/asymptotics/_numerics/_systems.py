"""Systems of equations: Newton's method for many small ones at once, and Anderson's acceleration for one large one.

For Newton's method, unknowns and mismatches have the shape (unknowns, points), and a Jacobian the shape (equations,
unknowns, points). Each point has its own trust radius. The caller chooses unknowns in which a step of 1 is large.
"""

from collections import deque
from collections.abc import Callable, Sequence
from functools import cache
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from qrcoverage._base._arguments import TINY, Array, Index, Mask

_STEP_TOLERANCE = 1e-8  # the step after one this short would be lost in rounding
# A longer step will do if it is this much shorter than the last one, which shows that convergence is quadratic. What
# it leaves is its length times the error of the Jacobian, or about 1e-13.
_CONTRACTION, _QUADRATIC_TOLERANCE = 1e-3, 2e-7
_MOST_MISMATCH = 1e-4  # a short step proves nothing on a cliff, so the equations must be near to holding too
_MAX_ITERATIONS = 25  # four is usual; a point that needs more is better served by bracketing
_FIRST_RADIUS = 2.0  # in a logarithm, a factor of 7: further than that a first guess is seldom off
_AT_RADIUS = 0.999  # a step that was cut to the radius has this fraction of its length, whatever the rounding
# The cofactor of entry (i, j) of a 3 × 3 matrix is a·b − c·d, where a to d stand at these places once it is flattened.
_ROWS, _COLUMNS = np.indices((3, 3))
_MINORS = np.array([3 * ((_ROWS + i) % 3) + (_COLUMNS + j) % 3 for i, j in ((1, 1), (2, 2), (1, 2), (2, 1))])

_Found = TypeVar("_Found")

# Anderson's acceleration of a fixed-point iteration.
_MEMORY = 12  # earlier steps that are combined; more gain nothing on the few slow modes that these maps have
_REGULARISATION = 1e-10  # keeps the least squares stable once the steps are nearly parallel
_SETBACK = 2.0  # a combined step that multiplies the residual by more than this is taken back
# (fraction of the plain step, steps remembered, iterations) for each attempt. Far from the root a strongly curved map
# can mislead the acceleration for good, so the later ones do without it, and are slow but sure.
_ATTEMPTS = ((1.0, _MEMORY, 80), (0.5, 0, 2500), (0.15, 0, 2500))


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
    """Iterate until a full Newton step is at most 1e-8 in every unknown, or leaves an error that is far smaller."""
    count = start.shape[1]
    root = Root(start.copy(), np.zeros(start.shape), np.ones(start.shape), np.zeros(count, dtype=bool))
    active, x, radius, previous = np.arange(count), start, np.full(count, _FIRST_RADIUS), np.zeros(start.shape)
    last = np.zeros(count)  # the length of the previous step
    for _ in range(_MAX_ITERATIONS):
        mismatch, jacobian = system.linearise(x)
        step = linear_solution(jacobian, -mismatch)
        length = np.abs(step).max(axis=0)

        # The radius halves when the steps bounce back and forth, and doubles while they keep pressing against it.
        bounced = ((step * previous).sum(axis=0) < 0) & (length > last / 2)
        radius = np.where(bounced, last / 2, np.where(last >= _AT_RADIUS * radius, 2 * radius, radius))
        is_short = length <= np.maximum(_STEP_TOLERANCE, np.minimum(_CONTRACTION * last, _QUADRATIC_TOLERANCE))
        previous, last = step * np.minimum(1, radius / length), np.minimum(length, radius)

        if np.count_nonzero(is_short | ~np.isfinite(length)):
            done = is_short & (np.abs(mismatch).max(axis=0) < _MOST_MISMATCH)
            for whole, part in zip(root, (x, step, np.maximum(np.abs(jacobian).max(axis=1), 1), done), strict=True):
                whole[..., active] = part
            going = np.flatnonzero(~done & np.isfinite(length))
            if not going.size:
                break
            active, x, radius, previous = active[going], x[:, going], radius[going], previous[:, going]
            last, system = last[going], system.take(going)
        x = x + previous
    return root


def forward_differences(copies: Callable[[Array], Array], x: Array, h: Array) -> tuple[Array, Array]:
    """Return the mismatches at x and their Jacobian with the steps h, from a single evaluation.

    `copies` evaluates one more copy of all the points than there are unknowns, laid end to end.
    """
    unknowns, count = x.shape
    probes = x[:, None] + _directions(unknowns) * h[:, None]
    values = copies(probes.reshape(unknowns, -1)).reshape(unknowns, unknowns + 1, count)
    return values[:, 0], (values[:, 1:] - values[:, :1]) / h


@cache
def _directions(unknowns: int) -> Array:
    return np.eye(unknowns, unknowns + 1, 1)[:, :, None]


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


class Step(NamedTuple, Generic[_Found]):
    """One evaluation of the map.

    Attributes:
        change: The map's value less its argument.
        residual: The same in units in which its Euclidean norm is what counts.
        found: Whatever else the evaluation produced.
    """

    change: Array
    residual: Array
    found: _Found


def anderson(
    f: Callable[[Array], Step[_Found]], start: Array, tolerance: float, longest: Callable[[Array], float]
) -> tuple[Array, _Found] | None:
    """Return a point at which the residual's norm is within `tolerance`, and what was found there; or else None.

    `longest(move)` measures a move, and one that measures more than 1 is shortened to that.
    """
    for damping, memory, iterations in _ATTEMPTS:
        x, history = start, deque[tuple[Array, Step[_Found]]](maxlen=memory + 1)
        for _ in range(iterations):
            step = f(x)
            size = np.linalg.norm(step.residual)
            if size <= tolerance:
                return x, step.found
            if len(history) > 1 and not size <= _SETBACK * np.linalg.norm(history[-1][1].residual):
                x, step = history[-1]
                history.clear()
            elif not np.isfinite(size):
                break
            history.append((x, step))
            move = _combined(history, damping) - x
            x = x + move / max(longest(move), 1)
    return None


def _combined(history: Sequence[tuple[Array, Step[_Found]]], damping: float) -> Array:
    """Return the mix of the damped steps so far whose mixed residual is least."""
    targets = np.array([x + damping * step.change for x, step in history])
    residuals = np.array([step.residual for _, step in history])
    differences = np.diff(residuals, axis=0)
    gram = differences @ differences.T
    gram += np.diag(_REGULARISATION * gram.diagonal() + TINY)
    point: Array = targets[-1] - np.linalg.solve(gram, differences @ residuals[-1]) @ np.diff(targets, axis=0)
    return point
