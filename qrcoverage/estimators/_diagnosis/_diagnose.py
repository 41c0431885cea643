"""Set the coverage that theory predicts beside the leave-one-out coverage of a real fit."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qrcoverage._base import Array, Copies, InvalidValueError, Remedy, column_names, ignored, level, shows_progress
from qrcoverage.asymptotics import Population, predict, predict_sample
from qrcoverage.asymptotics._internal import equal_groups, leverage_and_coverage
from qrcoverage.estimators._counting import kish_rows, merge_copies
from qrcoverage.estimators._diagnosis._advice import BEST_CORRECTION, advise
from qrcoverage.estimators._diagnosis._diagnosis_result import Diagnosis
from qrcoverage.model import QRCoverageWarning
from qrcoverage.model._internal import undetermined
from qrcoverage.solvers import Fit
from qrcoverage.solvers._internal import Data, checked_data, fit_checked, has_plain_fit, warn_redundant

_ON_FIT = 1e-9  # a residual below this fraction of the spread of y is zero, as far as a fit is certified
_LEVERAGE_GROUPS = 5  # fifths
_GROUP_FOLDS = 20  # each fit then has 95% of the rows, and so nearly the bias of the whole
_MORE_ROWS = (2, 5, 10)  # times as many; `Population` is verified no further
_ROWS_PER_COLUMN = 2  # below this, `Population` is too hopeful
# An iteration of `Population` costs about n·(d + 60)², and this much takes a second. By then counts are accurate too.
_ROW_COST, _MOST_WORK = 60, 3e8


@shows_progress
def diagnose(X: Any, y: ArrayLike, tau: float, *, groups: ArrayLike | None = None) -> Diagnosis:
    """Say whether unpenalised quantile regression at level τ covers what it should on these data.

    A correction is advised if the predicted bias is more than a tenth of min(τ, 1 − τ), or if the measured bias is
    more than that and also more than two standard errors.

    Args:
        X: The n × d features, in any form that `fit` takes. Copies of a row are found, and left out together.
        y: The n targets.
        tau: The quantile level.
        groups: A label for each row, such as its patient or site. The coverage is then that of a row from a new group,
            and is measured by refitting without whole groups.

    Raises:
        NoSolutionError: If d ≥ n leaves no plain fit to diagnose. The tuned corrections still work there.

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> rng = np.random.default_rng(0)
        >>> report = qc.diagnose(rng.normal(size=(400, 80)), rng.normal(size=400), 0.95)
        >>> round(report.predicted_coverage, 3), report.correction
        (0.827, 'ResidualQuantileRegressor')

    See also:
        `plots.plot_diagnosis` draws the result. `Population` predicts the coverage at other sample sizes.
    """
    tau, names, table = level("tau", tau), column_names(X), checked_data(X, y, None)
    data, copies = merge_copies(table, has_groups=groups is not None)
    n, d = data.X.shape
    if not has_plain_fit(data):
        advice = f"use {BEST_CORRECTION}(quantile={tau:g}) or LevelAdjustedRegressor, which tune one"
        raise undetermined(n, d, [Remedy(advice, BEST_CORRECTION)])
    fit = fit_checked(data, tau, None, None, names)
    warn_redundant(fit.redundant_columns, names)
    d -= len(fit.redundant_columns)
    gamma = (d + 1) / n

    if groups is None:
        covered, measured, rows = fit.loo_covered.astype(float), fit.loo_coverage, kish_rows(data.weights)
    else:
        by_row, rows = _leave_groups_out(table, copies, groups, tau)
        covered, measured = copies.summed(by_row) / data.weights, float(by_row.mean())
    proportion = min(max(measured, 0.5 / rows), 1 - 0.5 / rows)  # half a row from 0 and 1, so that the error is not 0
    error = math.sqrt(proportion * (1 - proportion) / rows)

    found = Diagnosis(
        n=n,
        d=d,
        tau=tau,
        gamma=gamma,
        predicted_coverage=float(predict(gamma, tau).coverage) if gamma < 1 else 0.5,
        loo_coverage=measured,
        standard_error=error,
        loo_ambiguous=fit.loo_ambiguous if groups is None else 0,
        correction=None,
        advice="",
        coverage_by_leverage=_by_leverage(data, covered, tau if groups is None and _is_quick(n, d) else None),
        effective_rows=rows if groups is not None or rows < n else None,
        tied_fraction=_tied_fraction(data, fit, spare=n * error),
    )
    correction, advice = advise(found, copies.surplus, groups is not None)
    return replace(found, correction=correction, advice=advice)


def coverage_with_more_rows(X: Any, y: Array, tau: float, found: Diagnosis | None) -> tuple[list[int], list[float]]:
    """Return some larger sizes, and the mean coverage of a plain fit at each.

    They come from `Population` where that is quick and applies, and otherwise from the Gaussian theory. There are none
    for tied targets or dependent rows, of which neither theory speaks.
    """
    if found and (found.tied_fraction or found.effective_rows):
        return [], []
    n, d = (found.n, found.d) if found else X.shape
    sizes = [factor * max(n, d + 1) for factor in _MORE_ROWS]
    with ignored(QRCoverageWarning):  # of too few rows, which the advice has said
        if found and _is_quick(n, d) and n >= _ROWS_PER_COLUMN * (d + 1):
            distinct = merge_copies(checked_data(X, y, None))[0]
            coverages = Population(distinct.X, distinct.y).predict(sizes, tau, on_error="nan").coverage
            if np.isfinite(coverages).all():
                return sizes, coverages.tolist()
        return sizes, predict_sample(sizes, d, tau).coverage.tolist()


def _leave_groups_out(table: Data, copies: Copies, groups: Any, tau: float) -> tuple[Array, float]:
    """Return 1 for each row that a fit without its group covers, and the effective sample size."""
    from qrcoverage.estimators._cross_fitting import Standardiser, make_folds

    X, y, ones = table.X, table.y, table.weights
    folds = make_folds(None, X, Standardiser.of(X, ones)(X), y, ones, groups, copies, most_folds=_GROUP_FOLDS)
    residuals = np.empty(y.size)
    for train, test in folds.splits:
        if not has_plain_fit(others := Data(X[train], y[train], ones[train])):
            raise InvalidValueError(
                f"must leave more rows than features when a group is held out, got {train.size} rows for "
                f"{X.shape[1]} features",
                argument="groups",
                remedies=["use fewer features"],
            )
        fit = fit_checked(others, tau, None, None, None)
        residuals[test] = y[test] - fit.predict(X[test])
    return (residuals <= _ON_FIT * table.y_spread).astype(float), folds.effective_rows(residuals[folds.rows])


def _is_quick(n: int, d: int) -> bool:
    return n * (d + _ROW_COST) ** 2 <= _MOST_WORK


def _by_leverage(data: Data, measured: Array, tau: float | None) -> tuple[float, ...]:
    """Average the coverage that `Population` predicts at τ, or else the `measured` one, over groups of leverage."""
    leverage, predicted = leverage_and_coverage(data.X, data.y, tau)
    covered = measured if predicted is None else predicted
    return tuple(float(covered[rows].mean()) for rows in equal_groups(leverage, _LEVERAGE_GROUPS))


def _tied_fraction(data: Data, fit: Fit, spare: float) -> float:
    """Return the fraction of rows that lie on the fit, or 0 unless they outnumber its coefficients by over `spare`."""
    on_fit = np.count_nonzero(np.abs(data.y - fit.predict(data.X)) <= _ON_FIT * data.y_spread)
    return float(on_fit / data.y.size) if on_fit > np.count_nonzero(fit.beta) + 1 + spare else 0.0
