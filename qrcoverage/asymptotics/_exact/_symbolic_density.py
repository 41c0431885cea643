"""A noise given by a formula: its quantile, and the derivatives of its density there."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import mpmath
import sympy

from qrcoverage._base import InvalidValueError
from qrcoverage.model import GaussianMixture
from qrcoverage.model._internal import as_noise

_DIGITS = 45  # of the working precision: the 30 that a coefficient shows, and 15 for cancellation
_TRIAL = sympy.Rational(5, 7)  # stands in for a symbol where a number is needed to choose between formulas
_QUANTILE_TOLERANCE, _ON_KINK = 1e-38, 1e-30  # a quantile has 8 digits more than the 30 that a coefficient shows
_PROBABILITY_TOLERANCE = 1e-12  # a formula may hold floats, which are right to only 16 digits
_MAX_ITERATIONS = 200  # enough for bisection alone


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
