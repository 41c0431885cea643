"""What `slope_inference` returns, and the regression table that it prints as."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qrcoverage._base._arguments import Array, ArrayLike, Mask, brief, level, real_array
from qrcoverage._base._display import Tabular, frame, html_table, with_remarks
from qrcoverage._base._pickling import Storable
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._running import in_threads, one_blas_thread
from qrcoverage._base._tables import column_positions
from qrcoverage.solvers._task import Data
from ._rank_scores import RankScores

if TYPE_CHECKING:
    import pandas as pd

_PRINTED_TERMS = 5  # of a joint hypothesis, so that it fits on one line

_SMALLEST_PVALUE = 1e-4  # the far tail of an approximate test is not to be quoted
_CROWDED = 0.25  # d/n. A strong driver of the spread is flagged nine times in ten at 0.2, and one time in four at 0.5.


class ConfidenceInterval(NamedTuple):
    """The lower and the upper ends of confidence intervals, as in `scipy.stats`."""

    low: Array
    high: Array


@dataclass(frozen=True, repr=False, eq=False)
class JointTest(Tabular):
    """The F test of the hypothesis that several slopes all have given values.

    Attributes:
        tau: The quantile level.
        terms: The names of the columns that were tested.
        values: Their slopes under the hypothesis.
        statistic: The F statistic.
        df: Its degrees of freedom: the number of columns tested, and n − d − 1.
        pvalue: The probability of a larger statistic under the hypothesis.
        drives_spread: Whether one of the columns seems to drive the spread of the noise, which the test does not allow.
    """

    tau: float
    terms: tuple[str, ...]
    values: tuple[float, ...]
    statistic: float
    df: tuple[int, int]
    pvalue: float
    drives_spread: bool

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name."""
        return dict(vars(self))

    def to_frame(self) -> pd.DataFrame:
        """Return one row, with the hypothesis in words and the degrees of freedom as `df_num` and `df_denom`."""
        test = {"statistic": self.statistic, "df_num": self.df[0], "df_denom": self.df[1], "pvalue": self.pvalue}
        hypothesis = ", ".join(self._equations())
        return frame({"tau": self.tau, "hypothesis": hypothesis, **test, "drives_spread": self.drives_spread})

    def _equations(self) -> list[str]:
        return [f"{term} = {value:g}" for term, value in zip(self.terms, self.values, strict=True)]

    def _title(self) -> str:
        return f"Joint rank-score test of slopes at tau = {self.tau:g}"

    def _rows(self) -> dict[str, object]:
        shown = self._equations()
        if len(shown) > _PRINTED_TERMS:
            shown = [*shown[: _PRINTED_TERMS - 1], "...", shown[-1]]
        return {"hypothesis": ", ".join(shown)} | self._attributes("statistic", "df", "pvalue")

    def _remarks(self) -> list[str]:
        caution = "The spread of the noise seems to depend on one of these columns, so the p-value may be too small."
        return [caution] if self.drives_spread else []


