"""The penalties that a tuned estimator tries, and the data as it tries them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qrcoverage._base import Array, InvalidTypeError, InvalidValueError, Remedy, brief, centred_columns, choice
from qrcoverage.estimators._tuning._balance import Balance
from qrcoverage.model import L2, Penalty
from qrcoverage.model._internal import is_absent, undetermined
from qrcoverage.solvers._internal import Data, has_plain_fit

Penalties = str | Sequence[Penalty | None]

# The paper's grid of per-sample ridge strengths, for standardised data. It then widens in steps that are about as far
# apart as its own first ones, up to a strength of 5,000, at which the fit is a constant.
_ALPHAS = np.linspace(0.0, 0.1, 21)
_GROWTH = 1.4
_WIDENINGS = 32
_LARGE = 1_000_000  # entries of X, at which a search takes seconds
_NORMAL_IQR = 1.349  # the interquartile range of a standard normal


@dataclass(frozen=True)
class Grid:
    """The rows (X − centre)/scale with their y, and the penalties to try on them.

    Attributes:
        penalties: Those that are always tried.
        reserve: Stronger ones, to be tried in turn for as long as they may help.
        balance: The groups that each get a level of their own, if any.
    """

    data: Data
    centre: Array
    scale: Array
    y_scale: float
    penalties: list[Penalty | None]
    reserve: list[Penalty]
    balance: Balance | None = None

    @property
    def is_large(self) -> bool:
        """Whether a search takes seconds, and so is worth threads and short cuts."""
        return self.data.X.size >= _LARGE

    @cached_property
    def column_sums(self) -> Array:
        """The weighted sums of |X| down its columns."""
        return np.asarray(self.data.weights @ np.abs(self.data.X))


def make_grid(data: Data, penalties: Penalties, centred: bool | None) -> Grid:
    """Prepare a search. "auto" scales the columns; a list is used on them as given.

    Args:
        data: The rows as the user gave them.
        penalties: The argument of the estimator.
        centred: Whether to centre the columns. None does so for "auto" only.
    """
    X, (n, d) = data.X, data.X.shape
    is_auto, y_scale = isinstance(penalties, str), _interquartile_scale(data)
    deviations, mean, sd, varies = centred_columns(X, data.weights)
    centre, scale = np.zeros(d), np.ones(d)
    if is_auto if centred is None else centred:
        centre, X = mean, deviations
    if isinstance(penalties, str):
        choice("penalties, if not a list,", penalties, ("auto",))
        scale = np.where(varies, sd, np.where(mean == 0, 1.0, np.abs(mean)))
        X = X / scale
        alphas = np.append(_ALPHAS, _ALPHAS[-1] * _GROWTH ** np.arange(1, _WIDENINGS + 1))
        ridges: list[Penalty] = [L2(alpha * data.weights.sum() / (d * y_scale)) for alpha in alphas[1:]]
        given, reserve = [None, *ridges[:-_WIDENINGS]], ridges[-_WIDENINGS:]
    else:
        given, reserve = _checked_list(penalties), []

    usable = [penalty for penalty in given if not is_absent(penalty) or has_plain_fit(data)]
    if not usable:
        raise undetermined(n, d, [Remedy(f"penalties={given!r} offers none, so use {{}}", "penalties", "auto")])
    return Grid(Data(X, data.y, data.weights), centre, scale, y_scale, usable, reserve)


def _interquartile_scale(data: Data) -> float:
    """Estimate the standard deviation of y, which is the unit of the paper's grid and not that of `robust_scale`."""
    lower, median, upper = np.quantile(data.y, [0.25, 0.5, 0.75])
    distances = np.abs(data.y - median)
    return float(
        (upper - lower) / _NORMAL_IQR or (np.median(distances[distances > 0]) if distances.any() else data.y_spread)
    )


def _checked_list(penalties: object) -> list[Penalty | None]:
    allowed = "penalties must be 'auto' or a list of penalties, such as [None, L2(0.1)]"
    if not isinstance(penalties, Sequence | np.ndarray) or not all(
        penalty is None or isinstance(penalty, Penalty) for penalty in penalties
    ):
        raise InvalidTypeError(f"{allowed}, got {brief(penalties)}")
    if not len(penalties):
        raise InvalidValueError(f"{allowed}, got an empty list")
    return list(penalties)
