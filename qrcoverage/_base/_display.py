"""How results print, in a terminal and in a notebook: their tables, and the words for what a coverage means."""

import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._pickling import Storable

if TYPE_CHECKING:
    import pandas as pd

_ArrayT = TypeVar("_ArrayT", bound=NDArray[Any])
_LEFT = " style='text-align:left'"
_WIDTH = 88  # characters in a line of prose, which fits a terminal and a notebook

_DECIMALS = 10  # more than a coverage is accurate to


def frozen(array: _ArrayT) -> _ArrayT:
    """Make `array` read-only in place and return it."""
    array.flags.writeable = False
    return array


def cell(value: object) -> str:
    """Format one value for a table: numbers to six significant digits, large arrays by their range."""
    if isinstance(value, np.ndarray) and value.ndim:
        if value.size <= 6 and value.ndim == 1:
            return "[" + ", ".join(cell(item) for item in value) + "]"
        shape = " × ".join(map(str, value.shape))
        if value.dtype.kind == "b":
            return f"True in {value.sum()} of {value.size}"
        known = value[~np.isnan(value)]
        return f"{shape} values from {cell(known.min())} to {cell(known.max())}" if known.size else f"{shape} values"
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.6g}"
    return str(value)


class Tabular(Storable):
    """Base of the results that print as a short two-column table.

    A subclass is a `dataclass(frozen=True, repr=False, eq=False)` that supplies `_rows`. It may also supply
    `_title`, and `_remarks` for sentences that say what the numbers mean.
    """

    def _title(self) -> str:
        return type(self).__name__

    def _rows(self) -> dict[str, object]:
        raise NotImplementedError

    def _attributes(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def _remarks(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        return with_remarks(*table_and_remarks(self))

    def _repr_html_(self) -> str:
        rows = [(label, cell(value)) for label, value in self._rows().items()]
        return html_table(self._title(), (), rows, self._remarks())


def table_and_remarks(result: Tabular) -> tuple[str, list[str]]:
    """Return the printed table of a result, and its remarks before they are wrapped into lines."""
    rows = result._rows()
    width = max(map(len, rows))
    lines = [result._title(), *(f"  {label:<{width}}  {cell(value)}" for label, value in rows.items())]
    return "\n".join(lines), result._remarks()


def with_remarks(table: str, remarks: list[str]) -> str:
    """Return a printed table with a paragraph for each remark below it."""
    return "\n\n".join([table, *(textwrap.fill(remark, _WIDTH, break_on_hyphens=False) for remark in remarks)])


def html_table(
    title: str, header: Sequence[str], rows: Sequence[Sequence[str]], remarks: list[str], flush_left: bool = True
) -> str:
    """Return a table for a notebook, with a paragraph for each remark below it.

    A row of one cell is a heading across the table. If there is none, the first cell of each row is its heading.
    """

    def line(cells: Sequence[str], headings: int) -> str:
        span = f" colspan='{len(header)}'" if len(cells) == 1 else ""
        tags = ["th"] * headings + ["td"] * (len(cells) - headings)
        inner = (f"<{t}{span}{_LEFT * flush_left}>{escape(c)}</{t}>" for t, c in zip(tags, cells, strict=True))
        return f"<tr>{''.join(inner)}</tr>" if cells else ""

    has_sections = any(len(row) == 1 for row in rows)
    body = line(header, len(header)) + "".join(line(row, len(row) == 1 or not has_sections) for row in rows)
    caption = f"<caption{_LEFT}>{escape(title)}</caption>" if title else ""
    return f"<table>{caption}{body}</table>" + "".join(f"<p>{escape(remark)}</p>" for remark in remarks)


def frame(columns: Mapping[str, Any]) -> "pd.DataFrame":
    """Return a DataFrame with the flattened `columns`, in which a single value is repeated. pandas loads only now."""
    import pandas as pd

    return pd.DataFrame(dict(zip(columns, np.broadcast_arrays(*map(np.ravel, columns.values())), strict=True)))


def bound_side(tau: float) -> str:
    """Say whether a fit at this level is an upper or a lower bound."""
    return "upper" if tau >= 0.5 else "lower"


def fraction_held(tau: float, coverage: float) -> float:
    """Return the fraction of new data for which the bound at level τ holds, if P(Y ≤ bound) is `coverage`."""
    return coverage if tau >= 0.5 else 1 - coverage


def percents(*fractions: float) -> list[str]:
    """Write percentages with the fewest decimals, but at least one, that tell them apart and from 100%."""
    distinct = {round(fraction, _DECIMALS) for fraction in (*fractions, 1.0)}
    digits = next(k for k in range(1, _DECIMALS) if len({f"{value:.{k}%}" for value in distinct}) == len(distinct))
    return [f"{fraction:.{digits}%}" for fraction in fractions]


def bias_in_words(tau: float, coverage: float) -> str:
    """Compare a coverage with its target, in a sentence that has no full stop yet."""
    wanted, held = fraction_held(tau, tau), fraction_held(tau, coverage)
    return (
        f"The fit {'undercovers' if held < wanted else 'overcovers'}: this {bound_side(tau)} bound "
        f"should hold for {100 * wanted:.10g}% of new data, and it holds for {percents(held, wanted)[0]}"
    )
