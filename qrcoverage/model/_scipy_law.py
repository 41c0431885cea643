"""A `scipy.stats` distribution as a law.

A continuous one is tabulated once, as a piecewise polynomial log density. Panels are halved until the polynomial fits,
so they crowd around kinks, jumps and singular edges and grow geometrically along the tails. After that, no integral
needs SciPy's distribution again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from qrcoverage._base._arguments import EPSILON, TINY, Array, ArrayLike, Mask, brief
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError, Remedy, ignored
from qrcoverage._base._stored_laws import HoldsDistributions, holds_spoilt_normal
from ._errors import ConvergenceError
from ._law import MOMENT_MARGIN, Components, Law
from ._mixture import GaussianMixture, MixtureLaw

# SciPy wraps their draws onto one fixed turn of the circle, whatever `loc` and `scale` say of their densities.
_CIRCULAR = ("vonmises", "vonmises_line", "wrapcauchy")
_REACHES = (1e2, 1e3, 1e4, 1e5)  # how far from its median the atoms of a discrete law are listed, in turn
_LEFT_OUT, _LEAST_ATOM = 1e-10, 1e-30  # the mass and the variance that the list may miss, and an atom not worth a term
_PASS_A_SAMPLE = Remedy("pass a large sample from it instead", "array")

_NODES, _WEIGHTS = legendre.leggauss(16)  # as many as the polynomial on a panel has coefficients

# The fit samples each panel right up to its ends, so that no jump can hide beside one.
_SAMPLES = chebyshev.chebpts2(16) * (1 - 1e-13)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_SAMPLES, 15)).T
_AT_NODES = chebyshev.chebvander(_NODES, 15).T
_AT_ENDS = chebyshev.chebvander([-1.0, 1.0], 15).T

_SEED_LEVELS = np.array([0.001, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 0.999])  # the first knots
_LOG_TOLERANCE = 1e-11  # of the log density on a panel, unless ...
_MASS_TOLERANCE = 1e-15  # ... the error times the panel's mass is below this
_LOG_SPAN = 12.0  # the most that the log density may vary where a 16-point rule integrates it
_LOG_TAIL_MASS = np.log(1e-20)  # beyond this a tail is continued as a power law
_NOISE = 1e-7  # the most noise that is tolerated in a density that SciPy computes numerically
_TOTAL_TOLERANCE = 2e-8  # of the total mass: a fifth of the accuracy that is promised of a coverage
_MAX_PANELS = 20_000  # enough to locate a few hundred jumps
_MANY_SEED_LEVELS = np.linspace(0, 1, 1025)[1:-1]
_MOST_DOUBLINGS = 300  # out to 1e90 times the spread, where even a tail index of ¼ leaves nothing
_LOG_VANISHED, _CDF_TOLERANCE = -1e5, 1e-9  # a density has ended if its logarithm is this low and the cdf agrees
_LOG_OF_ZERO = -1e300  # finite, so that the polynomial can be evaluated
_FEW_FLOATS, _LEAST_PANEL = 0.01, 1e-290  # a panel of a hundred floats, or one about to underflow, cannot be halved
_ROUGH = 1e-3  # an error or a step in the log density that is a feature of it, and not noise
_NOISY_MASS = _NOISE / 1e4  # what noise may cost in one panel, since there can be thousands
_FEW_KNOTS = 80  # a smooth law has about as many, so merging would gain nothing
# A panel this narrow for its place has lost half the digits of its nodes. That matters if it holds this much mass.
_SLIVER, _LEAST_SLIVER, _SLIVER_MASS = 1e-7, 1e-280, 1e-13
_OUTER_MASS, _LOG_FADED = 1e-12, 15  # a density that fades out has fallen by e^15 where this much is left
_VALLEY_HALVINGS = 40  # between two normals m deviations apart, about log2(m²) halvings resolve the valley
_MOST_ROUGH_PANELS = 200  # a valley keeps one or two panels rough; a stretch of zero density doubles their number

# Extra knots around a blurred step, in units of its width. Beyond 9 widths the step is flat to 1e-19.
_AROUND_EDGE = np.array([-9.0, -4.0, 0.0, 4.0, 9.0])
# Extra knots around the peak of an integrand that lives far out in a tail, in units of its decay length.
_AROUND_PEAK = np.array([-45.0, -18.0, -6.0, 6.0, 18.0, 45.0])
_TWELFTHS = np.arange(1, 12) / 12  # the peak may lie anywhere in the two panels beside that knot, so both are split
_LOG_FAR = -15.0  # with less mass than this near the edges, the integrand peaks somewhere else
_FAR_POINT = 1e12  # in means of a tail: so far out that the mass which carries its variance adds nothing to its mean


class Distribution(HoldsDistributions):
    """A single `scipy.stats` distribution with valid parameters. `name` is the argument that it came from."""

    def __init__(self, name: str, source: Any) -> None:
        self.name, self.source = name, source
        self.is_classic = hasattr(source, "ppf")
        if holds_spoilt_normal(source):
            raise InvalidValueError(
                "holds a scipy.stats.Normal that was pickled or copied, after which SciPy ignores its mu and sigma",
                argument=name,
                remedies=["build it in the process that uses it", "use scipy.stats.norm"],
            )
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


@dataclass(frozen=True)
class Tail:
    """What lies beyond the last panel: `mass` in all, with P(distance > x) falling like x^−index."""

    mass: float = 0.0
    index: float = np.inf


@dataclass(frozen=True)
class DensityTable:
    """The log density on panel j, from knots[j] to knots[j+1], is the Chebyshev series coefficients[j] on [−1, 1]."""

    knots: Array
    coefficients: Array
    masses: Array
    median: float
    tails: tuple[Tail, Tail]
    is_positive_and_continuous: bool


@dataclass(frozen=True)
class _Fit:
    coefficients: Array
    masses: Array
    error: Array
    resolved: Mask
    smooth: Mask
    steep: Mask


def tabulate(distribution: Distribution) -> DensityTable:
    """Tabulate `distribution`, and check that the table holds all of its mass."""
    median, lower_quartile, upper_quartile = distribution.quantile([0.5, 0.25, 0.75])
    scale = upper_quartile - lower_quartile
    if not 0 < scale < np.inf:
        raise InvalidValueError(f"must have distinct, finite quartiles, got {distribution}", argument=distribution.name)
    (left, left_tail), (right, right_tail) = (_walk_out(distribution, median, side * scale) for side in (-1, 1))
    # A narrow bump can slip between the first seeds; a thousand quantiles find it.
    for levels in (_SEED_LEVELS, _MANY_SEED_LEVELS):
        seeds = distribution.quantile(levels)
        knots = _refine(distribution, np.unique(np.r_[left, right, seeds[(seeds > left[-1]) & (seeds < right[-1])]]))
        knots = _merge(distribution, knots)
        fit = _fit(distribution, knots[:-1], knots[1:])
        coefficients, masses = _match_slivers(distribution, knots, fit)
        total = masses.sum() + left_tail.mass + right_tail.mass
        if abs(total - 1) <= _TOTAL_TOLERANCE:
            coefficients[:, 0] -= np.log(total)
            regular = distribution.has_full_support and _has_no_break(distribution, knots, fit)
            return DensityTable(knots, coefficients, masses / total, median, (left_tail, right_tail), regular)
    raise ConvergenceError(
        f"= {distribution} has a density that integrates to {total:.10g}, not 1, so SciPy's values are too rough to "
        "predict from",
        argument=distribution.name,
        remedies=[_PASS_A_SAMPLE],
    )


def _walk_out(distribution: Distribution, median: float, step: float) -> tuple[Array, Tail]:
    """Return knots at median + step·2^k, up to the end of the support or until the rest is negligible."""
    end = distribution.support[int(step > 0)]
    distances = abs(step) * 2.0 ** np.arange(_MOST_DOUBLINGS)
    x = median + np.sign(step) * distances
    if np.isfinite(end):
        return np.r_[x[distances < abs(end - median)], end], Tail()
    log_f = np.empty(0)
    # A few points at a time, since some densities are slow or fail where they have long been negligible.
    for stop in range(4, distances.size + 1, 4):
        log_f = np.r_[log_f, distribution.logpdf(x[stop - 4 : stop])]
        last = stop - 1
        vanished = log_f[-1] < _LOG_VANISHED
        if vanished and abs(distribution.cdf(x[last:stop])[0] - (step > 0)) < _CDF_TOLERANCE:
            return x[: np.flatnonzero(np.r_[True, log_f[:-1] >= _LOG_VANISHED])[-1] + 1], Tail()
        if stop >= 8 and not vanished and log_f[-1] + np.log(distances[last]) < _LOG_TAIL_MASS:
            break
    index = (log_f[-2] - log_f[-1]) / np.log(2) - 1
    return x[:stop], Tail(float(np.exp(log_f[-1]) * distances[last] / index), float(index))


def _fit(distribution: Distribution, a: Array, b: Array) -> _Fit:
    """Fit the log density on the panels [a, b]."""
    half = (b - a) / 2
    log_f = distribution.logpdf((a + half)[:, None] + half[:, None] * _SAMPLES)
    finite = np.asarray(np.isfinite(log_f).all(axis=1))
    with np.errstate(all="ignore"):
        density = np.exp(log_f)
        coefficients: Array = np.where(finite[:, None], log_f, 0) @ _TO_COEFFICIENTS
        error = np.where(finite, np.abs(coefficients[:, -3:]).max(axis=1), np.inf)
        span = np.ptp(log_f, axis=1)
        most_mass = density.max(axis=1) * 2 * half
        # Rounding of x itself puts a floor under the error, which no halving can lower.
        rounding = EPSILON * np.maximum(np.abs(a), np.abs(b)) / half
        fits = (error <= _LOG_TOLERANCE + 4 * span * rounding) | (error * most_mass <= _MASS_TOLERANCE)
        steep = span > _LOG_SPAN
        resolved = (fits & ~steep) | (most_mass <= _MASS_TOLERANCE) | (rounding > _FEW_FLOATS) | (half < _LEAST_PANEL)
        smooth = error <= _ROUGH
        # What is left unfitted is a sliver or holds no mass to speak of: a constant serves.
        coefficients[~smooth] = 0
        coefficients[~smooth, 0] = np.log(np.where(np.isfinite(density), density, 0)[~smooth].mean(axis=1))
        coefficients[:, 0] = np.maximum(coefficients[:, 0], _LOG_OF_ZERO)
        masses = np.exp(coefficients @ _AT_NODES) @ _WEIGHTS * half
    return _Fit(coefficients, masses, error, resolved, smooth, steep)


def _refine(distribution: Distribution, knots: Array) -> Array:
    """Halve panels until each is resolved."""
    a, b, parent_error = knots[:-1], knots[1:], np.zeros(0)
    while a.size:
        if knots.size > _MAX_PANELS:
            raise ConvergenceError(
                f"= {distribution} has a density that is too rough to tabulate in {_MAX_PANELS:,} pieces",
                argument=distribution.name,
                remedies=[_PASS_A_SAMPLE],
            )
        fit = _fit(distribution, a, b)
        unresolved = ~fit.resolved
        if parent_error.size:
            # A kink spoils one half of a panel. If neither half improves, the error is noise in SciPy's own values.
            stalled = (fit.error.reshape(2, -1) > parent_error / 10).all(axis=0) & (parent_error < _ROUGH)
            tolerable = (fit.error < _NOISE) | (np.minimum(fit.error, 1) * fit.masses < _NOISY_MASS)
            # However well the polynomial fits a steep panel, the quadrature rule cannot integrate it.
            unresolved &= ~(np.tile(stalled, 2) & tolerable & ~fit.steep)
        a, b, parent_error = a[unresolved], b[unresolved], fit.error[unresolved]
        middle = (a + b) / 2
        knots = np.r_[knots, middle]
        a, b = np.r_[a, middle], np.r_[middle, b]
    return np.sort(knots)


def _merge(distribution: Distribution, knots: Array) -> Array:
    """Join the neighbours that one polynomial fits, since locating a jump leaves some fifty panels behind."""
    idle_passes, first = 0, 1
    while knots.size > _FEW_KNOTS and idle_passes < 2:
        inner = np.arange(first, knots.size - 1, 2)
        fit = _fit(distribution, knots[inner - 1], knots[inner + 1])
        exact = fit.error <= _LOG_TOLERANCE / 100
        empty = fit.coefficients[:, 0] <= _LOG_OF_ZERO
        spare = inner[(exact & (np.abs(fit.coefficients[:, 1:]).sum(axis=1) < 1)) | empty]
        knots = np.delete(knots, spare)
        idle_passes, first = (0 if spare.size else idle_passes + 1), 3 - first
    return knots


def _match_slivers(distribution: Distribution, knots: Array, fit: _Fit) -> tuple[Array, Array]:
    """Take the mass of panels near the resolution of floats from the cdf. At a singular edge they hold much of it."""
    coefficients, masses = fit.coefficients.copy(), fit.masses.copy()
    slivers = np.flatnonzero((np.diff(knots) < _SLIVER * np.abs(knots[1:]) + _LEAST_SLIVER) & (masses > _SLIVER_MASS))
    if slivers.size:
        true = np.maximum(distribution.cdf(knots[slivers + 1]) - distribution.cdf(knots[slivers]), TINY)
        coefficients[slivers, 0] += np.log(true / masses[slivers])
        masses[slivers] = true
    return coefficients, masses


def _has_no_break(distribution: Distribution, knots: Array, fit: _Fit) -> bool:
    """Tell whether the density is positive, bounded and continuous between the law's outer quantiles."""
    # The panels that reach past the outer quantiles count too, since a light tail does its fading within one of them.
    inner = (np.cumsum(fit.masses) > _OUTER_MASS) & (np.cumsum(fit.masses[::-1])[::-1] > _OUTER_MASS)
    a, b, coefficients = knots[:-1][inner], knots[1:][inner], fit.coefficients[inner]
    rough = ~fit.smooth[inner]
    if rough.any():
        more_knots = _resolve_valleys(distribution, a[rough], b[rough])
        if more_knots is None:
            return False
        knots = np.unique(np.r_[a, b, more_knots])
        coefficients = _fit(distribution, knots[:-1], knots[1:]).coefficients
    at_left, at_right = (coefficients @ _AT_ENDS).T
    fades_out = max(at_left[0], at_right[-1]) < at_left.max() - _LOG_FADED
    return bool(fades_out and (np.abs(at_right[:-1] - at_left[1:]) < _ROUGH).all())


