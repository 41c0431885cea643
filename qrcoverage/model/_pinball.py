"""The pinball loss, with its proximal map and Moreau envelope."""

from __future__ import annotations

import numpy as np

from qrcoverage._base._arguments import Array, ArrayLike, levels, non_negative


def pinball_loss(x: ArrayLike, tau: ArrayLike) -> Array:
    """Return ℓ_τ(x) = τx − min(x, 0), entry by entry.

    Examples:
        >>> import qrcoverage as qc
        >>> qc.pinball_loss([-2.0, 2.0], 0.75)
        array([0.5, 1.5])
    """
    x, tau = np.asarray(x, dtype=np.float64), levels("tau", tau)
    loss: Array = np.maximum(tau * x, (tau - 1) * x)
    return loss


def pinball_prox(x: ArrayLike, rho: ArrayLike, tau: ArrayLike) -> Array:
    """Return argmin_v ℓ_τ(v) + (x − v)²/(2ρ), which is x − clip(x, −(1−τ)ρ, τρ).

    Examples:
        >>> import qrcoverage as qc
        >>> qc.pinball_prox([-2.0, 0.5, 2.0], 1.0, 0.75)
        array([-1.75,  0.  ,  1.25])
    """
    x, rho, tau = np.asarray(x, dtype=np.float64), non_negative("rho", rho), levels("tau", tau)
    v: Array = x - np.clip(x, -(1 - tau) * rho, tau * rho)
    return v


def pinball_envelope(x: ArrayLike, rho: ArrayLike, tau: ArrayLike) -> Array:
    """Return e_ℓ(x; ρ) = min_v ℓ_τ(v) + (x − v)²/(2ρ). At ρ = 0 it is the loss itself.

    Its slope in x is clip(x/ρ, −(1−τ), τ), the map that turns a residual into a dual variable.

    Examples:
        >>> import qrcoverage as qc
        >>> qc.pinball_envelope([0.5, 2.0], 1.0, 0.75)
        array([0.125  , 1.21875])
    """
    x, rho, tau = np.asarray(x, dtype=np.float64), non_negative("rho", rho), levels("tau", tau)
    moved = np.clip(x, -(1 - tau) * rho, tau * rho)
    envelope: Array = pinball_loss(x - moved, tau) + moved**2 / (2 * np.where(rho > 0, rho, 1))
    return envelope
