"""The result of `diagnose`."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from scipy.special import betaincinv

from qrcoverage._base import Tabular, bound_side, fraction_held, level

if TYPE_CHECKING:
    import pandas as pd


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
        loo_coverage: The leave-one-out coverage of the real fit. With groups, whole groups are left out.
        standard_error: The standard error of that figure c as an estimate of this fit's coverage, √(c·(1 − c)/n).
        loo_ambiguous: The number of rows for which ties leave the leave-one-out coverage undecided.
        correction: The name of the estimator to use, or None if the plain fit will do.
        advice: The same, with the reason, in words.
        coverage_by_leverage: The coverage in each fifth of the rows, from the least leverage to the most. It comes from
            `Population` where that applies and takes about a second or less, and otherwise from the left-out rows.
        effective_rows: With groups or copies, the effective sample size, which replaces n in the standard error.
        tied_fraction: The fraction of the targets that ties put exactly on the fit, or 0 if they are few.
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

    def to_frame(self) -> "pd.DataFrame":
        """Return the attributes as a DataFrame of one row."""
        import pandas as pd

        return pd.DataFrame([self.to_dict()])

    def _title(self) -> str:
        return f"Coverage of plain quantile regression with n = {self.n} and d = {self.d}"

    def _rows(self) -> list[tuple[str, object]]:
        shown = ("tau", "gamma", "predicted_coverage", "loo_coverage", "standard_error", "loo_ambiguous")
        rows = [(name, getattr(self, name)) for name in shown]
        if self.effective_rows is not None:
            rows.append(("effective_rows", round(self.effective_rows, 1)))
        rows.append(("this fit's coverage", "{:.3f} to {:.3f}, with 95% confidence".format(*self.coverage_interval())))
        if self.coverage_by_leverage and len(self.coverage_by_leverage) > 1:
            rows.append(("by leverage, low to high", ", ".join(f"{value:.2f}" for value in self.coverage_by_leverage)))
        return rows

    def _remarks(self) -> list[str]:
        wanted, held = fraction_held(self.tau, self.tau), fraction_held(self.tau, self.loo_coverage)
        low, high = sorted(fraction_held(self.tau, end) for end in self.coverage_interval())
        meaning = (
            f"This {bound_side(self.tau)} bound should hold for {100 * wanted:.10g}% of new data. A plain fit to these "
            f"{self.n:,} rows holds for about {held:.1%}: between {low:.1%} and {high:.1%}, with 95% confidence."
        )
        return [meaning, self.advice]
