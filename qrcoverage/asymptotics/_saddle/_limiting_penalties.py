"""What becomes of any convex penalty when it outweighs the loss, and when the coefficients are very large."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import Array
from qrcoverage.model import Penalty


@dataclass(frozen=True)
class Confined(Penalty):
    """The constraint lower ≤ b ≤ upper."""

    lower: float
    upper: float

    def value(self, b: ArrayLike) -> Array:
        return np.where(self.prox(b, 1) == b, 0, np.inf)

    def prox(self, x: ArrayLike, step: ArrayLike) -> Array:
        return np.clip(np.asarray(x, dtype=np.float64), self.lower, self.upper)


@dataclass(frozen=True)
class Linear(Penalty):
    """The penalty with the slope `lower` left of zero and `upper` right of it. Either may be infinite."""

    lower: float
    upper: float

    def value(self, b: ArrayLike) -> Array:
        b = np.asarray(b, dtype=np.float64)
        r: Array = b * np.where(b > 0, self.upper, np.where(b < 0, self.lower, 0))
        return r

    def prox(self, x: ArrayLike, step: ArrayLike) -> Array:
        x, step = np.asarray(x, dtype=np.float64), np.asarray(step, dtype=np.float64)
        b: Array = x - np.clip(x, self.lower * step, self.upper * step)
        return b
