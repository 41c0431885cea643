"""How the distance from the centre to a quantile varies with the row: an average of small quantile regressions."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from qrcoverage._base import Array, Index, Storable, one_blas_thread, robust_scale, weighted_median, weighted_quantile
from qrcoverage.estimators._cross_fitting._aggregation import exponential_weights
from qrcoverage.estimators._cross_fitting._centre import Runner
from qrcoverage.estimators._cross_fitting._features import Standardiser
from qrcoverage.estimators._cross_fitting._folds import Folds
from qrcoverage.model import L2, pinball_loss
from qrcoverage.solvers._internal import Data, make_task, solve

# Per-sample ridge strengths, for standardised features and a target of unit scale. They were chosen on 21 real tables
# that are not in the benchmark. The strongest leaves about a tenth of a slope at the level 0.95. The other two are
# divided by the number of rows, and so fade as it grows.
_STRONGEST_ON_X, _WEAKEST_ON_X, _ON_CENTRE = 0.3, 0.45, 0.15
_STRENGTHS_ON_X = 3


@dataclass(frozen=True)
class CentreFeatures:
    """Two features of the centre m: m itself, since noise often grows with it, and |m − median|, which lets it curve.

    They are never fitted together with X. Given x, m tells what its fold's fit left out, which is that fold's own y.
    """

    median: float
    standardiser: Standardiser

    @classmethod
    def of(cls, m: Array, weights: Array, noise_scale: float) -> Self:
        """Learn them from the centre less the mean of y. A centre that hardly varies beside the noise stays small."""
        median = weighted_median(m, weights)
        return cls(median, Standardiser.of(np.column_stack([m, np.abs(m - median)]), weights, noise_scale))

    def __call__(self, m: Array) -> Array:
        return self.standardiser(np.column_stack([m, np.abs(m - self.median)]))


@dataclass(frozen=True)
class QuantileModel(Storable):
    """A conditional quantile without its intercept. It is linear in the centre, its `CentreFeatures`, and Z."""

    centre_weight: float
    centre_slopes: Array
    slopes: Array

    def __call__(self, centre: Array, centre_features: Array, Z: Array) -> Array:
        return self.centre_weight * centre + centre_features @ self.centre_slopes + Z @ self.slopes


@dataclass(frozen=True)
class HeldOutRows:
    """The held-out rows, each with the centre that was fitted without it.

    Attributes:
        Z: Their standardised features.
        centre_weights: Whether to try bounds around the centre (1), without it (0), or both.
    """

    folds: Folds
    y: Array
    centre: Array
    centre_features: Array
    Z: Array
    centre_weights: tuple[int, ...]

    @cached_property
    def rotated(self) -> tuple[Array, Array | None]:
        """A wide Z on as many axes as it has rows, and those axes; or Z and None. A ridge fit is the same in both."""
        if self.Z.shape[1] <= self.Z.shape[0]:
            return self.Z, None
        axes, R = np.linalg.qr(self.Z.T)
        return R.T, axes


class _RidgePath(NamedTuple):
    """Ridge quantile regressions of y − centre_weight·centre, one for each of the strengths `alphas`.

    The regressors are the first `centre_columns` of the `CentreFeatures`, or Z if that is 0.
    """

    name: str
    centre_weight: int
    centre_columns: int
    alphas: Array


@one_blas_thread()
def fit_quantile_model(
    held_out: HeldOutRows, tau: float, sign: float, run: Runner
) -> tuple[QuantileModel, Array, pd.DataFrame]:
    """Fit the upper quantile τ of sign·y. Return the model for y, its held-out values, and the candidates' table."""
    folds, rows = held_out.folds, held_out.folds.effective_rows(held_out.y - held_out.centre)

    # 1. Cross-fit the candidates. The first keeps a constant distance from the centre.
    no_centre_slopes, no_slopes = np.zeros(held_out.centre_features.shape[1]), np.zeros(held_out.Z.shape[1])
    models = [QuantileModel(held_out.centre_weights[0], no_centre_slopes, no_slopes)]
    names, alphas, columns = ["constant"], [np.nan], [held_out.centre[:, None]]
    for path in _ridge_paths(held_out, rows):
        slopes, values = _cross_fit(held_out, path, tau, sign, run)
        columns.append(path.centre_weight * held_out.centre[:, None] + values)
        names += [path.name] * path.alphas.size
        alphas += list(path.alphas)
        for beta in slopes.T:
            if path.centre_columns:
                models.append(QuantileModel(1, np.pad(beta, (0, no_centre_slopes.size - beta.size)), no_slopes))
            else:
                models.append(QuantileModel(path.centre_weight, no_centre_slopes, beta))
    candidates = np.hstack(columns)

    # 2. Give each its best intercept, and weigh it by its held-out pinball loss. The rate is the variance of the
    # number of rows above the quantile, which is how much the rows can tell about it.
    scores = sign * (held_out.y[:, None] - candidates)
    losses = pinball_loss(scores - weighted_quantile(scores, folds.weights, tau * (1 + 1 / rows)), tau)
    weights = exponential_weights(losses, folds.weights, rate=rows * tau * (1 - tau))

    # 3. The models are linear, so their average is the model with the average coefficients.
    average = QuantileModel(
        float(weights @ [model.centre_weight for model in models]),
        weights @ np.array([model.centre_slopes for model in models]),
        weights @ np.array([model.slopes for model in models]),
    )
    table = pd.DataFrame({"shape": names, "alpha": alphas, "loss": folds.weights @ losses, "weight": weights})
    return average, candidates @ weights, table


