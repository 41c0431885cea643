"""The two cross-fitted stages of `ResidualQuantileRegressor`, each of which averages its candidates.

The centre is a regression for the mean of y, fitted once without each fold and once to all rows. The distance from it
to a quantile is then modelled by small quantile regressions on the held-out rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path
from sklearn.utils import _safe_indexing

from qrcoverage._base._arguments import Array, Index
from qrcoverage._base._pickling import Storable
from qrcoverage._base._refusals import ignored, warn
from qrcoverage._base._running import one_blas_thread
from qrcoverage._base._summaries import robust_scale, weighted_median, weighted_quantile
from qrcoverage._base._tables import as_vector
from qrcoverage.model import L2, CoverageWarning, pinball_loss
from qrcoverage.solvers._certified_solve import solve
from qrcoverage.solvers._task import Data, make_task
from ._composition import fit_clone, for_rows, nested_estimators
from ._folds import Folds, Standardiser
from ._spread import Spread, cross_fit_spread

_RANK_DIGITS = 9  # after the point: a rank that is whole but for rounding takes no part of its neighbour
_WINSORISED = 0.99  # losses are capped at this quantile, so that one outlier cannot flatten the weights

# Per-sample strengths on standardised columns, from a fit that is nearly constant to least squares. Those of the lasso
# are fractions of the least strength that removes every column.
_RIDGES = np.append(np.logspace(2, -7, 28), 0.0)
_LASSOS = np.logspace(-0.2, -2.6, 13)
# A lasso that is stopped early is still a fair candidate, since it is judged on held-out rows.
_TALL_SWEEPS, _WIDE_SWEEPS, _LASSO_TOLERANCE = 50, 20, 1e-3
_NULL = 1e-12  # an eigenvalue below this fraction of the largest is rounding error
_RATE_PER_ROW = 0.25  # of the exponential weights: half of what a Gaussian likelihood would give

Runner = Callable[[Callable[[Any], Any], list[Any]], list[Any]]
"""Maps a function over a list, perhaps on several threads."""

# Per-sample ridge strengths, for standardised features and a target of unit scale. They were chosen on 21 real tables
# that are not in the benchmark. The strongest leaves about a tenth of a slope at the level 0.95. The other two are
# divided by the number of rows, and so fade as it grows.
_STRONGEST_ON_X, _WEAKEST_ON_X, _ON_CENTRE = 0.3, 0.45, 0.15
_STRENGTHS_ON_X = 3


def order_statistic(values: Array, weights: Array, rank: float, rows: float) -> float:
    """Return the rank-th smallest of so many rows, between its neighbours if the rank is not whole, or the largest.

    With unequal weights, which sum to 1, it is the mean of the weighted quantiles from (rank − 1)/rows to rank/rows.
    """
    order, rank = np.argsort(values), min(round(rank, _RANK_DIGITS), rows)
    edges = np.round(rows * np.cumsum(np.append(0.0, weights[order])), _RANK_DIGITS)
    parts = np.diff(np.clip(edges, rank - 1, rank))
    near = values[order][parts > 0]
    return float(near[0] + np.average(near - near[0], weights=parts[parts > 0]))


def _exponential_weights(losses: Array, row_weights: Array, rate: float) -> Array:
    """Return a weight for each column of held-out losses, in proportion to exp(−rate · its relative excess loss).

    This is aggregation by exponential weights (Leung and Barron, 2006). Keeping only the best candidate would follow
    the noise in a few dozen rows, and flatter its held-out coverage.
    """
    means = row_weights @ losses
    best = losses[:, means.argmin()]
    typical = row_weights @ np.minimum(best, weighted_quantile(best, row_weights, _WINSORISED)) or means.min()
    weights = np.exp(-rate * (means - means.min()) / typical) if typical else means == means.min()
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class LinearCentre:
    """intercept + Z·coef, on standardised features."""

    intercept: float
    coef: Array

    def __call__(self, X: Any, Z: Array) -> Array:
        return self.intercept + Z @ self.coef


@dataclass(frozen=True)
class OwnCentre:
    """The user's regressor, which gets the features as they were given."""

    model: Any

    def __call__(self, X: Any, Z: Array) -> Array:
        with ignored(CoverageWarning):  # a base of ours would repeat the warning of far rows, and for held-out ones too
            return as_vector("the prediction of base", self.model.predict(X), len(Z))


