"""Derive the expansion in γ of the unpenalised coverage from the three equations, for every noise at once.

Write G for the cdf of M_u·g + ε, and let t run over the window from −(1−τ) to τ. Then the equations read

    ∫ G(β0 + κt) dt = τ,        G(β0 + κτ) − G(β0 − κ(1−τ)) = γ,        γ·M_u² = κ²·(τ² − ∫ 2t·G(β0 + κt) dt),

and the coverage is G(β0). Measure lengths from the τ-quantile q of the noise, in units of 1/f(q). Its cdf is then
τ + x + Σ r_k·x^(k+1)/(k+1)! with r_k = f^(k)(q)/f(q)^(k+1), and β0, κ and M_u² are power series in γ whose
coefficients are polynomials in τ and the r_k.
"""

from functools import cache
from typing import Any

import sympy
from sympy.polys.ring_series import rs_mul, rs_trunc

from qrcoverage._base import beat


@cache
def general_coefficients(order: int) -> tuple[list[Any], Any, list[Any]]:
    """Return the coefficients of γ⁰ to γ^order in the coverage, and the symbols τ and r_1, r_2, ... that they hold."""
    ring, gamma, tau, *r = sympy.ring(["gamma", "tau", *(f"r{k}" for k in range(1, 2 * order + 1))], sympy.QQ)
    noise_derivatives = [tau, ring.one, *r]  # of the cdf, at the quantile

    def integral(power: int) -> Any:
        return (tau ** (power + 1) - (tau - 1) ** (power + 1)) / (power + 1)

    def powers(series: Any, terms: int) -> list[Any]:
        """Return series^k/k! for each k below `terms`, cut off at γ^terms."""
        result = [ring.one]
        for k in range(1, terms):
            result.append(rs_mul(result[-1], series, gamma, terms) / k)
        return result

    def blurred_derivatives(beta0: Any, M_u2: Any, terms: int) -> list[Any]:
        """Return G^(k)(β0), as far as it is needed beside κ^k. A Gaussian blur acts as exp(M_u²/2 · d²/dx²)."""
        shift, blur = powers(beta0, terms), powers(M_u2 / 2, terms)
        both = {(i, j): rs_mul(shift[i], blur[j], gamma, terms) for i in range(terms) for j in range(terms - i)}
        return [
            sum(
                (
                    rs_trunc(term, gamma, terms - k) * noise_derivatives[k + i + 2 * j]
                    for (i, j), term in both.items()
                    if i + j + k < terms
                ),
                ring.zero,
            )
            for k in range(terms)
        ]

    def along_window(beta0: Any, kappa: Any, M_u2: Any, terms: int) -> list[Any]:
        """Return the coefficient of each t^k in G(β0 + κt)."""
        pairs = zip(blurred_derivatives(beta0, M_u2, terms), powers(kappa, terms), strict=True)
        return [rs_mul(derivative, power, gamma, terms) for derivative, power in pairs]

    beta0 = kappa = M_u2 = ring.zero
    # Each unknown enters its own equation with slope 1, and in this order no later one disturbs an earlier one. So one
    # pass fixes one more power of γ.
    for terms in range(2, order + 2):
        beat()
        G = along_window(beta0, kappa, M_u2, terms)
        kappa -= sum(c * (tau**k - (tau - 1) ** k) for k, c in enumerate(G)) - gamma
        mean_square = tau**2 - 2 * sum(c * integral(k + 1) for k, c in enumerate(G))
        M_u2 = rs_mul(rs_mul(kappa, kappa, gamma, terms + 1).exquo(gamma), mean_square, gamma, terms)
        G = along_window(beta0, kappa, M_u2, terms)
        beta0 -= sum(c * integral(k) for k, c in enumerate(G)) - tau

    coverage = blurred_derivatives(beta0, M_u2, order + 1)[0]
    coefficients = [sympy.Poly(coverage.coeff_wrt(gamma, k).as_expr(), *ring.symbols[1:]) for k in range(order + 1)]
    # Group the terms by the r_k, each with its polynomial in τ.
    coefficients = [c.eject(ring.symbols[1]).as_expr() if r else c.as_expr() for c in coefficients]
    return coefficients, ring.symbols[1], list(ring.symbols[2:])
