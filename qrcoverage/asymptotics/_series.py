"""`coverage_series`: the unpenalised coverage as a power series in γ.

It is derived from the three equations, for every noise at once. Write G for the cdf of M_u·g + ε, and let t run over
the window from −(1−τ) to τ. Then the equations read

    ∫ G(β0 + κt) dt = τ,        G(β0 + κτ) − G(β0 − κ(1−τ)) = γ,        γ·M_u² = κ²·(τ² − ∫ 2t·G(β0 + κt) dt),

and the coverage is G(β0). Measure lengths from the τ-quantile q of the noise, in units of 1/f(q). Its cdf is then
τ + x + Σ r_k·x^(k+1)/(k+1)! with r_k = f^(k)(q)/f(q)^(k+1), and β0, κ and M_u² are power series in γ whose
coefficients are polynomials in τ and the r_k.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, Self

import mpmath
import numpy as np
import sympy
from numpy.polynomial import Chebyshev
from sympy.polys.ring_series import rs_mul, rs_trunc

from qrcoverage._base._arguments import brief, integer, level
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._running import beat, shows_progress
from qrcoverage.model import GaussianMixture
from qrcoverage.model._model import as_noise, is_distribution
from qrcoverage.model._scipy_law import Distribution

MAX_ORDER = 7  # each further order takes SymPy several times as long
MAX_NUMERIC_ORDER = 3  # for a scipy.stats noise, whose derivatives are taken numerically
_FLOAT_DIGITS, _NUMERIC_DIGITS = 30, 7  # shown of a coefficient; numerical derivatives leave only the latter
_DEGREE, _FITS = 20, 1e-13  # the density is smooth where the last coefficients of such a polynomial are this small

_DIGITS = 45  # of the working precision: the 30 that a coefficient shows, and 15 for cancellation
_TRIAL = sympy.Rational(5, 7)  # stands in for a symbol where a number is needed to choose between formulas
_QUANTILE_TOLERANCE, _ON_KINK = 1e-38, 1e-30  # a quantile has 8 digits more than the 30 that a coefficient shows
_PROBABILITY_TOLERANCE = 1e-12  # a formula may hold floats, which are right to only 16 digits
_MAX_ITERATIONS = 200  # enough for bisection alone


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
    coefficients, tau_symbol, r = _general_coefficients(order)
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


@cache
def _general_coefficients(order: int) -> tuple[list[Any], Any, list[Any]]:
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


@dataclass(frozen=True)
class SymbolicDensity:
    """The density `f` in the real symbol `x`. `cdf` is its integral, if that is known without integrating."""

    f: Any
    x: Any
    cdf: Any = None
    is_gaussian: bool = False

    @classmethod
    def of(cls, noise: Any) -> Self:
        """Read None, a GaussianMixture, a `sympy.stats` variable, a Lambda or an expression."""
        x = sympy.Dummy("x", real=True)
        if noise is None or isinstance(noise, GaussianMixture):
            as_noise(noise)
            rows = [(1.0, 0.0, 1.0)]  # the series does not depend on location or scale
            if noise is not None and noise.weights.size > 1:
                rows = list(zip(noise.weights, noise.means, noise.sds, strict=True))
            exact = [[sympy.Rational(repr(float(number))) for number in row] for row in rows if row[0]]
            cdf = sympy.Add(*(w * (1 + sympy.erf((x - m) / s / sympy.sqrt(2))) / 2 for w, m, s in exact))
            cdf /= sum(w for w, _, _ in exact)
            return cls(cdf.diff(x), x, cdf, len(rows) == 1)
        from sympy import stats

        if stats.rv.is_random(noise):
            variables = stats.random_symbols(noise)
            if any(stats.pspace(v).is_Discrete or stats.pspace(v).is_Finite for v in variables):
                raise InvalidValueError(f"must be continuous, got the discrete variable {noise}", argument="noise")
            # The series depends on neither location nor scale, so all that counts of a + b·V is the sign of b.
            slope = noise.xreplace({variables[0]: x}).diff(x)
            if len(variables) > 1 or slope.has(x) or not (slope.is_positive or slope.is_negative):
                raise InvalidValueError(
                    f"must be one sympy.stats variable V, or a + b·V with b of known sign, got {noise}; give "
                    "the density of anything else as an expression in x",
                    argument="noise",
                )
            density, v = stats.density(variables[0]), x if slope.is_positive else -x
            inside = density.set.as_relational(v) if hasattr(density, "set") else True
            return cls(sympy.Piecewise((density(v), inside), (0, True)), x)
        if isinstance(noise, sympy.Lambda):
            return cls(noise(x), x)
        symbols = [s for s in noise.free_symbols if len(noise.free_symbols) == 1 or str(s) == "x"]
        if len(symbols) != 1:
            raise InvalidValueError(f"must be a density in x or in its only symbol, got {noise}", argument="noise")
        (symbol,) = symbols
        f = noise.xreplace({symbol: x})
        return cls(sympy.Piecewise((f, x > 0), (0, True)) if symbol.is_nonnegative else f, x)

    def ratios(self, tau: Any, count: int, *, numeric: bool) -> list[Any]:
        """Return f^(k)(q)/f(q)^(k+1) at the τ-quantile q, for k from 1 to `count`."""
        q = self._quantile(tau, numeric)
        if q.is_number and any(abs(q - kink) < _ON_KINK for kink in self._kinks()):
            raise InvalidValueError(
                f"must have a smooth density at its {tau}-quantile, but has a kink there", argument="noise"
            )
        derivatives = [self.f if q.is_Symbol else self._branch_at(q)]
        for _ in range(count):
            # Away from a kink, the delta functions that |x| leaves behind are zero.
            derivatives.append(derivatives[-1].diff(self.x).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero))
        f, *rest = (derivative.subs(self.x, q) for derivative in derivatives)
        if f.is_zero:
            raise InvalidValueError(
                f"must have a positive density at its {tau}-quantile, but it is 0 there", argument="noise"
            )
        return [derivative / f ** (k + 2) for k, derivative in enumerate(rest)]

    def _branch_at(self, q: Any) -> Any:
        """Return the formula that holds at q. A closed-form quantile stays on one branch, so any trial value tells."""

        def holds(condition: Any) -> bool:
            condition = condition.subs(self.x, q)
            return bool(condition.subs(dict.fromkeys(condition.free_symbols, _TRIAL)))

        return self.f.replace(sympy.Piecewise, lambda *pieces: next((f for f, when in pieces if holds(when)), 0))

    def _quantile(self, tau: Any, numeric: bool) -> Any:
        if self.is_gaussian:
            q = sympy.sqrt(2) * sympy.erfinv(2 * tau - 1)
            return q.evalf(_DIGITS) if numeric else q
        has_parameters = self.f.free_symbols != {self.x} and bool(self.f.free_symbols)
        cdf = None if has_parameters else self._numeric_cdf()
        if cdf is not None and numeric:
            return self._numeric_quantile(cdf, tau)
        q = self._closed_quantile(tau)
        if q is not None:
            return q
        return self._numeric_quantile(cdf, tau) if cdf is not None and tau.is_number else sympy.Symbol("q", real=True)

    def _closed_quantile(self, tau: Any) -> Any:
        """Return the quantile in closed form, or None if SymPy finds no single one."""
        if self.cdf is not None:
            return None
        t = sympy.Dummy("t", real=True)
        cdf = sympy.integrate(self.f.subs(self.x, t), (t, -sympy.oo, self.x), meijerg=False)
        if cdf.has(sympy.Integral):
            return None
        cdf = sympy.piecewise_fold(cdf.rewrite(sympy.Piecewise)) if cdf.has(sympy.Min, sympy.Max) else cdf
        pieces = [piece.expr for piece in cdf.args] if isinstance(cdf, sympy.Piecewise) else [cdf]
        level = sympy.Dummy("level", positive=True)
        try:
            candidates = [q for piece in pieces for q in sympy.solve(piece - level, self.x)]
        except NotImplementedError:
            return None
        trials = [tau] if tau.is_number else [sympy.Rational(k, 100) for k in (1, 30, 70, 99)]
        parameters = dict.fromkeys(cdf.free_symbols - {self.x}, _TRIAL)

        def is_right(q: Any, trial: Any) -> bool:
            value = q.subs(parameters).subs(level, trial).evalf(30)
            return bool(
                value.is_real
                and abs(cdf.subs(parameters).subs(self.x, value).evalf(30) - trial) < _PROBABILITY_TOLERANCE
            )

        return next((q.subs(level, tau) for q in candidates if all(is_right(q, trial) for trial in trials)), None)

    def _kinks(self) -> list[Any]:
        """Return the points at which the formula changes branch."""
        switches = [part.args[0] for part in self.f.atoms(sympy.Abs, sympy.sign, sympy.Heaviside)]
        switches += [part.lhs - part.rhs for part in self.f.atoms(sympy.Rel)]
        switches += [a - b for part in self.f.atoms(sympy.Min, sympy.Max) for a, b in pairwise(part.args)]
        roots = {root for switch in switches if switch.has(self.x) for root in sympy.solve(switch, self.x)}
        return sorted(root for root in roots if root.is_number and root.is_finite and root.is_real)

    def _numeric_cdf(self) -> Any:
        """Return the cdf as a function of a private mpmath context's numbers, after checking that it ends at 1."""
        mp = mpmath.MPContext()
        mp.dps = _DIGITS

        def evaluate(expression: Any, x: Any) -> Any:
            value = expression.xreplace({self.x: sympy.Float(str(x), _DIGITS)}).evalf(_DIGITS)
            if not value.is_real:
                raise InvalidValueError(
                    f"must be a real density on the whole line, but is {value} at {float(x):g}", argument="noise"
                )
            return mp.mpf(str(value))

        if self.cdf is not None:
            return lambda x: evaluate(self.cdf, mp.mpf(x))
        knots = sorted({mp.mpf(str(kink.evalf(_DIGITS))) for kink in self._kinks()} | {mp.zero})
        names = {name: getattr(mp, name) for name in dir(mp) if not name.startswith("_")}
        constants = {part: part.evalf(_DIGITS) for part in self.f.atoms(sympy.Function) if part.is_number}
        f = sympy.lambdify(self.x, self.f.xreplace(constants), [names, "mpmath"])

        def cdf(x: Any) -> Any:
            return mp.quad(f, [-mp.inf, *(knot for knot in knots if knot < x), x])

        total = cdf(mp.inf)
        if not abs(total - 1) < _PROBABILITY_TOLERANCE:
            raise InvalidValueError(
                f"must be a density that integrates to 1 over the whole line, got {mp.nstr(total, 8)}; use "
                "Piecewise for a bounded support, and centre it near 0, since location and scale do not matter",
                argument="noise",
            )
        return lambda x: cdf(mp.mpf(x)) / total

    def _numeric_quantile(self, cdf: Any, tau: Any) -> Any:
        mp = mpmath.MPContext()
        mp.dps = _DIGITS
        target, lower, upper = mp.mpf(str(tau.evalf(_DIGITS))), mp.mpf(-1), mp.mpf(1)
        while cdf(lower) > target:
            lower, upper = 2 * lower, lower
        while cdf(upper) < target:
            lower, upper = upper, 2 * upper
        q = (lower + upper) / 2
        for _ in range(_MAX_ITERATIONS):  # Newton's method, kept inside the bracket
            excess = mp.mpf(cdf(q)) - target
            if abs(excess) < _QUANTILE_TOLERANCE:
                return sympy.Float(str(q), _DIGITS)
            lower, upper = (lower, q) if excess > 0 else (q, upper)
            density = self.f.xreplace({self.x: sympy.Float(str(q), _DIGITS)}).evalf(_DIGITS)
            q -= excess / mp.mpf(str(density)) if density.is_positive and density.is_finite else mp.inf
            q = q if lower < q < upper else (lower + upper) / 2
        raise InvalidValueError(f"the {tau}-quantile of noise could not be found; is its density positive and smooth?")
