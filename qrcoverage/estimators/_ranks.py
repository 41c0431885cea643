"""What a count of rows can support. A new row lies above the k-th smallest of n others with chance 1 − k/(n + 1)."""

import math

from qrcoverage._base import warn
from qrcoverage.model import SmallSampleWarning

_ROUNDING = 1e-14  # relative, after a few operations
_LEVEL_ROUNDING = 1e-10  # relative, in 1 − τ, which has lost the digits that τ shares with 1


def rank(count: int, tau: float) -> int:
    """Return ⌈count·τ⌉, where a product within rounding of an integer is that integer."""
    return math.ceil(count * tau * (1 - _ROUNDING))


def fewest_rows(tau: float) -> int:
    """Return the least n whose most extreme row reaches the level τ, in either tail."""
    tail = min(tau, 1 - tau)
    return math.ceil((1 - tail) / tail * (1 - _LEVEL_ROUNDING))


def reach(n: int, tau: float) -> str:
    """Say what level n rows can support, and how many τ needs."""
    limit = f"at most {n / (n + 1):.4g}" if tau >= 0.5 else f"at least {1 / (n + 1):.4g}"
    return f"a finite bound can be counted on for a quantile of {limit}, and {tau:g} needs at least {fewest_rows(tau)}"


def warn_if_too_few(n: int, tau: float) -> None:
    """Warn if a bound from n rows must fall short of the level τ."""
    if n < fewest_rows(tau):
        warn(f"{n} rows are too few for this level: with them {reach(n, tau)} rows", SmallSampleWarning)
