"""Certified solutions on one data set: choose a route, start warm if possible, and fall back if the check fails."""

from dataclasses import dataclass, replace

import numpy as np

from qrcoverage._base._arguments import Array
from qrcoverage._base._refusals import warn
from qrcoverage.model import ConvergenceError, RedundantColumnsWarning
from ._active_set._basis import Stalled, Unbounded
from ._certificate import TOLERANCE, Certificate, certify
from ._direct import Direct, Effort
from ._multipliers import Multipliers
from ._task import Data, Route, Solution, Task, is_penalised, refuse_undetermined
from ._wide import Rotated, WorkingSet

_COLD_ATTEMPTS = tuple((effort, None) for effort in Effort)
_MOST_CAREFUL_COLUMNS = 1000  # with more, a walk on all the columns at once would take minutes
_RIDGE_RANGE = 100  # a route scales its columns for one ridge strength, and suits others within this factor

# How far past t the walk goes: above the rounding error of a sum of n duals, and short of the next real kink.
_BEYOND, _BEYOND_PER_ROW = 1e-8, 1e-12


@dataclass(slots=True)
class Certified:
    """A solution that has passed the check, with the route that can start from it."""

    task: Task
    solution: Solution
    certificate: Certificate
    route: Route
    effort: Effort


def solve(data: Data, task: Task, start: Certified | None = None, afresh: bool = False) -> Certified:
    """Solve `task`, and return only what the certificate accepts.

    Args:
        data: The rows.
        task: What to minimise.
        start: An earlier result on the same data. It saves work, and is left unchanged.
        afresh: Whether to take only the coordinates from `start`, since its solution is too far away to help.

    Raises:
        NoSolutionError: If the rows and the penalty leave the fit undetermined.
        ConvergenceError: If no level of effort gives a certified answer.
        Unbounded: If a tilt leaves the objective without a minimum.
    """
    attempts: list[tuple[Effort, Certified | None]] = list(_COLD_ATTEMPTS)
    if start is not None and _same_kind(start.task, task):
        attempts.insert(0, (start.effort, start))
    else:
        refuse_undetermined(data, task)

    failure = ""
    # Overflow on the way is no fault in itself: it ends in a failed certificate, and in the next attempt.
    with np.errstate(all="ignore"):
        for effort, earlier in attempts:
            route = earlier.route if earlier else _route(data, task, effort)
            state = earlier.solution.state if earlier and not afresh else None
            try:
                solution = _constant(data, task) or route.solve(task, state)
            except Stalled as error:
                failure = str(error)
                continue
            certificate = certify(data, task, solution)
            if not certificate.holds() and isinstance(route, Direct) and solution.state is not None:
                solution = route.polished(task, solution)
                certificate = certify(data, task, solution)
            if certificate.holds():
                return Certified(task, solution, certificate, route, effort)
            failure = (
                f"the gap is {certificate.gap:.1e} and the residuals are {certificate.primal_residual:.1e} and "
                f"{certificate.dual_residual:.1e}, where {TOLERANCE:g} is allowed"
            )
    raise ConvergenceError(
        f"The fit could not be certified: {failure}",
        remedies=["look for nearly collinear columns, and for entries, weights or penalties of wildly different sizes"],
    )


def redundant_columns(result: Certified) -> tuple[int, ...]:
    """Return the columns that an unpenalised fit left out as combinations of others."""
    if is_penalised(result.task) or not isinstance(result.route, Direct):
        return ()
    redundancy = result.route.coordinates.redundancy
    return tuple(redundancy.columns.tolist()) if redundancy else ()


def warn_redundant(columns: tuple[int, ...], names: tuple[object, ...] | None) -> None:
    """Name the redundant columns in one warning, if there are any."""
    if columns:
        labels = ", ".join(repr(names[j]) if names else str(j) for j in columns)
        warn(
            f"X has redundant columns: {labels}. Each is a linear combination of other columns and any fitted "
            "intercept, and gets the coefficient 0. The fitted values are not affected",
            RedundantColumnsWarning,
        )


def _constant(data: Data, task: Task) -> Solution | None:
    """Return the solution for a constant y. Every row then ties, and a walk would search long for duals that are 0."""
    y = data.y
    if y[0] != y[-1] or (y != y[0]).any():
        return None
    if task.intercept not in (None, y[0]) or task.custom or task.tilt is not None or task.fixed:
        return None
    every_row = np.ones(y.size, dtype=bool)
    return Solution(float(y[0]), np.zeros(data.X.shape[1]), np.zeros(y.size), every_row, every_row, 0, None)


def _route(data: Data, task: Task, effort: Effort) -> Route:
    n, d = data.X.shape
    if task.custom is not None:
        return Multipliers(data, task, task.custom, effort)
    # The last resort mixes and drops no columns, unless there are so many that it would take minutes.
    if effort is not Effort.CAREFUL or d > _MOST_CAREFUL_COLUMNS:
        if task.l1 and d > 2 * n:
            return WorkingSet(data, task, effort)
        if not task.l1 and task.q and d - len(task.unpenalised) > n:
            return Rotated(data, task, effort)
    return Direct(data, task, effort)


def _same_kind(first: Task, second: Task) -> bool:
    """Return whether a route that was built for one task suits the other."""
    return (
        first.custom is second.custom
        and not first.fixed
        and (first.intercept is None) == (second.intercept is None)
        and first.unpenalised == second.unpenalised
        and bool(first.l1) == bool(second.l1)
        and bool(first.q / _RIDGE_RANGE <= second.q <= first.q * _RIDGE_RANGE)
    )


def dual_cutoff(data: Data, base: Certified, x: Array, t: float) -> float:
    """Return sup{y: η_{n+1} ≤ t}, where η_{n+1} is the dual of a new row (x, y) in the fit that includes it.

    The cutoff is the prediction at x of the fit whose objective is tilted by −t·(1, x)·(β0, β), and is infinite if
    that has no minimum. Where several fits tie, the supremum belongs to the highest, so the walk first goes a little
    past t and then comes back. At t = τ it comes from below instead, which gives the limit t ↑ τ.

    Args:
        data: The training rows.
        base: Their untilted fit, where the walk starts.
        x: The features of the new row.
        t: The threshold, from τ − 1 to τ.
    """
    row, tau = np.append(1.0, x), base.task.tau
    beyond = max(_BEYOND, _BEYOND_PER_ROW * data.y.size) * (1 if t < tau else -1)
    result = base
    for threshold in (t + beyond, t):
        try:
            result = solve(data, replace(base.task, tilt=threshold * row), result)
        except Unbounded:
            return np.inf if threshold > 0 else -np.inf
    return result.solution.beta0 + float(x @ result.solution.beta)
