"""The result of `validate`, and the titles by which a reader of the paper knows its checks."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

from qrcoverage._base._arguments import Array, choice
from qrcoverage._base._display import html_table
from qrcoverage._base._pickling import Storable
from qrcoverage.validation._simulation._results import NOT_STORED
from ._study import Finding

if TYPE_CHECKING:
    import pandas as pd

FORMAT, VERSION = "qrcoverage-validation", 1
_MODEL = ("noise", "signal", "design")

_RESULTS = {
    "prop:initial_loo_comparison": ("Proposition 3.1", "signs of the duals"),
    "thm:loo_equivalence": ("Theorem 3.1", "duals give leave-one-out coverage"),
    "thm:main_asym_consistency": ("Theorem 4.1", "law of the duals"),
    "corr:loo_cov_consistency": ("Corollary 4.1", "coverage"),
    "corr:quantile_consistency": ("Corollary 4.2", "quantile of the duals"),
    "thm:add_adj_high_dim": ("Theorem 4.2", "fixed intercept"),
    "thm:primal_convergence": ("Theorem B.1", "intercept and error"),
    "prop:M_u_is_0": ("Proposition B.4", "two atoms"),
    "prop:norm_conv": ("Proposition B.5", "size of the duals"),
}


@dataclass(frozen=True, eq=False)
class DualHistogram:
    """The duals of all trials at the largest n, beside their limiting law.

    Attributes:
        n: The sample size.
        edges: The edges of the bins between the two atoms.
        density: The height of each bin, as a density of all duals.
        atoms: The observed fraction of duals at each end.
        t: Points across the window.
        theory_density: The limiting density at those points.
        theory_atoms: The limiting mass at each end.
    """

    n: int
    edges: Array
    density: Array
    atoms: tuple[float, float]
    t: Array
    theory_density: Array
    theory_atoms: tuple[float, float]


@dataclass(frozen=True, eq=False)
class CheckResult:
    """One check in one scenario.

    Attributes:
        scenario: The name of the scenario.
        check: The key of the check in `CHECKS`.
        within_theorem: False if the scenario goes beyond what the paper proves.
        findings: Each quantity that the check measured.
        note: Why the check does not apply, if it has no findings.
        histogram: The duals, if the check is about their law.
        noise: The scenario's noise, as text.
        signal: Its signal, likewise.
        design: Its design, likewise.
    """

    scenario: str
    check: str
    within_theorem: bool
    findings: tuple[Finding, ...]
    note: str = ""
    histogram: DualHistogram | None = None
    noise: str = NOT_STORED
    signal: str = NOT_STORED
    design: str = NOT_STORED

    @property
    def title(self) -> str:
        """The number of the paper's result and a plain name, such as "Theorem 4.1, law of the duals"."""
        return _title_of(self.check)

    @property
    def verdict(self) -> Literal["pass", "FAIL", "skipped"]:
        """Whether every finding passed, or "skipped" if there was nothing to measure."""
        if not self.findings:
            return "skipped"
        return "pass" if all(finding.passed for finding in self.findings) else "FAIL"

    def to_frame(self) -> pd.DataFrame:
        """Return the rows of `Report.to_frame` that belong to this check."""
        return _frame([self])

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the histogram, with None for NaN."""
        fields = ("scenario", "check", "title", "within_theorem", "verdict", "note", *_MODEL)
        findings = [
            {key: None if isinstance(v, float) and math.isnan(v) else v for key, v in asdict(finding).items()}
            for finding in self.findings
        ]
        return {name: getattr(self, name) for name in fields} | {"findings": findings}


@dataclass(frozen=True, eq=False, repr=False)
class Report(Storable):
    """The results of all checks. It prints as a table with a line for each quantity, at the largest n.

    Attributes:
        results: One result for each scenario and check.
        seed: The seed of the run.
        quick: Whether it was a quick run.
    """

    results: tuple[CheckResult, ...]
    seed: int
    quick: bool

    @property
    def passed(self) -> bool:
        """Whether some check passed and none failed. A report of skipped checks alone is no evidence."""
        return {result.verdict for result in self.results} - {"skipped"} == {"pass"}

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each quantity and sample size."""
        return _frame(self.results)

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the histograms in the versioned layout of `report.json`, with None for NaN."""
        return {
            "format": FORMAT,
            "version": VERSION,
            "seed": self.seed,
            "quick": self.quick,
            "passed": self.passed,
            "results": [result.to_dict() for result in self.results],
        }

    def _table(self) -> list[tuple[str, ...]]:
        """Return the header and the rows. A row of one cell is a heading."""
        rows: list[tuple[str, ...]] = [
            ("    quantity", "theory", "estimate", "n", "rate", "discrepancy", "tolerance", "verdict")
        ]
        for k, result in enumerate(self.results):
            if not k or _heading(result) != _heading(self.results[k - 1]):
                rows.append((_heading(result),))
            skipped = "" if result.findings else f" skipped: {result.note}"
            rows.append((f"  {result.title}{'' if result.within_theorem else ' *'}{skipped}",))
            for f in result.findings:
                rows.append((
                    f"    {f.quantity}",
                    f"{f.theory[-1]:.4g}",
                    f"{f.estimates[-1]:.4g} ± {f.standard_errors[-1]:.1g}",
                    str(f.sizes[-1]),
                    "" if math.isnan(f.rate) else f"{f.rate:.2f}",
                    f"{f.discrepancy:+.2g}",
                    f"{f.tolerance:.2g}",
                    "pass" if f.passed else "FAIL",
                ))  # fmt: skip
        return rows

    def _summary(self) -> str:
        verdicts: list[str] = [result.verdict for result in self.results]
        beyond = (
            " (* beyond the theorem: observed, not proved)"
            if not all(result.within_theorem for result in self.results)
            else ""
        )
        passed, failed, skipped = map(verdicts.count, ("pass", "FAIL", "skipped"))
        nothing = "" if passed or failed else "; nothing was tested"
        return f"Checks: {passed} passed, {failed} failed, {skipped} skipped{beyond}{nothing}"

    def __repr__(self) -> str:
        rows = self._table()
        widths = [max(len(row[k]) for row in rows if len(row) > 1) for k in range(len(rows[0]))]
        lines = [
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=False)).rstrip() for row in rows
        ]
        return "\n".join([*lines, self._summary()])

    def _repr_html_(self) -> str:
        header, *rows = self._table()
        return html_table("", header, rows, [self._summary()])


def _heading(result: CheckResult) -> str:
    return "; ".join([result.scenario, *(f"{name} {getattr(result, name)}" for name in _MODEL)])


def _frame(results: Iterable[CheckResult]) -> pd.DataFrame:
    import pandas as pd

    per_size = {
        "n": "sizes",
        "theory": "theory",
        "estimate": "estimates",
        "standard_error": "standard_errors",
        "rms_error": "rms_errors",
    }
    return pd.DataFrame(
        {"scenario": result.scenario, "check": result.check, "within_theorem": result.within_theorem}
        | {"quantity": finding.quantity}
        | {column: getattr(finding, name)[k] for column, name in per_size.items()}
        | {name: getattr(finding, name) for name in ("rate", "discrepancy", "tolerance", "passed")}
        | {name: getattr(result, name) for name in ("title", *_MODEL)}
        for result in results
        for finding in result.findings
        for k in range(len(finding.sizes))
    )


def _title_of(check: str) -> str:
    """Return the title of a check. One that tests no numbered result has only its own name."""
    return ", ".join(_RESULTS.get(check, [check]))


def check_named(name: object, checks: list[str], argument: str) -> str:
    """Return the key of the check with this key, number or title. Case and punctuation do not matter."""

    def letters(text: object) -> str:
        return "".join(filter(str.isalnum, str(text).lower()))

    numbers = {check: _RESULTS.get(check, [check])[0] for check in checks}
    for check, number in numbers.items():
        if letters(name) in map(letters, (check, number, _title_of(check))):
            return check
    return choice(argument, name, numbers.values())  # which refuses it, since none matched
