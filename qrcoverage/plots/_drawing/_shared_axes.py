"""Series that share one axes, over any number of calls.

Each series remembers its setting. What all the settings have in common becomes the title, and what tells them apart
goes to the legend.
"""

import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from qrcoverage.plots._drawing._style import GUIDE

Setting = Mapping[str, str]
"""The words for each part of a model, such as {"tau": "τ = 0.9", "noise": "noise: t(3)"}."""

_TARGET = "target"  # the gid of a line that marks one
_OPTIONAL = ("signal", "design")  # a result that does not depend on these goes with any value of them
_TITLE_WIDTH = 84  # characters of small type that fit above axes of the default size
_MOST_INSIDE, _MOST_BESIDE = 6, 13  # entries of a legend that fit inside such axes, and beside them


class Series(NamedTuple):
    """What a line stands for.

    Attributes:
        number: Its place among the series of its axes, which picks its style. A series may have several lines.
        setting: The model that it is about.
        heading: The start of its entry in the legend, or all of it if `is_named`.
        is_named: Whether the user gave that entry.
    """

    number: int
    setting: Setting
    heading: str = ""
    is_named: bool = False


_series: WeakKeyDictionary[Line2D, Series] = WeakKeyDictionary()
_our_titles: WeakKeyDictionary[Axes, str] = WeakKeyDictionary()


def series_count(ax: Axes) -> int:
    """Return how many series these axes hold, which is the number of the next one's style."""
    return len({_series[line].number for line in ax.lines if line in _series})


def next_series(ax: Axes, setting: Setting, heading: str, label: str | None) -> Series:
    """Return one more series for these axes, with the user's `label` in the legend, or else with this heading."""
    return Series(series_count(ax), setting, heading if label is None else str(label), is_named=label is not None)


def draw_series(
    ax: Axes, x: ArrayLike, y: ArrayLike, series: Series, look: Mapping[str, Any], line: Mapping[str, Any]
) -> Line2D:
    """Draw one line in our `look`, over which the user's keywords in `line` prevail."""
    (drawn,) = ax.plot(x, y, **{**look, **normalize_kwargs(dict(line), Line2D)})
    _series[drawn] = series
    return drawn


def mark_target(ax: Axes, drawn: Line2D, label: str = "target") -> None:
    """Keep a line that was just drawn as a target, unless the axes have it. Equal labels get one entry in all."""
    others = [line for line in ax.lines if line.get_gid() == _TARGET]
    if any(np.array_equal(line.get_xydata(), drawn.get_xydata()) for line in others):
        drawn.remove()
        return
    drawn.set(gid=_TARGET, **GUIDE)
    if all(line.get_label() != label for line in others):
        drawn.set_label(label)


def name_series(ax: Axes) -> None:
    """Label every series of the axes by what sets it apart, and put what they have in common in the title."""
    lines = {line: _series[line] for line in ax.lines if line in _series}
    settings = [series.setting for series in lines.values()]
    common = {
        name: words
        for setting in settings
        for name, words in setting.items()
        if all(other.get(name, words if name in _OPTIONAL else None) == words for other in settings)
    }
    in_legend: set[str] = set()
    for line, series in lines.items():
        parts = [series.heading] if series.heading else []
        if not series.is_named:
            own = series.heading.split(", ")
            parts += [words for name, words in series.setting.items() if name not in common and words not in own]
            in_legend.update(own)
        line.set_label(", ".join(parts))
    name_setting(ax, {name: words for name, words in common.items() if words not in in_legend})


def name_setting(ax: Axes, setting: Setting) -> None:
    """Put a setting in the title, unless the user has given the axes one."""
    if ax.get_title() in ("", _our_titles.get(ax)):
        # The parts hold no ordinary space while the text is filled, so that no line breaks within a formula.
        parts = [words.replace(" ", "\0") if len(words) < _TITLE_WIDTH else words for words in setting.values()]
        _our_titles[ax] = textwrap.fill("; ".join(parts), _TITLE_WIDTH, break_on_hyphens=False).replace("\0", " ")
        ax.set_title(_our_titles[ax], fontsize="small")


def legend(ax: Axes, **placement: Any) -> None:
    """Add a legend with the targets last: inside if it is short, and otherwise beside the axes, as much as fits."""
    entries = sorted(zip(*ax.get_legend_handles_labels(), strict=True), key=lambda e: e[0].get_gid() == _TARGET)
    if len(entries) > _MOST_INSIDE:
        placement = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
        evenly = np.unique(np.linspace(0, len(entries) - 2, _MOST_BESIDE).round().astype(int))
        entries = [*(entries[k] for k in evenly), entries[-1]]
    if entries:
        ax.legend(*zip(*entries, strict=True), fontsize="small", **placement)
