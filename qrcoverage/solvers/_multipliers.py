"""The route for a penalty that is known only by its value and its prox."""

import math
from dataclasses import replace

import numpy as np

from qrcoverage._base._arguments import Array
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage.model import Penalty, pinball_loss
from ._active_set._basis import Basis
from ._certificate import TOLERANCE, certify
from ._direct import Direct, Effort
from ._task import Data, Solution, Task

_ROUNDS, _NEWTON_STEPS = 60, 30  # caps that are several times what a smooth or a kinked penalty takes
_HALVINGS = 40  # of a Newton step, which is then lost in rounding
_ROUNDING = 1e-14  # relative, of the objective
# The prox step s is divided by the first after a round that converged, and multiplied by the second after one that did
# not. They have no common power, so that the steps cannot cycle.
_SHORTER, _LONGER = 5, 3
_LEAST_SHRINK = 1e-5  # a shorter step makes the rounds converge faster, but u = (x − prox)/s loses as many digits
_DIFFERENCE = 1e-7  # the relative step for the slope of the prox, near the square root of the rounding error
_LEAST_SIZE = 1e-6  # of a typical coefficient: the size that a zero one counts as in that step
_LEAST_CURVATURE = 1e-6  # keeps the model bounded where the penalty is linear
# The test of convexity looks this near, and forgives these errors in a value and in a slope that was read off the prox.
_NEARBY, _VALUE_NOISE, _SLOPE_NOISE = 1e-3, 1e-8, 1e-10


