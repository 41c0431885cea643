"""Gaussian mixtures, the laws for which the theory has closed forms."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import Array, InvalidValueError, frozen, non_negative, real_array

_WEIGHT_TOLERANCE = 1e-9  # forgives rounding in the sum of the weights, but not a typing error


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

    def __reduce__(self) -> tuple[type[Self], tuple[tuple[float, ...], ...]]:
        return type(self), self._arguments()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GaussianMixture) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash(self._arguments())

    def __repr__(self) -> str:
        return f"GaussianMixture({self.weights.tolist()}, {self.means.tolist()}, {self.sds.tolist()})"
