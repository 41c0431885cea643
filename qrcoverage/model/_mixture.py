"""Gaussian mixtures, for which the theory has closed forms. The empirical law of an array is one too."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from qrcoverage._base._arguments import EPSILON, TINY, Array, ArrayLike, Index, Mask, non_negative, real_array
from qrcoverage._base._display import frozen
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._roots import first_true, increasing_root
from qrcoverage._base._running import blocks
from ._law import Atoms, Components, Law

_WEIGHT_TOLERANCE = 1e-9  # forgives rounding in the sum of the weights, but not a typing error

_AROUND_MEAN = np.linspace(-8, 8, 161)  # in sds: where a component puts points into the table of rough quantiles
_MOST_BLENDED, _TABLE_POINTS = 50, 800  # with more components than the first, the table is thinned to about the second
_NARROW = 1e-4  # of the spread of the means: so many components that are as narrow as this count as point masses
_SUM_ROUNDING = 1e-14  # relative; a sum of weights that is this close to a level has reached it
_FEW_VALUES = 150  # about as many nodes as condensing them would leave


@dataclass(frozen=True, eq=False, repr=False, init=False)
class GaussianMixture:
    """The law Σ_k weights[k]·N(means[k], sds[k]²), for a noise or a signal.

    Args:
        weights: The probability of each component. They must sum to one.
        means: The mean of each component.
        sds: The standard deviation of each component. 0 is a point mass, which a signal may have and a noise may not.

    Examples:
        A signal with 90% zeros and unit variance:

        >>> import qrcoverage as qc
        >>> sparse = qc.GaussianMixture([0.9, 0.1], [0, 0], [0, 10**0.5])
        >>> round(sparse.var(), 12)
        1.0
    """

    weights: Array
    means: Array
    sds: Array

    def __init__(self, weights: ArrayLike, means: ArrayLike, sds: ArrayLike) -> None:
        w, m, s = np.atleast_1d(non_negative("weights", weights), real_array("means", means), non_negative("sds", sds))
        if w.ndim != 1 or not w.shape == m.shape == s.shape:
            raise InvalidValueError(
                f"weights, means and sds must be lists of one length, got shapes {w.shape}, {m.shape} and {s.shape}"
            )
        if abs(w.sum() - 1) > _WEIGHT_TOLERANCE:
            raise InvalidValueError(f"weights must sum to 1, got a sum of {w.sum():.12g}")
        for name, array in (("weights", w), ("means", m), ("sds", s)):
            object.__setattr__(self, name, frozen(array))

    def mean(self) -> float:
        """Return the mean."""
        return float(np.average(self.means, weights=self.weights))

    def var(self) -> float:
        """Return the variance."""
        return float(np.average((self.means - self.mean()) ** 2 + self.sds**2, weights=self.weights))

    def rvs(self, size: int | tuple[int, ...] = 1, random_state: int | np.random.Generator | None = None) -> Array:
        """Draw an array of shape `size`."""
        rng = np.random.default_rng(random_state)
        k = rng.choice(self.weights.size, size=size, p=self.weights / self.weights.sum())
        draws: Array = self.means[k] + self.sds[k] * rng.standard_normal(size)
        return draws

    def _arguments(self) -> tuple[tuple[float, ...], ...]:
        return tuple(tuple(array.tolist()) for array in (self.weights, self.means, self.sds))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, **{name: frozen(state[name]) for name in ("weights", "means", "sds")})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GaussianMixture) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash(self._arguments())

    def __repr__(self) -> str:
        return f"GaussianMixture({self.weights.tolist()}, {self.means.tolist()}, {self.sds.tolist()})"


class MixtureLaw(Law):
    """A Gaussian mixture, which stands for itself."""

    _source: Any = None

    def __init__(self, mixture: GaussianMixture, label: str | None = None, source: object = None) -> None:
        self.mixture, self._label, self._source = mixture, label, source
        present = mixture.weights > 0
        self.weights = mixture.weights[present] / mixture.weights.sum()
        self.means, self.sds = mixture.means[present], mixture.sds[present]
        self._log_weights = np.log(self.weights)
        self.size = self.weights.size
        self.finest_scale = float(self.sds.min())

    def components(self, anchor: Array, offset: Array, edges: Array, blur: Array) -> Components:
        return Components(self._log_weights, (self.means - anchor[:, None]) - offset[:, None], self.sds)

    @cached_property
    def _cdf_table(self) -> tuple[Array, Array]:
        """The distribution function at some points, and those points."""
        if self.size > _MOST_BLENDED and self.sds.max() <= _NARROW * np.ptp(np.quantile(self.means, [0.25, 0.75])):
            order = np.argsort(self.means)
            return np.cumsum(self.weights[order]) - self.weights[order] / 2, self.means[order]
        x = np.unique(self.means[:, None] + self.sds[:, None] * _AROUND_MEAN)
        if self.size > _MOST_BLENDED:  # a coarse table shows where to put the points of a fine one
            x = np.unique(x[np.linspace(0, x.size - 1, _TABLE_POINTS).astype(np.intp)])
            x = np.union1d(x, np.interp(ndtr(np.linspace(-8, 8, _TABLE_POINTS)), self._cdf(x), x))
        return self._cdf(x), x

    def _cdf(self, x: Array) -> Array:
        below = np.empty(x.size)
        for part in blocks(x.size, self.size):
            distance = x[part, None] - self.means
            with np.errstate(all="ignore"):
                below[part] = np.where(self.sds > 0, ndtr(distance / self.sds), distance >= 0) @ self.weights
        return below

    def rough_quantile(self, q: Array) -> Array:
        x: Array = self.means[0] + self.sds[0] * ndtri(q) if self.size == 1 else np.interp(q, *self._cdf_table)
        return x

    def quantile(self, q: Array) -> Array:
        if self.size == 1:
            return self.rough_quantile(q)
        wanted, places = np.unique(q, return_inverse=True)
        found = self._smooth_quantile(wanted) if self.finest_scale else self._quantile_with_atoms(wanted)
        return found[places].reshape(q.shape)

    def _smooth_quantile(self, q: Array) -> Array:
        start, spread = self.quantile_and_spread(q)

        def excess(shift: Array, i: Index) -> Array:
            return self.blurred(start[i], shift, np.zeros(i.size))[0] - q[i]

        return start + increasing_root(excess, np.zeros(q.size), spread / 8, EPSILON * spread, doublings=60)

    def _quantile_with_atoms(self, q: Array) -> Array:
        def is_reached(x: Array) -> Mask:
            return np.asarray(self._cdf(x) >= q * (1 - _SUM_ROUNDING))

        return first_true(is_reached, q.size, 1 / TINY)

    def rvs(self, size: int, rng: np.random.Generator) -> Array:
        return self.mixture.rvs(size, rng)

    @property
    def source(self) -> Any:
        return self.mixture if self._source is None else self._source

    @property
    def has_regular_density(self) -> bool:
        return self.finest_scale > 0

    @property
    def atoms(self) -> Atoms:
        is_atom = self.sds == 0
        return Atoms(self.means[is_atom], self.weights[is_atom], np.zeros(is_atom.sum(), dtype=bool))

    @property
    def exact_mixture(self) -> tuple[Array, Array, Array]:
        return self.mixture.weights, self.mixture.means, self.mixture.sds

    def __str__(self) -> str:
        return self._label or repr(self.mixture)


class SampleLaw(MixtureLaw):
    """The empirical law of an array, each value widened by `width` times the spread of them all."""

    def __init__(self, sample: Array, width: float) -> None:
        values, counts = np.unique(sample, return_counts=True)
        spread = np.diff(np.quantile(values, [0.25, 0.75]))[0]
        mixture = GaussianMixture(counts / sample.size, values, np.full(values.size, width * spread))
        super().__init__(mixture, f"an array of {sample.size} values", sample)
        self.counts = counts
        self.can_condense = self.size > _FEW_VALUES

    @property
    def source(self) -> Array:
        # Pickles from before version 0.2 hold only the distinct values and their counts.
        return frozen(np.repeat(self.means, self.counts) if self._source is None else self._source)

    @property
    def has_regular_density(self) -> bool:
        return False

    @property
    def atoms(self) -> Atoms:
        return Atoms(self.means, self.weights, self.counts > 1)


STANDARD_NORMAL = MixtureLaw(GaussianMixture([1], [0], [1]), "standard normal")
ZERO = MixtureLaw(GaussianMixture([1], [0], [0]), "zero")
