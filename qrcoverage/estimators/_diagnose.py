"""Set the coverage that theory predicts beside the leave-one-out coverage of a real fit."""

import math
import textwrap
from dataclasses import asdict, dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from qrcoverage._base import Array, Tabular, column_names, ignored, level, shows_progress
from qrcoverage.asymptotics import Population, coverage_ceiling, predict, predict_sample
from qrcoverage.asymptotics._internal import equal_groups, leverage_and_coverage
from qrcoverage.model import QRCoverageWarning
from qrcoverage.model._internal import fewest_rows, undetermined
from qrcoverage.solvers import Fit
from qrcoverage.solvers._internal import Data, checked_data, fit_checked, has_plain_fit, warn_redundant

# A bias is negligible if it is less than this share of the smaller tail, min(τ, 1 − τ).
_NEGLIGIBLE = 0.1
_ON_FIT = 1e-9  # a residual below this share of the spread of y is zero, as far as a fit is certified
_GROUPS = 5
_TIES = "Ties put"
_MORE_ROWS = (2, 5, 10)  # times as many; a table tells of no more
_ROWS_PER_COLUMN = 2
_BEST = "ResidualQuantileRegressor"  # by benchmarks/intervals.py
# An iteration of `Population` costs about n·(d + 60)², and this much takes a second. By then counts are accurate too.
_ROW_COST, _MOST_WORK = 60, 3e8


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Tabular):
    """How far plain quantile regression is from its level on one data set, and what to do about it.

    Attributes:
        n: The number of rows.
        d: The number of features, not counting redundant ones.
        tau: The level τ.
        gamma: (d + 1)/n, which counts the intercept and is closer at small n than d/n.
        predicted_coverage: The limit of P(Y ≤ prediction) for Gaussian features and noise at this γ. If γ = 1 the fit
            passes through every row, and this is ½.
        loo_coverage: The leave-one-out coverage of the real fit.
        standard_error: √(c·(1 − c)/n) for that coverage c, kept at least half a row from 0 and 1. It is that of c
            as an estimate of this fit's own coverage.
        loo_ambiguous: The number of rows for which ties leave the leave-one-out coverage undecided.
        correction: The name of the estimator to use, or None if the plain fit will do.
        advice: The same, with the reason, in words.
        coverage_by_leverage: The coverage in each fifth of the rows, from the least leverage to the most, or in fewer
            groups if rows share their leverage. It comes from `Population`; where that would take more than about a
            second or does not apply, from the leave-one-out counts. None in a diagnosis that was stored without it.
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

    def coverage_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return a confidence interval for the coverage of this very fit.

        The leave-one-out coverage errs as a count of n new rows would, so this is Jeffreys's interval for a binomial
        share. That law is derived and observed, not proved.
        """
        tail, covered = (1 - level("confidence", confidence)) / 2, self.n * self.loo_coverage
        low, high = betaincinv(covered + 0.5, self.n - covered + 0.5, [tail, 1 - tail])
        return float(low) if self.loo_coverage > 0 else 0.0, float(high) if self.loo_coverage < 1 else 1.0

    def to_frame(self) -> pd.DataFrame:
        """Return the attributes as a DataFrame of one row."""
        return pd.DataFrame([asdict(self)])

    def _title(self) -> str:
        return f"Coverage of plain quantile regression with n = {self.n} and d = {self.d}"

    def _rows(self) -> list[tuple[str, object]]:
        shown = ("tau", "gamma", "predicted_coverage", "loo_coverage", "standard_error", "loo_ambiguous")
        rows = [(name, getattr(self, name)) for name in shown]
        rows.append(("this fit's coverage", "{:.3f} to {:.3f}, with 95% confidence".format(*self.coverage_interval())))
        if self.coverage_by_leverage and len(self.coverage_by_leverage) > 1:
            rows.append(("by leverage, low to high", ", ".join(f"{share:.2f}" for share in self.coverage_by_leverage)))
        return rows

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{textwrap.fill(self.advice, 88)}"

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{escape(self.advice)}</p>"


