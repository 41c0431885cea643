"""`coverage_series`: the unpenalised coverage as a power series in γ."""

from typing import Any

import numpy as np
import sympy
from numpy.polynomial import Chebyshev

from qrcoverage._base import InvalidValueError, brief, integer, level, shows_progress
from qrcoverage.asymptotics._exact._series_derivation import general_coefficients
from qrcoverage.asymptotics._exact._symbolic_density import SymbolicDensity
from qrcoverage.model import GaussianMixture
from qrcoverage.model._internal import Distribution, as_noise, is_distribution

MAX_ORDER = 7  # each further order takes SymPy several times as long
MAX_NUMERIC_ORDER = 3  # for a scipy.stats noise, whose derivatives are taken numerically
_FLOAT_DIGITS, _NUMERIC_DIGITS = 30, 7  # shown of a coefficient; numerical derivatives leave only the latter
_DEGREE, _FITS = 20, 1e-13  # the density is smooth where the last coefficients of such a polynomial are this small


@shows_progress
def coverage_series(tau: Any, order: int = 2, noise: Any = None) -> Any:
    """Expand the coverage of the unpenalised fit, with a fitted intercept, in powers of γ.

    The first two terms, τ − (τ − ½)γ, hold for every noise (Bai, Mei, Wang and Xiong, 2021). The later ones depend on
    the derivatives of the noise's density at its τ-quantile, so the density must be smooth and positive there.

    It is of use for γ up to about 2·min(τ, 1 − τ). Far past that a higher order is worse: at τ = 0.99 and γ = 0.1,
    order 7 gives 0.991 for 0.908. `predict` has no such limit.

    Args:
        tau: The level. A float is read as the decimal that it prints as, and gives coefficients with 30 digits. A
            SymPy rational or symbol gives exact ones, if the quantile of the noise has a closed form.
        order: The highest power of γ, from 0 to 7.
        noise: None for Gaussian noise; a `GaussianMixture`; a SymPy density, as an expression in `x` or in its only
            symbol, a `Lambda` or a `sympy.stats` variable; or, up to order 3 and to 7 digits, a `scipy.stats`
            distribution. Where the quantile of a symbolic τ has no closed form, it appears as the symbol `q`.

    Returns:
        A SymPy polynomial expression in `Symbol("gamma")`.

    Examples:
        >>> import qrcoverage as qc
        >>> qc.coverage_series(0.9).evalf(5)
        -0.27992*gamma**2 - 0.4*gamma + 0.9

    See also:
        `predict` gives the coverage at any γ.
    """
    order = integer("order", order, 0, MAX_ORDER)
    digits = None if isinstance(tau, sympy.Expr) and not tau.is_Float else _FLOAT_DIGITS
    if not isinstance(tau, sympy.Expr) or tau.is_number:
        checked = level("tau", float(tau) if isinstance(tau, sympy.Expr) else tau)
        tau = tau if digits is None else sympy.Rational(repr(checked))
    gamma = sympy.Symbol("gamma")
    if any(str(symbol) == "gamma" for part in (tau, noise) for symbol in getattr(part, "free_symbols", ())):
        raise InvalidValueError("tau and noise must not hold a symbol named gamma, which is the variable of the series")

    count = max(2 * order - 3, 0)
    if noise is None or isinstance(noise, GaussianMixture | sympy.Basic):
        ratios = SymbolicDensity.of(noise).ratios(tau, count, numeric=digits is not None) if count else []
    elif is_distribution(noise):
        ratios, digits = _numeric_ratios(noise, tau, order, count), _NUMERIC_DIGITS if count else digits
    else:
        as_noise(noise)
        if count:
            raise InvalidValueError(
                f"needs a smooth density for an order above 1, got the array {brief(noise)}", argument="noise"
            )
        ratios = []
    coefficients, tau_symbol, r = general_coefficients(order)
    values = {tau_symbol: tau, **dict(zip(r, ratios, strict=False))}
    terms = [coefficient.xreplace(values) for coefficient in coefficients]
    if digits is not None:
        terms = [term.evalf(digits if k > 1 else _FLOAT_DIGITS) for k, term in enumerate(terms)]
    return sympy.Add(*(term * gamma**k for k, term in enumerate(terms)))


def _numeric_ratios(noise: Any, tau: Any, order: int, count: int) -> list[Any]:
    """Return f^(k)(q)/f(q)^(k+1) for a SciPy distribution, from the widest polynomial that fits its density."""
    as_noise(noise)
    if not count:
        return []
    if not tau.is_number or order > MAX_NUMERIC_ORDER:
        raise InvalidValueError(
            f"a scipy.stats noise needs a numeric tau and an order of at most {MAX_NUMERIC_ORDER}, got tau = {tau} and "
            f"order = {order}; give the noise as a SymPy density instead"
        )
    distribution, t = Distribution("noise", noise), float(tau)
    q = distribution.quantile([t])
    log_f = distribution.logpdf(q)[0]
    if np.isfinite(log_f):
        for reach in t * (1 - t) * 0.5 ** np.arange(9):
            with np.errstate(all="ignore"):
                shape = Chebyshev.interpolate(
                    lambda x: np.exp(distribution.logpdf(q + x * np.exp(-log_f)) - log_f), _DEGREE, [-reach, reach]
                )
            if np.abs(shape.coef[-4:]).max() < _FITS:
                return [sympy.Float(shape.trim(_FITS / 10).deriv(k)(0)) for k in range(1, count + 1)]
    raise InvalidValueError(
        f"must have a smooth, positive density at its {t:g}-quantile, and {distribution} has not", argument="noise"
    )
