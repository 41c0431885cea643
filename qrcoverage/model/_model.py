"""The one record of the model, and the reading of what a user passes as `noise` or `signal`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qrcoverage._base._arguments import Number, brief, overridden, real_array
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError, Remedy
from ._law import Law
from ._mixture import STANDARD_NORMAL, GaussianMixture, MixtureLaw, SampleLaw
from ._penalties import Penalty, as_penalty, closed_form, unscaled

MAX_SAMPLE_SIZE = 1_000_000  # a single prediction then takes seconds
# Each residual of an array is widened by this fraction of their spread. Without it the fit would pass exactly through
# one of them once γ is below about 1/size², and the program would have no interior solution.
RESIDUAL_WIDTH = 1e-6


@dataclass(frozen=True, eq=False)
class Model:
    """The laws in Y = X·β̃ + ε, and how that is fitted. γ and τ are left out, since many questions solve for one.

    Attributes:
        penalty: The penalty as it was given. For the theory it may hold arrays of strengths.
        noise: The law of ε.
        signal: The law of √d·β̃_j.
        intercept: The value or the values at which the intercept is fixed, or None if it is fitted.
    """

    penalty: Penalty | None = None
    noise: Law = STANDARD_NORMAL
    signal: Law = STANDARD_NORMAL
    intercept: Number | None = None

    @classmethod
    def of(cls, penalty: Penalty | None, noise: object, signal: object, intercept: object = None) -> Self:
        """Read the keywords of a public function. The caller checks the intercept, whose shape only it knows."""
        as_penalty(penalty)
        return cls(penalty, as_noise(noise), as_signal(signal), intercept)

    @property
    def keywords(self) -> dict[str, Any]:
        """The penalty and the laws, to hand on to a public function."""
        return {"penalty": self.penalty, "noise": self.noise, "signal": self.signal}

    def names(self) -> dict[str, str]:
        """Return the noise, the signal and a penalty of the user's own as text, for the fields of a result."""
        names = {"noise": str(self.noise), "signal": str(self.signal)}
        base, factor = unscaled(as_penalty(self.penalty))
        if closed_form(base) is None:
            names["penalty"] = repr(base if np.ndim(factor) else self.penalty)
        return names

    def rows(self) -> dict[str, object]:
        """Return the rows that name the model in a printed table. The signal matters only under a penalty."""
        rows: dict[str, object] = {"noise": self.noise}
        strengths = closed_form(as_penalty(self.penalty))
        if strengths is None or any(map(np.any, strengths)):
            rows |= {"penalty": self.penalty, "signal": self.signal}
        return rows if self.intercept is None else rows | {"intercept": self.intercept}


def as_noise(noise: object) -> Law:
    """Return the law of the `noise` argument, which must be continuous."""
    law = _as_law("noise", noise, RESIDUAL_WIDTH)
    if law.finest_scale == 0:
        raise InvalidValueError(
            f"must be continuous, got {law} with a point mass",
            argument="noise",
            remedies=[
                "use a continuous scipy.stats distribution",
                Remedy("a {} whose sds are all positive", "GaussianMixture"),
                Remedy("an {} of at least two distinct residuals", "array"),
            ],
        )
    return law


def as_signal(signal: object) -> Law:
    """Return the law of the `signal` argument, which may have point masses."""
    return _as_law("signal", signal, 0.0)


def _as_law(name: str, source: object, width: float) -> Law:
    if source is None or source is STANDARD_NORMAL.mixture:
        return STANDARD_NORMAL
    if isinstance(source, Law):
        return source
    if isinstance(source, GaussianMixture):
        if changed := overridden(source, ("rvs", "mean", "var"), GaussianMixture):
            raise InvalidTypeError(
                f"must be the law that its weights, means and sds describe, but {type(source).__name__} overrides "
                f"{changed[0]}",
                argument=name,
                remedies=["subclass scipy.stats.rv_continuous for another law", Remedy("pass an {} of draws", "array")],
            )
        return MixtureLaw(source)
    if is_distribution(source):
        from ._scipy_law import scipy_law

        return scipy_law(name, source)
    if isinstance(source, str) or np.ndim(source) == 0:  # type: ignore[arg-type]
        raise InvalidTypeError(
            f"must be None, a GaussianMixture, a scipy.stats distribution or an array of values, got {brief(source)}",
            argument=name,
            remedies=[Remedy("for a normal law with standard deviation s use {}([1], [0], [s])", "GaussianMixture")],
        )
    sample = real_array(name, source)
    if sample.shape[1:] not in ((), (1,)) or not 1 <= sample.size <= MAX_SAMPLE_SIZE:
        raise InvalidValueError(
            f"must be a one-dimensional array of 1 to {MAX_SAMPLE_SIZE:,} values, got shape {sample.shape}",
            argument=name,
        )
    return SampleLaw(sample.ravel(), width)


def is_distribution(candidate: object) -> bool:
    """Tell whether `candidate` looks like a `scipy.stats` distribution, without importing `scipy.stats`."""
    return hasattr(candidate, "cdf") and hasattr(candidate, "support")
