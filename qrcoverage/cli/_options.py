"""The options that several commands share, and how their text is read."""

from typing import Annotated, Any

import numpy as np
from typer import Option

from qrcoverage._base import Array, integer
from qrcoverage.asymptotics._internal import MAX_POINTS
from qrcoverage.model import L1, L2, ElasticNet, GaussianMixture, Penalty

Gamma = Annotated[float | None, Option(help="The aspect ratio d/n.")]
Rows = Annotated[int | None, Option("--n", help="The number of rows; with --d, in place of --gamma.")]
Features = Annotated[int | None, Option("--d", help="The number of features, not counting the intercept.")]
Tau = Annotated[float, Option(help="The quantile level, such as 0.9.")]
Lasso = Annotated[float, Option("--l1", help="The strength of the L1 penalty.")]
Ridge = Annotated[float, Option("--l2", help="The strength of the L2 penalty.")]
Noise = Annotated[
    str | None,
    Option(
        help="A scipy.stats name with its parameters, such as t:3, laplace or norm:scale=2. Standard normal by default."
    ),
]
Signal = Annotated[
    str | None, Option(help="As --noise, or zero, or sparse:0.1 for 10% non-zero coefficients and unit variance.")
]
Intercept = Annotated[float | None, Option(help="Fix the intercept at this value instead of fitting it.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Quick = Annotated[bool, Option("--quick", help="Run fewer and smaller trials.")]
Jobs = Annotated[int, Option(help="The number of workers; -1 for one on each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")]
Seed = Annotated[int, Option(help="The random seed.")]


def aspect_ratio(gamma: float | None, n: int | None, d: int | None) -> float:
    """Return γ from --gamma, or from --n and --d."""
    if gamma is not None and n is None and d is None:
        return gamma
    if gamma is None and n is not None and d is not None:
        return integer("--d", d, 0) / integer("--n", n, 1)
    raise ValueError("give either --gamma, or both --n and --d")


def penalty(l1: float, l2: float) -> Penalty | None:
    """Return the simplest penalty with these strengths."""
    if l1 and l2:
        return ElasticNet(l1, l2)
    return L1(l1) if l1 else L2(l2) if l2 else None


def laws(l1: float, l2: float, noise: str | None, signal: str | None) -> dict[str, Any]:
    """Return the penalty, noise and signal as keyword arguments."""
    return {"penalty": penalty(l1, l2), "noise": _distribution("--noise", noise), "signal": _signal(signal)}


def grid(option: str, text: str) -> Array:
    """Read a list such as 0.8,0.9, in which an item may be a range START:STOP:COUNT."""
    values = []
    try:
        for item in text.split(","):
            if ":" not in item:
                values.append(np.array([float(item)]))
                continue
            start, stop, count = item.split(":")
            if not (1 <= int(count) <= MAX_POINTS and np.isfinite([float(start), float(stop)]).all()):
                raise ValueError
            values.append(np.array([float(f"{x:.15g}") for x in np.linspace(float(start), float(stop), int(count))]))
    except ValueError:
        raise ValueError(
            f"{option} must be numbers such as 0.8,0.9 or a range START:STOP:COUNT with a COUNT from 1 to "
            f"{MAX_POINTS:,}, got {text!r}"
        ) from None
    return np.concatenate(values)


def _signal(text: str | None) -> object:
    if text == "zero":
        return GaussianMixture([1], [0], [0])
    if text is None or text.partition(":")[0] != "sparse":
        return _distribution("--signal", text)
    try:
        share = float(text.partition(":")[2])
    except ValueError:
        share = np.nan
    if not 0 < share <= 1:
        raise ValueError(f"--signal must be sparse:SHARE with a SHARE above 0 and at most 1, got {text!r}")
    return GaussianMixture([1 - share, share], [0, 0], [0, share**-0.5])


def _distribution(option: str, text: str | None) -> object:
    if text is None or text in ("norm", "normal", "gaussian"):
        return None
    from scipy import stats

    name, _, parameters = text.partition(":")
    family = getattr(stats, "norm" if name in ("normal", "gaussian") else name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(
            f"{option} must name a scipy.stats distribution, as in t:3, laplace or expon:loc=-1, got {text!r}"
        )
    items = [item.rpartition("=") for item in parameters.replace(":", ",").split(",") if item]
    try:
        return family(*(float(v) for key, _, v in items if not key), **{key: float(v) for key, _, v in items if key})
    except (TypeError, ValueError):
        expected = f"{family.shapes}, then optionally" if family.shapes else "optionally"
        raise ValueError(f"{option} {name} takes the numbers {expected} loc and scale, got {text!r}") from None
