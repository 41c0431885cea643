"""The laws that are finite mixtures already: a `GaussianMixture`, and the empirical law of an array."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from qrcoverage._base import Array, frozen
from qrcoverage.model._law import Components, Law
from qrcoverage.model._mixture import GaussianMixture

_MOST_BLENDED = 50  # with more components than this, their means alone give the rough quantiles
_FEW_VALUES = 150  # about as many nodes as condensing them would leave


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
        if self.size > _MOST_BLENDED:
            order = np.argsort(self.means)
            return np.cumsum(self.weights[order]) - self.weights[order] / 2, self.means[order]
        x = np.unique(self.means[:, None] + self.sds[:, None] * np.linspace(-8, 8, 161))
        return ndtr((x[:, None] - self.means) / self.sds) @ self.weights, x

    def rough_quantile(self, q: Array) -> Array:
        x: Array = self.means[0] + self.sds[0] * ndtri(q) if self.size == 1 else np.interp(q, *self._cdf_table)
        return x

    def rvs(self, size: int, rng: np.random.Generator) -> Array:
        return self.mixture.rvs(size, rng)

    @property
    def source(self) -> Any:
        return self.mixture if self._source is None else self._source

    @property
    def has_regular_density(self) -> bool:
        return self.finest_scale > 0

    @property
    def zero_probability(self) -> float:
        is_zero = (self.means == 0) & (self.sds == 0)
        return 1.0 if is_zero.all() else float(self.weights[is_zero].sum())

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


STANDARD_NORMAL = MixtureLaw(GaussianMixture([1], [0], [1]), "standard normal")
ZERO = MixtureLaw(GaussianMixture([1], [0], [0]), "zero")
