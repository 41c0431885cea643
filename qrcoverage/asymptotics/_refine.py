"""`refine`: a prediction to any number of digits.

Its equations share no formula with the float solver, so that each is a test of the other. Where that one rearranges to
avoid cancellation, these use the plain truncated moments and pay for the cancellation in extra digits.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, ClassVar, TypeAlias

import mpmath
import numpy as np

from qrcoverage._base._arguments import brief, integer
from qrcoverage._base._display import frozen
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError
from qrcoverage._base._running import beat, shows_progress
from qrcoverage.model import ConvergenceError
from qrcoverage.model._law import Law
from qrcoverage.model._model import Model
from ._predict import Prediction, solution_of
from ._result import ModelResult

Real: TypeAlias = Any
Mixture: TypeAlias = list[tuple[Real, Real, Real]]
_FARTHEST = 1e30  # mpmath's erfc overflows a float out here; e^(−t²/2) is all that is left to know
_NARROW = 1e-3  # in so narrow a window the two tails cancel, and each term of Taylor's series gains three digits

MAX_DIGITS = 1000  # the time grows faster than the square of the digits
MAX_TERMS = 2000  # points times mixture components
_GUARD_DIGITS = 70  # the most that cancellation costs in the documented range, with room to spare
_SPARE_DIGITS = 30  # by which the last step is finer than the digits asked for, so that they round correctly
_NOISY_DIGITS = 10  # a number that shows only in these last digits of the working precision is 0
_MAX_ITERATIONS = 40  # each step about doubles the digits, so ten suffice unless the start is poor


@dataclass(frozen=True)
class PreciseEquations:
    """One point of the program. `mp` is a private mpmath context, and the mixtures list (weight, mean, sd)."""

    mp: Any
    gamma: Real
    tau: Real
    l1: Real
    l2: Real
    noise: Mixture
    signal: Mixture

    def fields(self, beta0: Real, M_u: Real, kappa: Real) -> dict[str, Real]:
        """Return the fields of a prediction at these values, with the three relative `mismatches`."""
        mp, gamma, tau = self.mp, self.gamma, self.tau
        lower, upper = (tau - 1) * kappa, tau * kappa
        below = above = p = first = second = loss = coverage = mp.zero
        for weight, mean, sd in self.noise:
            m, s = mean - beta0, mp.hypot(sd, M_u)
            left, right = self._tail(-m, s, -lower), self._tail(m, s, upper)
            inside = self._window(m, s, lower, upper)
            below, above, p = below + weight * left[0], above + weight * right[0], p + weight * inside[0]
            first, second = first + weight * inside[1], second + weight * inside[2]
            loss += weight * ((1 - tau) * left[1] + tau * right[1])
            coverage += weight * mp.ncdf(-m / s)
        mean_eta = (tau - 1) * below + tau * above + first / kappa
        M_eta = mp.sqrt((1 - tau) ** 2 * below + tau**2 * above + second / kappa**2)
        a = p / kappa
        error, slope, penalty_value, nonzero = self._prox_moments(mp.sqrt(gamma) * M_eta / a, gamma / a)
        return {
            "coverage": coverage, "bias": coverage - tau, "beta0": beta0, "M_u": M_u, "rho1": kappa * M_eta,
            "M_eta": M_eta, "rho2": a * M_u, "kappa": kappa, "value": loss + gamma * penalty_value, "atom_lower": below,
            "atom_upper": above, "interpolated_share": p, "nonzero_share": nonzero,
            "mismatches": [mean_eta / M_eta, mp.log(M_u**2 / error) / 2, mp.log(p / (gamma * slope))],
        }  # fmt: skip

    def _prox_moments(self, blur: Real, step: Real) -> tuple[Real, Real, Real, Real]:
        """Return E(θ − B)², E prox′, E r(θ) and P(θ ≠ 0), for θ = prox_r(X; step) and X = B + blur·h."""
        mp, threshold, shrink = self.mp, self.l1 * step, 1 / (1 + 2 * self.l2 * step)
        error = penalty_value = nonzero = mp.zero
        for weight, m, sd in self.signal:
            s = mp.hypot(sd, blur)
            right, left = self._tail(m, s, threshold), self._tail(-m, s, threshold)
            active, mean = right[0] + left[0], shrink * (right[1] - left[1])
            square = shrink**2 * (right[2] + left[2])
            # E θB = m·E θ + sd²·E prox′, by Stein's lemma.
            error += weight * (square - 2 * (m * mean + sd**2 * shrink * active) + m**2 + sd**2)
            penalty_value += weight * (self.l1 * shrink * (right[1] + left[1]) + self.l2 * square)
            nonzero += weight * active
        return error, shrink * nonzero, penalty_value, nonzero

    def _tail(self, m: Real, s: Real, edge: Real) -> tuple[Real, Real, Real]:
        """Return E[(V − edge)^k; V > edge] for k = 0, 1, 2 and V ~ N(m, s²)."""
        mp = self.mp
        t = (edge - m) / s
        if t > _FARTHEST:
            return mp.npdf(t) / t, s * mp.npdf(t) / t**2, 2 * s**2 * mp.npdf(t) / t**3
        with mp.extraprec(6 * int(max(mp.mag(t), 0))):
            mass, density = mp.ncdf(min(-t, _FARTHEST)), mp.npdf(t)
            return mass, s * (density - t * mass), s**2 * ((1 + t**2) * mass - t * density)

    def _window(self, m: Real, s: Real, lower: Real, upper: Real) -> tuple[Real, Real, Real]:
        """Return E[V^k; lower < V < upper] for k = 0, 1, 2 and V ~ N(m, s²), where lower < 0 < upper."""
        mp = self.mp
        if m > 0:
            mass, first, second = self._window(-m, s, -upper, -lower)
            return mass, -first, second
        z, a, b = -m / s, lower / s, upper / s
        if (b - a) * (1 + z) < _NARROW:
            # Taylor's series of the density about 0: φ(z + u) = φ(z)·Σ He_j(z)·(−u)^j / j!.
            sums, previous, term = [mp.zero] * 3, mp.zero, mp.one
            for j in range(mp.dps // 3 + 3):
                for k in range(3):
                    sums[k] += term * (b ** (j + k + 1) - a ** (j + k + 1)) / (j + k + 1)
                previous, term = term, -(z * term + previous) / (j + 1)
            return mp.npdf(z) * sums[0], mp.npdf(z) * s * sums[1], mp.npdf(z) * s**2 * sums[2]
        near, far = self._tail(m, s, lower), self._tail(m, s, upper)
        moments = [(t[0], t[1] + e * t[0], t[2] + 2 * e * t[1] + e**2 * t[0]) for t, e in ((near, lower), (far, upper))]
        return moments[0][0] - moments[1][0], moments[0][1] - moments[1][1], moments[0][2] - moments[1][2]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RefinedPrediction(ModelResult):
    """The fields of a `Prediction` as mpmath numbers, or arrays of them, right to `digits` significant digits.

    The numbers keep all their digits whatever mpmath's global precision is, but arithmetic on them rounds to it.
    A `beta0` or `bias` that is next to 0 is right to that many decimal places.
    `residual` is the largest relative mismatch in the three equations.
    """

    digits: int
    gamma: Any
    tau: Any
    coverage: Any
    bias: Any
    beta0: Any
    M_u: Any
    rho1: Any
    M_eta: Any
    rho2: Any
    kappa: Any
    value: Any
    atom_lower: Any
    atom_upper: Any
    interpolated_share: Any
    nonzero_share: Any
    residual: Any
    converged: Any
    within_theorem: Any
    _start: Prediction | None = None
    _names: ClassVar[tuple[tuple[str, str], ...]] = ()  # all that version 0.2 recorded of the model

    @property
    def _model(self) -> Model:
        if self._start is None:
            raise AttributeError("a result that an earlier version stored names its model only in to_dict")
        return self._start._model

    def to_dict(self) -> dict[str, Any]:
        """Return the mpmath numbers by name, and then the fields of the model, with any penalty as text."""
        answers = self._attributes(*_NUMBERS, "converged", "within_theorem")
        if self._start is None:
            return answers | dict(self._names)
        return (
            answers
            | self._model.names()
            | {"penalty": brief(self.penalty)}
            | self._start._setting.numbers(self.penalty)
        )

    def _rows(self) -> dict[str, object]:
        def text(name: str) -> object:
            value = getattr(self, name)
            if np.ndim(value):
                return f"an array of shape {value.shape}"
            return mpmath.nstr(value, 3 if name == "residual" else self.digits)

        model = dict(self._names) if self._start is None else self._model.rows()
        return {"digits": self.digits, **model} | {name: text(name) for name in _NUMBERS}


_NUMBERS = [field.name for field in fields(RefinedPrediction)][1:-3]


@shows_progress
def refine(prediction: Prediction, digits: int = 50) -> RefinedPrediction:
    """Carry a prediction to `digits` significant digits, by Newton's method in mpmath.

    It needs Gaussian mixtures and a built-in penalty. Each float argument of the prediction is read as the decimal that
    it prints as, so γ = 0.3 means 3/10. mpmath's global precision is neither read nor changed.

    Args:
        prediction: A result of `predict`, with at most 2,000 points times mixture components.
        digits: From 1 to 1,000.

    Examples:
        >>> import mpmath
        >>> import qrcoverage as qc
        >>> mpmath.nstr(qc.refine(qc.predict(0.3, 0.9), digits=30).coverage, 30)
        '0.757424423322300607817610889253'

    See also:
        `predict` gives the starting point, and `coverage_series` the behaviour at small γ.
    """
    if not isinstance(prediction, Prediction):
        raise InvalidTypeError(f"prediction must be a result of predict, got {brief(prediction)}")
    if prediction._is_cutoff:
        raise InvalidValueError(
            "must be a result of predict, got the cutoff at a dual threshold", argument="prediction"
        )
    digits, setting = integer("digits", digits, 1, MAX_DIGITS), solution_of(prediction).setting
    if setting.penalty_side.strengths is None:
        raise InvalidValueError(f"refine needs no penalty, L1, L2 or ElasticNet, got {brief(prediction.penalty)}")
    laws = (
        [setting.model.noise] if setting.penalty_side.is_absent.all() else [setting.model.noise, setting.model.signal]
    )
    for law in laws:
        if law.exact_mixture is None:
            raise InvalidValueError(f"refine needs the noise and the signal to be Gaussian mixtures, got {law}")
    if (terms := setting.gamma.size * max(law.size for law in laws)) > MAX_TERMS:
        raise InvalidValueError(f"refine takes at most {MAX_TERMS:,} points times mixture components, got {terms:,}")
    if not np.all(prediction.converged):
        raise InvalidValueError("prediction has points that did not converge, so there is nothing to refine there")

    points = [_refine_point(prediction, point, digits) for point in range(setting.gamma.size)]

    def collect(name: str) -> Any:
        numbers = [mpmath.mp.make_mpf(point[name]._mpf_) for point in points]
        return frozen(np.array(numbers, dtype=object).reshape(setting.shape)) if setting.shape else numbers[0]

    return RefinedPrediction(
        digits=digits,
        converged=prediction.converged,
        within_theorem=prediction.within_theorem,
        _start=prediction,
        **{name: collect(name) for name in _NUMBERS},
    )


def _refine_point(prediction: Prediction, i: int, digits: int) -> dict[str, Real]:
    (setting, start), mp = solution_of(prediction), mpmath.MPContext()
    gamma, is_fitted = setting.gamma[i], setting.model.intercept is None
    # The smaller γ is, the more digits the bias and E(θ − B)² lose to cancellation.
    mp.dps = digits + _GUARD_DIGITS + (int(abs(np.log10(gamma))) if gamma else 0)

    def exact(number: float) -> Real:
        return mp.mpf(repr(float(number)))

    def mixture(law: Law) -> Mixture:
        rows = [tuple(map(exact, row)) for row in zip(*law.exact_mixture or (), strict=True)]
        total = mp.fsum(row[0] for row in rows)
        return [(weight / total, mean, sd) for weight, mean, sd in rows if weight]

    has_penalty = gamma > 0 and not setting.penalty_side.is_absent[i]
    l1, l2 = (exact(strength[i] * has_penalty) for strength in setting.penalty_side.strengths or ())
    signal = mixture(setting.model.signal) if has_penalty else [(mp.one, mp.zero, mp.zero)]
    equations = PreciseEquations(
        mp, exact(gamma) or mp.one, exact(setting.tau[i]), l1, l2, mixture(setting.model.noise), signal
    )
    beta0 = exact(start.anchor[i]) + (start.offset[i] if is_fitted else 0)
    # γ = 0 leaves β0 as the only unknown. M_u and κ are then held far below the working precision, and reported as 0.
    vanishing = mp.log(setting.model.noise.finest_scale) - 3 * mp.dps
    x = [beta0, *(mp.mpf(log[i]) if gamma else vanishing for log in (start.log_M_u, start.log_kappa))]
    unknowns = [0] * is_fitted + [1, 2] * bool(gamma)
    result = _newton(equations, x, unknowns, mp.hypot(mp.exp(x[1]), setting.model.noise.finest_scale), digits)
    if result is None:
        raise ConvergenceError(f"refine did not reach {digits} digits at {setting.describe(i)}")
    if not gamma:
        result |= dict.fromkeys(("M_u", "rho1", "rho2", "kappa", "interpolated_share"), mp.zero)
    for name, scale in (("bias", mp.one), ("beta0", mp.mpf(setting.model.noise.finest_scale))):
        if is_fitted and abs(result[name]) < scale * mp.mpf(10) ** (_NOISY_DIGITS - mp.dps):
            result[name] = mp.zero
    return result | {"gamma": exact(gamma), "tau": equations.tau}


def _newton(
    equations: PreciseEquations, x: list[Real], unknowns: list[int], unit: Real, digits: int
) -> dict[str, Real] | None:
    """Solve for the `unknowns` among (β0, log M_u, log κ), until a step is 30 digits below those asked for."""
    mp, units = equations.mp, [unit, 1, 1]

    def at(x: list[Real]) -> tuple[dict[str, Real], Any]:
        result = equations.fields(x[0], mp.exp(x[1]), mp.exp(x[2]))
        return result, mp.matrix([result["mismatches"][k] for k in unknowns] or [0])

    def moved(steps: dict[int, Real]) -> list[Real]:
        return [value + units[k] * steps.get(k, 0) for k, value in enumerate(x)]

    h, length = mp.mpf(10) ** (-mp.dps // 3), mp.inf if unknowns else 0
    for _ in range(_MAX_ITERATIONS):
        beat()
        result, mismatch = at(x)
        if length <= mp.mpf(10) ** (-digits - _SPARE_DIGITS):
            return result | {"residual": max(map(abs, mismatch))}
        columns = [list((at(moved({k: h}))[1] - mismatch) / h) for k in unknowns]
        try:
            step = mp.lu_solve(mp.matrix(columns).T, -mismatch)
        except ZeroDivisionError:
            return None
        length, x = max(map(abs, step)), moved(dict(zip(unknowns, step, strict=True)))
    return None
