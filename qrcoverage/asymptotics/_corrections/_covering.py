"""The adjustment and its saddle point as one system, in which the coverage is one more equation.

Newton's method solves that in the time of one prediction, where `adjustment` takes a dozen. It needs a good start, and
proves nothing when it fails, so it only ever saves that search.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, logit

from qrcoverage._base import Array, Index
from qrcoverage.asymptotics._corrections._adjust import adjusted, adjustment
from qrcoverage.asymptotics._numerics import forward_differences, newton
from qrcoverage.asymptotics._saddle import (
    DIFFERENCE,
    LEAST_LOG_SCALE,
    Equations,
    SaddlePoint,
    Setting,
    saddle_point,
    unknowns_at,
)

_SAME_SLOPES = 1e-3  # after a step this short, the old Jacobian still gains three digits a step


@dataclass
class _Covering:
    """The unknowns are those of `Equations`, and the logit of the level if that is adjusted.

    A fixed intercept has no equation of its own, so the coverage takes that place.
    """

    equations: Equations
    last: tuple[Array, Array] | None = None  # where the Jacobian was last taken, and what it was

    def take(self, index: Index) -> Self:
        last = self.last and (self.last[0][..., index], self.last[1][..., index])
        return replace(self, equations=self.equations.take(index), last=last)

    def __call__(self, x: Array) -> Array:
        target = self.equations
        fit = replace(target, tau=expit(x[3])) if target.is_fitted else target
        z, mismatch = fit.residual_law(x[:3]), fit(x[:3])
        surplus = logit(target.noise.blurred(z.anchor, z.offset, z.M_u)[0]) - logit(target.tau)
        return np.vstack([mismatch, surplus] if target.is_fitted else [surplus, mismatch[1:]])

    @cached_property
    def _copies(self) -> Self:
        return replace(self, last=None).take(np.tile(np.arange(self.equations.size), 4 + self.equations.is_fitted))

    def linearise(self, x: Array) -> tuple[Array, Array]:
        """Give up where the coverage falls as the adjustment rises, since a root there is not the first."""
        if self.last and np.abs(x - self.last[0]).max() < _SAME_SLOPES:
            return self(x), self.last[1]
        mismatch, jacobian = forward_differences(self._copies, x, np.full_like(x, DIFFERENCE))
        self.last = x, jacobian
        stacked = np.moveaxis(jacobian, -1, 0)
        others = stacked[:, :3, :3] if self.equations.is_fitted else stacked[:, 1:, 1:]
        return np.where(np.linalg.det(stacked) * np.linalg.det(others) > 0, mismatch, np.nan), jacobian


class Adjuster:
    """Adjusts the points of a setting, under any multiple of their penalty. A solution is a column of unknowns."""

    def __init__(self, setting: Setting, method: str) -> None:
        self.setting, self.method = setting, method
        self._fitted = setting.equations()
        self.size = 4 if method == "level" else 3

    def at(self, log_factor: Array, i: Index) -> Setting:
        """Return the points i, with their penalties multiplied."""
        points = self.setting.take(i)
        return replace(points, penalty=points.penalty.scaled(np.exp(log_factor)))

    def solve(self, log_factor: Array, i: Index, start: Array | None = None) -> tuple[Array, Array]:
        """Return the unknowns and log M_u, both NaN where no adjustment reaches τ. By default it starts unadjusted."""
        points = self.at(log_factor, i)
        fitted = replace(self._fitted.take(i), penalty=points.penalty)
        if start is None:
            start = self._unknowns(fitted, points)[0]
        with np.errstate(all="ignore"):
            root = newton(_Covering(replace(fitted, is_fitted=self.method == "level")), start)
        x = root.x + root.last_step
        log_error = x[1].copy()
        if (hard := np.flatnonzero(~root.converged | fitted.is_on_floor(x[:3]).any(axis=0))).size:
            value = adjustment(points.take(hard), self.method, strict=False)
            x[:, hard] = log_error[hard] = np.nan
            if (found := hard[np.isfinite(value)]).size:
                changed = adjusted(points.take(found), self.method, value[np.isfinite(value)])
                x[:, found], log_error[found] = self._unknowns(fitted.take(found), changed)
        return x, np.maximum(log_error, LEAST_LOG_SCALE)

    def value(self, x: Array, i: Index) -> Array:
        """Return the level or the intercept that the unknowns stand for."""
        z = self._fitted.take(i).residual_law(x[:3])
        return np.asarray(expit(x[3]) if self.method == "level" else z.anchor + z.offset)

    def as_start(self, x: Array, i: Index) -> SaddlePoint:
        """Return the unknowns as a point that `saddle_point` can start from. Its other fields are NaN."""
        z, blank = self._fitted.take(i).residual_law(x[:3]), np.full((len(SaddlePoint._fields), i.size), np.nan)
        return SaddlePoint(*blank)._replace(anchor=z.anchor, offset=z.offset, log_M_u=x[1], log_kappa=x[2])

    def _unknowns(self, fitted: Equations, setting: Setting) -> tuple[Array, Array]:
        solved, level = saddle_point(setting, strict=False), setting.tau
        unknowns = np.vstack([unknowns_at(fitted, solved, np.arange(level.size)), logit(level)])
        return unknowns[: self.size], solved.log_M_u
