"""The one way to draw a grid of results as curves: against one argument, with a curve for each value of the others."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from qrcoverage._base import choice
from qrcoverage.plots._drawing._settings import AXIS_LABELS, STRENGTHS, arguments_in, setting_of
from qrcoverage.plots._drawing._shared_axes import Series, Setting, draw_series, mark_target, series_count
from qrcoverage.plots._drawing._style import style

if TYPE_CHECKING:
    import pandas as pd

_MOST_MARKED = 11  # points of a curve that each get a marker; more read as a smooth line
_WIDE_RANGE = 20  # the ratio of the largest strength to the least from which a logarithmic axis shows more
_MOST_FINE_RANGE = 1000  # the same ratio up to which there is room for ticks at 2 and 5 as well as at powers of ten
_DIGITS = 12  # targets that differ only past these are one, as 0.95 − 0.05 and 0.9 are


class Curve(NamedTuple):
    """The points of a grid that lie on one curve, in order, and how that curve is named and drawn."""

    points: "pd.DataFrame"
    series: Series
    look: dict[str, Any]

    def of(self, quantity: str, **look: Any) -> "Curve":
        """Return the same curve for one of several quantities, which differ in their look and their heading."""
        heading = f"{self.series.heading}: {quantity}" if self.series.is_named else f"{quantity}, {self.series.heading}"
        return Curve(self.points, self.series._replace(heading=heading), self.look | look)


def horizontal_argument(frame: "pd.DataFrame", preferred: Sequence[str], against: str | None = None) -> str:
    """Return `against` if it is given, and otherwise the first of the preferred arguments that varies."""
    present = [name for name in preferred if name in frame]
    if against is not None:
        return choice("against", against, present)
    return next((name for name in present if frame[name].nunique() > 1), present[0])


def curves(
    ax: Axes, fields: dict[str, Any], frame: "pd.DataFrame", x: str, label: str | None, heading: str = ""
) -> Iterator[Curve]:
    """Split the frame of a result into curves against the argument x.

    Args:
        ax: The axes, whose earlier series keep their styles to themselves.
        fields: The `to_dict` of the result, which names the model.
        frame: Its frame.
        x: The argument that varies along a curve.
        label: The user's label. If there are several curves, each adds what sets it apart.
        heading: The part of the setting with which an entry of the legend starts if there is no label.
    """
    # An argument that moves in step with x, as the two strengths of an elastic net may, does not split a curve.
    others = [name for name in arguments_in(frame) if name != x]
    splitting = [name for name in others if (frame.groupby(x)[name].nunique() > 1).any()]
    frame = frame.sort_values(x)
    parts = [part for _, part in frame.groupby(splitting)] if splitting else [frame]
    settings = [setting_of(fields, part, without=(x,)) for part in parts]
    first = series_count(ax)
    for k, (part, setting) in enumerate(zip(parts, settings, strict=True)):
        look = style(first + k, first + len(parts))
        marker = look.marker if len(part) <= _MOST_MARKED else None
        start = setting.get(heading, "") if label is None else _with_what_differs(label, setting, settings)
        series = Series(first + k, setting, start, is_named=label is not None)
        yield Curve(part, series, {"color": look.color, "linestyle": look.dashes, "marker": marker})


def _with_what_differs(label: str, setting: Setting, settings: list[Setting]) -> str:
    apart = [words for name, words in setting.items() if any(other.get(name) != words for other in settings)]
    return ", ".join([str(label), *apart])


def draw_curve(ax: Axes, curve: Curve, x: str, y: str, line: Mapping[str, Any]) -> Line2D:
    """Draw one column of a curve's points against another."""
    return draw_series(ax, curve.points[x].to_numpy(), curve.points[y].to_numpy(), curve.series, curve.look, line)


def mark_target_coverage(ax: Axes, frame: "pd.DataFrame") -> None:
    """Draw a level line at each coverage that the points of a frame aim for."""
    targets = frame["tau"] if "tau" in frame else frame["upper_level"] - frame["lower_level"]
    for target in np.unique(targets.round(_DIGITS)):
        mark_target(ax, ax.axhline(target))


def set_horizontal_axis(ax: Axes, frame: "pd.DataFrame", x: str) -> None:
    """Label the axis of an argument. That of n is logarithmic, and so is that of a strength with a wide range."""
    ax.set_xlabel(AXIS_LABELS[x])
    positive = frame[x][frame[x] > 0]
    ratio = positive.max() / positive.min()
    if x == "n" or (x in STRENGTHS and ratio >= _WIDE_RANGE and len(positive) == len(frame)):
        ax.set_xscale("log")
        if ratio <= _MOST_FINE_RANGE:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
            ax.xaxis.set_minor_formatter(NullFormatter())
