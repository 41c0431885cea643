"""`diagnose`: what a plain fit covers on a user's table, by theory and by leaving rows out, and what to do about it.

It loads no scikit-learn unless it is given groups.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betaincinv

from qrcoverage._base._arguments import Array, ArrayLike, Mask, level
from qrcoverage._base._copied_rows import Copies
from qrcoverage._base._display import Tabular, bound_side, fraction_held
from qrcoverage._base._refusals import InvalidValueError, Remedy, ignored
from qrcoverage._base._running import shows_progress
from qrcoverage._base._tables import column_names
from qrcoverage.asymptotics import Population, coverage_ceiling, predict, predict_sample
from qrcoverage.asymptotics._population._population_prediction import equal_groups
from qrcoverage.asymptotics._population._table_solver import leverage_and_coverage
from qrcoverage.model import QRCoverageWarning
from qrcoverage.model._enough_rows import fewest_rows, undetermined
from qrcoverage.solvers import Fit
from qrcoverage.solvers._certified_solve import warn_redundant
from qrcoverage.solvers._fit import fit_checked
from qrcoverage.solvers._task import Data, checked_data, has_plain_fit
from ._counting import kish_rows, merge_copies

if TYPE_CHECKING:
    import pandas as pd

_ON_FIT = 1e-9  # a residual below this fraction of the spread of y is zero, as far as a fit is certified
_LEVERAGE_GROUPS = 5  # fifths
_GROUP_FOLDS = 20  # each fit then has 95% of the rows, and so nearly the bias of the whole
_MOST_REFITS, _LARGE_REFITS = 50, 2  # without the rows whose dual is 0, for a table that is quick and one that is not
_RARE_ROWS = 10  # in a category of so few rows, `Population` draws the same y again too often, and so overstates
_MORE_ROWS = (2, 5, 10)  # times as many; `Population` is verified no further
_ROWS_PER_COLUMN = 2  # below this, `Population` is too hopeful
# An iteration of `Population` costs about n·(d + 60)², and this much takes a second. By then counts are accurate too.
_ROW_COST, _MOST_WORK = 60, 3e8

BEST_CORRECTION = "ResidualQuantileRegressor"  # by benchmarks/intervals.py
_NEGLIGIBLE = 0.1  # a bias below this fraction of the smaller tail turns 10% of misses into 9% to 11%
_SIGNIFICANT, _SURPRISING = 2, 3  # standard errors


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Tabular):
    """How far plain quantile regression is from its level on one data set, and what to do about it.

    Attributes:
        n: The number of rows, counting copies of a row once.
        d: The number of features, not counting redundant ones.
        tau: The level τ.
        gamma: (d + 1)/n, which counts the intercept and is more accurate at small n than d/n.
        predicted_coverage: The limit of P(Y ≤ prediction) at this γ, for i.i.d. Gaussian features and noise. If γ = 1
            the fit passes through every row, and this is ½.
        loo_coverage: The leave-one-out coverage of the real fit. A row whose dual is 0, such as the only one of its
            category, is really left out. With groups, whole groups are.
        standard_error: The standard error of that figure c as an estimate of this fit's coverage, √(c·(1 − c)/n).
        loo_ambiguous: The number of rows for which ties leave the leave-one-out coverage undecided.
        correction: The name of the estimator to use, or None if the plain fit will do.
        advice: The same, with the reason, in words.
        coverage_by_leverage: The coverage in each fifth of the rows, from the least leverage to the most. It comes from
            `Population` where that applies and takes about a second or less, and otherwise from the left-out rows.
        effective_rows: With groups or copies, the effective sample size, which replaces n in the standard error.
        tied_fraction: The fraction of the targets that ties put exactly on the fit, or 0 if they are few.
        leverage_group_sizes: The number of rows behind each `coverage_by_leverage`. Equal leverages stay together.
        leverage_group_errors: The standard error that a count of so many rows has.
    """

    n: int
    d: int
    tau: float
    gamma: float
    predicted_coverage: float
    loo_coverage: float
    standard_error: float
    loo_ambiguous: int
    correction: str | None
    advice: str
    coverage_by_leverage: tuple[float, ...] | None = None
    effective_rows: float | None = None
    tied_fraction: float = 0.0
    leverage_group_sizes: tuple[int, ...] | None = None
    leverage_group_errors: tuple[float, ...] | None = None

    def coverage_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return a confidence interval for the coverage of this very fit.

        The leave-one-out coverage errs as a count of n new rows would, so this is Jeffreys's interval for a binomial
        proportion. That law is observed, and not proved.
        """
        tail, n = (1 - level("confidence", confidence)) / 2, self.effective_rows or self.n
        covered = n * self.loo_coverage
        low, high = betaincinv(covered + 0.5, n - covered + 0.5, [tail, 1 - tail])
        return float(low) if self.loo_coverage > 0 else 0.0, float(high) if self.loo_coverage < 1 else 1.0

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name."""
        return asdict(self)

    def to_frame(self) -> pd.DataFrame:
        """Return the attributes as a DataFrame of one row."""
        import pandas as pd

        return pd.DataFrame([self.to_dict()])

    def _title(self) -> str:
        return f"Coverage of plain quantile regression with n = {self.n} and d = {self.d}"

    def _rows(self) -> dict[str, object]:
        rows = self._attributes("tau", "gamma", "predicted_coverage", "loo_coverage", "standard_error", "loo_ambiguous")
        if self.effective_rows is not None:
            rows["effective_rows"] = round(self.effective_rows, 1)
        rows["this fit's coverage"] = "{:.3f} to {:.3f}, with 95% confidence".format(*self.coverage_interval())
        if self.coverage_by_leverage and len(self.coverage_by_leverage) > 1:
            rows["by leverage, low to high"] = ", ".join(f"{value:.2f}" for value in self.coverage_by_leverage)
            if self.leverage_group_sizes and self.leverage_group_errors:
                rows["their standard errors"] = ", ".join(f"{error:.2f}" for error in self.leverage_group_errors)
                rows["their numbers of rows"] = ", ".join(map(str, self.leverage_group_sizes))
        return rows

    def _remarks(self) -> list[str]:
        wanted, held = fraction_held(self.tau, self.tau), fraction_held(self.tau, self.loo_coverage)
        low, high = sorted(fraction_held(self.tau, end) for end in self.coverage_interval())
        meaning = (
            f"This {bound_side(self.tau)} bound should hold for {100 * wanted:.10g}% of new data. A plain fit to these "
            f"{self.n:,} rows holds for about {held:.1%}: between {low:.1%} and {high:.1%}, with 95% confidence."
        )
        return [meaning, self.advice]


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
        covered, rows = _leave_rows_out(data, fit), kish_rows(data.weights)
        measured = float(np.average(covered, weights=data.weights))
    else:
        by_row, rows = _leave_groups_out(table, copies, groups, tau)
        covered, measured = copies.summed(by_row) / data.weights, float(by_row.mean())
    error = _standard_error(measured, rows)
    by_leverage, sizes = _by_leverage(data, covered, tau if groups is None and _is_quick(n, d) else None)

    found = Diagnosis(
        n=n,
        d=d,
        tau=tau,
        gamma=gamma,
        predicted_coverage=float(predict(gamma, tau).coverage) if gamma < 1 else 0.5,
        loo_coverage=measured,
        standard_error=error,
        loo_ambiguous=fit.loo_ambiguous - int(np.sum((fit.eta == 0) & (covered % 1 == 0))) if groups is None else 0,
        correction=None,
        advice="",
        coverage_by_leverage=by_leverage,
        effective_rows=rows if groups is not None or rows < n else None,
        tied_fraction=_tied_fraction(data, fit, spare=n * error),
        leverage_group_sizes=sizes,
        leverage_group_errors=tuple(_standard_error(c, m * rows / n) for c, m in zip(by_leverage, sizes, strict=True)),
    )
    correction, advice = _advise(found, copies.surplus, groups is not None)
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


def _standard_error(proportion: float, rows: float) -> float:
    """Return the binomial one. The proportion is kept half a row from 0 and 1, so that the error is not 0."""
    least = 0.5 / max(rows, 1)
    proportion = min(max(proportion, least), 1 - least)
    return math.sqrt(proportion * (1 - proportion) / max(rows, 1))


def _leave_rows_out(data: Data, fit: Fit) -> Array:
    """Return 1 for each row that a fit without it covers. Its dual tells, unless that is 0.

    Rows with a dual of 0 do not hold the fit in place, so several can be left out together.
    """
    covered, undecided = fit.loo_covered.astype(float), np.flatnonzero(fit.eta == 0)
    refits = min(undecided.size, _MOST_REFITS if _is_quick(*data.X.shape) else _LARGE_REFITS)
    for test in (undecided[k::refits] for k in range(refits)):
        others = Data(*(np.delete(part, test, axis=0) for part in (data.X, data.y, data.weights)))
        if others.y.size and has_plain_fit(others):
            bounds = fit_checked(others, fit.tau, None, None, None).predict(data.X[test])
            covered[test] = data.y[test] - bounds <= _ON_FIT * data.y_spread
        else:
            covered[test] = 0.5  # a fit through all its rows errs either way alike
    return covered


def _leave_groups_out(table: Data, copies: Copies, groups: Any, tau: float) -> tuple[Array, float]:
    """Return 1 for each row that a fit without its group covers, and the effective sample size."""
    from ._folds import Standardiser, make_folds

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


def _by_leverage(data: Data, measured: Array, tau: float | None) -> tuple[tuple[float, ...], tuple[int, ...]]:
    """Return the mean coverage and the size of each group of leverage.

    A row's coverage is the one that `Population` predicts at τ, or else the `measured` one.
    """
    leverage, predicted = leverage_and_coverage(data.X, data.y, tau)
    covered = measured if predicted is None else np.where(_in_rare_category(data.X, leverage), measured, predicted)
    groups = equal_groups(leverage, _LEVERAGE_GROUPS)
    return tuple(float(covered[rows].mean()) for rows in groups), tuple(rows.size for rows in groups)


def _in_rare_category(X: Array, leverage: Array) -> Mask:
    """Mark the rows that have a direction to themselves, or share a column with only a few others."""
    is_unusual = np.median(X, axis=0) != X
    return np.asarray(is_unusual[:, is_unusual.sum(axis=0) <= _RARE_ROWS].any(axis=1) | np.isclose(leverage, 1))


def _tied_fraction(data: Data, fit: Fit, spare: float) -> float:
    """Return the fraction of rows that lie on the fit, or 0 unless they outnumber its coefficients by over `spare`."""
    on_fit = np.count_nonzero(np.abs(data.y - fit.predict(data.X)) <= _ON_FIT * data.y_spread)
    return float(on_fit / data.y.size) if on_fit > np.count_nonzero(fit.beta) + 1 + spare else 0.0


def _advise(found: Diagnosis, copies: int, has_groups: bool) -> tuple[str | None, str]:
    """Return the `correction` and the `advice` for the figures in a diagnosis."""
    tau, measured, error = found.tau, found.loo_coverage, found.standard_error
    negligible = _NEGLIGIBLE * min(tau, 1 - tau)
    margin = max(negligible, _SIGNIFICANT * error)
    if found.tied_fraction:
        is_biased = not measured - found.tied_fraction - margin <= tau <= measured + margin
    else:
        is_predicted = abs(found.predicted_coverage - tau) > negligible
        is_biased = is_predicted or abs(measured - tau) > margin or _rows(found) < fewest_rows(tau)

    sentences = []
    if copies:
        sentences.append(f"{copies:,} rows are copies of others, and each was left out together with its original.")
    if has_groups:
        sentences.append("Whole groups were left out, so the measured coverage is that of a row from a new group.")
    if found.tied_fraction:
        sentences.append(_ties(found, is_biased))
    if is_biased:
        sentences.append(_correction(found, has_groups))
    if not found.tied_fraction:
        sentences += [] if is_biased else ["The bias is negligible: QuantileRegressor will do."]
        if found.loo_ambiguous > found.n * error:
            sentences.append(f"Ties leave {found.loo_ambiguous} rows undecided, so the leave-one-out figure is rough.")
        elif abs(measured - found.predicted_coverage) > _SURPRISING * error:
            sentences.append(
                "Theory and data disagree; trust the data, since the theory assumes i.i.d. Gaussian features and noise."
            )
    return BEST_CORRECTION if is_biased else None, " ".join(sentences)


def advice_without_plain_fit(n: int, d: int, tau: float) -> str:
    """Say what to do with a table that has too many features for an unpenalised fit."""
    return (
        f"With {d:,} features and only {n:,} rows, a plain fit passes through every row and says nothing of new ones. "
        f"Use {BEST_CORRECTION}(quantile={tau:g}), which tunes a penalty, or keep fewer features."
    )


def outlook_in_words(tau: float, sizes: Sequence[int], coverages: Sequence[float]) -> str:
    """Put the result of `coverage_with_more_rows` into a sentence."""
    pairs = zip(sizes, coverages, strict=True)
    outlook = ", ".join(f"{fraction_held(tau, coverage):.1%} with {n:,}" for n, coverage in pairs)
    return f"With more rows, a plain fit is predicted to hold for about {outlook}."


def _rows(found: Diagnosis) -> int:
    return int(found.effective_rows or found.n)


def _ties(found: Diagnosis, is_biased: bool) -> str:
    at_or_below, tied = found.loo_coverage, found.tied_fraction
    facts = (
        f"Ties put {tied:.0%} of the targets exactly on the fit, so P(Y ≤ prediction) is about {at_or_below:.2f} while "
        f"P(Y < prediction) is about {max(at_or_below - tied, 0):.2f}. The theory assumes no ties, and does not apply."
    )
    if is_biased:
        return facts
    return (
        f"{facts} The level {found.tau:g} falls within that jump, so no correction can come closer; count a target "
        "that equals the bound as covered."
    )


def _correction(found: Diagnosis, has_groups: bool) -> str:
    tau, upper = found.tau, max(found.tau, 1 - found.tau)
    advice = f"The plain fit is biased: use {BEST_CORRECTION}(quantile={tau:g}), which measures best on real tables."
    if _rows(found) < fewest_rows(tau):
        noun = "rows" if _rows(found) == found.n else "effective rows"
        return f"{advice} With {_rows(found)} {noun}, though, no correction can reach so extreme a level."
    if has_groups:
        return f"{advice} Give it the same groups."
    advice += " The paper's method is LevelAdjustedRegressor."
    if found.gamma < 1 and coverage_ceiling(found.gamma, upper) > upper:
        return f"{advice} In theory a change of level is enough for it here, so penalties=[None] may do."
    return f"{advice} Keep its ridge penalties: in theory no change of level alone is enough here."