def own_centre(
    base: Any, X: Any, Z: Array, y: Array, groups: Any, folds: Folds, run: Runner
) -> tuple[OwnCentre, Array]:
    """Return `base` fitted to all rows, and its prediction for each held-out row from the fit without that row."""
    _warn_if_frozen(base)
    X, weights = X.tocsr() if hasattr(X, "tocsr") else X, folds.sample_weight
    is_weighted = np.ptp(weights[weights > 0]) > 0

    def fitted(rows: Index) -> OwnCentre:
        own_weights = weights[rows] / weights[rows].mean() if is_weighted else None
        own_groups = None if groups is None else np.asarray(groups).ravel()[rows]
        model = for_rows(base, rows, y.size)
        return OwnCentre(fit_clone(model, _safe_indexing(X, rows), y[rows], own_weights, own_groups))

    def one(split: tuple[Index, Index | None]) -> Any:
        train, test = split
        return fitted(train) if test is None else fitted(train)(_safe_indexing(X, test), Z[test])

    centre, *held_out = run(one, [(np.flatnonzero(weights), None), *folds.splits])
    return centre, np.concatenate(held_out)


def _warn_if_frozen(base: Any) -> None:
    """Warn of a model that keeps its fit when it is cloned, since no fold can be held out from it."""
    originals = nested_estimators(base)
    for name, part in nested_estimators(clone(base)).items():
        if part is originals.get(name) and hasattr(part, "predict"):
            warn(
                "holds a frozen model, which is not refitted without each fold. It needs rows that it has not seen: if "
                "it was fitted to any of these, the bound covers too little",
                CoverageWarning,
                argument="base",
                remedies=["pass the model unfrozen", "ignore this warning if all these rows are new to it"],
            )
            return


@one_blas_thread()
def linear_centre(Z: Array, y: Array, folds: Folds, run: Runner) -> tuple[LinearCentre, Array]:
    """Return the same for an average of ridge and lasso fits, weighted by their held-out squared errors."""
    weights = folds.sample_weight / folds.sample_weight.sum()
    mean = weights @ y
    scale = float(np.abs(y - mean)[weights > 0].max()) or 1.0
    target = (y - mean) / scale
    lassos = _LASSOS * np.abs((weights * target) @ Z).max(initial=0.0)

    def fit_paths(rows: Index) -> tuple[Array, Array]:
        """Return the intercepts and the slopes of every candidate, by weighted least squares on these rows."""
        own = weights[rows] / weights[rows].sum()
        A, b, root = Z[rows], target[rows], np.sqrt(own)
        column_means, target_mean = own @ A, own @ b
        A -= column_means
        A *= root[:, None]
        slopes = _slopes(A, (b - target_mean) * root, lassos)
        return target_mean - column_means @ slopes, slopes

    (intercepts, slopes), *fits = run(fit_paths, [np.flatnonzero(weights), *(train for train, _ in folds.splits)])
    held_out = np.vstack([a + Z[test] @ b for (a, b), (_, test) in zip(fits, folds.splits, strict=True)])
    rate = _RATE_PER_ROW * folds.effective_rows(y[folds.rows])
    mix = scale * _exponential_weights((target[folds.rows, None] - held_out) ** 2, folds.weights, rate)
    return LinearCentre(mean + intercepts @ mix, slopes @ mix), mean + held_out @ mix


def _slopes(A: Array, b: Array, lassos: Array) -> Array:
    """Return a column for each minimiser of ‖b − A·β‖²/2 plus α·‖β‖²/2 or α·‖β‖₁."""
    n, d = A.shape
    is_tall = n >= d
    gram = A.T @ A if is_tall else A @ A.T
    values, vectors = np.linalg.eigh(gram)
    kept = values > _NULL * values.max(initial=0.0)
    values, vectors = values[kept, None], vectors[:, kept]
    ridges = vectors @ ((vectors.T @ (b @ A if is_tall else b))[:, None] / (values + _RIDGES))
    if not lassos.any():
        return np.asarray(ridges if is_tall else A.T @ ridges)
    known = {"precompute": gram, "Xy": b @ A} if is_tall else {"precompute": False}
    with ignored(ConvergenceWarning):
        _, sparse, _ = lasso_path(
            np.asfortranarray(A),
            b,
            alphas=lassos / n,
            max_iter=_TALL_SWEEPS if is_tall else _WIDE_SWEEPS,
            tol=_LASSO_TOLERANCE,
            check_input=False,
            copy_X=False,
            **known,
        )
    return np.hstack([ridges if is_tall else A.T @ ridges, sparse])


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
    """A conditional quantile without its intercept: linear in the centre, its `CentreFeatures`, Z and the spread."""

    centre_weight: float
    centre_slopes: Array
    slopes: Array
    spread_slope: float = 0.0
    spread: Spread = Spread()  # noqa: RUF009  (it is frozen)

    def __call__(self, centre: Array, centre_features: Array, Z: Array) -> Array:
        linear = self.centre_weight * centre + centre_features @ self.centre_slopes + Z @ self.slopes
        return linear + self.spread_slope * self.spread(Z)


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
    def spread(self) -> tuple[Spread, Array | None]:
        """The spread of the residuals, and its cross-fitted values if it is not constant."""
        return cross_fit_spread(self.Z, self.y - self.centre, self.folds)

    @cached_property
    def rotated(self) -> tuple[Array, Array | None]:
        """A wide Z on as many axes as it has rows, and those axes; or Z and None. A ridge fit is the same in both."""
        if self.Z.shape[1] <= self.Z.shape[0]:
            return self.Z, None
        axes, R = np.linalg.qr(self.Z.T)
        return R.T, axes


