"""Set the coverage that theory predicts beside the leave-one-out coverage of a real fit."""

import math
import textwrap
from dataclasses import dataclass
from html import escape
from typing import Any

from numpy.typing import ArrayLike

from qrcoverage._base import Tabular, column_names, level
from qrcoverage.asymptotics import coverage_ceiling, predict
from qrcoverage.model._internal import is_determined, undetermined
from qrcoverage.solvers._internal import checked_data, fit_checked, warn_redundant

# A bias is negligible if it is less than this share of the smaller tail, min(τ, 1 − τ).
_NEGLIGIBLE = 0.1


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
        standard_error: √(c·(1 − c)/n) for that coverage c, kept at least half a row from 0 and 1. It treats the rows
            as independent, which is only roughly so.
        loo_ambiguous: The number of rows for which ties leave the leave-one-out coverage undecided.
        correction: The name of the estimator to use, or None if the plain fit will do.
        advice: The same, with the reason, in words.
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

    def _title(self) -> str:
        return f"Coverage of plain quantile regression with n = {self.n} and d = {self.d}"

    def _rows(self) -> list[tuple[str, object]]:
        shown = ("tau", "gamma", "predicted_coverage", "loo_coverage", "standard_error", "loo_ambiguous")
        return [(name, getattr(self, name)) for name in shown]

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{textwrap.fill(self.advice, 88)}"

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{escape(self.advice)}</p>"


def diagnose(X: Any, y: ArrayLike, tau: float) -> Diagnosis:
    """Say whether unpenalised quantile regression at level τ covers what it should on these data.

    A correction is advised if the predicted bias is more than a tenth of min(τ, 1 − τ), or if the measured bias is
    more than that and also more than two standard errors.

    Args:
        X: The n × d features, in any form that `fit` takes.
        y: The n targets.
        tau: The quantile level.

    Raises:
        NoSolutionError: If d ≥ n, where there is no plain fit to diagnose. The tuned corrections still work there.

    Examples:
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> report = diagnose(rng.normal(size=(400, 80)), rng.normal(size=400), 0.95)
        >>> round(report.predicted_coverage, 3), report.correction
        (0.827, 'LevelAdjustedRegressor')
    """
    tau, names = level("tau", tau), column_names(X)
    data = checked_data(X, y, None)
    n, d = data.X.shape
    if not is_determined(n, d):
        raise undetermined(n, d, f"use LevelAdjustedRegressor(quantile={tau:g}), which tunes one")
    result = fit_checked(data, tau, None, None, names)
    warn_redundant(result.redundant_columns, names, stacklevel=2)
    d -= len(result.redundant_columns)
    gamma, measured = (d + 1) / n, result.loo_coverage
    predicted = float(predict(gamma, tau).coverage) if gamma < 1 else 0.5
    share = min(max(measured, 0.5 / n), 1 - 0.5 / n)
    error = math.sqrt(share * (1 - share) / n)

    allowance = _NEGLIGIBLE * min(tau, 1 - tau)
    biased = abs(predicted - tau) > allowance or abs(measured - tau) > max(allowance, 2 * error)
    advice = _correction_advice(n, gamma, tau) if biased else "The bias is negligible: QuantileRegressor will do."
    if result.loo_ambiguous > n * error:
        advice += f" Ties leave {result.loo_ambiguous} rows undecided, so the leave-one-out figure is rough."
    elif abs(measured - predicted) > 3 * error:
        advice += " Theory and data disagree; trust the data, since the theory assumes Gaussian features and noise."
    correction = "LevelAdjustedRegressor" if biased else None
    return Diagnosis(n, d, tau, gamma, predicted, measured, error, result.loo_ambiguous, correction, advice)


def _correction_advice(n: int, gamma: float, tau: float) -> str:
    upper = max(tau, 1 - tau)
    advice = f"The plain fit is biased: use LevelAdjustedRegressor(quantile={tau:g})."
    if (n + 1) * (1 - upper) < 1 - 1e-9:
        return f"{advice} With {n} rows, though, no correction can reach so extreme a level."
    if gamma < 1 and coverage_ceiling(gamma, upper) > upper:
        return f"{advice} In theory a change of level is enough here, so penalties=[None] may do."
    return f"{advice} Keep its ridge penalties: in theory no change of level alone is enough here."
