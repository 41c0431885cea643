"""The penalty strength and adjustment that cover τ with the least estimation error.

The paper chooses among the same pairs by multiaccuracy, in (2.2) and (2.5). That has no limit here, and M_u has.

At each strength, the coverage joins the saddle point's equations as one more. Newton's method solves them in the time
of one prediction, where `adjustment` takes a dozen. It needs a good start, and where it fails that search takes over.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from scipy.special import expit, logit

from qrcoverage._base._arguments import Array, ArrayLike, Index, Number, choice
from qrcoverage._base._refusals import InvalidValueError, warn
from qrcoverage._base._roots import minimum_near
from qrcoverage._base._running import ProgressBar
from qrcoverage.model._errors import KEEP_OTHER_POINTS, NoSolutionError, QRCoverageWarning
from qrcoverage.model._model import Model
from qrcoverage.model._penalties import L1, L2, ElasticNet, Penalty, as_penalty, scaled
from ._adjust import METHODS, adjusted, adjusted_prediction, adjustment
from ._numerics._systems import forward_differences, newton
from ._predict import Prediction, reported
from ._result import ModelResult, setting_digits
from ._saddle._equations import DIFFERENCE, Equations
from ._saddle._saddle_point import LEAST_LOG_SCALE, SaddlePoint, saddle_point, unknowns_at
from ._saddle._setting import Setting, raises

# How near to τ the solution must cover when it is checked, or else the adjustment is searched for once more.
_EXACT = 1e-10

_SAME_SLOPES = 1e-3  # after a step this short, the old Jacobian still gains three digits a step

# Half-decades from 1e-8 to 1e8 times the strength that suits the units of y.
_STOPS = np.log(10) * np.arange(-8, 8.1, 0.5)
# M_u is flat to rounding over whole decades of strength: where L1 has removed everything, and where the level is so
# near 1 that only λ/(1 − level) matters. This slight tilt picks the end of such a stretch that is nearer the middle.
_TILT = 1e-7
_SIGNS = np.array([-1.0, 1.0])
_RISEN = 1e-5  # of log M_u, and more than the tilt. M_u has one valley, which a walk that climbs so far has left.


@dataclass(frozen=True, repr=False, eq=False)
class Correction(ModelResult):
    """A penalty and an adjustment whose limiting coverage is exactly τ.

    Attributes:
        method: "level" or "additive".
        penalty: The penalty, at its best strength: a `ScaledPenalty` if it was one of your own. For a grid it
            holds an array of strengths, of which a fit takes one.
        level: The level to fit at. For the additive method that is τ.
        intercept: The value to fix the intercept at, or None for the level method, which fits it.
        prediction: What `predict` gives for these settings. Its `M_u` is the error that was minimised.
    """

    method: str
    penalty: Penalty = field()
    level: Number
    intercept: Number | None
    prediction: Prediction

    @property
    def _model(self) -> Model:
        return replace(self.prediction._model, intercept=None)  # the intercept is an answer here

    def to_dict(self) -> dict[str, Any]:
        """Return the method and the fields of the prediction, in which `tau` is renamed `level`."""
        fields = {"level" if name == "tau" else name: value for name, value in self.prediction.to_dict().items()}
        del fields["bias"]
        return fields | {"method": self.method}

    def _rows(self) -> dict[str, object]:
        question = {"method": self.method, "gamma": self.prediction.gamma} | self._model.rows()
        setting = {"level": self.level, "intercept": "fitted" if self.intercept is None else self.intercept}
        return question | setting | self.prediction._attributes("coverage", "M_u")

    def _remarks(self) -> list[str]:
        if self.prediction.converged is not True:
            return []
        intercept = "" if self.intercept is None else f", with the intercept fixed at {self.intercept:.6g}"
        return [
            "For this coverage with the least estimation error, fit with this penalty at the level "
            f"{setting_digits(self.level)}{intercept}."
        ]


def best_correction(
    gamma: ArrayLike,
    tau: ArrayLike,
    *,
    method: Literal["level", "additive"] = "level",
    penalty: Penalty | type[L1 | L2 | ElasticNet] | None = None,
    noise: object = None,
    signal: object = None,
    on_error: Literal["raise", "nan"] = "raise",
    progress: bool | None = None,
) -> Correction:
    """Among the pairs of penalty strength and adjustment that cover exactly τ, return the one with the least M_u.

    Args:
        gamma: The aspect ratio d/n.
        tau: The coverage to reach.
        method: Whether to adjust the "level" or, for "additive", the fixed intercept.
        penalty: The kind of penalty: `L2` (the default), `L1`, or any penalty, such as `ElasticNet(1, 2)` or your
            own, whose multiples are then searched. The search covers eight decades on each side of a strength that
            suits the scale of the noise and the signal.
        noise: As in `predict`.
        signal: As in `predict`.
        on_error: "nan" keeps the other points of a grid. Where no strength will do, the level or intercept and the
            prediction are then NaN, and the penalty is left at the strength that was given.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one, after a second.

    Raises:
        NoSolutionError: If no strength lets the adjustment reach τ.

    Warns:
        QRCoverageWarning: If the best strength is at an end of the search. With no signal, for example, a stronger
            penalty is always better.

    Examples:
        >>> import qrcoverage as qc
        >>> best = qc.best_correction(0.3, 0.9, method="additive")
        >>> round(best.penalty.lam, 3), round(best.intercept, 3), round(best.prediction.M_u, 3)
        (0.246, 1.63, 0.786)

    See also:
        `adjusted_level` and `adjusted_intercept` keep the penalty as it is given.
    """
    choice("method", method, METHODS)
    strict, unit_penalty = raises(on_error), searched_penalty(penalty)
    setting = Setting.parse(gamma, tau, Model.of(unit_penalty, noise, signal))
    if setting.penalty_side.is_absent.any():
        raise InvalidValueError(
            f"must have a positive strength, since its multiples are searched, got {unit_penalty}", argument="penalty"
        )
    if strict:
        setting.refuse_unsolvable()

    everywhere, middle = np.arange(setting.tau.size), _natural_factor(setting)
    adjuster = Adjuster(replace(setting, penalty_side=setting.penalty_side.scaled(middle)), method)
    with ProgressBar(None, "best_correction", progress):
        log_factor, unknowns = _best_factor(adjuster)
    unreached = np.isnan(log_factor)
    if strict and unreached.any():
        raise NoSolutionError(
            f"no multiple of {unit_penalty} lets the {method} method reach its target at "
            f"{setting.describe(int(np.argmax(unreached)))}",
            remedies=["use a penalty with a ridge term", KEEP_OTHER_POINTS],
        )
    log_factor[unreached] = 0
    factor = np.where(unreached, 1, middle * np.exp(log_factor))
    chosen = scaled(unit_penalty, setting.shaped(factor))
    _warn_of_an_edge(setting, log_factor)
    best = replace(
        setting, penalty_side=setting.penalty_side.scaled(factor), model=replace(setting.model, penalty=chosen)
    )
    changed = adjusted(best, method, adjuster.value(unknowns, everywhere))
    solved = (
        None if unreached.any() else saddle_point(changed, strict=False, near=adjuster.as_start(unknowns, everywhere))
    )
    if solved is not None and (np.abs(solved.coverage - setting.tau) <= _EXACT).all():
        p = reported(changed, solved)
    else:
        p = adjusted_prediction(best, method, strict=strict)
    return Correction(method, chosen, p.tau, p.intercept, p)


def searched_penalty(penalty: Penalty | type[L1 | L2 | ElasticNet] | None) -> Penalty:
    """Return the penalty whose multiples are searched. A class stands for its member of strength 1."""
    if penalty is None or penalty is L2:
        return L2(1)
    if penalty is L1:
        return L1(1)
    return ElasticNet(1, 1) if penalty is ElasticNet else penalty  # type: ignore[return-value]


def _natural_factor(setting: Setting) -> Array:
    """Return the multiple at which the penalty on a coefficient of the size of y equals that size, as the loss does."""
    noise, signal, penalty = setting.model.noise, setting.model.signal, as_penalty(setting.model.penalty)
    size = max(noise.robust_sd, signal.robust_sd + abs(signal.quantile(np.array([0.5]))[0]))
    with np.errstate(all="ignore"):
        costs = np.array([setting.flat(np.asarray(penalty.value(b) - penalty.value(0 * b))) for b in size * _SIGNS])
        factor = size / np.where(np.isfinite(costs), costs, 0).max(axis=0)
    return np.where(np.isfinite(factor) & (factor > 0), factor, 1)  # a constraint has no strength


def _warn_of_an_edge(setting: Setting, log_factor: Array) -> None:
    for i in np.flatnonzero(np.abs(log_factor) > _STOPS[-2])[:1]:
        warn(
            f"the best strength at {setting.describe(int(i))} is at the edge of the search, so it is no minimum: a "
            f"{'stronger' if log_factor[i] > 0 else 'weaker'} penalty would be better still",
            QRCoverageWarning,
        )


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
        return replace(points, penalty_side=points.penalty_side.scaled(np.exp(log_factor)))

    def solve(self, log_factor: Array, i: Index, start: Array | None = None) -> tuple[Array, Array]:
        """Return the unknowns and log M_u, both NaN where no adjustment reaches τ. By default it starts unadjusted."""
        points = self.at(log_factor, i)
        fitted = replace(self._fitted.take(i), penalty=points.penalty_side)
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


def _best_factor(adjuster: Adjuster) -> tuple[Array, Array]:
    """Return the logarithm of the best multiple at each point, and its unknowns. They are NaN where none will do.

    The search walks out both ways from 1, each solution starting the next, and then refines around the lowest stop.
    """
    count, middle = adjuster.setting.tau.size, _STOPS.size // 2
    everywhere = np.arange(count)
    errors, solutions = np.full((_STOPS.size, count), np.inf), np.full((adjuster.size, _STOPS.size, count), np.nan)

    def tilted(log_factor: Array, i: Index, start: Array | None) -> tuple[Array, Array]:
        x, log_error = adjuster.solve(log_factor, i, start)
        return x, log_error + _TILT * np.hypot(log_factor, 1)

    def visit(stop: Index, i: Index, start: Array | None) -> None:
        solutions[:, stop, i], error = tilted(_STOPS[stop], i, start)
        errors[stop, i] = np.nan_to_num(error, nan=np.inf)

    visit(np.full(count, middle), everywhere, None)
    i, way = np.tile(everywhere, 2), np.repeat([-1, 1], count)
    for distance in range(1, middle + 1):
        stop = middle + distance * way
        last, before = solutions[:, stop - way, i], solutions[:, stop - 2 * way, i]
        visit(stop, i, np.where(np.isnan(before), last, 2 * last - before))
        going = errors[stop, i] <= errors[:, i].min(axis=0) + _RISEN
        if not (i := i[going]).size:
            break
        way = way[going]

    best = errors.argmin(axis=0)
    log_factor, latest = _STOPS[best], solutions[:, best, everywhere]
    reached = np.flatnonzero(~np.isnan(latest).any(axis=0))
    slope, known = np.nan_to_num(np.gradient(solutions, _STOPS, axis=1)[:, best, everywhere]), log_factor.copy()

    def refined(log_factor: Array, j: Index) -> Array:
        i = reached[j]
        x, error = tilted(log_factor, i, latest[:, i] + slope[:, i] * (log_factor - known[i]))
        found = np.isfinite(error)
        latest[:, i[found]], known[i[found]] = x[:, found], log_factor[found]
        return error

    lowest = np.full(count, np.nan)
    if reached.size:
        path = np.repeat(_STOPS[:, None], reached.size, axis=1)
        lowest[reached] = minimum_near(refined, path, best[reached], errors[:, reached])[0]
    return lowest, latest
