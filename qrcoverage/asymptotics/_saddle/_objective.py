"""The objective A of the paper's min-max program (B.2), which its Section B.3 analyses. The solver never calls it.

Two misprints are mended, as the manual's page on the theory explains: the last term, and the scale of the signal in it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qrcoverage._base._arguments import Array, ArrayLike, Index, Number, level, real_array, real_number, require
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage.asymptotics._numerics._quadrature import normal_expectations
from qrcoverage.model import ConvergenceError, Penalty, pinball_envelope
from qrcoverage.model._law import Law
from qrcoverage.model._model import as_noise, as_signal
from qrcoverage.model._penalties import as_single_penalty, closed_form
from ._prox_side import check_prox, needed_corners

_NOISE, _LEAST_NOISE = 1e-14, 1e-18  # the relative and the absolute rounding error of an envelope


def objective(
    beta0: ArrayLike,
    M_u: ArrayLike,
    rho1: ArrayLike,
    M_eta: ArrayLike,
    rho2: ArrayLike,
    *,
    gamma: float,
    tau: float,
    penalty: Penalty | None = None,
    noise: object = None,
    signal: object = None,
) -> Number:
    """Return A, which the limit of the fit minimises over (β0, M_u, ρ1) and maximises over (M_η, ρ2).

        A = E e_ℓ(M_u·g + ε − β0; ρ1/M_η) + M_η·ρ1/2 − M_u·ρ2/2 − γ·M_η²·M_u/(2ρ2)
            + γ·E e_ν(M_η·M_u/ρ2 · h + B/√γ; M_u/ρ2)

    Here g and h are standard normal, e is the Moreau envelope, and ν(x) = r(√γ·x). The five variables broadcast, and
    all but β0 must be positive. The other arguments are those of `predict`, for one point.

    Examples:
        >>> import qrcoverage as qc
        >>> p = qc.predict(0.3, 0.9)
        >>> A = qc.objective(p.beta0, p.M_u, p.rho1, p.M_eta, p.rho2, gamma=0.3, tau=0.9)
        >>> round(A, 8), round(p.value, 8)
        (0.1055654, 0.1055654)

    See also:
        `predict` finds the saddle point.
    """
    gamma, tau = float(_positive("gamma", real_number("gamma", gamma))), level("tau", tau)
    r, epsilon, B = as_single_penalty(penalty), as_noise(noise), as_signal(signal)
    if closed_form(r) is None:
        check_prox(r)
    if not epsilon.has_moment(1) or not (B.has_moment(2) or penalty is None):
        raise InvalidValueError(
            f"A is finite only for a noise with a mean and a signal with a variance, got {epsilon} and {B}"
        )
    b, v = needed_corners(r, B)

    def A(beta0: float, M_u: float, rho1: float, M_eta: float, rho2: float) -> float:
        kappa = rho1 / M_eta
        window = beta0 + kappa * np.array([tau - 1, tau])
        loss = _expect(lambda w: pinball_envelope(w - beta0, kappa, tau), epsilon, M_u, window)
        # e_ν(x; ρ) = e_r(√γ·x; γ·ρ)
        step = gamma * M_u / rho2
        penalty_value = _expect(lambda x: r.envelope(x, step), B, gamma**0.5 * M_eta * M_u / rho2, b + step * v)
        return loss + M_eta * rho1 / 2 - M_u * rho2 / 2 - gamma * M_eta**2 * M_u / (2 * rho2) + gamma * penalty_value

    scales = {"M_u": M_u, "rho1": rho1, "M_eta": M_eta, "rho2": rho2}
    values = np.vectorize(A, otypes=[float])(real_array("beta0", beta0), *map(_positive, scales, scales.values()))
    return values if values.ndim else float(values)


def _positive(name: str, value: ArrayLike) -> Array:
    array = real_array(name, value)
    require(name, array, array > 0, "positive")
    return array


def _expect(f: Callable[[Array], Array], law: Law, blur: float, kinks: Array) -> float:
    """Return E f(V + blur·g) for V from `law` and a standard normal g."""
    zero = np.zeros(1)
    log_weight, mean, sd = map(np.ravel, np.broadcast_arrays(*law.components(zero, zero, kinks[None], zero + blur)))
    sd = np.hypot(sd, blur)

    def integrand(i: Index, z: Array) -> tuple[Array, Array]:
        values = f(mean[i] + sd[i] * z)
        return values, _NOISE * np.abs(values).max(axis=1, keepdims=True) + _LEAST_NOISE + 0 * z

    expectation = float(np.exp(log_weight) @ normal_expectations(integrand, mean.size)[0])
    if np.isnan(expectation):
        raise ConvergenceError(
            "the envelope is too rough to integrate", remedies=["check that the penalty's prox is accurate to 1e-9"]
        )
    return expectation