@dataclass(frozen=True, repr=False, eq=False)
class SlopeInference(Storable):
    """Tests and confidence intervals for the slopes of a quantile regression. It prints as a regression table.

    Each array has an entry for each column of X. The intervals are computed when they are first needed, which includes
    printing, so the result keeps a copy of the data.

    Attributes:
        tau: The quantile level.
        n: The number of rows.
        df: The degrees of freedom of the t statistics: n − 1, less the number of columns that are not redundant.
        intercept: The fitted intercept. It gets no test, because it is biased towards the median when d/n is large.
        coef: The fitted slopes.
        statistic: The t statistic for a slope of 0. It comes from the duals, and is not a slope over a standard error.
        pvalue: Its two-sided p-value.
        column_sd: The standard deviation of each column.
        terms: A name for each column: its label as text, or else "x0", "x1" and so on.
        feature_names: The column labels, if X was a DataFrame.
        drives_spread: Whether the spread of the noise seems to depend on the column. Its interval may then undercover.
        redundant: Whether the column is a combination of the intercept and earlier columns. It is then left out of the
            model, and its numbers are NaN.
        copied_rows: The number of rows that copy an earlier one.
        tied_rows: The number of rows on the fit beyond one for each coefficient. It is 0 for a continuous y.
        confidence_level: The level of the intervals in the table.
    """

    tau: float
    n: int
    df: int
    intercept: float
    coef: Array
    statistic: Array
    pvalue: Array
    column_sd: Array
    terms: tuple[str, ...]
    feature_names: tuple[object, ...] | None
    drives_spread: Mask
    redundant: Mask
    copied_rows: int
    tied_rows: int
    confidence_level: float
    _X: Array
    _y: Array
    _n_jobs: int | None
    _progress: bool | None
    _ends: dict[tuple[float, int], tuple[float, float]] = field(default_factory=dict)  # by level and column

    def confidence_interval(
        self,
        confidence_level: float | None = None,
        *,
        columns: object = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ConfidenceInterval:
        """Return the range of slopes that the test does not reject, for each column.

        An end is infinite if no slope on that side is rejected, as for a rare dummy at an extreme τ.

        Args:
            confidence_level: The level, strictly between 0 and 1. By default it is that of the table.
            columns: The names or positions of the columns, if not all are wanted.
            n_jobs: The number of threads, if not the one given to `slope_inference`.
            progress: Whether to show a progress bar, if not as given to `slope_inference`.

        Returns:
            The arrays `low` and `high`.
        """
        chosen = self.confidence_level if confidence_level is None else level("confidence_level", confidence_level)
        wanted = list(range(self.coef.size)) if columns is None else self._positions(columns)
        if missing := [j for j in wanted if not self.redundant[j] and (chosen, j) not in self._ends]:
            with one_blas_thread():
                scores = self._scores()
                ends = in_threads(
                    lambda j: scores.interval(self._place(j), chosen),
                    missing,
                    self._n_jobs if n_jobs is None else n_jobs,
                    "intervals",
                    self._progress if progress is None else progress,
                )
            self._ends.update({(chosen, j): pair for j, pair in zip(missing, ends, strict=True)})
        return ConfidenceInterval(*np.transpose([self._ends.get((chosen, j), (np.nan, np.nan)) for j in wanted]))

    def joint_test(self, columns: object, values: ArrayLike = 0) -> JointTest:
        """Test that several slopes all have the given values, as for the dummies of one categorical feature.

        Args:
            columns: The names or positions of the columns. Redundant ones are not in the model, and are skipped.
            values: Their slopes under the hypothesis: one number for all, or one for each.
        """
        positions, slopes = self._positions(columns), real_array("values", values)
        if len(set(positions)) < len(positions):
            raise InvalidValueError(f"must list each column once, got {brief(columns)}", argument="columns")
        if slopes.shape not in ((), (len(positions),)):
            problem = f"must be one number, or one for each of the {len(positions)} columns, got shape {slopes.shape}"
            raise InvalidValueError(problem, argument="values")
        asked = dict(zip(positions, np.broadcast_to(slopes, len(positions)).tolist(), strict=True))
        tested = {j: value for j, value in asked.items() if not self.redundant[j]}
        if untestable := [j for j, value in asked.items() if self.redundant[j] and (value or not tested)]:
            raise InvalidValueError(
                f"includes {self.terms[untestable[0]]!r}, whose slope cannot be tested, because that column is a "
                "combination of the intercept and earlier columns",
                argument="columns",
            )
        with one_blas_thread():
            statistic, pvalue = self._scores().f_test({self._place(j): value for j, value in tested.items()})
        return JointTest(
            self.tau,
            tuple(self.terms[j] for j in tested),
            tuple(tested.values()),
            statistic,
            (len(tested), self.df),
            pvalue,
            bool(self.drives_spread[list(tested)].any()),
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each slope, indexed by `term`, with its test, its interval and its flags."""
        return frame({"term": self.terms, **self._by_column()}).set_index("term")

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name, and the ends of the intervals as `low` and `high`."""
        whole = ("tau", "n", "df", "confidence_level", "intercept", "copied_rows", "tied_rows", "terms")
        return {name: getattr(self, name) for name in whole} | self._by_column()

    def __repr__(self) -> str:
        rows = _cells(self)
        first, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = [
            "  ".join(["", term.ljust(first), *map(str.rjust, numbers, widths), flag]).rstrip()
            for term, *numbers, flag in rows
        ]
        return with_remarks("\n".join([_title(self), *lines]), _remarks(self))

    def _repr_html_(self) -> str:
        header, *rows = _cells(self)
        return html_table(_title(self), header, rows, _remarks(self), flush_left=False)

    def _by_column(self) -> dict[str, Any]:
        tests = {"coef": self.coef, "statistic": self.statistic, "pvalue": self.pvalue}
        flags = {"drives_spread": self.drives_spread, "redundant": self.redundant}
        return tests | self.confidence_interval()._asdict() | flags

    def _positions(self, columns: object, argument: str = "columns") -> list[int]:
        return column_positions(argument, columns, self.feature_names or self.terms, self.coef.size)

    def _place(self, column: int) -> int:
        """Return the position of a column among those that are not redundant."""
        return int(np.count_nonzero(~self.redundant[:column]))

    def _scores(self) -> RankScores:
        """Fit again, which keeps the solver's working state out of the result and its pickle."""
        return RankScores(Data(self._X, self._y, np.ones(self.n)), self.tau)


def pvalue_text(pvalue: float) -> str:
    """Write a p-value to four decimals, or as a bound if it is smaller."""
    return f"{pvalue:.4f}" if pvalue >= _SMALLEST_PVALUE else f"<{_SMALLEST_PVALUE:.4f}"


def _title(result: SlopeInference) -> str:
    return (
        f"Slopes at tau = {result.tau:g}, with n = {result.n:,} and d = {len(result.terms):,}: "
        f"rank-score tests on {result.df:,} degrees of freedom"
    )


def _cells(result: SlopeInference) -> list[list[str]]:
    """Return the header, a row for the intercept and one for each slope. The last cell of a row is its flag."""
    tail, ends = (1 - result.confidence_level) / 2, result.confidence_interval()
    rows = [
        ["", "coef", "t", "P>|t|", f"[{tail:.10g}", f"{1 - tail:.10g}]", ""],
        ["intercept", f"{result.intercept:z.5g}", "", "", "", "", ""],
    ]
    for j, term in enumerate(result.terms):
        if result.redundant[j]:
            rows.append([term, "", "", "", "", "", "redundant"])
            continue
        coef, low, high = (f"{values[j]:z.5g}" for values in (result.coef, *ends))
        pvalue = pvalue_text(result.pvalue[j])
        flag = "drives spread" if result.drives_spread[j] else ""
        rows.append([term, coef, f"{result.statistic[j]:z.2f}", pvalue, low, high, flag])
    return rows


def _remarks(result: SlopeInference) -> list[str]:
    remarks = ["The intercept gets no test or interval, because it is biased towards the median when d/n is large."]
    if result.drives_spread.any():
        remarks.append(
            'The spread of the noise seems to depend on each column marked "drives spread". Its slope is biased '
            "towards that of the median, and its interval may miss far more often than its level says, the more so at "
            "an extreme tau and a large d/n."
        )
    if len(result.terms) > _CROWDED * result.n and result.tau != 0.5:
        remarks.append(
            "The intervals assume that no column drives the spread of the noise. With so many columns for the rows, "
            "the check for that often misses such a column, whose interval is then far from its level."
        )
    if np.isinf(result.confidence_interval()).any():
        remarks.append(
            "An infinite end means that the data reject no slope on that side. This happens when few rows inform a "
            "column, such as a rare dummy at an extreme tau."
        )
    if result.redundant.any():
        remarks.append(
            'A column marked "redundant" is a combination of the intercept and earlier columns. The other slopes are '
            "those of the model without it."
        )
    if result.copied_rows:
        remarks.append(
            f"{result.copied_rows:,} rows are copies of earlier rows. Unless they are separate observations, the "
            "p-values are too small and the intervals too short."
        )
    elif result.tied_rows:
        remarks.append(
            f"Because y has ties, the fit passes through {result.tied_rows:,} more rows than it has coefficients. "
            "The p-values allow for that. The quantiles of a discrete y move in steps, so an interval can shrink to a "
            "point or end exactly at a value that the test rejects, and it does not describe y before any rounding."
        )
    return remarks
