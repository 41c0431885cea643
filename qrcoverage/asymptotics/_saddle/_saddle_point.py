"""The saddle point of the program, and from it everything that a prediction reports.

β0 and M_u are the limits of Theorem B.1, M_η is that of Proposition B.5, and the coverage that of Corollary 4.1.
"""

from typing import NamedTuple

import numpy as np

from qrcoverage._base import Array, Index, Remedy, blocks
from qrcoverage.asymptotics._saddle._equations import LOG_FLOOR, Equations, point_blocks, quantile_and_spread
from qrcoverage.asymptotics._saddle._loss_side import ResidualLaw, fitted_loss
from qrcoverage.asymptotics._saddle._newton_then_bracketing import solve_equations
from qrcoverage.asymptotics._saddle._setting import Setting
from qrcoverage.model import ConvergenceError
from qrcoverage.model._internal import KEEP_OTHER_POINTS

_MOST_MISMATCH = 1e-8  # relative to its slope, in any equation, at a point that is reported as converged
LEAST_LOG_SCALE = -200.0  # a length below e^this is 0 for every purpose, and its square still does not underflow
CHECK_THE_PROX = Remedy("check that a penalty of your own bounds the fit and has an accurate prox", "Penalty")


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
    spread = quantile_and_spread(setting.noise, setting.tau)[1]
    M_u, kappa = np.exp(np.maximum([solved.log_M_u, solved.log_kappa], np.log(spread) + LOG_FLOOR))
    return M_u, kappa, spread


def converged_blocks(setting: Setting, solved: SaddlePoint) -> list[Index]:
    """Split the points that have an answer into runs that can be evaluated at once."""
    known = np.flatnonzero(np.isfinite(solved.mismatch))
    return [known[part] for part in point_blocks(known.size, setting.noise, setting.penalty)]


def value_and_nonzero_share(setting: Setting, solved: SaddlePoint) -> Array:
    """Return the value of the program, E ℓ_τ(Z − κη) + γ·E r(θ), stacked on P(θ ≠ 0)."""
    table = np.full((2, setting.gamma.size), np.nan)
    known = np.flatnonzero(np.isfinite(solved.mismatch))
    for i in (known[part] for part in blocks(known.size, setting.penalty.size)):
        gamma = setting.gamma[i]
        with np.errstate(all="ignore"):
            M_u, kappa = np.exp(np.maximum(solved.log_M_u[i], LEAST_LOG_SCALE)), np.exp(solved.log_kappa[i])
            loss = fitted_loss(
                setting.noise, ResidualLaw(solved.anchor[i], solved.offset[i], M_u, kappa, setting.tau[i])
            )
            xi = solved.M_eta[i] / np.sqrt(np.where(gamma > 0, gamma, 1))
            penalty_value, nonzero = setting.penalty.take(i).summary(solved.log_omega[i], xi)
            table[:, i] = loss + np.where(gamma > 0, gamma * penalty_value, 0), np.where(gamma > 0, nonzero, 1)
    return table
