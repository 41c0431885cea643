"""The centre of y, which is a regression for its mean. It is fitted once without each fold, and once to all rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path
from sklearn.utils import _safe_indexing

from qrcoverage._base import Array, Index, as_vector, ignored, one_blas_thread, warn
from qrcoverage.estimators._composition import fit_clone, nested_estimators
from qrcoverage.estimators._cross_fitting._aggregation import exponential_weights
from qrcoverage.estimators._cross_fitting._folds import Folds
from qrcoverage.model import CoverageWarning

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
        return OwnCentre(fit_clone(base, _safe_indexing(X, rows), y[rows], own_weights, own_groups))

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
    mix = scale * exponential_weights((target[folds.rows, None] - held_out) ** 2, folds.weights, rate)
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
