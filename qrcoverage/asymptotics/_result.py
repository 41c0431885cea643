"""What the results of the theory have in common: their bases, and the sentences that say what they mean."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from qrcoverage._base._arguments import Array, ArrayLike, Index, Number, real_array, require
from qrcoverage._base._display import Tabular, bias_in_words, fraction_held, frame, percents
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage.model import ConvergenceError, Penalty
from qrcoverage.model._model import Model
from ._saddle._saddle_point import SaddlePoint
from ._saddle._setting import Setting

if TYPE_CHECKING:
    import pandas as pd

# A density can be a narrow spike, so `expect` starts a new panel at each of these quantiles of it.
_TAILS = np.array([1e-13, 1e-9, 1e-6, 1e-3, 0.1])
PANEL_LEVELS = np.r_[_TAILS, 0.5, 1 - _TAILS]
_MOST_ERROR = 1e-8  # of `expect`, which asks QUADPACK for a hundredth of it, since its error bounds are cautious
_QUADRATURE = {"epsabs": 1e-13, "epsrel": _MOST_ERROR / 100, "limit": 500}

_NO_BIAS = 1e-9  # the accuracy of a coverage
_NEARLY_ONE = 0.999  # six digits of a higher level would leave fewer than three of its distance from 1


class TheoryResult(Tabular):
    """A result for a grid of points. A subclass supplies `to_dict`, whose arrays all have the shape of the grid."""

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments and the answers by name."""
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each point and the columns of `to_dict`."""
        return frame(self.to_dict())


class ModelResult(TheoryResult):
    """A result about one `Model`. Its fields, its printed table and these attributes all name that in the same way."""

    @property
    def _model(self) -> Model:
        raise NotImplementedError

    @cached_property  # unlike a plain property, it gives way to a field of the same name
    def penalty(self) -> Penalty | None:
        """The penalty, as it was given."""
        return self._model.penalty

    @property
    def noise(self) -> Any:
        """The law of ε as it was given, or the standard normal `GaussianMixture` if none was."""
        return self._model.noise.source

    @property
    def signal(self) -> Any:
        """The law of √d·β̃_j, likewise."""
        return self._model.signal.source


@dataclass(frozen=True, repr=False, eq=False)
class LimitLaw(ModelResult):
    """A law at each point of a prediction. The methods that a subclass supplies take flat arrays and point numbers."""

    _setting: Setting = field(kw_only=True)
    _solution: SaddlePoint = field(kw_only=True)

    @property
    def _model(self) -> Model:
        return self._setting.shaped_model

    def ppf(self, q: ArrayLike) -> Number:
        """Return the q-quantile, which is the least value at which `cdf` reaches q."""
        q = real_array("q", q)
        require("q", q, (q >= 0) & (q <= 1), "from 0 to 1")
        return self._broadcast(self._quantile, q)

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: int | np.random.Generator | None = None
    ) -> Number:
        """Draw an array of shape `size`, which must end in the shape of the prediction."""
        rng, shape = np.random.default_rng(random_state), self._setting.shape
        template = np.empty(shape if size is None else size)
        draws = self._broadcast(lambda _, i: self._draw(i, rng), template)
        if np.shape(draws) != template.shape:
            raise InvalidValueError(f"must end in the shape of the prediction, {shape}, got {size}", argument="size")
        return draws

    def mean(self) -> Number:
        """Return the mean."""
        raise NotImplementedError

    def var(self) -> Number:
        """Return the variance."""
        raise NotImplementedError

    def std(self) -> Number:
        """Return the standard deviation."""
        return self.var() ** 0.5

    def expect(self, func: Callable[[float], float] | None = None) -> Number:
        """Return the mean of a function of one number, atoms included. With no function, return the mean."""
        if func is None:
            return self.mean()
        return self._broadcast(lambda _, i: np.array([self._expect(func, point) for point in i]), np.zeros(()))

    def _quantile(self, q: Array, i: Index) -> Array:
        raise NotImplementedError

    def _draw(self, i: Index, rng: np.random.Generator) -> Array:
        raise NotImplementedError

    def _expect(self, func: Callable[[float], float], point: int) -> float:
        raise NotImplementedError

    def _broadcast(self, method: Callable[[Array, Index], Array], argument: Array) -> Number:
        """Apply `method` to each pair of an argument and the point that it falls on, if that has an answer."""
        points = np.arange(self._setting.tau.size).reshape(self._setting.shape)
        try:
            argument, points = np.broadcast_arrays(argument, points)
        except ValueError:
            raise InvalidValueError(
                f"the argument must broadcast against the prediction's shape {points.shape}, got {argument.shape}"
            ) from None
        values, known = np.full(points.shape, np.nan), np.isfinite(self._solution.mismatch[points])
        if known.any():
            values[known] = method(argument[known], points[known])
        return values if points.shape else values.item()


def abscissae(t: ArrayLike) -> Array:
    """Check the argument of a cdf or a density. An infinite one becomes the largest float."""
    raw, largest = np.asarray(t), np.finfo(np.float64).max
    return real_array("t", np.clip(raw.astype(np.float64), -largest, largest) if raw.dtype.kind == "f" else t)


def integral(integrand: Callable[[float], float], knots: Iterable[float]) -> float:
    """Integrate from the first knot to the last, either of which may be infinite, with a panel between each two."""
    from scipy.integrate import quad

    ends = np.unique(list(knots))
    panels = [quad(integrand, a, b, full_output=1, **_QUADRATURE)[:2] for a, b in pairwise(ends)]
    value, error = np.sum(panels, axis=0)
    if not error <= _MOST_ERROR * max(abs(value), 1):
        raise ConvergenceError(
            f"could not be integrated over this law: the error bound is {error:.2g}", argument="func"
        )
    return float(value)


def limit_in_words(tau: float, coverage: float) -> str:
    """Say what the bias of the limit means."""
    if abs(coverage - tau) < _NO_BIAS:
        return f"In the limit there is no bias: {100 * tau:g}% of new data fall below the fit, as intended."
    return f"{bias_in_words(tau, coverage)}."


def sample_in_words(n: int, tau: float, coverage: float, central_range: tuple[float, float]) -> str:
    """Say what a fit to n rows covers on average, and the range that holds for 90% of training sets."""
    low, high = percents(*sorted(fraction_held(tau, end) for end in central_range))
    if abs(coverage - tau) < _NO_BIAS:
        mean = f"As intended, {100 * tau:g}% of new data fall below the fit"
    else:
        mean = bias_in_words(tau, coverage)
    return f"{mean} on average with n = {n:,} rows: between {low} and {high} for 90% of training sets."


def interval_in_words(target: float, coverage: float, crossing: float, relative_length: float) -> str:
    """Say what an interval covers, how often its ends cross, and how its length compares with the oracle's."""
    return (
        f"This interval should hold {100 * target:.10g}% of new data, and in the limit it holds "
        f"{percents(coverage, target)[0]}. Its ends cross at {crossing:.1%} of new rows, and its mean length is "
        f"{relative_length:.3g} times the oracle's."
    )


def setting_digits(value: float) -> str:
    """Write a level or an intercept to six digits, or to all of them for a level that is next to 1."""
    return f"{value:.15g}" if _NEARLY_ONE < value < 1 else f"{value:.6g}"