def _resolve_valleys(distribution: Distribution, a: Array, b: Array) -> Array | None:
    """Return the knots that cut the rough panels [a, b] into smooth ones, or None if halving does not help.

    The table leaves a valley between two modes unfitted if it holds no mass to speak of. Such a valley becomes smooth
    when it is halved often enough, whereas a zero, a pole or a jump stays rough at every scale.
    """
    knots = np.empty(0)
    for _ in range(_VALLEY_HALVINGS):
        middle = (a + b) / 2
        knots = np.append(knots, middle)
        a, b = np.r_[a, middle], np.r_[middle, b]
        rough = ~_fit(distribution, a, b).smooth
        if not rough.any():
            return knots
        if rough.sum() > _MOST_ROUGH_PANELS:
            break
        a, b = a[rough], b[rough]
    return None


class TabulatedLaw(Law):
    """A continuous law. Its mixture has a point mass at each quadrature node."""

    can_condense = True

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution
        self._table = table = tabulate(distribution)
        self.tail_indices = (table.tails[0].index, table.tails[1].index)
        self.size = (table.knots.size + 2 * _AROUND_EDGE.size) * _NODES.size
        self._log_masses = np.log(np.maximum(table.masses, TINY))
        ends = (table.coefficients @ _AT_ENDS).T
        self._log_density_at_knots = np.maximum(np.r_[ends[0], -np.inf], np.r_[-np.inf, ends[1]])
        self._tail_log_weights, self._tail_points = self._tail_masses()

    def _tail_masses(self) -> tuple[Array, Array]:
        """Stand in for each power-law tail with two point masses that match its first two moments, where finite."""
        table, weights, points = self._table, [], []
        for tail, knot in zip(table.tails, table.knots[[0, -1]], strict=True):
            if tail.mass > 0:
                start, index = knot - table.median, tail.index
                mean = start * index / (index - 1) if index > 1 + MOMENT_MARGIN else start
                variance = mean**2 / (index * (index - 2)) if index > 2 + MOMENT_MARGIN else 0.0
                far = _FAR_POINT * mean
                weights += [tail.mass, tail.mass * variance / far**2]
                points += [table.median + mean, far]
        with np.errstate(divide="ignore"):
            return np.log(weights), np.array(points)

    def components(self, anchor: Array, offset: Array, edges: Array, blur: Array) -> Components:
        table = self._table
        knots = (table.knots - anchor[:, None]) - offset[:, None]
        blur = blur.reshape(len(edges), -1)
        extra = (edges[:, :, None] + blur[:, :, None] * _AROUND_EDGE).reshape(len(edges), -1)
        far = self._around_far_peak(knots, edges, blur.max(axis=1))
        return self._with_knots(anchor, offset, knots, np.hstack([extra, far]))

    def _point_masses(self, start: float, knots: Array) -> tuple[Array, Array]:
        # Halving the panels leaves the rule enough degrees for a polynomial times the density.
        halved = np.concatenate([knots, (knots[1:] + knots[:-1]) / 2])
        log_weight, mean, _ = self._with_knots(
            np.array([start]), np.zeros(1), self._table.knots[None] - start, halved[None]
        )
        return mean[0], np.exp(log_weight[0])

    def _with_knots(self, anchor: Array, offset: Array, knots: Array, extra: Array) -> Components:
        """Return the rule on the table's own `knots` and some `extra` ones, both less anchor + offset."""
        table, extra = self._table, np.clip(extra, knots[:, :1], knots[:, -1:])

        # Each knot is kept twice: shifted (z), where the steps are sharp, and unshifted (x), where the density is.
        z = np.hstack([knots, extra])
        x = np.hstack([np.broadcast_to(table.knots, knots.shape), anchor[:, None] + (offset[:, None] + extra)])
        order = np.argsort(z, axis=1, kind="stable")
        z, x = np.take_along_axis(z, order, axis=1), np.take_along_axis(x, order, axis=1)
        is_original = order < table.knots.size
        panel = np.minimum(np.cumsum(is_original[:, :-1], axis=1) - 1, table.knots.size - 2)
        start, end = table.knots[panel], table.knots[panel + 1]
        left, right = np.clip(x[:, :-1], start, end), np.clip(x[:, 1:], start, end)
        x_is_finer = (is_original[:, :-1] & is_original[:, 1:]) | (np.abs(left) < np.abs(z[:, :-1]))
        half = np.where(x_is_finer, np.maximum(right - left, 0), np.diff(z)) / 2

        t_left, t_right = ((2 * (knot - start) / (end - start) - 1)[..., None] for knot in (left, right))
        t = (t_left + t_right) / 2 + (t_right - t_left) / 2 * _NODES
        log_density = chebyshev.chebval(t, table.coefficients.T[:, panel, None], tensor=False)
        with np.errstate(divide="ignore"):
            log_weight = log_density + np.log(half)[..., None] + np.log(_WEIGHTS)
        nodes = (z[:, :-1] + half)[..., None] + half[..., None] * _NODES

        tail_points = (self._tail_points - anchor[:, None]) - offset[:, None]
        return Components(
            np.hstack([log_weight.reshape(len(z), -1), np.broadcast_to(self._tail_log_weights, tail_points.shape)]),
            np.hstack([nodes.reshape(len(z), -1), tail_points]),
            np.zeros(1),
        )

    def _around_far_peak(self, knots: Array, edges: Array, blur: Array) -> Array:
        """Return knots for where a Gaussian tail from the edges meets the law, if the law is thin at the edges."""
        if not edges.size:
            return edges
        distance = np.abs(knots - np.clip(knots, edges.min(axis=1)[:, None], edges.max(axis=1)[:, None]))
        with np.errstate(over="ignore"):
            log_kernel = -((distance / blur[:, None]) ** 2) / 2
        straddled = (knots[:, :-1] <= edges.max(axis=1)[:, None]) & (knots[:, 1:] >= edges.min(axis=1)[:, None])
        log_reach = self._log_masses + np.where(straddled, 0, np.maximum(log_kernel[:, :-1], log_kernel[:, 1:]))
        if (log_reach.max(axis=1) > _LOG_FAR).all():
            return edges[:, :0]
        rows, peak = np.arange(len(knots)), np.argmax(self._log_density_at_knots + log_kernel, axis=1)
        before, at, after = (knots[rows, np.clip(peak + k, 0, knots.shape[1] - 1), None] for k in (-1, 0, 1))
        decay = blur**2 / np.maximum(distance[rows, peak], blur)
        return np.hstack(
            [at + decay[:, None] * _AROUND_PEAK, at + (before - at) * _TWELFTHS, at + (after - at) * _TWELFTHS]
        )

    def quantile(self, q: Array) -> Array:
        return self.distribution.quantile(q)

    def rvs(self, size: int, rng: np.random.Generator) -> Array:
        return self.distribution.rvs(size, rng)

    @property
    def source(self) -> Any:
        return self.distribution.source

    @property
    def has_regular_density(self) -> bool:
        return self._table.is_positive_and_continuous

    def __str__(self) -> str:
        return str(self.distribution)


def scipy_law(name: str, source: Any) -> Law:
    """Return the law of a distribution that was given as the argument `name`. A noise must not be discrete."""
    distribution = Distribution(name, source)
    if distribution.is_discrete and name == "noise":
        raise InvalidValueError(f"must be continuous, got the discrete distribution {distribution}", argument="noise")
    return _listed_atoms(distribution) if distribution.is_discrete else TabulatedLaw(distribution)


def _listed_atoms(distribution: Distribution) -> Law:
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
        f"= {distribution} has too many atoms to list", argument=distribution.name, remedies=[_PASS_A_SAMPLE]
    )