class _RidgePath(NamedTuple):
    """Ridge quantile regressions of y − centre_weight·centre on some features, one for each strength in `alphas`.

    Attributes:
        model: Makes the candidate from its slopes.
    """

    name: str
    centre_weight: int
    features: Array
    alphas: Array
    model: Callable[[Array], QuantileModel]


@one_blas_thread()
def fit_quantile_model(
    held_out: HeldOutRows, tau: float, sign: float, run: Runner
) -> tuple[QuantileModel, Array, pd.DataFrame]:
    """Fit the upper quantile τ of sign·y. Return the model for y, its held-out values, and the candidates' table."""
    folds, rows = held_out.folds, held_out.folds.effective_rows(held_out.y - held_out.centre)

    # 1. Cross-fit the candidates. The first keeps a constant distance from the centre.
    constant = QuantileModel(
        held_out.centre_weights[0], np.zeros(held_out.centre_features.shape[1]), np.zeros(held_out.Z.shape[1])
    )
    models = [constant]
    names, alphas, columns = ["constant"], [np.nan], [held_out.centre[:, None]]
    for path in _ridge_paths(held_out, rows, constant):
        slopes, values = _cross_fit(held_out, path, tau, sign, run)
        columns.append(path.centre_weight * held_out.centre[:, None] + values)
        names += [path.name] * path.alphas.size
        alphas += list(path.alphas)
        models += map(path.model, slopes.T)
    candidates = np.hstack(columns)

    # 2. Give each its best intercept, and weigh it by its held-out pinball loss. The rate is the variance of the
    # number of rows above the quantile, which is how much the rows can tell about it.
    scores = sign * (held_out.y[:, None] - candidates)
    losses = pinball_loss(scores - weighted_quantile(scores, folds.weights, tau * (1 + 1 / rows)), tau)
    weights = _exponential_weights(losses, folds.weights, rate=rows * tau * (1 - tau))

    # 3. The models are linear, so their average is the model with the average coefficients.
    average = QuantileModel(
        float(weights @ [model.centre_weight for model in models]),
        weights @ np.array([model.centre_slopes for model in models]),
        weights @ np.array([model.slopes for model in models]),
        float(weights @ [model.spread_slope for model in models]),
        held_out.spread[0],
    )
    table = pd.DataFrame({"shape": names, "alpha": alphas, "loss": folds.weights @ losses, "weight": weights})
    return average, candidates @ weights, table


def _ridge_paths(held_out: HeldOutRows, rows: float, constant: QuantileModel) -> list[_RidgePath]:
    """Return the candidates, each of which adds some slopes to the `constant` one."""
    (Z, axes), spread, weak = held_out.rotated, held_out.spread[1], np.array([_ON_CENTRE / rows])

    def on_centre(beta: Array) -> QuantileModel:
        return replace(constant, centre_slopes=np.pad(beta, (0, constant.centre_slopes.size - beta.size)))

    def on_X(weight: int, beta: Array) -> QuantileModel:
        return replace(constant, centre_weight=weight, slopes=beta if axes is None else axes @ beta)

    def on_spread(beta: Array) -> QuantileModel:
        return replace(constant, spread_slope=beta[0])

    names = ("grows with the centre", "bends with the centre")[: held_out.centre_features.shape[1]]
    paths = [_RidgePath(name, 1, held_out.centre_features[:, : k + 1], weak, on_centre) for k, name in enumerate(names)]
    if Z.shape[1]:
        alphas = np.geomspace(_STRONGEST_ON_X, _WEAKEST_ON_X / rows, _STRENGTHS_ON_X)
        for place, weight in enumerate(held_out.centre_weights):
            # Beside a centre, a fit that has none and is also shrunk to nothing has no use.
            name = "linear in X" if weight else "linear in X, no centre"
            paths.append(_RidgePath(name, weight, Z, alphas[place:], partial(on_X, weight)))
    if spread is not None:
        variance = held_out.folds.weights @ (spread - 1) ** 2 or 1.0  # since the strength is for a standardised column
        paths.append(_RidgePath("steps in X", held_out.centre_weights[0], spread[:, None], weak * variance, on_spread))
    return paths


def _cross_fit(held_out: HeldOutRows, path: _RidgePath, tau: float, sign: float, run: Runner) -> tuple[Array, Array]:
    """Return the mean slopes over the folds, and each held-out row's value by the slopes of the fit without it."""
    folds, features = held_out.folds, path.features
    target = held_out.y - path.centre_weight * held_out.centre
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
    return np.mean(fits, axis=0), values
