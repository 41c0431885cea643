"""How the distance from the centre to a quantile varies with the row: a blend of small quantile regressions."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from qrcoverage._base import Array, Index, one_blas_thread
from qrcoverage.estimators._cross_fitting._centre import Runner
from qrcoverage.estimators._cross_fitting._features import Standardiser
from qrcoverage.estimators._cross_fitting._folds import Folds
from qrcoverage.estimators._cross_fitting._weighing import blend, weighted_quantile
from qrcoverage.model import L2, pinball_loss
from qrcoverage.solvers._internal import Data, make_task, solve

# Per-sample ridge strengths, for standardised features and a target of unit spread. The strongest leaves about a tenth
# of a slope at the level 0.95. The weakest is this number over the rows, and so fades as they grow.
_STRONGEST, _WEAKEST_TIMES_ROWS = 0.3, 0.45
_BEND_TIMES_ROWS = 0.15
_SPREAD_LEVEL, _SPREAD_FACTOR = 0.75, 0.7  # for Gaussian noise, these turn a quantile of |r| into its mean


@dataclass(frozen=True)
class Bends:
    """Two features of the centre m: itself, since noise often grows with it, and |m − median|, which lets it curve.

    They are never fitted together with X. Given x, m tells what its fold's fit left out, which is that fold's own y.
    """

    median: float
    standardiser: Standardiser

    @classmethod
    def of(cls, lift: Array, shares: Array, noise: float) -> Self:
        """Learn them from the centre less the mean of y. A centre that hardly varies beside the noise stays small."""
        median = (weighted_quantile(lift, shares, 0.5) - weighted_quantile(-lift, shares, 0.5)) / 2
        return cls(median, Standardiser.of(np.column_stack([lift, np.abs(lift - median)]), shares, noise))

    def __call__(self, lift: Array) -> Array:
        return self.standardiser(np.column_stack([lift, np.abs(lift - self.median)]))


@dataclass(frozen=True)
class Shape:
    """A quantile but for its intercept: share·centre + bends·(the `Bends`) + slopes·Z."""

    share: float
    bends: Array
    slopes: Array

    def __call__(self, centre: Array, bends: Array, Z: Array) -> Array:
        return self.share * centre + bends @ self.bends + Z @ self.slopes


@dataclass(frozen=True)
class Entries:
    """The held-out rows, as the fits without them saw them.

    Attributes:
        shares_of_centre: Whether to try bounds around the centre (1), without it (0), or both.
    """

    folds: Folds
    y: Array
    centre: Array
    bends: Array
    Z: Array
    shares_of_centre: tuple[int, ...]

    @cached_property
    def rotated(self) -> tuple[Array, Array | None]:
        """Z on as many axes as it has rows, and those axes; or Z and None. A ridge is the same in both."""
        if self.Z.shape[1] <= self.Z.shape[0]:
            return self.Z, None
        axes, R = np.linalg.qr(self.Z.T)
        return R.T, axes


class _Family(NamedTuple):
    """Ridge fits of y − share·centre on the first `width` bends, or on Z if that is 0."""

    name: str
    share: int
    width: int
    alphas: Array


def spread(values: Array, shares: Array) -> float:
    """Return about the mean distance from the median, but unmoved by outliers. It is 0 only for a constant."""
    middle = (weighted_quantile(values, shares, 0.5) - weighted_quantile(-values, shares, 0.5)) / 2
    distances = np.abs(values - middle)
    return float(_SPREAD_FACTOR * weighted_quantile(distances, shares, _SPREAD_LEVEL) or shares @ distances)


@one_blas_thread()
def fit_shape(entries: Entries, tau: float, sign: float, run: Runner) -> tuple[Shape, Array, pd.DataFrame]:
    """Fit the upper quantile τ of sign·y. Return its shape for y, its held-out values, and the candidates' table."""
    folds, rows = entries.folds, entries.folds.effective_rows(entries.y - entries.centre)
    families = _families(entries, rows)
    names, alphas = ["constant"], [np.nan]
    shapes = [Shape(entries.shares_of_centre[0], np.zeros(entries.bends.shape[1]), np.zeros(entries.Z.shape[1]))]
    columns = [entries.centre[:, None]]
    for family in families:
        slopes, held_out = _cross_fit(entries, family, tau, sign, run)
        columns.append(family.share * entries.centre[:, None] + held_out)
        for alpha, beta in zip(family.alphas, slopes.T, strict=True):
            bends = np.pad(beta[: family.width], (0, entries.bends.shape[1] - family.width))
            shapes.append(Shape(family.share, bends, shapes[0].slopes if family.width else beta))
            names.append(family.name)
            alphas.append(alpha)

    candidates = np.hstack(columns)
    scores = sign * (entries.y[:, None] - candidates)
    losses = pinball_loss(scores - weighted_quantile(scores, folds.shares, tau * (1 + 1 / rows)), tau)
    weights = blend(losses, folds.shares, rows * tau * (1 - tau))
    shape = Shape(*(weights @ np.array([getattr(s, part) for s in shapes]) for part in ("share", "bends", "slopes")))
    table = pd.DataFrame({"shape": names, "alpha": alphas, "loss": folds.shares @ losses, "weight": weights})
    return shape, candidates @ weights, table


def _families(entries: Entries, rows: float) -> list[_Family]:
    light = np.array([_BEND_TIMES_ROWS / rows])
    names = ("grows with the centre", "bends with the centre")[: entries.bends.shape[1]]
    families = [_Family(name, 1, width, light) for width, name in enumerate(names, start=1)]
    if entries.Z.shape[1]:
        alphas = np.geomspace(_STRONGEST, _WEAKEST_TIMES_ROWS / rows, 3)
        for place, share in enumerate(entries.shares_of_centre):
            # Beside a centre, a fit that has none and is also shrunk to nothing has no use.
            families.append(_Family("linear in X" if share else "linear in X, no centre", share, 0, alphas[place:]))
    return families


def _cross_fit(entries: Entries, family: _Family, tau: float, sign: float, run: Runner) -> tuple[Array, Array]:
    """Return the mean slopes over the folds, and each entry's value by the slopes of the fit without it."""
    folds = entries.folds
    target = entries.y - family.share * entries.centre
    features, axes = (entries.bends[:, : family.width], None) if family.width else entries.rotated
    unit, d = spread(target, folds.shares) or 1.0, features.shape[1]

    def path(train: Index) -> Array:
        slopes = np.zeros((d, family.alphas.size))
        # In time order, the first rows were never held out, and the first split has nothing to learn from.
        if (kept := np.isin(folds.rows, train)).any():
            data, result = Data(features[kept], sign * target[kept] / unit, folds.shares[kept]), None
            for j, alpha in enumerate(family.alphas):
                result = solve(data, make_task(d, tau, L2(alpha * data.weights.sum() / d), None), result)
                slopes[:, j] = sign * unit * result.solution.beta
        return slopes

    fits = run(path, [train for train, _ in folds.splits])
    parts = np.split(features, np.cumsum([test.size for _, test in folds.splits])[:-1])
    held_out = np.vstack([part @ slopes for part, slopes in zip(parts, fits, strict=True)])
    return np.mean(fits, axis=0) if axes is None else axes @ np.mean(fits, axis=0), held_out