@shows_progress
def diagnose(X: Any, y: ArrayLike, tau: float) -> Diagnosis:
    """Say whether unpenalised quantile regression at level τ covers what it should on these data.

    A correction is advised if the predicted bias is more than a tenth of min(τ, 1 − τ), or if the measured bias is
    more than that and also more than two standard errors.

    Args:
        X: The n × d features, in any form that `fit` takes.
        y: The n targets.
        tau: The quantile level.

    Raises:
        NoSolutionError: If d ≥ n leaves no plain fit to diagnose. The tuned corrections still work there.

    Examples:
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> report = diagnose(rng.normal(size=(400, 80)), rng.normal(size=400), 0.95)
        >>> round(report.predicted_coverage, 3), report.correction
        (0.827, 'ResidualQuantileRegressor')
    """
    tau, names = level("tau", tau), column_names(X)
    data = checked_data(X, y, None)
    n, d = data.X.shape
    if not has_plain_fit(data):
        raise undetermined(n, d, f"use {_BEST}(quantile={tau:g}) or LevelAdjustedRegressor, which tune one")
    result = fit_checked(data, tau, None, None, names)
    warn_redundant(result.redundant_columns, names)
    d -= len(result.redundant_columns)
    gamma, measured = (d + 1) / n, result.loo_coverage
    predicted = float(predict(gamma, tau).coverage) if gamma < 1 else 0.5
    share = min(max(measured, 0.5 / n), 1 - 0.5 / n)
    error = math.sqrt(share * (1 - share) / n)

    allowance = _NEGLIGIBLE * min(tau, 1 - tau)
    biased = abs(predicted - tau) > allowance or abs(measured - tau) > max(allowance, 2 * error) or n < fewest_rows(tau)
    advice = _correction_advice(n, gamma, tau) if biased else "The bias is negligible: QuantileRegressor will do."
    if equal := _share_of_ties(data, result, spare=n * error):
        biased = not measured - equal - max(allowance, 2 * error) <= tau <= measured + max(allowance, 2 * error)
        advice = _tie_advice(measured, equal, tau, _correction_advice(n, gamma, tau) if biased else None)
    elif result.loo_ambiguous > n * error:
        advice += f" Ties leave {result.loo_ambiguous} rows undecided, so the leave-one-out figure is rough."
    elif abs(measured - predicted) > 3 * error:
        advice += " Theory and data disagree; trust the data, since the theory assumes Gaussian features and noise."
    correction = _BEST if biased else None
    by_leverage = _coverage_by_leverage(data, result, d)
    return Diagnosis(
        n, d, tau, gamma, predicted, measured, error, result.loo_ambiguous, correction, advice, by_leverage
    )


def coverage_with_more_rows(X: Any, y: Array, tau: float, found: Diagnosis | None) -> tuple[list[int], list[float]]:
    """Return some larger sizes, and the mean coverage of a plain fit at each. There are none where ties decide it.

    They come from `Population` where that is quick and applies, and otherwise from the Gaussian theory.
    """
    n, d = (found.n, found.d) if found else X.shape
    sizes = [factor * max(n, d + 1) for factor in _MORE_ROWS]
    if found and found.advice.startswith(_TIES):
        return [], []
    with ignored(QRCoverageWarning):  # of too few rows, which the advice has said
        if found and _is_quick(n, d) and n >= _ROWS_PER_COLUMN * (d + 1):
            coverages = Population(X, y).predict(sizes, tau, on_error="nan").coverage
            if np.isfinite(coverages).all():
                return sizes, coverages.tolist()
        return sizes, predict_sample(sizes, d, tau).coverage.tolist()


def _is_quick(n: int, d: int) -> bool:
    return n * (d + _ROW_COST) ** 2 <= _MOST_WORK


def _coverage_by_leverage(data: Data, result: Fit, d: int) -> tuple[float, ...]:
    leverage, predicted = leverage_and_coverage(data.X, data.y, result.tau if _is_quick(data.y.size, d) else None)
    covered = result.loo_covered if predicted is None else predicted
    return tuple(float(covered[rows].mean()) for rows in equal_groups(leverage, _GROUPS))


def _share_of_ties(data: Data, result: Fit, spare: float) -> float:
    """Return the share of rows that lie on the fit, or 0 unless they outnumber its coefficients by over `spare`."""
    on_fit = np.count_nonzero(np.abs(data.y - result.predict(data.X)) <= _ON_FIT * data.y_spread)
    return float(on_fit / data.y.size) if on_fit > np.count_nonzero(result.beta) + 1 + spare else 0.0


def _tie_advice(measured: float, equal: float, tau: float, correction: str | None) -> str:
    facts = (
        f"{_TIES} {equal:.0%} of the targets exactly on the fit, so P(Y ≤ prediction) is about {measured:.2f} while "
        f"P(Y < prediction) is about {max(measured - equal, 0):.2f}. The theory assumes no ties, and does not apply. "
    )
    if correction:
        return f"{facts}{correction} If the ties are copies of rows, drop those first."
    return (
        f"{facts}The level {tau:g} falls within that jump, so no correction can come closer; count a target that "
        "equals the bound as covered. If the ties are copies of rows, these figures are too hopeful: drop the copies."
    )


def _correction_advice(n: int, gamma: float, tau: float) -> str:
    upper = max(tau, 1 - tau)
    advice = f"The plain fit is biased: use {_BEST}(quantile={tau:g}), which measures best on real tables."
    if n < fewest_rows(tau):
        return f"{advice} With {n} rows, though, no correction can reach so extreme a level."
    advice += " The paper's method is LevelAdjustedRegressor."
    if gamma < 1 and coverage_ceiling(gamma, upper) > upper:
        return f"{advice} In theory a change of level is enough for it here, so penalties=[None] may do."
    return f"{advice} Keep its ridge penalties: in theory no change of level alone is enough here."
