"""The three equations in arbitrary precision, for Gaussian mixtures and r(b) = λ1·|b| + λ2·b².

This shares no formula with the float solver, so that each is a test of the other. Where that one rearranges to avoid
cancellation, this one uses the plain truncated moments and pays for the cancellation in extra digits.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

Real: TypeAlias = Any
Mixture: TypeAlias = list[tuple[Real, Real, Real]]
_FARTHEST = 1e30  # mpmath's erfc overflows a float out here; e^(−t²/2) is all that is left to know
_NARROW = 1e-3  # in so narrow a window the two tails cancel, and each term of Taylor's series gains three digits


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
