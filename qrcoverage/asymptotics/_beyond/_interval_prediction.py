"""The result of `predict_interval`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from qrcoverage._base import Number, Tabular, frame
from qrcoverage.asymptotics._prediction import Prediction

if TYPE_CHECKING:
    import pandas as pd

_ANSWERS = ("coverage", "unswapped_coverage", "crossing", "length", "oracle_length", "correlation", "converged")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class IntervalPrediction(Tabular):
    """The limit of an interval between two quantile regressions that are fitted to the same rows.

    This goes past the paper: it is derived, and confirmed by simulation, but not proved. Each number is a float, or a
    read-only array if an argument was one.

    Attributes:
        gamma: The aspect ratio d/n.
        lower_level: The share of new rows that should lie below the lower end.
        upper_level: The share that should lie below the upper end.
        method: None for plain fits, or the correction that `corrected_interval` applied.
        coverage: The chance that a new row lies between the ends, which are swapped where they cross, as
            `IntervalRegressor` does.
        unswapped_coverage: The same if an interval whose ends cross counts as empty.
        crossing: The chance that the ends cross at a new row.
        length: The mean distance between the ends.
        oracle_length: The distance between the two quantiles of the noise, which is the length with endless data.
        correlation: The cosine between the errors β̂ − β̃ of the two fits. It is 0 if one of them has no error, and at
            γ = 0 it is the limit as γ falls to 0.
        converged: False where `on_error="nan"` has left NaN in place of an answer.
        lower: The `Prediction` for the lower fit.
        upper: That for the upper fit.
    """

    gamma: Number
    lower_level: Number
    upper_level: Number
    method: str | None
    coverage: Number
    unswapped_coverage: Number
    crossing: Number
    length: Number
    oracle_length: Number
    correlation: Number
    converged: Number
    lower: Prediction
    upper: Prediction
    _gap: Number = field()
    _gap_sd: Number = field()

    @property
    def length_law(self) -> Any:
        """The law of the length over new rows: a frozen `scipy.stats.foldnorm`, since upper − lower is normal."""
        from scipy import stats

        return stats.foldnorm(np.abs(self._gap) / self._gap_sd, scale=self._gap_sd)

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments and the answers by name. The two fits have their own, in `lower` and `upper`."""
        arguments = {name: getattr(self, name) for name in ("gamma", "lower_level", "upper_level")}
        arguments |= self.lower._other_arguments() if self.method is None else {"method": self.method}
        return arguments | {name: getattr(self, name) for name in _ANSWERS}

    def to_frame(self) -> "pd.DataFrame":
        """Return a DataFrame with a row for each point and the columns of `to_dict`."""
        return frame(self.to_dict())

    def _title(self) -> str:
        return "IntervalPrediction (derived and observed, not proved)"

    def _rows(self) -> list[tuple[str, object]]:
        rows: list[tuple[str, object]] = [
            (name, getattr(self, name)) for name in ("gamma", "lower_level", "upper_level")
        ]
        rows += self.lower._laws() if self.method is None else [self.lower._laws()[0], ("method", self.method)]
        return rows + [(name, getattr(self, name)) for name in _ANSWERS[: -1 if np.all(self.converged) else None]]
