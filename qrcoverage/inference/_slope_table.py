"""The regression table of a `SlopeInference`, written from its `to_dict()`, for a terminal and for a notebook."""

from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np

from qrcoverage._base import with_html_remarks, with_remarks

_SMALLEST_PVALUE = 1e-4  # the far tail of an approximate test is not to be quoted
_CROWDED = 0.25  # d/n. A strong driver of the spread is flagged nine times in ten at 0.2, and one time in four at 0.5.


def as_text(result: Mapping[str, Any]) -> str:
    """Return the table with its numbers aligned to the right."""
    rows = _cells(result)
    first, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [
        "  ".join(["", term.ljust(first), *map(str.rjust, numbers, widths), flag]).rstrip()
        for term, *numbers, flag in rows
    ]
    return with_remarks("\n".join([_title(result), *lines]), _remarks(result))


def as_html(result: Mapping[str, Any]) -> str:
    """Return the table as HTML."""
    header, *rows = _cells(result)
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)]
    for term, *cells in rows:
        lines.append(f"<th>{escape(term)}</th>" + "".join(f"<td>{escape(cell)}</td>" for cell in cells))
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    table = f"<table><caption style='text-align:left'>{escape(_title(result))}</caption>{body}</table>"
    return with_html_remarks(table, _remarks(result))


def pvalue_text(pvalue: float) -> str:
    """Write a p-value to four decimals, or as a bound if it is smaller."""
    return f"{pvalue:.4f}" if pvalue >= _SMALLEST_PVALUE else f"<{_SMALLEST_PVALUE:.4f}"


def _title(result: Mapping[str, Any]) -> str:
    return (
        f"Slopes at tau = {result['tau']:g}, with n = {result['n']:,} and d = {len(result['terms']):,}: "
        f"rank-score tests on {result['df']:,} degrees of freedom"
    )


def _cells(result: Mapping[str, Any]) -> list[list[str]]:
    """Return the header, a row for the intercept and one for each slope. The last cell of a row is its flag."""
    tail = (1 - result["confidence_level"]) / 2
    rows = [
        ["", "coef", "t", "P>|t|", f"[{tail:.10g}", f"{1 - tail:.10g}]", ""],
        ["intercept", _number(result["intercept"]), "", "", "", "", ""],
    ]
    for j, term in enumerate(result["terms"]):
        if result["redundant"][j]:
            rows.append([term, "", "", "", "", "", "redundant"])
            continue
        coef, low, high = (_number(result[name][j]) for name in ("coef", "low", "high"))
        pvalue = pvalue_text(result["pvalue"][j])
        flag = "drives spread" if result["drives_spread"][j] else ""
        rows.append([term, coef, f"{result['statistic'][j]:z.2f}", pvalue, low, high, flag])
    return rows


def _number(value: float) -> str:
    return f"{value:z.5g}"


def _remarks(result: Mapping[str, Any]) -> list[str]:
    remarks = ["The intercept gets no test or interval, because it is biased towards the median when d/n is large."]
    if result["drives_spread"].any():
        remarks.append(
            'The spread of the noise seems to depend on each column marked "drives spread". Its slope is biased '
            "towards that of the median, and its interval may miss far more often than its level says, the more so at "
            "an extreme tau and a large d/n."
        )
    if len(result["terms"]) > _CROWDED * result["n"] and result["tau"] != 0.5:
        remarks.append(
            "The intervals assume that no column drives the spread of the noise. With so many columns for the rows, "
            "the check for that often misses such a column, whose interval is then far from its level."
        )
    if np.isinf([result["low"], result["high"]]).any():
        remarks.append(
            "An infinite end means that the data reject no slope on that side. This happens when few rows inform a "
            "column, such as a rare dummy at an extreme tau."
        )
    if result["redundant"].any():
        remarks.append(
            'A column marked "redundant" is a combination of the intercept and earlier columns. The other slopes are '
            "those of the model without it."
        )
    if result["copied_rows"]:
        remarks.append(
            f"{result['copied_rows']:,} rows are copies of earlier rows. Unless they are separate observations, the "
            "p-values are too small and the intervals too short."
        )
    elif result["tied_rows"]:
        remarks.append(
            f"Because y has ties, the fit passes through {result['tied_rows']:,} more rows than it has coefficients. "
            "The p-values allow for that. The quantiles of a discrete y move in steps, so an interval can shrink to a "
            "point or end exactly at a value that the test rejects, and it does not describe y before any rounding."
        )
    return remarks
