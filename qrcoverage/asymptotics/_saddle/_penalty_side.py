"""The signal's half of the program (B.2), its term in e_ν: expectations over θ, the limit in law of √d·β̂_j.

With the curvature ω = p/(γκ) and the pull ξ = M_η/√γ, θ = prox_r(B + (ξ/ω)·h; 1/ω) is the minimiser of
r(b) + ω·(b − B)²/2 − ξ·h·b. Everything is returned as a logarithm, since a strong L1 leaves P(θ ≠ 0) = e^(−10¹¹).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from qrcoverage._base import Array, Index, Mask


class Response(NamedTuple):
    """The values of M_u and κ that the penalty answers with: M_u² = E(θ − B)² and κ = E prox′/ω."""

    log_M_u: Array
    log_kappa: Array


class PenaltySide(ABC):
    """A penalty and a signal, for each of several points."""

    @property
    @abstractmethod
    def size(self) -> int:
        """About how many terms an expectation has."""

    @abstractmethod
    def scaled(self, factor: Array) -> Self:
        """Return the same with factor·r in place of r."""

    @abstractmethod
    def take(self, index: Index | slice) -> Self:
        """Return the given points."""

    @abstractmethod
    def response(self, log_omega: Array, xi: Array) -> Response:
        """Return what the equations ask of M_u and κ."""

    @abstractmethod
    def summary(self, log_omega: Array, xi: Array) -> tuple[Array, Array]:
        """Return E r(θ) and P(θ ≠ 0)."""

    @property
    @abstractmethod
    def is_absent(self) -> Mask:
        """Where r is known to be zero."""

    @property
    def strengths(self) -> tuple[Array, Array] | None:
        """(λ1, λ2) at each point if r(b) = λ1·|b| + λ2·b², and otherwise None."""
        return None

    @abstractmethod
    def outweighing(self) -> tuple[Self, Array, Mask]:
        """Describe the limit in which r outweighs the loss, and so confines θ to the set on which r is least.

        Returns:
            The side in that limit; the share of the two directions in which that set has no end; and where it is more
            than a point. Elsewhere the side that is returned has no meaning.
        """

    @abstractmethod
    def from_afar(self) -> tuple[Self, Mask]:
        """Return the side in units so large that B is 0 and r has its slopes at infinity, and where one is finite."""
