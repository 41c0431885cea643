"""What `slope_inference` returns, and the regression table that it prints as."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qrcoverage._base._arguments import Array, ArrayLike, Index, Mask, brief, level, real_array
from qrcoverage._base._display import Tabular, frame, html_table, with_remarks
from qrcoverage._base._pickling import Storable
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._running import in_threads, one_blas_thread
from qrcoverage._base._tables import column_positions
from qrcoverage._files._sheet import listed
from qrcoverage._files._terms import Factor
from qrcoverage.model import NoSolutionError
from qrcoverage.solvers._task import Data
from ._permutations import PERMUTATIONS
from ._rank_scores import RankScores

if TYPE_CHECKING:
    import pandas as pd

_PRINTED_TERMS = 5  # of a joint hypothesis, so that it fits on one line

_SMALLEST_PVALUE = 1e-4  # the far tail of an approximate test is not to be quoted
_PERMUTATIONS = (
    f"{PERMUTATIONS:,} fixed permutations of the duals, because the usual law would reject too often. A p-value near "
    "0.05 then has a standard error of 0.002, and none is below 0.0001."
)
_JOINT_TITLE = "Each categorical column as a whole: F tests that all its slopes are 0"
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
        df: Its degrees of freedom: the number k of columns tested, and n − d − 1, or with G clusters G − k.
        pvalue: The probability of a larger statistic under the hypothesis.
        drives_spread: Whether one of the columns seems to drive the spread of the noise, which the test does not allow.
        permuted: Whether the p-value comes from permutations of the duals, and not from the F law.
    """

    tau: float
    terms: tuple[str, ...]
    values: tuple[float, ...]
    statistic: float
    df: tuple[int, int]
    pvalue: float
    drives_spread: bool
    permuted: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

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
        return [caution] * self.drives_spread + [f"The p-value comes from {_PERMUTATIONS}"] * self.permuted


@dataclass(frozen=True, repr=False, eq=False)
class SlopeInference(Storable):
    """Tests and confidence intervals for the slopes of a quantile regression. It prints as a regression table.

    Each array has an entry for each column of X, or for each dummy of a text or categorical one. The name of such a
    column stands for all its dummies. Intervals and joint tests are computed when they are first needed, which includes
    printing, so the result keeps a copy of the data.

    Attributes:
        tau: The quantile level.
        n: The number of rows of positive weight.
        df: The degrees of freedom of the t statistics: n − 1, less the number of columns that are not redundant. With
            groups it is their number less 1, and with weights alone it is n − 1.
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
    _groups: Index | None = None
    _weights: Array | None = None
    _factors: Mapping[str, Factor] | None = None
    _permuted: tuple[int, ...] = ()
    _cautions: tuple[str, ...] = ()

    @property
    def permuted(self) -> Mask:
        """Whether each p-value and interval comes from permutations of the duals, and not from Student's t."""
        return np.isin(np.arange(self.coef.size), self._permuted)

    @property
    def n_groups(self) -> int | None:
        """The number of clusters, or None if there were no `groups`."""
        return None if self._groups is None else int(self._groups.max()) + 1

    @property
    def weighted(self) -> bool:
        """Whether the rows had weights."""
        return self._weights is not None

    @property
    def reference_levels(self) -> dict[str, str]:
        """For each text or categorical column, the level from which its slopes are differences."""
        return {name: factor.reference for name, factor in (self._factors or {}).items()}

    @cached_property
    def joint_tests(self) -> dict[str, JointTest]:
        """For each text or categorical column, the test that all its slopes are 0, if there can be one."""
        return {
            name: self._joint_test(dict.fromkeys(tested, 0.0))
            for name, factor in (self._factors or {}).items()
            if 0 < len(tested := [j for j in factor.dummies if not self.redundant[j]]) < (self.n_groups or self.n)
        }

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
                    lambda j: scores.interval(self._place(j), self.pvalue[j], j in self._permuted, chosen),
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

        Raises:
            NoSolutionError: If there are no more clusters than columns.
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
        if self.n_groups and self.n_groups <= len(tested):
            raise NoSolutionError(
                f"A joint test of {len(tested)} slopes needs more clusters than that, got {self.n_groups}",
                remedies=["test fewer slopes"],
            )
        return self._joint_test(tested)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each slope, indexed by `term`, with its test, its interval and its flags.

        If X had text or categorical columns, the column `reference` names the reference level of each dummy.
        """
        columns = {"term": self.terms, **self._by_column()}
        if self._factors:
            levels = {j: factor.reference for factor in self._factors.values() for j in factor.dummies}
            columns["reference"] = [levels.get(j, "") for j in range(self.coef.size)]
        return frame(columns).set_index("term")

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes by name, and the ends of the intervals as `low` and `high`."""
        whole = ("tau", "n", "df", "n_groups", "weighted", "confidence_level", "intercept", "copied_rows", "tied_rows")
        tests = {name: test.to_dict() for name, test in self.joint_tests.items()}
        return (
            {name: getattr(self, name) for name in (*whole, "terms")}
            | self._by_column()
            | {"permuted": self.permuted, "reference_levels": self.reference_levels, "joint_tests": tests}
        )

    def __repr__(self) -> str:
        slopes = with_remarks(_aligned(_title(self), _cells(self)), _remarks(self))
        return f"{slopes}\n\n{_aligned(_JOINT_TITLE, _joint_cells(self))}" if self.joint_tests else slopes

    def _repr_html_(self) -> str:
        (header, *rows), (joint_header, *joint_rows) = _cells(self), _joint_cells(self)
        slopes = html_table(_title(self), header, rows, _remarks(self), flush_left=False)
        return slopes + (html_table(_JOINT_TITLE, joint_header, joint_rows, [], flush_left=False) if joint_rows else "")

    def _joint_test(self, hypothesis: dict[int, float]) -> JointTest:
        with one_blas_thread():
            scores = self._scores()
            found = scores.test({self._place(j): value for j, value in hypothesis.items()})
        k = len(hypothesis)
        return JointTest(
            self.tau,
            tuple(self.terms[j] for j in hypothesis),
            tuple(hypothesis.values()),
            found.statistic,
            (k, self.df if scores.clusters is None else scores.clusters.count - k),
            found.pvalue,
            bool(self.drives_spread[list(hypothesis)].any()),
            found.is_permuted,
        )

    def _by_column(self) -> dict[str, Any]:
        tests = {"coef": self.coef, "statistic": self.statistic, "pvalue": self.pvalue}
        flags = {"drives_spread": self.drives_spread, "redundant": self.redundant}
        return tests | self.confidence_interval()._asdict() | flags

    def _positions(self, columns: object, argument: str = "columns") -> list[int]:
        factors, expanded = self._factors or {}, list[object]()
        for column in columns if isinstance(columns, Iterable) and not isinstance(columns, str) else [columns]:
            factor = factors.get(column) if isinstance(column, str) else None
            expanded += [self.terms[j] for j in factor.dummies] if factor else [column]
        return column_positions(argument, expanded, self.feature_names or self.terms, self.coef.size)

    def _place(self, column: int) -> int:
        """Return the position of a column among those that are not redundant."""
        return int(np.count_nonzero(~self.redundant[:column]))

    def _scores(self) -> RankScores:
        """Fit again, which keeps the solver's working state out of the result and its pickle."""
        weights = np.ones(self.n) if self._weights is None else self._weights
        labels = np.arange(self.n) if self._groups is None and self.weighted else self._groups
        return RankScores(Data(self._X, self._y, weights), self.tau, labels)


