"""Telling the user that there are too few rows for a level."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from qrcoverage._base import warn
from qrcoverage.model import SmallSampleWarning
from qrcoverage.model._internal import fewest_rows

_is_said = ContextVar("is_said", default=False)


def reach(n: int, tau: float) -> str:
    """Say what level n rows can support, and how many τ needs."""
    limit = f"at most {n / (n + 1):.4g}" if tau >= 0.5 else f"at least {1 / (n + 1):.4g}"
    return f"a finite bound can be counted on for a quantile of {limit}, and {tau:g} needs at least {fewest_rows(tau)}"


def warn_if_too_few(n: int, tau: float, noun: str = "rows") -> None:
    """Warn if a bound from n rows must fall short of the level τ."""
    if n < fewest_rows(tau) and not _is_said.get():
        warn(f"{n} {noun} are too few for this level: with them {reach(n, tau)} rows", SmallSampleWarning)


@contextmanager
def said_by_the_caller() -> Iterator[None]:
    """Hold back that warning, and no other, for a caller that gives its own."""
    token = _is_said.set(True)
    try:
        yield
    finally:
        _is_said.reset(token)
