"""The laws of a row of X. Every entry has mean 0 and variance 1."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qrcoverage._base import Array, brief

_DEFAULTS = {"gaussian": None, "rademacher": None, "t": 8.0, "correlated": 0.5}


@dataclass(frozen=True)
class Design:
    """`parameter` is the degrees of freedom of "t", or the correlation of neighbouring columns in "correlated"."""

    kind: str
    parameter: float | None

    @classmethod
    def parse(cls, design: object) -> Self:
        """Read "gaussian", "rademacher", "t[:df]" or "correlated[:rho]"."""
        kind, colon, text = design.partition(":") if isinstance(design, str) else ("", "", "")
        try:
            parameter = float(text) if colon else _DEFAULTS[kind]
            lower, upper = {"t": (2, np.inf), "correlated": (-1, 1)}.get(kind, (0, 0))
            if parameter is None or lower < parameter < upper:
                return cls(kind, parameter)
        except (KeyError, ValueError):
            pass
        raise ValueError(
            "design must be 'gaussian', 'rademacher', 't' or 't:df' with df > 2, or 'correlated' or 'correlated:rho' "
            f"with |rho| < 1, got {brief(design)}"
        )

    @property
    def is_gaussian(self) -> bool:
        """Whether X·u is exactly normal for every u."""
        return self.kind in ("gaussian", "correlated")

    def rows(self, n: int, d: int, rng: np.random.Generator) -> Array:
        """Draw an n × d matrix."""
        if self.kind == "rademacher":
            return 2.0 * rng.integers(2, size=(n, d), dtype=np.int8) - 1
        if self.parameter is None:
            return rng.standard_normal((n, d))
        if self.kind == "t":
            return rng.standard_t(self.parameter, (n, d)) * float(np.sqrt(1 - 2 / self.parameter))
        X = rng.standard_normal((n, d))
        for j in range(1, d):
            X[:, j] = self.parameter * X[:, j - 1] + np.sqrt(1 - self.parameter**2) * X[:, j]
        return X

    def norm(self, u: Array) -> float:
        """Return the standard deviation of X·u."""
        if self.kind != "correlated" or self.parameter is None or not u.size:
            return float(np.linalg.norm(u))
        from scipy.linalg import matmul_toeplitz

        return float(np.sqrt(max(u @ matmul_toeplitz(self.parameter ** np.arange(u.size), u), 0)))

    def __str__(self) -> str:
        return self.kind if self.parameter is None else f"{self.kind}:{self.parameter!r}"
