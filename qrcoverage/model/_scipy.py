"""One face for SciPy's two kinds of distribution: the frozen ones, and the newer random variables."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import Array, InvalidTypeError, InvalidValueError, Remedy, brief, ignored

# SciPy wraps their draws onto one fixed turn of the circle, whatever `loc` and `scale` say of their densities.
_CIRCULAR = ("vonmises", "vonmises_line", "wrapcauchy")
PASS_A_SAMPLE = Remedy("pass a large sample from it instead", "array")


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
            raise InvalidTypeError(
                f"must be a distribution with its parameters given, such as scipy.stats.t(3), "
                f"got {brief(getattr(source, 'name', source))} without them",
                argument=name,
            ) from None
        if np.ndim(lower) or np.ndim(upper):
            raise InvalidValueError(f"must be one distribution, got {self} with array parameters", argument=name)
        if not lower <= upper:
            raise InvalidValueError(f"has invalid parameters: {self}", argument=name)
        if self._family_name == "vonmises":
            # SciPy repeats this density along the whole line. The law meant is the one turn around its centre.
            _, loc, scale = self.standardised()
            lower, upper = loc + np.array([-np.pi, np.pi]) * scale
        self.support = float(lower), float(upper)

    @property
    def _family_name(self) -> str:
        return str(getattr(getattr(self.source, "dist", self.source), "name", ""))

    def standardised(self) -> tuple[Any, float, float]:
        """Return the same distribution with its `loc` at 0 and its `scale` at 1, and those two."""
        if not hasattr(self.source, "dist"):
            return self.source, 0.0, 1.0
        family = self.source.dist
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = dict(zip(names, self.source.args, strict=False)) | self.source.kwds
        loc, scale = float(given.pop("loc", 0)), float(given.pop("scale", 1))
        return family(**given), loc, scale

    @property
    def has_full_support(self) -> bool:
        """Whether the support is the whole line."""
        if self._family_name == "pearson3":  # a shifted gamma law unless its skew is 0, though SciPy reports no end
            return bool(self.source.stats("s") == 0)
        return self.support == (-np.inf, np.inf)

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
        if self._family_name in _CIRCULAR:
            standard, loc, scale = self.standardised()
            return np.asarray(loc + scale * standard.rvs(size=size, random_state=rng), dtype=np.float64)
        draws = self.source.rvs(size=size, random_state=rng) if self.is_classic else self.source.sample(size, rng=rng)
        return np.asarray(draws, dtype=np.float64)

    def __str__(self) -> str:
        if not self.is_classic:
            return " ".join(str(self.source).split())
        family = getattr(self.source, "dist", self.source)
        arguments = [_plain(value) for value in getattr(self.source, "args", ())]
        arguments += [f"{key}={_plain(value)}" for key, value in getattr(self.source, "kwds", {}).items()]
        return f"{getattr(family, 'name', type(family).__name__)}({', '.join(arguments)})"


def _plain(value: object) -> str:
    return str(value).removesuffix(".0")


def _quietly(method: Callable[[Array], Any], x: Array) -> Array:
    """Call a SciPy method far from where its users do, without its overflow warnings. The caller checks the result."""
    with ignored(Warning), np.errstate(all="ignore"):
        return np.asarray(method(x), dtype=np.float64)
