"""The one record of the model, and the reading of what a user passes as `noise` or `signal`."""

import numpy as np

from qrcoverage._base._arguments import brief, real_array
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError, Remedy
from qrcoverage.model._law import Law
from qrcoverage.model._mixture import STANDARD_NORMAL, GaussianMixture, MixtureLaw, SampleLaw
from qrcoverage.model._scipy_law import PASS_A_SAMPLE, Distribution, is_distribution

MAX_SAMPLE_SIZE = 1_000_000  # a single prediction then takes seconds
# Each residual of an array is widened by this fraction of their spread. Without it the fit would pass exactly through
# one of them once γ is below about 1/size², and the program would have no interior solution.
RESIDUAL_WIDTH = 1e-6
_REACHES = (1e2, 1e3, 1e4, 1e5)  # how far from its median the atoms of a discrete law are listed, in turn
_LEFT_OUT, _LEAST_ATOM = 1e-10, 1e-30  # the mass and the variance that the list may miss, and an atom not worth a term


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
        from qrcoverage.model._scipy_law import TabulatedLaw

        distribution = Distribution(name, source)
        if distribution.is_discrete and name == "noise":
            raise InvalidValueError(
                f"must be continuous, got the discrete distribution {distribution}", argument="noise"
            )
        return _point_masses(distribution) if distribution.is_discrete else TabulatedLaw(distribution)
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


def _point_masses(distribution: Distribution) -> Law:
    """List the atoms of a discrete distribution, out to where the rest has no weight even in the variance."""
    # The atoms are listed before any shift, since SciPy finds no mass at a point that rounding has moved off its grid.
    standard, loc, _ = distribution.standardised()
    unshifted, family = Distribution(distribution.name, standard), getattr(standard, "dist", standard)
    atoms = getattr(family, "xk", None)
    (median,), (lower, upper) = unshifted.quantile([0.5]), unshifted.support
    for reach in _REACHES:
        if atoms is None:
            values = np.arange(max(lower, median - reach), min(upper, median + reach) + 0.5)
            weights = unshifted.pmf(np.asarray(values))
        else:
            values, weights = atoms, family.pk
        outer = np.abs(values - median) > reach / 2
        if abs(weights.sum() - 1) < _LEFT_OUT and (atoms is not None or weights[outer].sum() * reach**2 < _LEFT_OUT):
            kept = weights > _LEAST_ATOM
            mixture = GaussianMixture(weights[kept], loc + values[kept], np.zeros(kept.sum()))
            return MixtureLaw(mixture, str(distribution), distribution.source)
    raise InvalidValueError(
        f"= {distribution} has too many atoms to list", argument=distribution.name, remedies=[PASS_A_SAMPLE]
    )
