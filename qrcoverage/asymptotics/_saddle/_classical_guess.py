"""A starting point for the equations, so that the user never has to give one."""

import numpy as np
from scipy.special import ndtri

from qrcoverage._base import Array
from qrcoverage.asymptotics._numerics import upper_tail
from qrcoverage.asymptotics._saddle._equations import LOG_FLOOR, Equations, quantile_and_spread

_LEAST_FRACTION = 1e-16  # keeps the normal quantile of p finite at γ = 0


def classical_guess(equations: Equations) -> Array:
    """Guess x from the classical formulas, at the level that a fraction p of interpolated rows leaves covered."""
    gamma, tau, spread = equations.gamma, equations.tau, equations.spread
    p = np.where(equations.penalty.is_absent, gamma, gamma / (1 + 2 * gamma))
    level = tau - (tau - 0.5) * p
    quantile, spread_at_level = quantile_and_spread(equations.noise, level)
    M_u = spread_at_level * np.sqrt(p / (1 - p) / (level * (1 - level)))
    if equations.is_fitted:
        offset = quantile - equations.anchor
        # Once p exceeds the smaller of τ and 1 − τ, one end of the window is out of reach and η is a one-sided ramp.
        _, excess, excess_variance = upper_tail(-ndtri(np.maximum(p, _LEAST_FRACTION)))
        ramp = np.minimum(tau, 1 - tau) * np.sqrt(
            (excess_variance / excess**2 + 1 - p) / np.maximum(p, _LEAST_FRACTION)
        )
        rms_eta = np.minimum(np.sqrt(tau * (1 - tau)), ramp)
    else:
        distance = equations.anchor - quantile
        M_u = np.hypot(M_u, distance / ndtri(1 - np.maximum(p, _LEAST_FRACTION) / 4))
        offset = np.zeros_like(distance)
        rms_eta = np.where(distance > 0, 1 - tau, tau)
        rms_eta = np.where(np.abs(distance) > spread, rms_eta, np.sqrt(rms_eta * np.sqrt(tau * (1 - tau))))
    logs = np.maximum(np.log([M_u, np.sqrt(p) * M_u / rms_eta]), np.log(spread) + LOG_FLOOR)
    return np.vstack([offset / np.hypot(M_u, spread), logs])
