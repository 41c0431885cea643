"""The result of `predict_sample`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri

from qrcoverage._base import EPSILON, TINY, Array, Number, level
from qrcoverage.asymptotics._prediction import Prediction, model_names, model_numbers, model_rows, solution_of
from qrcoverage.asymptotics._result import TheoryResult
from qrcoverage.asymptotics._wording import sample_in_words
from qrcoverage.model import Penalty

_ANSWERS = ("coverage", "coverage_sd", "beta0_sd", "M_u_sd", "loo_coverage_sd", "loo_error_sd", "reliable", "converged")
_LEAST_CONCENTRATION, _MOST_CONCENTRATION = 1e-3, 1e24  # bounds on a + b: nearly two atoms, and nearly one
_MOST_INVERTIBLE = 1e11  # past this a + b, SciPy's Beta quantiles lose their digits, and in 1.15 may be NaN


def beta_shapes(mean: Array, sd: Array, most: float = _MOST_CONCENTRATION) -> tuple[Array, Array]:
    """Return (a, b) of the Beta law with this mean and standard deviation, or of the nearest one that exists."""
    mean = np.clip(mean, EPSILON, 1 - EPSILON)
    concentration = np.clip(mean * (1 - mean) / np.maximum(sd**2, TINY) - 1, _LEAST_CONCENTRATION, most)
    return concentration * mean, concentration * (1 - mean)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SamplePrediction(TheoryResult):
    """What quantile regression does on a sample of n rows, over the training sets that might be drawn.

    This goes past the paper: it is derived, and confirmed by simulation, but not proved. Each number is a float, or a
    read-only array if an argument was one. The standard deviations are those of the limit at γ = d/n, over √n.

    Attributes:
        n: The number of rows.
        d: The number of features.
        tau: The level of the pinball loss.
        coverage: The mean of P(Y ≤ prediction).
        coverage_sd: Its standard deviation. With d = 0 this and the mean are exact.
        beta0_sd: The standard deviation of the intercept β̂0.
        M_u_sd: That of the estimation error ‖β̂ − β̃‖. It is at most M_u.
        loo_coverage_sd: That of the leave-one-out coverage.
        loo_error_sd: That of the leave-one-out coverage less the true one: √(c·(1 − c)/n), with c the limit's coverage.
        reliable: False where `predict_sample` warned that these numbers are only rough.
        converged: False where `on_error="nan"` has left NaN in place of an answer.
        limit: What `predict` gives at γ = d/n.
    """

    n: Number
    d: Number
    tau: Number
    coverage: Number
    coverage_sd: Number
    beta0_sd: Number
    M_u_sd: Number
    loo_coverage_sd: Number
    loo_error_sd: Number
    reliable: Number
    converged: Number
    limit: Prediction

    @property
    def penalty(self) -> Penalty | None:
        """The penalty, as in `limit`."""
        return self.limit.penalty

    @property
    def noise(self) -> Any:
        """The law of the noise, as in `limit`."""
        return self.limit.noise

    @property
    def signal(self) -> Any:
        """The law of the signal, as in `limit`."""
        return self.limit.signal

    @property
    def coverage_law(self) -> Any:
        """The law of one fit's coverage: the frozen `scipy.stats.beta` with that mean and standard deviation.

        A standard deviation below about 1e-6 is raised to that, for SciPy's sake. `coverage_range` needs no such floor.
        """
        from scipy import stats

        return stats.beta(*beta_shapes(np.asarray(self.coverage), np.asarray(self.coverage_sd), _MOST_INVERTIBLE))

    def coverage_range(self, share: float = 0.9) -> tuple[Number, Number]:
        """Return the central range in which the coverage lies for this fraction of training sets."""
        tail, mean, sd = (1 - level("share", share)) / 2, np.ravel(self.coverage), np.ravel(self.coverage_sd)
        tails = np.array([[tail], [1 - tail]])
        beta = betaincinv(*beta_shapes(mean, sd, _MOST_INVERTIBLE), tails)
        normal = np.clip(mean + ndtri(tails) * sd, 0, 1)
        low, high = np.where(sd**2 * _MOST_INVERTIBLE > mean * (1 - mean), beta, normal)
        shaped = solution_of(self.limit).setting.shaped
        return shaped(low), shaped(high)

    def to_dict(self) -> dict[str, Any]:
        """Return the arguments and the answers by name, with the 5% and 95% points of the coverage."""
        arguments = {"n": self.n, "d": self.d, "tau": self.tau} | model_numbers(self.limit)
        points = dict(zip(("coverage_p05", "coverage_p95"), self.coverage_range(), strict=True))
        return arguments | {name: getattr(self, name) for name in _ANSWERS} | points | model_names(self.limit)

    def _title(self) -> str:
        return "SamplePrediction (derived and observed, not proved)"

    def _rows(self) -> list[tuple[str, object]]:
        low, high = self.coverage_range()
        rows: list[tuple[str, object]] = [("n", self.n), ("d", self.d), ("tau", self.tau), *model_rows(self.limit)]
        rows += [] if self.limit.intercept is None else [("intercept", self.limit.intercept)]
        rows += [("coverage", self.coverage), ("  5% point", low), ("  95% point", high)]
        flags = [(name, getattr(self, name)) for name in _ANSWERS[-2:] if not np.all(getattr(self, name))]
        return rows + [(name, getattr(self, name)) for name in _ANSWERS[1:-2]] + flags

    def _remarks(self) -> list[str]:
        return (
            [sample_in_words(self.n, self.tau, self.coverage, self.coverage_range())] if self.converged is True else []
        )
