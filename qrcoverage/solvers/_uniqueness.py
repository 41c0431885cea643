"""Refuse a fit that can pass through every row in many ways at no cost."""

import math

import numpy as np

from qrcoverage.model._internal import flat_interpolation, flat_part, is_determined, undetermined
from qrcoverage.solvers._data import Data
from qrcoverage.solvers._task import Task, is_penalised

_MARGIN = 1e-6  # by which such a fit must clear the ends of the flat part: ten times the tolerance of HiGHS


def has_plain_fit(data: Data, has_intercept: bool = True) -> bool:
    """Tell whether the rows determine an unpenalised fit: d < n, or X with its intercept has a rank below n."""
    n, d = data.X.shape
    return is_determined(n, d) or data.rank(has_intercept) < n


def refuse_undetermined(data: Data, task: Task) -> None:
    """Raise unless the rows, or else the penalty, determine the fit."""
    n, d = data.X.shape
    if is_determined(n, d):
        return
    if not is_penalised(task) and not has_plain_fit(data, task.intercept is None):
        raise undetermined(n, d)
    flat = task.custom and flat_part(task.custom)
    if flat and not has_plain_fit(data, task.intercept is None) and _can_meet_every_row(data, task, *flat):
        raise flat_interpolation(f"n = {n} and d = {d}")


def _can_meet_every_row(data: Data, task: Task, lower: float, upper: float) -> bool:
    """Tell whether y = β0 + X·β has a solution with every penalised √d·β_j strictly between the ends."""
    from scipy.optimize import linprog

    A, y = data.X / math.sqrt(data.X.shape[1]), data.y - (task.intercept or 0.0)
    if task.intercept is None:
        A, y = A[1:] - A[0], y[1:] - y[0]
    unit = min(upper - lower, data.y_spread / (float(np.abs(A).max(initial=0.0)) or 1.0))
    inside = lower / unit + _MARGIN, upper / unit - _MARGIN
    bounds = [inside if penalised else (None, None) for penalised in task.penalised(A.shape[1])]
    A, y = A * (unit / data.y_spread), y / data.y_spread
    return bool(linprog(np.zeros(A.shape[1]), A_eq=A, b_eq=y, bounds=bounds).success)