def _ridge_paths(held_out: HeldOutRows, rows: float) -> list[_RidgePath]:
    names = ("grows with the centre", "bends with the centre")[: held_out.centre_features.shape[1]]
    paths = [_RidgePath(name, 1, count, np.array([_ON_CENTRE / rows])) for count, name in enumerate(names, start=1)]
    if held_out.Z.shape[1]:
        alphas = np.geomspace(_STRONGEST_ON_X, _WEAKEST_ON_X / rows, _STRENGTHS_ON_X)
        for place, weight in enumerate(held_out.centre_weights):
            # Beside a centre, a fit that has none and is also shrunk to nothing has no use.
            paths.append(_RidgePath("linear in X" if weight else "linear in X, no centre", weight, 0, alphas[place:]))
    return paths


def _cross_fit(held_out: HeldOutRows, path: _RidgePath, tau: float, sign: float, run: Runner) -> tuple[Array, Array]:
    """Return the mean slopes over the folds, and each held-out row's value by the slopes of the fit without it."""
    folds = held_out.folds
    target = held_out.y - path.centre_weight * held_out.centre
    count = path.centre_columns
    features, axes = (held_out.centre_features[:, :count], None) if count else held_out.rotated
    scale, d = robust_scale(target, folds.weights) or 1.0, features.shape[1]

    def fit_path(train: Index) -> Array:
        slopes = np.zeros((d, path.alphas.size))
        # In time order, the first rows were never held out, and the first split has nothing to learn from.
        if (kept := np.isin(folds.rows, train)).any():
            data, result = Data(features[kept], sign * target[kept] / scale, folds.weights[kept]), None
            for j, alpha in enumerate(path.alphas):
                result = solve(data, make_task(d, tau, L2(alpha * data.weights.sum() / d), None), result)
                slopes[:, j] = sign * scale * result.solution.beta
        return slopes

    fits = run(fit_path, [train for train, _ in folds.splits])
    parts = np.split(features, np.cumsum([test.size for _, test in folds.splits])[:-1])
    values = np.vstack([part @ slopes for part, slopes in zip(parts, fits, strict=True)])
    return np.mean(fits, axis=0) if axes is None else axes @ np.mean(fits, axis=0), values
