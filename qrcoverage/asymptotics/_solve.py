"""Solve the equations: Newton's method first, and nested bracketing for the points where it stalls."""

from collections.abc import Callable

import numpy as np

from qrcoverage.asymptotics._equations import Equations
from qrcoverage.asymptotics._newton import Outcome, newton
from qrcoverage.asymptotics._roots import Index, increasing_root
from qrcoverage.asymptotics._start import starting_point
from qrcoverage.model._checks import Array


def solve(equations: Equations, guess: Array | None = None) -> Outcome:
    """Solve every point. A point is converged only if Newton's rule, or else a sign change within 1e-9, says so."""
    routes: list[Callable[[Equations], Outcome]] = [
        lambda hard: newton(hard, starting_point(hard)),
        lambda hard: newton(hard, _nested(hard, 1e-5)),
        lambda hard: newton(hard, _nested(hard, 1e-12)),
        lambda hard: _across_cliff(hard, _nested(hard, 1e-12)),
    ]
    with np.errstate(all="ignore"):
        outcome = routes.pop(0)(equations) if guess is None else newton(equations, guess)
        for route in routes:
            failed = np.flatnonzero(~outcome.converged)
            if not failed.size:
                break
            for whole, part in zip(outcome, route(equations.take(failed)), strict=True):
                whole[..., failed] = part
    return outcome


def _across_cliff(equations: Equations, x: Array) -> Outcome:
    """Accept x where the equation for M_u changes sign within 1e-9 of it, and the other two hold.

    With a strong L1 and an intercept fixed far outside a bounded noise, that equation falls off a cliff with a slope
    of 1e12, which no difference quotient can follow.
    """
    below, above = (equations(x + np.array([[0], [shift], [0]])) for shift in (-1e-9, 1e-9))
    others_hold = (np.abs(equations(x)[[0, 2]]) < 1e-9).all(axis=0)
    return Outcome(x, np.maximum((above - below) / 2e-9, 1), (below[1] < 0) & (above[1] > 0) & others_hold)


def _nested(equations: Equations, tolerance: float) -> Array:
    """Solve for M_u, with κ solved for at each trial M_u, and β0 at each trial κ.

    Newton's method stalls on plateaus, where M_u is far from every scale of the problem and the mismatch no longer
    depends on it. The sign of each mismatch still points the way, and bracketing needs no more than that.
    """
    x = starting_point(equations)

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

        finer = {1: 1.0, 2: 1e-2, 0: 1e-4}[unknown]
        root = increasing_root(mismatch, x[unknown, points], 0.5, tolerance * finer, 60 if unknown == 0 else 10)
        if unknown:
            mismatch(root, np.arange(points.size))
        else:
            x[0, points] = root

    settle(1, np.arange(equations.size))
    return x
