"""The signal's half of the program (B.2), its term in e_ν: expectations over θ, the limit in law of √d·β̂_j.

With the curvature ω = p/(γκ) of the loss and the noise ξ = M_η/√γ of its gradient,
θ = prox_r(B + (ξ/ω)·h; 1/ω) is the minimiser of r(b) + ω·(b − B)²/2 − ξ·h·b.

Everything is returned as a logarithm, since a strong L1 leaves P(θ ≠ 0) = e^(−10¹¹).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from qrcoverage._base._arguments import Array, Index, Mask


class Response(NamedTuple):
    """The values of M_u and κ that the penalty answers with: M_u² = E(θ − B)² and κ = E prox′/ω."""

    log_M_u: Array
    log_kappa: Array


class ErrorMoments(NamedTuple):
    """Moments of one coefficient's error e = θ − B, with the slope P = prox′ and the Gaussian h that moves it.

    Attributes:
        blur: σ = ξ/ω, the standard deviation of the input of the prox around B.
        slope: E P.
        slope_square: E P².
        h2_slope: E (h² − 1)·P.
        he_slope: E h·e·P.
        e2_slope: E e²·P.
        second: E e².
        fourth: E e⁴.
    """

    blur: Array
    slope: Array
    slope_square: Array
    h2_slope: Array
    he_slope: Array
    e2_slope: Array
    second: Array
    fourth: Array

    @classmethod
    def of(cls, blur: Array, weight: Array, m: Array, s: Array, reach: Array, given_z: Sequence[Array]) -> Self:
        """Average over the components N(m, s²) of the signal.

        For each of them, z is the standardised input of the prox, and e is ē = E[e | z] plus an independent normal
        rest. `given_z` holds the means of P, P², (z² − 1)·P, z·ē·P, ē²·P, ē² and ē⁴.
        """
        slope, slope_square, z2_slope, ze_slope, e2_slope, second, fourth = given_z
        sd = np.hypot(s, blur[:, None])
        along, rest = blur[:, None] / sd, s * (blur[:, None] / sd)
        fourth = np.where(np.abs(m) <= reach[:, None], fourth + 6 * second * rest**2 + 3 * rest**4, 0)
        he_slope, e2_slope = along * ze_slope + s / sd * rest * slope, e2_slope + rest**2 * slope
        parts = (slope, slope_square, along**2 * z2_slope, he_slope, e2_slope, second + rest**2, fourth)
        return cls(blur, *(np.where(weight > 0, weight * part, 0).sum(axis=1) for part in parts))


Overlap: TypeAlias = Callable[[Array, Index], Array]
"""f(angle, i) is E (θ1 − B)(θ2 − B) at the points i, where h1 and h2 have the correlation cos(angle)."""


class Responder(ABC):
    """What the three equations need to know of the coefficients and their penalty, for each of several points."""

    @property
    @abstractmethod
    def size(self) -> int:
        """About how many terms an expectation has."""

    @property
    @abstractmethod
    def is_absent(self) -> Mask:
        """Where the penalty is known to be zero."""

    @abstractmethod
    def take(self, index: Index | slice) -> Self:
        """Return the given points."""

    @abstractmethod
    def response(self, log_omega: Array, xi: Array) -> Response:
        """Return the M_u and κ that the coefficients would have under this curvature and this noise."""


class PenaltySide(Responder):
    """A penalty and a signal, for each of several points."""

    @abstractmethod
    def scaled(self, factor: Array) -> Self:
        """Return the same with factor·r in place of r."""

    @abstractmethod
    def prox(self, x: Array, step: Array) -> Array:
        """Return the proximal operator of each point's penalty."""

    @abstractmethod
    def prox_kinks(self, step: Array) -> Array:
        """Return a row for each point, with the inputs at which an integral over the signal needs a new panel."""

    @abstractmethod
    def atoms(self) -> Array:
        """Return the values to which the prox maps a whole interval, at any of the points."""

    @abstractmethod
    def summary(self, log_omega: Array, xi: Array) -> tuple[Array, Array]:
        """Return E r(θ) and P(θ ≠ 0)."""

    @abstractmethod
    def error_moments(self, log_omega: Array, xi: Array, reach: Array) -> ErrorMoments:
        """Return the moments that the spread of a fit depends on. E e⁴ leaves out signals larger than `reach`."""

    @abstractmethod
    def overlap(self, other: Self, log_omega: Array, xi: Array) -> Overlap:
        """Pair this fit with another to the same signal. `log_omega` and `xi` have a row for each of the two."""

    @property
    def strengths(self) -> tuple[Array, Array] | None:
        """(λ1, λ2) at each point if r(b) = λ1·|b| + λ2·b², and otherwise None."""
        return None

    @abstractmethod
    def strong_limit(self) -> tuple[Self, Array, Mask]:
        """Describe the limit in which r outweighs the loss, and so confines θ to the set on which r is least.

        Returns:
            The side in that limit; the fraction of the two directions in which that set has no end; and where it is
            more than a point. Elsewhere the side that is returned has no meaning.
        """

    @abstractmethod
    def recession_limit(self) -> tuple[Self, Mask]:
        """Describe the limit of very large coefficients, in which B is negligible and r is its recession function.

        Returns:
            The side in that limit, and where r has a finite slope at infinity.
        """
