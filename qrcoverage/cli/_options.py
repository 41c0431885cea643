"""The options that several commands share, and how their text is read."""

from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from qrcoverage._base import InvalidValueError, integer, level
from qrcoverage.cli import _distributions
from qrcoverage.cli._numbers import count, number, strength
from qrcoverage.cli._output import say
from qrcoverage.model import L1, L2, ElasticNet, Penalty
from qrcoverage.model._internal import Distribution


def real(*names: str, help: str, parser: Callable[[str], float] = number) -> Any:
    """Declare an option that takes one number."""
    return Option(*names, help=help, parser=parser, metavar="NUMBER")


def whole(*names: str, help: str) -> Any:
    """Declare an option that takes a whole number."""
    return Option(*names, help=help, parser=count, metavar="INTEGER")


Gamma = Annotated[float | None, real(help="The aspect ratio d/n.")]
Rows = Annotated[int | None, whole("--n", help="The number of rows; with --d, in place of --gamma.")]
Features = Annotated[int | None, whole("--d", help="The number of features, not counting the intercept.")]
Tau = Annotated[float, real(help="The quantile level, such as 0.9 or 90%.")]
OneLevel = Annotated[float | None, real("--tau", help="The quantile level, such as 0.9 or 90%.")]
Interval = Annotated[
    float | None, real(help="In place of --tau: the level of a two-sided interval with equal tails, such as 0.9.")
]
Lasso = Annotated[float, real("--l1", help="The strength of the L1 penalty.", parser=strength)]
Ridge = Annotated[float, real("--l2", help="The strength of the L2 penalty.", parser=strength)]
Noise = Annotated[
    str | None,
    Option(
        help="A distribution with its parameters, such as t:3, laplace or norm:scale=2. Standard normal by default."
    ),
]
Signal = Annotated[
    str | None, Option(help="As --noise, or zero, or sparse:0.1 for 10% non-zero coefficients and unit variance.")
]
Intercept = Annotated[float | None, real(help="Fix the intercept at this value instead of fitting it.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Quick = Annotated[bool, Option("--quick", help="Run fewer and smaller trials.")]
Jobs = Annotated[int, whole(help="The number of workers; -1 for one on each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")]
Seed = Annotated[int, whole(help="The random seed.")]


def aspect_ratio(gamma: float | None, n: int | None, d: int | None) -> float:
    """Return γ from --gamma, or from --n and --d."""
    if gamma is not None and n is None and d is None:
        return gamma
    if gamma is None and n is not None and d is not None:
        return integer("--d", d, 0) / integer("--n", n, 1)
    raise InvalidValueError("give either --gamma, or both --n and --d")


def interval_levels(tau: object, interval: float | None, intercept: float | None = None) -> tuple[float, float] | None:
    """Return the levels of the two ends that --interval asks for, or None if --tau was given."""
    if (tau is None) == (interval is None):
        raise InvalidValueError("give either --tau, for one bound, or --interval, for two")
    if interval is None:
        return None
    if intercept is not None:
        raise InvalidValueError("--intercept goes with --tau, since the two ends of an interval cannot share one")
    tail = round((1 - level("--interval", interval)) / 2, 15)
    return tail, 1 - tail


def penalty(l1: float, l2: float) -> Penalty | None:
    """Return the simplest penalty with these strengths."""
    if l1 and l2:
        return ElasticNet(l1, l2)
    return L1(l1) if l1 else L2(l2) if l2 else None


def laws(l1: float, l2: float, noise: str | None, signal: str | None) -> dict[str, Any]:
    """Return the penalty, noise and signal as keyword arguments."""
    return {
        "penalty": penalty(l1, l2),
        "noise": _distributions.distribution("--noise", noise),
        "signal": _distributions.signal(signal),
    }


def echo(laws: dict[str, Any]) -> None:
    """Say how the parameters of a distribution were read, where the output itself does not show it."""
    for name in ("noise", "signal"):
        if getattr(laws[name], "kwds", None):
            say(f"--{name} is {Distribution(name, laws[name])}")
