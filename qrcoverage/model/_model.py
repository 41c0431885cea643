"""The one record of the model, and the reading of what a user passes as `noise` or `signal`."""

import numpy as np

from qrcoverage._base._arguments import brief, real_array
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError, Remedy
from qrcoverage.model._law import Law
from qrcoverage.model._mixture import STANDARD_NORMAL, GaussianMixture, MixtureLaw, SampleLaw

MAX_SAMPLE_SIZE = 1_000_000  # a single prediction then takes seconds
# Each residual of an array is widened by this fraction of their spread. Without it the fit would pass exactly through
# one of them once γ is below about 1/size², and the program would have no interior solution.
RESIDUAL_WIDTH = 1e-6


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
        return MixtureLaw(source)
    if is_distribution(source):
        from qrcoverage.model._scipy_law import scipy_law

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