def _pvalue_text(pvalue: float) -> str:
    """Write a p-value to four decimals, or as a bound if it is smaller."""
    return f"{pvalue:.4f}" if pvalue >= _SMALLEST_PVALUE else f"<{_SMALLEST_PVALUE:.4f}"


def _aligned(title: str, rows: list[list[str]]) -> str:
    """Print rows that each have a name, numbers and a flag."""
    first, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = (["", name.ljust(first), *map(str.rjust, numbers, widths), flag] for name, *numbers, flag in rows)
    return "\n".join([title, *("  ".join(line).rstrip() for line in lines)])


def _title(result: SlopeInference) -> str:
    rows = " weighted rows" * result.weighted + (f" in {result.n_groups:,} clusters" if result.n_groups else "")
    return (
        f"Slopes at tau = {result.tau:g}, with n = {result.n:,}{rows} and d = {len(result.terms):,}: "
        f"{'robust ' * bool(rows)}rank-score tests on {result.df:,} degrees of freedom"
    )


def _joint_cells(result: SlopeInference) -> list[list[str]]:
    rows = [["", "df", "F", "P>F", ""]]
    for name, test in result.joint_tests.items():
        flag = "drives spread" if test.drives_spread else ""
        rows.append([name, str(test.df[0]), f"{test.statistic:.2f}", _pvalue_text(test.pvalue), flag])
    return rows


def _cells(result: SlopeInference) -> list[list[str]]:
    """Return the header, a row for the intercept and one for each slope. The last cell of a row is its flag."""
    tail, ends = (1 - result.confidence_level) / 2, result.confidence_interval()
    rows = [
        ["", "coef", "t", "P>|t|", f"[{tail:.10g}", f"{1 - tail:.10g}]", ""],
        ["intercept", f"{result.intercept:z.5g}", "", "", "", "", ""],
    ]
    references = {
        factor.dummies[0]: f"{name} is {factor.reference}" for name, factor in (result._factors or {}).items()
    }
    for j, term in enumerate(result.terms):
        if j in references:
            rows.append([references[j], "", "", "", "", "", "reference"])
        if result.redundant[j]:
            rows.append([term, "", "", "", "", "", "redundant"])
            continue
        coef, low, high = (f"{values[j]:z.5g}" for values in (result.coef, *ends))
        pvalue = _pvalue_text(result.pvalue[j])
        flag = "drives spread" if result.drives_spread[j] else ""
        rows.append([term, coef, f"{result.statistic[j]:z.2f}", pvalue, low, high, flag])
    return rows


def _remarks(result: SlopeInference) -> list[str]:
    remarks = ["The intercept gets no test or interval, because it is biased towards the median when d/n is large."]
    remarks += [f"{caution}." for caution in result._cautions]
    joint = [name for name, test in result.joint_tests.items() if test.permuted]
    if permuted := [*joint, *(result.terms[j] for j in result._permuted)]:
        remarks.append(f"The tests of {listed(map(repr, permuted))} use {_PERMUTATIONS}")
    if untested := [repr(name) for name in result.reference_levels if name not in result.joint_tests]:
        remarks.append(
            f"There is no joint test of {listed(untested)}. That needs a dummy which is not redundant, and more "
            "clusters than dummies."
        )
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
            "A slope is then rejected only if every choice of the duals rejects it, which is conservative. The "
            "quantiles of a discrete y move in steps, so an interval can shrink to a point, and it does not describe y "
            "before any rounding."
        )
    return remarks
