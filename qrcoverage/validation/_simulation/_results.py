"""The results of `simulate`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qrcoverage._base import Array, Tabular, frame
from qrcoverage.model import Penalty

if TYPE_CHECKING:
    import pandas as pd

SUMMARIES = (
    "coverage", "loo_coverage", "beta0", "M_u", "M_eta", "value", "atom_lower", "atom_upper", "interpolated_share",
    "nonzero_share", "threshold", "gap",
)  # fmt: skip
INTERVAL_SUMMARIES = ("coverage", "unswapped_coverage", "crossing", "length", "correlation")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Simulation(Tabular):
    """The trials of `simulate`. Each array has one entry for each trial, and is named as in `Prediction`.

    Attributes:
        coverage: The training-conditional coverage: exact for a Gaussian design, and otherwise from 4,000 new rows.
        loo_coverage: The share of duals that are at most 0.
        beta0: The intercept β̂0.
        M_u: The error ‖β̂ − β̃‖; for a correlated design, the standard deviation of X·(β̂ − β̃).
        M_eta: ‖η̂‖/√n.
        value: The fitted objective over n.
        atom_lower: The share of duals at −(1−τ).
        atom_upper: The share of duals at τ.
        interpolated_share: The share of duals in between.
        nonzero_share: The share of coefficients that are not zero.
        threshold: The τ-quantile of the duals.
        gap: The relative duality gap of the fit.
        duals: The duals, a row for each trial, if `keep_duals` was set. Otherwise None.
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

    @property
    def trials(self) -> int:
        """The number of trials."""
        return self.coverage.size

    def to_frame(self) -> "pd.DataFrame":
        """Return a DataFrame with a row for each trial."""
        return frame({name: getattr(self, name) for name in SUMMARIES}).rename_axis("trial")

    def _title(self) -> str:
        return f"{self.trials} trials at n = {self.n}, d = {self.d}, tau = {self.tau:g}: mean ± standard error"

    def _rows(self) -> list[tuple[str, object]]:
        return [(name, _summary(getattr(self, name))) for name in SUMMARIES if name != "gap"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class IntervalSimulation(Tabular):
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

    @property
    def trials(self) -> int:
        """The number of trials."""
        return self.coverage.size

    def to_frame(self) -> "pd.DataFrame":
        """Return a DataFrame with a row for each trial."""
        return frame({name: getattr(self, name) for name in INTERVAL_SUMMARIES}).rename_axis("trial")

    def _title(self) -> str:
        setting = f"n = {self.lower.n}, d = {self.lower.d}, levels {self.lower.tau:g} and {self.upper.tau:g}"
        return f"{self.trials} trials at {setting}: mean ± standard error"

    def _rows(self) -> list[tuple[str, object]]:
        return [(name, _summary(getattr(self, name))) for name in INTERVAL_SUMMARIES]


def _summary(values: Array) -> str:
    error = f" ± {values.std(ddof=1) / values.size**0.5:.2g}" if values.size > 1 else ""
    return f"{values.mean():.4g}{error}"
