"""Solve the equations: Newton's method first, and nested bracketing for the points where it stalls."""

from collections.abc import Callable
from functools import partial

import numpy as np

from qrcoverage._base import Array, Index, Mask
from qrcoverage.asymptotics._numerics import Root, increasing_root, newton
from qrcoverage.asymptotics._saddle._classical_guess import classical_guess
from qrcoverage.asymptotics._saddle._equations import DIFFERENCE, Equations

_ROUGH, _FINE = 1e-5, 1e-12  # brackets that are close enough for Newton's method, and ones that need no more of it
_NEAR = 1e-9  # how closely a sign change must pin down log M_u, and the other equations must hold beside it
_CLIFF = 0.1 / DIFFERENCE  # past this slope the difference quotient is too coarse for a last Newton step to help
# By unknown: an inner root must be finer than the search that calls it, and β0, not a logarithm, has furthest to go.
_FINER, _DOUBLINGS = (1e-4, 1.0, 1e-2), (60, 10, 10)


def solve_equations(equations: Equations, guess: Array | None = None) -> tuple[Array, Array, Mask]:
    """Return the unknowns at every point, the steepness of each equation there, and whether the point converged.

    A point has converged only if Newton's rule, or else a sign change within 1e-9, says so.
    """
    with np.errstate(all="ignore"):
        root = newton(equations, classical_guess(equations) if guess is None else guess)

        def retry(method: Callable[[Equations, Index], Root]) -> None:
            if not root.converged.all():
                failed = np.flatnonzero(~root.converged)
                for whole, part in zip(root, method(equations.take(failed), failed), strict=True):
                    whole[..., failed] = part

        bracketed = np.empty_like(root.x)

        def from_brackets(tolerance: float, hard: Equations, points: Index) -> Root:
            bracketed[:, points] = _nested(hard, tolerance)
            return newton(hard, bracketed[:, points])

        if guess is not None:
            retry(lambda hard, _: newton(hard, classical_guess(hard)))
        retry(partial(from_brackets, _ROUGH))
        retry(partial(from_brackets, _FINE))
        retry(lambda hard, points: _across_cliff(hard, bracketed[:, points]))
        return root.x + np.where(root.steepness[1] > _CLIFF, 0, root.last_step), root.steepness, root.converged


def _across_cliff(equations: Equations, x: Array) -> Root:
    """Accept x where the equation for M_u changes sign within 1e-9 of it, and the other two hold.

    With a strong L1 and an intercept fixed far outside a bounded noise, that equation falls off a cliff with a slope
    of 1e12, which no difference quotient can follow.
    """
    below, above = (equations(x + np.array([[0], [shift], [0]])) for shift in (-_NEAR, _NEAR))
    others_hold = (np.abs(equations(x)[[0, 2]]) < _NEAR).all(axis=0)
    steepness = np.maximum((above - below) / (2 * _NEAR), 1)
    return Root(x, np.zeros_like(x), steepness, (below[1] < 0) & (above[1] > 0) & others_hold)


def _nested(equations: Equations, tolerance: float) -> Array:
    """Solve for M_u, with κ solved for at each trial M_u, and β0 at each trial κ.

    Newton's method stalls on plateaus, where M_u is far from every scale of the problem and the mismatch no longer
    depends on it. The sign of each mismatch still points the way, and bracketing needs no more than that.
    """
    x = classical_guess(equations)

    def settle(unknown: int, points: Index) -> None:
        def mismatch(value: Array, i: Index) -> Array:
            at = points[i]
            if unknown == 1:
                x[2, at] += np.minimum(value - x[1, at], 0)
            x[unknown, at] = value
            if unknown == 0:
                return equations.take(at).imbalance(x[:, at])
            if unknown == 1:
                settle(2, at)
            elif equations.is_fitted:
                settle(0, at)
            values: Array = equations.take(at)(x[:, at])[unknown]
            return values

        root = increasing_root(mismatch, x[unknown, points], 0.5, tolerance * _FINER[unknown], _DOUBLINGS[unknown])
        if unknown:
            mismatch(root, np.arange(points.size))
        else:
            x[0, points] = root

    settle(1, np.arange(equations.size))
    return x
