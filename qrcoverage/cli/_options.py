"""The options that several commands share, and how their text is read."""

import difflib
import inspect
import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property, wraps
from typing import Annotated, Any

import numpy as np
from typer import BadParameter, Option

from qrcoverage._base._arguments import Array, integer, level
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage.asymptotics._saddle._setting import MAX_POINTS
from qrcoverage.model import L1, L2, ElasticNet, GaussianMixture
from ._output import say

_GROUPED = re.compile(r"[1-9]\d{0,2}([,_ '])\d{3}(\1\d{3})*")
_POINT_OR_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_DIGITS = 15  # a float holds this many, so rounding to them makes 0.07 of 7% and gives a range round entries

_NOISE_HELP = "A distribution with its parameters, such as t:3, laplace or norm:scale=2. Standard normal by default."
_SIGNAL_HELP = "As --noise, or zero, or sparse:0.1 for 10% non-zero coefficients and unit variance."

# Everyday names, in lower case and letters only, for those of scipy.stats.
_SCIPY_NAMES = {
    "normal": "norm", "gauss": "norm", "gaussian": "norm", "student": "t", "studentt": "t", "studentst": "t",
    "lognormal": "lognorm", "exponential": "expon", "exp": "expon", "doubleexponential": "laplace",
    "chisquare": "chi2", "chisquared": "chi2", "skewnormal": "skewnorm", "halfnormal": "halfnorm",
    "gumbel": "gumbel_r", "weibull": "weibull_min", "triangular": "triang", "binomial": "binom",
}  # fmt: skip
# SciPy has no default for these shapes, but the names have a standard meaning.
_USUAL_SHAPES = {"lognorm": {"s": 1.0}}


def number(text: str | float) -> float:
    """Read one finite number, which may have a decimal comma or a percent sign."""
    typed = str(text).strip().replace("−", "-")
    bare = typed.removesuffix("%")
    if "," in bare and bare == typed and _POINT_OR_THOUSANDS.fullmatch(bare):
        raise BadParameter(f"{text!r} may mean {bare.replace(',', '.')} or {bare.replace(',', '')}; write one of those")
    try:
        value = float(bare.replace(",", "."))
    except ValueError:
        raise BadParameter(f"it must be one number, such as 0.9 or 90%, got {text!r}") from None
    if not math.isfinite(value):
        raise BadParameter(f"it must be finite, got {text!r}")
    return value if bare == typed else float(f"{value / 100:.{_DIGITS}g}")


def strength(text: str | float) -> float:
    """Read a number that is not negative."""
    if (value := number(text)) < 0:
        raise BadParameter(f"it must be at least 0, got {text!r}")
    return value


def count(text: str | int) -> int:
    """Read a whole number, which may have an exponent or separators between its thousands."""
    typed = str(text).strip()
    if _GROUPED.fullmatch(typed):
        return int(re.sub(r"\D", "", typed))
    with suppress(ValueError):
        return int(typed)
    with suppress(ValueError):
        if float(typed).is_integer() and not _POINT_OR_THOUSANDS.fullmatch(typed):
            return int(float(typed))
    raise BadParameter(f"it must be a whole number, such as 10000 or 1e4, got {text!r}")


def grid(option: str, text: str) -> Array:
    """Read a list such as 0.8,0.9, in which an item may be a range START:STOP:COUNT."""
    values = []
    try:
        for item in text.split(","):
            if ":" not in item:
                values.append(number(item))
                continue
            start, stop, steps = item.split(":")
            if not 1 <= count(steps) <= MAX_POINTS:
                raise ValueError
            values += [float(f"{x:.{_DIGITS}g}") for x in np.linspace(number(start), number(stop), count(steps))]
    except (ValueError, BadParameter):
        raise InvalidValueError(
            f"{option} must be numbers such as 0.8,0.9 or a range START:STOP:COUNT with a COUNT from 1 to "
            f"{MAX_POINTS:,}, got {text!r}"
        ) from None
    return np.array(values)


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


