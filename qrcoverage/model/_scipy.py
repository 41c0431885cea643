"""One face for SciPy's two kinds of distribution: the frozen ones, and the newer random variables."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import Array, brief


def is_distribution(candidate: object) -> bool:
    """Tell whether `candidate` looks like a `scipy.stats` distribution, without importing `scipy.stats`."""
    return hasattr(candidate, "cdf") and hasattr(candidate, "support")


class Distribution:
    """A single `scipy.stats` distribution with valid parameters. `name` is the argument that it came from."""

    def __init__(self, name: str, source: Any) -> None:
        self.name, self.source = name, source
        self.is_classic = hasattr(source, "ppf")
        try:
            lower, upper = source.support()
        except TypeError:
            raise TypeError(
                f"{name} must be a distribution with its parameters given, such as scipy.stats.t(3), "
                f"got {brief(getattr(source, 'name', source))} without them"
            ) from None
        if np.ndim(lower) or np.ndim(upper):
            raise ValueError(f"{name} must be one distribution, got {self} with array parameters")
        if not lower <= upper:
            raise ValueError(f"{name} has invalid parameters: {self}")
        if str(self).startswith("vonmises("):
            # SciPy repeats this density along the whole line, and draws from the one turn around its centre.
            lower, upper = source.median() + np.array([-np.pi, np.pi]) * source.kwds.get("scale", 1)
        self.support = float(lower), float(upper)

    @property
    def is_discrete(self) -> bool:
        """Whether the distribution lives on isolated points."""
        if self.is_classic:
            return not hasattr(self.source, "pdf")
        return any(base.__name__ == "DiscreteDistribution" for base in type(self.source).__mro__)

    def logpdf(self, x: Array) -> Array:
        """Return the log density. Where SciPy has no finite answer far out in a tail, that is −∞."""
        values = _quietly(self.source.logpdf, x)
        return np.where(np.isnan(values), -np.inf, values)

    def pmf(self, x: Array) -> Array:
        """Return the mass at each point of a discrete distribution."""
        return _quietly(self.source.pmf, x)

    def cdf(self, x: Array) -> Array:
        """Return P(X ≤ x)."""
        return _quietly(self.source.cdf, x)

    def quantile(self, q: ArrayLike) -> Array:
        """Return the q-quantiles."""
        return _quietly(self.source.ppf if self.is_classic else self.source.icdf, np.asarray(q, dtype=np.float64))

    def rvs(self, size: int, rng: np.random.Generator) -> Array:
        """Draw `size` values."""
        draws = self.source.rvs(size=size, random_state=rng) if self.is_classic else self.source.sample(size, rng=rng)
        return np.asarray(draws, dtype=np.float64)

    def __str__(self) -> str:
        if not self.is_classic:
            return " ".join(str(self.source).split())
        family = getattr(self.source, "dist", self.source)
        arguments = [f"{value}" for value in getattr(self.source, "args", ())]
        arguments += [f"{key}={value}" for key, value in getattr(self.source, "kwds", {}).items()]
        return f"{getattr(family, 'name', type(family).__name__)}({', '.join(arguments)})"


def _quietly(method: Callable[[Array], Any], x: Array) -> Array:
    """Call a SciPy method far from where its users do, without its overflow warnings. The caller checks the result."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return np.asarray(method(x), dtype=np.float64)
