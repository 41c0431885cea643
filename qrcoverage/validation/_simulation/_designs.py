"""The laws of a row of X. Every entry has mean 0, and variance 1 unless a covariance is given."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qrcoverage._base import EPSILON, Array, InvalidValueError, brief
from qrcoverage.validation._simulation._fingerprint import short_label

_DEFAULTS = {"gaussian": None, "rademacher": None, "t": 8.0, "correlated": 0.5}


@dataclass(frozen=True, eq=False)
class Design:
    """A law of the rows.

    Attributes:
        kind: The law of the entries.
        parameter: The degrees of freedom of "t", or the correlation of neighbouring columns in "correlated".
        root: With a covariance Σ, the matrix A with AᵀA = Σ by which rows of independent entries are multiplied.
        label: With a covariance, a few characters that tell it from others.
    """

    kind: str
    parameter: float | None
    root: Array | None = None
    label: str = ""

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
        raise InvalidValueError(
            "must be 'gaussian', 'rademacher', 't' or 't:df' with df > 2, or 'correlated' or 'correlated:rho' "
            f"with |rho| < 1, got {brief(design)}",
            argument="design",
        )

    def with_covariance(self, covariance: Array) -> Self:
        """Return the same design with this covariance of the columns."""
        if self.kind == "correlated":
            raise InvalidValueError("cannot go with design='correlated', which has its own", argument="covariance")
        # The symmetric root of the correlations is unique, so every machine draws the same rows.
        sd = np.sqrt(covariance.diagonal())
        divisor = np.where(sd > 0, sd, 1)
        values, vectors = np.linalg.eigh(covariance / divisor / divisor[:, None])
        values[values < sd.size * EPSILON * values.max()] = 0  # the root of a rounding error would be far larger
        return replace(self, root=(vectors * np.sqrt(values)) @ vectors.T * sd, label=short_label(covariance))

    @property
    def is_gaussian(self) -> bool:
        """Whether X·u is exactly normal for every u."""
        return self.kind in ("gaussian", "correlated")

    def rows(self, n: int, d: int, rng: np.random.Generator) -> Array:
        """Draw an n × d matrix."""
        X = self._unit_rows(n, d, rng)
        return X if self.root is None else X @ self.root

    def _unit_rows(self, n: int, d: int, rng: np.random.Generator) -> Array:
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
        if self.root is not None:
            return float(np.linalg.norm(self.root @ u))
        if self.kind != "correlated" or self.parameter is None or not u.size:
            return float(np.linalg.norm(u))
        from scipy.linalg import matmul_toeplitz

        return float(np.sqrt(max(u @ matmul_toeplitz(self.parameter ** np.arange(u.size), u), 0)))

    def __str__(self) -> str:
        name = self.kind if self.parameter is None else f"{self.kind}:{self.parameter!r}"
        return f"{name}, covariance {self.label}" if self.label else name
