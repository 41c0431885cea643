"""The saddle point of the program, and from it everything that a prediction reports.

β0 and M_u are the limits of Theorem B.1, M_η is that of Proposition B.5, and the coverage that of Corollary 4.1.
Newton's method comes first, from a classical guess, and nested bracketing takes the points where it stalls.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qrcoverage._base._arguments import Array, Index, Mask
from qrcoverage._base._refusals import Remedy
from qrcoverage._base._roots import increasing_root
from qrcoverage._base._running import blocks
from qrcoverage.asymptotics._numerics._normal import upper_tail
from qrcoverage.asymptotics._numerics._systems import Root, newton
from qrcoverage.model._errors import KEEP_OTHER_POINTS, ConvergenceError
from ._equations import DIFFERENCE, LOG_FLOOR, Equations
from ._loss_side import ResidualLaw, fitted_loss
from ._setting import Setting

_MOST_MISMATCH = 1e-8  # relative to its slope, in any equation, at a point that is reported as converged
LEAST_LOG_SCALE = -200.0  # a length below e^this is 0 for every purpose, and its square still does not underflow
CHECK_THE_PROX = Remedy("check that a penalty of your own bounds the fit and has an accurate prox", "Penalty")

_ROUGH, _FINE = 1e-5, 1e-12  # brackets that are close enough for Newton's method, and ones that need no more of it
_NEAR = 1e-9  # how closely a sign change must pin down log M_u, and the other equations must hold beside it
_CLIFF = 0.1 / DIFFERENCE  # past this slope the difference quotient is too coarse for a last Newton step to help
# By unknown: an inner root must be finer than the search that calls it, and β0, not a logarithm, has furthest to go.
_FINER, _DOUBLINGS = (1e-4, 1.0, 1e-2), (60, 10, 10)

_LEAST_FRACTION = 1e-16  # keeps the normal quantile of p finite at γ = 0


class SaddlePoint(NamedTuple):
    """Flat arrays that are NaN at every point that did not converge. β0 = anchor + offset, and ω = p/(γκ)."""

    anchor: Array
    offset: Array
    log_M_u: Array
    log_kappa: Array
    log_omega: Array
    M_eta: Array
    mean_eta: Array
    atom_lower: Array
    atom_upper: Array
    coverage: Array
    mismatch: Array

    def take(self, index: Index) -> "SaddlePoint":
        """Return the given points."""
        return SaddlePoint(*np.array(self)[:, index])


class Solved(NamedTuple):
    """A grid of problems together with their saddle points."""

    setting: Setting
    solution: SaddlePoint

    def take(self, index: Index) -> "Solved":
        """Return the given points."""
        return Solved(self.setting.take(index), self.solution.take(index))


def saddle_point(
    setting: Setting, *, strict: bool, equations: Equations | None = None, near: SaddlePoint | None = None
) -> SaddlePoint:
    """Solve every point of `setting`, or its variant `equations`. If `strict`, a failure raises.

    `near` holds solutions of nearby problems to start from.
    """
    if strict:
        setting.refuse_unsolvable()
    table = np.full((len(SaddlePoint._fields), setting.gamma.size), np.nan)
    solvable = np.flatnonzero(setting.is_solvable)
    if solvable.size:
        equations = (setting.equations() if equations is None else equations).take(solvable)
        x, steepness, converged = solve_equations(
            equations, None if near is None else unknowns_at(equations, near, solvable)
        )
        for part in equations.blocks:
            good = part.start + np.flatnonzero(converged[part])
            if good.size:
                table[:, solvable[good]] = _read_off(equations.take(good), x[:, good], steepness[:, good])
    failed = ~(table[-1] <= _MOST_MISMATCH)
    table[:, failed] = np.nan
    if strict and failed.any():
        raise ConvergenceError(
            f"the program did not converge at {failed.sum()} of {failed.size} points, first at "
            f"{setting.describe(int(np.argmax(failed)))}",
            remedies=["check that the arguments are in the documented range", CHECK_THE_PROX, KEEP_OTHER_POINTS],
        )
    return SaddlePoint(*table)


def unknowns_at(equations: Equations, solved: SaddlePoint, i: Index) -> Array:
    """Return the points i of a solution as unknowns of these equations."""
    logs = np.maximum([solved.log_M_u[i], solved.log_kappa[i]], np.log(equations.spread) + LOG_FLOOR)
    offset = (solved.anchor[i] - equations.anchor + solved.offset[i]) * equations.is_fitted
    return np.vstack([offset / np.hypot(np.exp(logs[0]), equations.spread), logs])


def _read_off(equations: Equations, x: Array, steepness: Array) -> SaddlePoint:
    with np.errstate(all="ignore"):
        state = equations.state(x)
        z, dual, on_floor = state.z, state.dual, equations.is_on_floor(x)
        log_M_u, log_kappa = np.where(on_floor, state.response, x[1:])
        coverage, _ = equations.noise.blurred(z.anchor, z.offset, z.M_u)
        mismatch = np.abs(equations.mismatch(x, state) / steepness).max(axis=0)
    mean_eta = dual.mean
    if equations.is_fitted:
        # Both hold by the equations; setting them drops the rounding.
        mean_eta = np.zeros_like(mean_eta)
        coverage = np.where(on_floor[1], equations.tau, coverage)
    return SaddlePoint(
        z.anchor, z.offset, log_M_u, log_kappa, state.log_omega, dual.M_eta, mean_eta,
        dual.atom_lower, dual.atom_upper, coverage, mismatch,
    )  # fmt: skip


def floored_scales(setting: Setting, solved: SaddlePoint) -> tuple[Array, Array, Array]:
    """Return M_u and κ as the equations hold them, above their floor, and the spread of the noise that sets it."""
    spread = setting.model.noise.quantile_and_spread(setting.tau)[1]
    M_u, kappa = np.exp(np.maximum([solved.log_M_u, solved.log_kappa], np.log(spread) + LOG_FLOOR))
    return M_u, kappa, spread


def converged_blocks(setting: Setting, solved: SaddlePoint) -> list[Index]:
    """Split the points that have an answer into runs that can be evaluated at once."""
    known = np.flatnonzero(np.isfinite(solved.mismatch))
    return [known[part] for part in blocks(known.size, max(setting.model.noise.size, setting.penalty_side.size))]


def value_and_nonzero_share(setting: Setting, solved: SaddlePoint) -> Array:
    """Return the value of the program, E ℓ_τ(Z − κη) + γ·E r(θ), stacked on P(θ ≠ 0)."""
    table = np.full((2, setting.gamma.size), np.nan)
    known = np.flatnonzero(np.isfinite(solved.mismatch))
    for i in (known[part] for part in blocks(known.size, setting.penalty_side.size)):
        gamma = setting.gamma[i]
        with np.errstate(all="ignore"):
            M_u, kappa = np.exp(np.maximum(solved.log_M_u[i], LEAST_LOG_SCALE)), np.exp(solved.log_kappa[i])
            loss = fitted_loss(
                setting.model.noise, ResidualLaw(solved.anchor[i], solved.offset[i], M_u, kappa, setting.tau[i])
            )
            xi = solved.M_eta[i] / np.sqrt(np.where(gamma > 0, gamma, 1))
            penalty_value, nonzero = setting.penalty_side.take(i).summary(solved.log_omega[i], xi)
            table[:, i] = loss + np.where(gamma > 0, gamma * penalty_value, 0), np.where(gamma > 0, nonzero, 1)
    return table


def solve_equations(equations: Equations, guess: Array | None = None) -> tuple[Array, Array, Mask]:
    """Return the unknowns at every point, the steepness of each equation there, and whether the point converged.

    A point has converged only if Newton's rule, or else a sign change within 1e-9, says so.
    """
    with np.errstate(all="ignore"):
        root = newton(equations, _classical_guess(equations) if guess is None else guess)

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
            retry(lambda hard, _: newton(hard, _classical_guess(hard)))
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
    x = _classical_guess(equations)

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


def _classical_guess(equations: Equations) -> Array:
    """Guess x from the classical formulas, at the level that a fraction p of interpolated rows leaves covered."""
    gamma, tau, spread = equations.gamma, equations.tau, equations.spread
    p = np.where(equations.penalty.is_absent, gamma, gamma / (1 + 2 * gamma))
    level = tau - (tau - 0.5) * p
    quantile, spread_at_level = equations.noise.quantile_and_spread(level)
    M_u = spread_at_level * np.sqrt(p / (1 - p) / (level * (1 - level)))
    if equations.is_fitted:
        offset = quantile - equations.anchor
        # Once p exceeds the smaller of τ and 1 − τ, one end of the window is out of reach and η is a one-sided ramp.
        _, excess, excess_variance = upper_tail(-ndtri(np.maximum(p, _LEAST_FRACTION)))
        ramp = np.minimum(tau, 1 - tau) * np.sqrt(
            (excess_variance / excess**2 + 1 - p) / np.maximum(p, _LEAST_FRACTION)
        )
        rms_eta = np.minimum(np.sqrt(tau * (1 - tau)), ramp)
    else:
        distance = equations.anchor - quantile
        M_u = np.hypot(M_u, distance / ndtri(1 - np.maximum(p, _LEAST_FRACTION) / 4))
        offset = np.zeros_like(distance)
        rms_eta = np.where(distance > 0, 1 - tau, tau)
        rms_eta = np.where(np.abs(distance) > spread, rms_eta, np.sqrt(rms_eta * np.sqrt(tau * (1 - tau))))
    logs = np.maximum(np.log([M_u, np.sqrt(p) * M_u / rms_eta]), np.log(spread) + LOG_FLOOR)
    return np.vstack([offset / np.hypot(M_u, spread), logs])
