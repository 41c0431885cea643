"""Axes that several plots, and the user, may draw on. Their limits only grow, and their labels stay true."""

from collections.abc import Iterable
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, Formatter

from qrcoverage._base._arguments import brief
from qrcoverage._base._refusals import InvalidTypeError, warn
from qrcoverage.model import QRCoverageWarning

Direction = Literal["x", "y"]
Limits = tuple[float, float]


class _Label(NamedTuple):
    text: str
    quantities: tuple[str, ...]


_in_view: WeakKeyDictionary[Axis, Limits | None] = WeakKeyDictionary()  # before the present plot began
_our_limits: WeakKeyDictionary[Axis, Limits] = WeakKeyDictionary()
_our_labels: WeakKeyDictionary[Axis, _Label] = WeakKeyDictionary()
_rows: WeakKeyDictionary[Formatter, list[tuple[str, int]]] = WeakKeyDictionary()  # axes that share y share a formatter


def axes(ax: Axes | None) -> Axes:
    """Begin a plot on `ax`, or on the axes of a new figure, and return them."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, 4), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InvalidTypeError(f"must be one of matplotlib's Axes, or None, got {brief(ax)}", argument="ax")
    _note_view(ax, "x")
    _note_view(ax, "y")
    return ax


def _axis(ax: Axes, direction: Direction) -> Axis:
    return ax.xaxis if direction == "x" else ax.yaxis


def _note_view(ax: Axes, direction: Direction) -> None:
    """Remember what is in view. If an earlier plot of ours fixed the limits, let this one widen them."""
    is_x = direction == "x"
    sharing = (ax.get_shared_x_axes() if is_x else ax.get_shared_y_axes()).get_siblings(ax)
    limits, is_free = (ax.get_xlim(), ax.get_autoscalex_on()) if is_x else (ax.get_ylim(), ax.get_autoscaley_on())
    _in_view[_axis(ax, direction)] = limits if not is_free or any(other.has_data() for other in sharing) else None
    if any(_our_limits.get(_axis(other, direction)) == limits for other in sharing) and not is_free:
        ax.update_datalim([(end, end) for end in limits], updatex=is_x, updatey=not is_x)
        (ax.set_autoscalex_on if is_x else ax.set_autoscaley_on)(True)


def show_range(ax: Axes, direction: Direction, start: float, end: float) -> Limits:
    """Fix the limits so that they hold this range and all that was in view, and return them."""
    axis = _axis(ax, direction)
    ends = [start, end, *(_in_view.get(axis) or ())]
    limits = (min(ends), max(ends)) if start < end else (max(ends), min(ends))
    _in_view[axis] = _our_limits[axis] = limits = (ax.set_xlim if direction == "x" else ax.set_ylim)(*limits)
    return limits


def label_axis(ax: Axes, direction: Direction, text: str, quantity: str | None = None) -> None:
    """Label an axis, unless the user has. Warn if it shows another quantity already.

    Args:
        ax: The axes.
        direction: Which of their two axes.
        text: The label for this plot alone.
        quantity: A more general label, which is true of any plot that may share the axis. By default it is `text`.
    """
    axis, quantity = _axis(ax, direction), quantity or text
    present, new = axis.get_label_text(), _Label(text, (quantity,))
    old = _our_labels.get(axis) if present else None  # `clear` empties the label
    if old and quantity not in old.quantities:
        warn(
            f"already shows {old.quantities[0]!r} along {direction}, and this plot adds {quantity!r}",
            QRCoverageWarning,
            argument="ax",
            remedies=["draw it on axes of its own"],
        )
    if old and old != new:
        quantities = tuple(dict.fromkeys((*old.quantities, quantity)))
        new = _Label(";\n".join(quantities), quantities)
    if not present or (old and present == old.text):
        axis.set_label_text(new.text)
    _our_labels[axis] = new


def label_axes(ax: Axes, x: str, y: str) -> None:
    """Label both axes, each with its own quantity."""
    label_axis(ax, "x", x)
    label_axis(ax, "y", y)


def named_rows(ax: Axes, names: Iterable[str], most_labels: int) -> list[int]:
    """Return the row of each name, from the top. A name that the axes have already keeps its row."""
    known, own = list(_rows.get(ax.yaxis.get_major_formatter(), [])), list[tuple[str, int]]()
    repeats: dict[str, int] = {}
    for name in names:
        repeats[name] = repeats.get(name, 0) + 1
        own.append((name, repeats[name]))
    places = {row: place for place, row in enumerate(dict.fromkeys(known + own))}
    labelled = list(places)[:: -(-len(places) // most_labels)]
    ax.set_yticks([places[row] for row in labelled], [name for name, _ in labelled], fontsize="small")
    _rows[ax.yaxis.get_major_formatter()] = list(places)
    show_range(ax, "y", len(places) - 0.5, -0.5)
    return [places[row] for row in own]


def new_entry(ax: Axes, text: str) -> str:
    """Return an entry for the legend, with a number if the axes have the same one."""
    return numbered(text, ax.get_legend_handles_labels()[1])


def numbered(text: str, taken: list[str]) -> str:
    """Return the text, with the first number that sets it apart from those that are taken."""
    return next(entry for entry in (text, *(f"{text} ({k + 2})" for k in range(len(taken)))) if entry not in taken)


def tick_sizes(ax: Axes, sizes: Iterable[int]) -> None:
    """Make the horizontal axis logarithmic, with a tick at each size beside any fixed ticks that it has."""
    earlier = ax.get_xticks().tolist() if isinstance(ax.xaxis.get_major_locator(), FixedLocator) else []
    ticks = sorted({*earlier, *sizes})
    ax.set_xscale("log")
    ax.set_xticks(ticks, [f"{size:,.10g}" for size in ticks])
    ax.set_xticks([], minor=True)
