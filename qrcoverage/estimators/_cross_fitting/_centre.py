"""The centre of y, fitted once without each fold and once on all rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path
from sklearn.utils import _safe_indexing

from qrcoverage._base import Array, Index, as_vector, ignored, one_blas_thread
from qrcoverage.estimators._cross_fitting._folds import Folds
from qrcoverage.estimators._cross_fitting._weighing import blend
from qrcoverage.estimators._nesting import fit_keywords

# Per-sample strengths on standardised columns. Those of the lasso are shares of the least that removes every column.
_RIDGES = np.append(np.logspace(2, -7, 28), 0.0)
_LASSOS = np.logspace(-0.2, -2.6, 13)
# A lasso that is stopped early is still a fair candidate, since it is judged on held-out rows.
_TALL_SWEEPS, _WIDE_SWEEPS, _LASSO_TOLERANCE = 50, 20, 1e-3
_NULL = 1e-12  # an eigenvalue below this share of the largest is rounding error
_EVIDENCE_PER_ROW = 0.25  # half of what a Gaussian likelihood would give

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


def own_centre(base: Any, X: Any, Z: Array, y: Array, folds: Folds, run: Runner) -> tuple[OwnCentre, Array]:
    """Return `base` fitted to all rows, and its prediction for each entry from a fit without that entry's fold."""
    X, weights = X.tocsr() if hasattr(X, "tocsr") else X, folds.weights
    is_weighted = np.ptp(weights[weights > 0]) > 0

    def fitted(rows: Index) -> OwnCentre:
        given = {"sample_weight": weights[rows] / weights[rows].mean() if is_weighted else None}
        with config_context(enable_metadata_routing=False):
            model = clone(base).fit(_safe_indexing(X, rows), y[rows], **fit_keywords(base, given, insist=False))
        return OwnCentre(model)

    def one(split: tuple[Index, Index | None]) -> Any:
        train, test = split
        return fitted(train) if test is None else fitted(train)(_safe_indexing(X, test), Z[test])

    centre, *held_out = run(one, [(np.flatnonzero(weights), None), *folds.splits])
    return centre, np.concatenate(held_out)


@one_blas_thread()
def linear_centre(Z: Array, y: Array, folds: Folds, run: Runner) -> tuple[LinearCentre, Array]:
    """Return the same for a blend of ridge and lasso fits, weighted by their held-out squared errors."""
    shares = folds.weights / folds.weights.sum()
    mean = shares @ y
    unit = float(np.abs(y - mean)[shares > 0].max()) or 1.0
    target = (y - mean) / unit
    lassos = _LASSOS * np.abs((shares * target) @ Z).max(initial=0.0)

    def paths(rows: Index) -> tuple[Array, Array]:
        own = shares[rows] / shares[rows].sum()
        A, b, root = Z[rows], target[rows], np.sqrt(own)
        means, level = own @ A, own @ b
        A -= means
        A *= root[:, None]
        slopes = _slopes(A, (b - level) * root, lassos)
        return level - means @ slopes, slopes

    (intercepts, slopes), *fits = run(paths, [np.flatnonzero(shares), *(train for train, _ in folds.splits)])
    held_out = np.vstack([a + Z[test] @ b for (a, b), (_, test) in zip(fits, folds.splits, strict=True)])
    evidence = _EVIDENCE_PER_ROW * folds.effective_rows(y[folds.rows])
    weights = unit * blend((target[folds.rows, None] - held_out) ** 2, folds.shares, evidence)
    return LinearCentre(mean + intercepts @ weights, slopes @ weights), mean + held_out @ weights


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
