"""The results of `simulate`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qrcoverage._base._arguments import Array
from qrcoverage._base._display import Tabular, frame
from qrcoverage.model import Penalty
from qrcoverage.model._penalties import as_penalty, closed_form

if TYPE_CHECKING:
    import pandas as pd

SUMMARIES = (
    "coverage", "loo_coverage", "beta0", "M_u", "M_eta", "value", "atom_lower", "atom_upper", "interpolated_share",
    "nonzero_share", "threshold", "gap",
)  # fmt: skip
INTERVAL_SUMMARIES = ("coverage", "unswapped_coverage", "crossing", "length", "correlation")
NOT_STORED = "not recorded"  # in a result that version 0.1 stored


class _Trials(Tabular):
    """What the results of `simulate` have in common. Their dicts and frames hold the trials and then the setting."""

    coverage: Array

    @property
    def trials(self) -> int:
        """The number of trials."""
        return self.coverage.size

    def to_dict(self) -> dict[str, Any]:
        """Return the arrays of the trials and the setting, by name."""
        return self._columns() | self._numbers() | self._names()

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each trial. Its last columns are text, and name the model."""
        return frame(self._columns() | self._names()).rename_axis("trial")

    def _columns(self) -> dict[str, Array]:
        raise NotImplementedError

    def _numbers(self) -> dict[str, Any]:
        raise NotImplementedError

    def _names(self) -> dict[str, str]:
        raise NotImplementedError

    def _title(self) -> str:
        numbers = self._numbers()
        levels = "tau = {tau:g}" if "tau" in numbers else "levels {lower_level:g} and {upper_level:g}"
        setting = f"n = {{n}}, d = {{d}}, {levels}".format(**numbers)
        return f"{self.trials} trials at {setting}: mean ± standard error"

    def _rows(self) -> dict[str, object]:
        means = {name: _summary(values) for name, values in self._columns().items() if name != "gap"}
        return {**self._names(), **means}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Simulation(_Trials):
    """The trials of `simulate`. Each array has one entry for each trial, and is named as in `Prediction`.

    Attributes:
        coverage: The training-conditional coverage: exact for a Gaussian design, and otherwise from 4,000 new rows.
        loo_coverage: The fraction of duals that are at most 0.
        beta0: The intercept β̂0.
        M_u: The error ‖β̂ − β̃‖; for a correlated design, the standard deviation of X·(β̂ − β̃).
        M_eta: ‖η̂‖/√n.
        value: The fitted objective over n.
        atom_lower: The fraction of duals at −(1−τ).
        atom_upper: The fraction of duals at τ.
        interpolated_share: The fraction of duals in between.
        nonzero_share: The fraction of coefficients that are not zero.
        threshold: The τ-quantile of the duals.
        gap: The relative duality gap of the fit.
        duals: The duals, a row for each trial, if `keep_duals` was set. Otherwise None.
        coef: The fitted coefficients β̂, a row for each trial, if `keep_coef` was set. Otherwise None.
        true_coef: The true coefficients β̃, likewise.
        noise: The law of the noise, as text.
        signal: The law of √d·β̃_j as text, or a label of the coefficients if they were given.
    """

    n: int
    d: int
    tau: float
    penalty: Penalty | None
    intercept: float | None
    design: str
    seed: int
    coverage: Array
    loo_coverage: Array
    beta0: Array
    M_u: Array
    M_eta: Array
    value: Array
    atom_lower: Array
    atom_upper: Array
    interpolated_share: Array
    nonzero_share: Array
    threshold: Array
    gap: Array
    duals: Array | None
    coef: Array | None = None
    true_coef: Array | None = None
    noise: str = NOT_STORED
    signal: str = NOT_STORED

    def _columns(self) -> dict[str, Array]:
        return self._attributes(*SUMMARIES)

    def _numbers(self) -> dict[str, Any]:
        numbers = self._attributes("n", "d", "tau", "seed")
        if (strengths := closed_form(as_penalty(self.penalty))) is not None:
            numbers |= {"l1": float(strengths[0]), "l2": float(strengths[1])}
        return numbers if self.intercept is None else numbers | {"intercept": self.intercept}

    def _names(self) -> dict[str, str]:
        names = self._attributes("noise", "signal", "design")
        return names if self.penalty is None else names | {"penalty": repr(self.penalty)}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class IntervalSimulation(_Trials):
    """The trials of `simulate` with a pair of levels. Each array has one entry for each trial.

    They are named as in `IntervalPrediction`. The first four are exact for a Gaussian design, and otherwise come from
    4,000 new rows.

    Attributes:
        coverage: The chance that a new row lies between the two fits.
        unswapped_coverage: The same if an interval whose ends cross counts as empty.
        crossing: The chance that the ends cross at a new row.
        length: The mean distance between the ends.
        correlation: The cosine between the errors of the two fits, or 0 if one has none.
        lower: The `Simulation` of the lower fit.
        upper: That of the upper fit, on the same samples.
    """

    coverage: Array
    unswapped_coverage: Array
    crossing: Array
    length: Array
    correlation: Array
    lower: Simulation
    upper: Simulation

    def _columns(self) -> dict[str, Array]:
        return self._attributes(*INTERVAL_SUMMARIES)

    def _numbers(self) -> dict[str, Any]:
        shared = {name: value for name, value in self.lower._numbers().items() if name != "tau"}
        return shared | {"lower_level": self.lower.tau, "upper_level": self.upper.tau}

    def _names(self) -> dict[str, str]:
        return self.lower._names()


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class EstimatorSimulation(_Trials):
    """The trials of `simulate` with an `estimator`. Each array has one entry for each trial.

    Attributes:
        tau: The level of the bound, or the pair of levels of the interval.
        estimator: The estimator, as text.
        coverage: The probability that a new row lies below the bound, or in the interval. It is exact for a linear
            bound and a Gaussian design. Otherwise it comes from 2,000 new rows, with an error of about 0.003.
        length: The mean length of the interval, or None for a single bound.
    """

    n: int
    d: int
    tau: float | tuple[float, float]
    estimator: str
    noise: str
    signal: str
    design: str
    seed: int
    coverage: Array
    length: Array | None

    def _columns(self) -> dict[str, Array]:
        return {"coverage": self.coverage} | ({} if self.length is None else {"length": self.length})

    def _numbers(self) -> dict[str, Any]:
        is_pair = isinstance(self.tau, tuple)
        levels = zip(("lower_level", "upper_level") if is_pair else ("tau",), np.ravel(self.tau).tolist(), strict=True)
        return {"n": self.n, "d": self.d, **dict(levels), "seed": self.seed}

    def _names(self) -> dict[str, str]:
        return self._attributes("noise", "signal", "design", "estimator")


def _summary(values: Array) -> str:
    error = f" ± {values.std(ddof=1) / values.size**0.5:.2g}" if values.size > 1 and np.isfinite(values).all() else ""
    return f"{values.mean():.4g}{error}"
