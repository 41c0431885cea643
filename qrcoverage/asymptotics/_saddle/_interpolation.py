"""Where a fit can pass through every row at no cost, so that it is not unique and the program has no solution.

The coefficients that cost nothing form the set C on which r is least. As κ → ∞ every row is interpolated, η = Z/κ, and
θ becomes the projection of B + √γ·s·h onto C, where s² = Var Z = σ² + E(θ − B)². The rows can all be met if the
coefficients that then lie inside C outnumber them: γ·P(θ inside C) ≥ 1. With no penalty that is γ ≥ 1.
"""

from collections.abc import Callable

import numpy as np

from qrcoverage._base import Array, Index, Mask
from qrcoverage.asymptotics._numerics import increasing_root
from qrcoverage.asymptotics._saddle._penalty_side import PenaltySide, Response

_TOLERANCE = 1e-10  # in log s


def interpolates(gamma: Array, penalty: PenaltySide, noise_square: Callable[[Index], Array]) -> Mask:
    """Tell where the fit interpolates. `noise_square` gives σ², the mean square of ε − β0, at the points asked for."""
    found = np.zeros(gamma.size, dtype=bool)
    points = np.flatnonzero(gamma >= 1)
    if not points.size:
        return found
    confined, unbounded_fraction, is_flat = penalty.take(points).strong_limit()
    # P(θ inside C) tends to that fraction as s grows.
    found[points] = is_flat & (gamma[points] * unbounded_fraction >= 1)
    j = np.flatnonzero(is_flat & ~found[points])
    j = j[np.isfinite(noise_square(points[j]))] if j.size else j
    if j.size:
        confined, gamma, log_square = confined.take(j), gamma[points[j]], np.log(noise_square(points[j]))

        def response(log_s: Array, i: Index) -> Response:
            return confined.take(i).response(np.zeros(i.size), np.sqrt(gamma[i]) * np.exp(log_s))

        def excess(log_s: Array, i: Index) -> Array:
            return log_s - np.logaddexp(log_square[i], 2 * response(log_s, i).log_M_u) / 2

        with np.errstate(all="ignore"):
            log_s = increasing_root(excess, log_square / 2, 1.0, _TOLERANCE, doublings=7)
            found[points[j]] = gamma * np.exp(response(log_s, np.arange(j.size)).log_kappa) >= 1
    return found
