"""When a fit is determined by its rows and its penalty."""

from collections.abc import Iterable

import numpy as np

from qrcoverage._base import Remedy
from qrcoverage.model._errors import NoSolutionError
from qrcoverage.model._penalties import L2, Penalty

_ENDLESS_STEP = 1e30  # with it the prox goes to a minimum of r
_LOG_REACH, _BISECTIONS = 40, 56  # a flat part that is about e^40 long has no end; the search finds an end to rounding
_LEAST_WIDTH = 1e-6  # r rounds to its minimum within about √ε of it, so a flat part must be wider to be real


def is_determined(n: int, d: int) -> bool:
    """Tell whether n rows pin down an unpenalised fit to d columns in general position."""
    return d < n


def flat_part(penalty: Penalty) -> tuple[float, float] | None:
    """Return the ends of the interval on which the penalty is least, or None if that is a single point."""
    with np.errstate(all="ignore"):
        centre = np.asarray(penalty.prox(np.zeros(2), np.full(2, _ENDLESS_STEP)))
        least, direction = penalty.value(centre), np.array([-1.0, 1.0])
        log_reach = np.zeros(2)
        for half in _LOG_REACH / 2 * 0.5 ** np.arange(_BISECTIONS):
            log_reach += np.where(penalty.value(centre + direction * np.exp(log_reach)) <= least, half, -half)
    lower, upper = centre + direction * np.where(log_reach > _LOG_REACH - 1, np.inf, np.exp(log_reach))
    return (lower, upper) if upper - lower > _LEAST_WIDTH else None


def flat_interpolation(where: str) -> NoSolutionError:
    """Return the error for a penalty whose flat part holds many fits that pass through every row."""
    return NoSolutionError(
        f"at {where} the fit passes through every row within the flat part of the penalty, and is not unique",
        remedies=["add a ridge term to the penalty", "use fewer features"],
    )


ADD_A_PENALTY = Remedy("add a penalty, such as {}", "penalty", L2(0.1))
_DETERMINE = (ADD_A_PENALTY._replace(template="pass a penalty, such as {}"), "use fewer features")


def undetermined(n: int, d: int, remedies: Iterable[Remedy | str] = _DETERMINE) -> NoSolutionError:
    """Return the error for an unpenalised fit that is not determined."""
    # scikit-learn's checks look for the words "1 sample" when there is a single row.
    return NoSolutionError(
        f"there are d = {d} features for n = {n} samples, so a fit needs a penalty: without one it passes through "
        "every row and is not determined",
        remedies=remedies,
    )
