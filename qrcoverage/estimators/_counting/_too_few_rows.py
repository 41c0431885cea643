"""Telling the user that there are too few rows for a level."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from qrcoverage._base import warn
from qrcoverage.model import SmallSampleWarning
from qrcoverage.model._internal import fewest_rows

_sizes: ContextVar[list[int] | None] = ContextVar("sizes", default=None)


def supported_level(n: int, tau: float) -> str:
    """Say what level n rows can support, and how many τ needs."""
    limit = f"at most {n / (n + 1):.4g}" if tau >= 0.5 else f"at least {1 / (n + 1):.4g}"
    return f"a finite bound can be counted on for a quantile of {limit}, and {tau:g} needs at least {fewest_rows(tau)}"


def warn_if_too_few(n: int, tau: float, noun: str = "rows") -> None:
    """Warn if a bound from n rows must fall short of the level τ."""
    if (sizes := _sizes.get()) is not None:
        sizes.append(n)
    elif n < fewest_rows(tau):
        warn(f"{n} {noun} are too few for this level: with them {supported_level(n, tau)} rows", SmallSampleWarning)


@contextmanager
def collecting_sizes() -> Iterator[list[int]]:
    """Collect the n of each fit in place of that warning, for a wrapper that gives one warning of its own."""
    sizes: list[int] = []
    token = _sizes.set(sizes)
    try:
        yield sizes
    finally:
        _sizes.reset(token)