class Multipliers:
    """The method of multipliers (Hestenes, 1969; Powell, 1969), with a semismooth Newton method inside.

    A round replaces the penalty by its Moreau envelope at β + s·u, which is smooth, minimises, and takes the
    envelope's slope as the next u. A Newton step replaces the envelope by a quadratic, which makes a tilted ridge that
    the active-set method solves exactly. The rounds end when the certificate holds with room to spare.
    """

    def __init__(self, data: Data, task: Task, penalty: Penalty, effort: Effort) -> None:
        self.data, self.penalty = data, penalty
        self.inner = Direct(data, task, effort)
        self.root_d = math.sqrt(data.X.shape[1])
        scale = self.inner.coordinates.scale
        self.beta_unit = data.y_spread / scale
        # A unit step moves a typical coefficient by its own size, under the gentler of the loss and the penalty.
        values = [self._value(sign * self.beta_unit) for sign in (-1.0, 0.0, 1.0)]
        rise = np.maximum(np.abs(values[0] - values[1]), np.abs(values[2] - values[1]))
        self.step_unit = self.beta_unit**2 / np.fmin(
            np.where(rise > 0, rise, np.inf), data.y_spread * data.weights.sum()
        )

    def solve(self, task: Task, state: Solution | None = None) -> Solution:
        """Solve `task`, starting from an earlier solution if one is given."""
        zeros = np.zeros(self.beta_unit.size)
        u = zeros if state is None or state.subgradient is None else state.subgradient
        point = self._newton_point(task, zeros if state is None else state.beta, u, self.step_unit, 0.0, None)
        best, least_error, steps = point, math.inf, 0
        shrink = 1.0
        for _ in range(_ROUNDS):
            s = shrink * self.step_unit
            point, converged = self._minimise_smoothed(task, point, u, s)
            shrink = max(shrink / _SHORTER, _LEAST_SHRINK) if converged else min(shrink * _LONGER, 1.0)
            steps += point.steps
            beta, u = self._prox(point.beta + s * u, s)
            beta0 = point.beta0 + float(self.inner.coordinates.centre @ (point.beta - beta))
            candidate = replace(point, beta0=beta0, beta=beta, subgradient=u)
            error = max(certify(self.data, task, candidate)[1:])
            settled = least_error < TOLERANCE / 10 and error > least_error / 2
            if error < least_error:
                best, least_error = candidate, error
            if settled or error < _ROUNDING:
                break
        if best.subgradient is not None:
            self._check_convex(best.beta, best.subgradient)
        return replace(best, steps=steps, state=best)

    def _minimise_smoothed(self, task: Task, point: Solution, u: Array, s: Array) -> tuple[Solution, bool]:
        """Minimise the loss plus the envelope by damped Newton steps, and return the last undamped point.

        Where a step overshoots, the secant of the envelope's slope along it stiffens the next model.
        """
        beta0, beta, steps = point.beta0, point.beta, 0
        value, _ = self._smoothed(task, beta0, beta, u, s)
        secant = np.zeros(beta.size)
        for _ in range(_NEWTON_STEPS):
            point = self._newton_point(task, beta, u, s, secant, point.state)
            steps += point.steps
            for length in 0.5 ** np.arange(_HALVINGS):
                trial = beta0 + length * (point.beta0 - beta0), beta + length * (point.beta - beta)
                new_value, size = self._smoothed(task, *trial, u, s)
                if new_value <= value + _ROUNDING * size:
                    break
            plain = not secant.any()
            secant /= 4
            if length < 1:
                move = point.beta - beta
                turn = self._prox(point.beta + s * u, s)[1] - self._prox(beta + s * u, s)[1]
                secant = np.maximum(secant, np.minimum(turn / np.where(move == 0, np.inf, move), 1 / s))
            (beta0, beta), gain, value = trial, value - new_value, new_value
            if gain <= _ROUNDING * size and length == 1:
                if plain:
                    return replace(point, steps=steps), True
                secant[:] = 0.0
        return replace(point, steps=steps), False

    def _newton_point(
        self, task: Task, beta: Array, u: Array, s: Array, least: Array | float, basis: Basis | None
    ) -> Solution:
        x = beta + s * u
        b, slope = self._prox(x, s)
        h = _DIFFERENCE * (np.abs(x) + _LEAST_SIZE * self.beta_unit)
        derivative = (self._prox(x + h, s)[0] - b) / h
        q = np.maximum(np.clip(1 - derivative, 0.0, 1.0) / s, least) + _LEAST_CURVATURE / self.step_unit
        q *= self.inner.penalised
        tilt = np.append(0.0, q * beta - slope) + (0.0 if task.tilt is None else task.tilt)
        return self.inner.solve(replace(task, q=q, tilt=tilt, custom=None), basis)

    def _smoothed(self, task: Task, beta0: float, beta: Array, u: Array, s: Array) -> tuple[float, float]:
        """Return the objective with the envelope in place of the penalty, and the size of its terms."""
        data = self.data
        b, slope = self._prox(beta + s * u, s)
        loss = data.weights @ pinball_loss(data.y - beta0 - data.X @ beta, task.levels)
        envelope = self._value(b) + s * slope**2 / 2
        tilt = 0.0 if task.tilt is None else task.tilt[0] * beta0 + task.tilt[1:] @ beta
        size = data.weights @ np.abs(data.y) + loss + np.abs(envelope).sum() + abs(tilt)
        return float(loss + envelope.sum() - tilt), float(size)

    def _value(self, beta: Array) -> Array:
        """Return r(√d·β_j) for each penalised column, and 0 for the others."""
        return np.where(self.inner.penalised, self.penalty.value(self.root_d * beta), 0.0)

    def _prox(self, x: Array, s: Array) -> tuple[Array, Array]:
        """Return the prox of Σ_j r(√d·β_j) at x, and the subgradient there that comes with it."""
        b = np.asarray(self.penalty.prox(self.root_d * x, x.size * s), dtype=np.float64)
        if b.shape != x.shape or not np.isfinite(b).all():
            raise InvalidValueError(
                f"must return one finite number for each entry of x, but {self.penalty!r} did not",
                argument="penalty.prox",
            )
        b = np.where(self.inner.penalised, b, self.root_d * x)
        return b / self.root_d, (self.root_d * x - b) / (self.root_d * s)

    def _check_convex(self, beta: Array, u: Array) -> None:
        """Check that `value` lies above the tangents that `prox` implies, since the certificate relies on it."""
        value = self._value(beta)
        for factor in (-1.0, -_NEARBY, _NEARBY, 1.0):
            move = factor * (np.abs(beta) + _NEARBY * self.beta_unit)
            noise = _VALUE_NOISE * (np.abs(value) + np.abs(move) * (np.abs(u) + self.beta_unit / self.step_unit))
            noise += _SLOPE_NOISE * np.abs(move * beta) / self.step_unit
            if (self._value(beta + move) < value + u * move - noise).any():
                raise InvalidValueError(
                    f"must be convex, with a prox that minimises value(b) + (x − b)²/(2·step), but the two "
                    f"methods of {self.penalty!r} disagree",
                    argument="penalty",
                )