@dataclass(frozen=True)
class ModelFlags:
    """The flags for the penalty, the noise and the signal."""

    l1: Annotated[float, real("--l1", help="The strength of the L1 penalty.", parser=strength)] = 0
    l2: Annotated[float, real("--l2", help="The strength of the L2 penalty.", parser=strength)] = 0
    noise: Annotated[str | None, Option(help=_NOISE_HELP)] = None
    signal: Annotated[str | None, Option(help=_SIGNAL_HELP)] = None

    @cached_property
    def laws(self) -> dict[str, Any]:
        """The keywords that they stand for, with the simplest penalty that has these strengths."""
        l1, l2 = self.l1, self.l2
        penalty = ElasticNet(l1, l2) if l1 and l2 else L1(l1) if l1 else L2(l2) if l2 else None
        noise, signal = _read_distribution("--noise", self.noise), _read_signal(self.signal)
        return {"penalty": penalty, "noise": noise, "signal": signal}

    def echo(self) -> None:
        """Say how the parameters of a distribution were read, where the output itself does not show it."""
        for name in ("noise", "signal"):
            if getattr(self.laws[name], "kwds", None):
                from qrcoverage.model._scipy_law import Distribution

                say(f"--{name} is {Distribution(name, self.laws[name])}")


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass of flags as one argument. Typer sees an option for each of its fields."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)}

    @wraps(command)
    def call(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    parts = (inspect.signature(groups[name]).parameters.values() if name in groups else [own[name]] for name in own)
    flags = [flag.replace(kind=flag.KEYWORD_ONLY) for part in parts for flag in part]
    vars(call)["__signature__"] = inspect.Signature(flags)
    call.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return call


def _read_signal(text: str | None) -> object:
    """Read --signal, which has two forms beside those of --noise."""
    name, _, parameter = (text or "").strip().lower().partition(":")
    if name == "zero" and not parameter:
        return GaussianMixture([1], [0], [0])
    if name != "sparse":
        return _read_distribution("--signal", text, others=("zero", "sparse"))
    try:
        fraction = number(parameter)
    except BadParameter:
        fraction = np.nan
    if not 0 < fraction <= 1:
        raise InvalidValueError(f"--signal must be sparse:FRACTION with a FRACTION above 0 and at most 1, got {text!r}")
    return GaussianMixture([1 - fraction, fraction], [0, 0], [0, fraction**-0.5])


def _read_distribution(option: str, text: str | None, others: Iterable[str] = ()) -> object:
    """Read NAME:PARAMETERS. Every parameter is passed by name, so that the distribution prints as what it is."""
    if text is None:
        return None
    typed, _, parameters = text.partition(":")
    key = _key(_SCIPY_NAMES.get(_key(typed), typed))
    if key == "norm" and not parameters:
        return None
    from scipy import stats

    families = {_key(n): f for n, f in vars(stats).items() if isinstance(f, stats.rv_continuous | stats.rv_discrete)}
    if key not in families:
        known = [*(family.name for family in families.values()), *_SCIPY_NAMES, *others]
        near = difflib.get_close_matches(typed.lower(), known, n=1)
        raise InvalidValueError(
            f"{option} must name a scipy.stats distribution, as in t:3, laplace or expon:loc=-1, got {text!r}"
            + (f"; did you mean {near[0]}?" if near else "")
        )
    family = families[key]
    shapes = (family.shapes or "").replace(",", " ").split()
    placement = ["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"]
    names = {name.lower(): name for name in (*shapes, *placement)}
    items = [item.rpartition("=") for item in parameters.replace(":", ",").split(",") if item.strip()]
    try:
        unnamed = [value for name, _, value in items if not name]
        pairs = [*zip(list(names)[: len(unnamed)], unnamed, strict=True), *((n, v) for n, _, v in items if n)]
        given = {names[name.strip().lower()]: number(value) for name, value in pairs}
        if len(given) < len(pairs):
            raise ValueError
        return family(**_USUAL_SHAPES.get(key, {}) | given)
    except (TypeError, ValueError, KeyError, BadParameter):
        expected = f"{', '.join(shapes)}, then optionally" if shapes else "optionally"
        raise InvalidValueError(
            f"{option} {typed} takes the numbers {expected} {' and '.join(placement)}, got {text!r}"
        ) from None


def _key(name: str) -> str:
    return "".join(character for character in name.lower() if character.isalnum())
