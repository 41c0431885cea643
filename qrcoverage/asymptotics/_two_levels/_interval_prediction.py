"""The result of `predict_interval`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qrcoverage._base import Number, brief
from qrcoverage.asymptotics._prediction import Prediction, model_names, model_numbers, model_rows
from qrcoverage.asymptotics._result import TheoryResult
from qrcoverage.asymptotics._wording import interval_in_words
from qrcoverage.model import Penalty

_ANSWERS = ("coverage", "unswapped_coverage", "crossing", "length", "oracle_length", "correlation", "converged")
_TUNED = "tuned for each end"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class IntervalPrediction(TheoryResult):
    """The limit of an interval between two quantile regressions that are fitted to the same rows.

    This goes past the paper: it is derived, and confirmed by simulation, but not proved. Each number is a float, or a
    read-only array if an argument was one.

    Attributes:
        gamma: The aspect ratio d/n.
        lower_level: The fraction of new rows that should lie below the lower end.
        upper_level: The fraction that should lie below the upper end.
        method: None for plain fits, or the correction that `corrected_interval` applied.
        coverage: The chance that a new row lies between the ends, which are swapped where they cross, as
            `IntervalRegressor` does.
        unswapped_coverage: The same if an interval whose ends cross counts as empty.
        crossing: The chance that the ends cross at a new row.
        length: The mean distance between the ends.
        oracle_length: The distance between the two quantiles of the noise, which is the length with infinite data.
        correlation: The cosine between the errors β̂ − β̃ of the two fits. It is 0 if one of them has no error, and at
            γ = 0 it is the limit as γ falls to 0.
        converged: False where `on_error="nan"` has left NaN in place of an answer.
        lower: The `Prediction` for the lower end. Its `coverage` is that of the end, after any correction.
        upper: That for the upper end.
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
    def _shares_penalty(self) -> bool:
        return self.lower.penalty is self.upper.penalty or self.lower.penalty == self.upper.penalty

    @property
    def penalty(self) -> Penalty | None:
        """The penalty of the upper fit. The lower fit has the same one, unless `tune_penalty` chose them."""
        return self.upper.penalty

    @property
    def noise(self) -> Any:
        """The law of the noise, as in `upper`."""
        return self.upper.noise

    @property
    def signal(self) -> Any:
        """The law of the signal, as in `upper`."""
        return self.upper.signal

    @property
    def length_law(self) -> Any:
        """The law of the length over new rows: a frozen `scipy.stats.foldnorm`, since upper − lower is normal."""
        from scipy import stats

        return stats.foldnorm(np.abs(self._gap) / self._gap_sd, scale=self._gap_sd)

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments and the answers by name. The two fits have their own, in `lower` and `upper`."""
        arguments = {name: getattr(self, name) for name in ("gamma", "lower_level", "upper_level")}
        arguments |= model_numbers(self.lower) if self.method is None else {"method": self.method}
        names = model_names(self.lower)
        if self.method is not None:
            names["penalty"] = brief(self.penalty) if self._shares_penalty else _TUNED
        return arguments | {name: getattr(self, name) for name in _ANSWERS} | names

    def _title(self) -> str:
        return "IntervalPrediction (derived and observed, not proved)"

    def _rows(self) -> list[tuple[str, object]]:
        rows: list[tuple[str, object]] = [
            (name, getattr(self, name)) for name in ("gamma", "lower_level", "upper_level")
        ]
        model = dict(model_rows(self.lower)) | ({} if self._shares_penalty else {"penalty": _TUNED})
        rows += [*model.items(), *([] if self.method is None else [("method", self.method)])]
        return rows + [(name, getattr(self, name)) for name in _ANSWERS[: -1 if np.all(self.converged) else None]]

    def _remarks(self) -> list[str]:
        if self.converged is not True or not self.oracle_length:
            return []
        target, relative_length = self.upper_level - self.lower_level, self.length / self.oracle_length
        return [interval_in_words(target, self.coverage, self.crossing, relative_length)]
