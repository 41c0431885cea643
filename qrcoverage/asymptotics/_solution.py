"""From the solved unknowns to everything that a prediction reports."""

from typing import NamedTuple

import numpy as np

from qrcoverage.asymptotics._equations import LOG_FLOOR, Equations
from qrcoverage.asymptotics._loss_side import Residual, fitted_loss
from qrcoverage.asymptotics._roots import Index
from qrcoverage.asymptotics._setting import Setting
from qrcoverage.asymptotics._solve import solve
from qrcoverage.model._checks import Array
from qrcoverage.model._errors import ConvergenceError
from qrcoverage.model._law import blocks

_RESIDUAL_TOLERANCE = 1e-8


class Solution(NamedTuple):
    """Flat arrays that are NaN at every point that did not converge. β0 = anchor + offset."""

    anchor: Array
    offset: Array
    log_M_u: Array
    log_kappa: Array
    log_c: Array
    M_eta: Array
    mean_eta: Array
    atom_lower: Array
    atom_upper: Array
    coverage: Array
    residual: Array


def solution(
    setting: Setting, *, strict: bool, equations: Equations | None = None, near: Solution | None = None
) -> Solution:
    """Solve every point of `setting`, or its variant `equations`. If `strict`, a failure raises.

    `near` holds solutions of nearby problems to start from.
    """
    if strict:
        setting.refuse_interpolation()
    table = np.full((len(Solution._fields), setting.gamma.size), np.nan)
    solvable = np.flatnonzero(~setting.interpolates)
    if solvable.size:
        equations = (setting.equations() if equations is None else equations).take(solvable)
        x, steepness, converged = solve(equations, None if near is None else _unknowns(equations, near, solvable))
        for part in equations.blocks():
            good = part.start + np.flatnonzero(converged[part])
            if good.size:
                table[:, solvable[good]] = _read_off(equations.take(good), x[:, good], steepness[:, good])
    failed = ~(table[-1] <= _RESIDUAL_TOLERANCE)
    table[:, failed] = np.nan
    if strict and failed.any():
        raise ConvergenceError(
            f"the program did not converge at {failed.sum()} of {failed.size} points, first at "
            f"{setting.describe(int(np.argmax(failed)))}; check that the arguments are in the documented range, and "
            "that a penalty of your own bounds the fit and has an accurate prox, or pass "
            "on_error='nan' to keep the other points"
        )
    return Solution(*table)


def _unknowns(equations: Equations, solved: Solution, i: Index) -> Array:
    logs = np.maximum([solved.log_M_u[i], solved.log_kappa[i]], np.log(equations.spread) + LOG_FLOOR)
    offset = (solved.anchor[i] - equations.anchor + solved.offset[i]) * equations.is_fitted
    return np.vstack([offset / np.hypot(np.exp(logs[0]), equations.spread), logs])


def _read_off(equations: Equations, x: Array, steepness: Array) -> Solution:
    with np.errstate(all="ignore"):
        state = equations.state(x)
        z, dual = state.residual, state.dual
        log_M_u, log_kappa = np.where(equations.is_on_floor(x), state.response, x[1:])
        coverage, _ = equations.noise.blurred(z.anchor, z.offset, z.M_u)
        residual = np.abs(equations.mismatch(x, state) / steepness).max(axis=0)
    mean_eta = dual.mean
    if equations.is_fitted:
        # Both hold by the equations; setting them drops the rounding.
        mean_eta = np.zeros_like(mean_eta)
        coverage = np.where(equations.is_on_floor(x)[1], equations.tau, coverage)
    return Solution(
        z.anchor, z.offset, log_M_u, log_kappa, state.log_c, dual.M_eta, mean_eta,
        dual.atom_lower, dual.atom_upper, coverage, residual,
    )  # fmt: skip


def value_and_nonzero_share(setting: Setting, solved: Solution) -> Array:
    """Return the value of the program, E ℓ_τ(Z − κη) + γ·E r(θ), stacked on P(θ ≠ 0)."""
    table = np.full((2, setting.gamma.size), np.nan)
    known = np.flatnonzero(np.isfinite(solved.residual))
    for part in blocks(known.size, max(setting.noise.size, setting.penalty.size, 8)):
        i = known[part]
        gamma = setting.gamma[i]
        with np.errstate(all="ignore"):
            M_u, kappa = np.exp(np.maximum(solved.log_M_u[i], -200)), np.exp(solved.log_kappa[i])
            loss = fitted_loss(setting.noise, Residual(solved.anchor[i], solved.offset[i], M_u, kappa, setting.tau[i]))
            xi = solved.M_eta[i] / np.sqrt(np.where(gamma > 0, gamma, 1))
            paid, nonzero = setting.penalty.take(i).summary(solved.log_c[i], xi)
            table[:, i] = loss + np.where(gamma > 0, gamma * paid, 0), np.where(gamma > 0, nonzero, 1)
    return table
