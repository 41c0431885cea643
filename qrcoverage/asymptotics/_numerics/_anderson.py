"""Anderson's acceleration of a fixed-point iteration in many unknowns."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from qrcoverage._base import TINY, Array

_Found = TypeVar("_Found")

_MEMORY = 12  # earlier steps that are combined; more gain nothing on the few slow modes that these maps have
_REGULARISATION = 1e-10  # keeps the least squares stable once the steps are nearly parallel
_SETBACK = 2.0  # a combined step that multiplies the residual by more than this is taken back
# (fraction of the plain step, steps remembered, iterations) for each attempt. Far from the root a strongly curved map
# can mislead the acceleration for good, so the later ones do without it, and are slow but sure.
_ATTEMPTS = ((1.0, _MEMORY, 80), (0.5, 0, 2500), (0.15, 0, 2500))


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
