"""What the plots share. Series differ in marker and dash as well as colour, so they stay apart in grey."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex


class Style(NamedTuple):
    """The look of one series."""

    color: str
    marker: str
    dashes: Any
    hatch: str


# The colours are Okabe and Ito's, which readers with any common colour blindness can tell apart.
_STYLES = (
    Style("#0072B2", "o", "-", ""),
    Style("#D55E00", "s", "--", "////"),
    Style("#009E73", "^", "-.", "...."),
    Style("#CC79A7", "D", (0, (1, 1)), "xxxx"),
    Style("#E69F00", "v", (0, (5, 1, 1, 1, 1, 1)), "\\\\\\\\"),
    Style("#56B4E9", "P", (0, (8, 2)), "----"),
)
_LIGHTEST = 0.9  # of the colour map, whose end is too pale for a line
_MOST_INSIDE, _MOST_BESIDE = 5, 13
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": ":", "linewidth": 1.2, "zorder": 1}


def style(k: int, count: int = 1) -> Style:
    """Return the look of the k-th of so many series. Past six, the colours run from dark to light in their order."""
    look = _STYLES[k % len(_STYLES)]
    if count <= len(_STYLES):
        return look
    return look._replace(color=to_hex(colormaps["viridis"](_LIGHTEST * k / (count - 1))), dashes="-")


def legend(ax: Axes) -> None:
    """Add a legend: inside if it is short, and otherwise beside the axes, with as many of its entries as fit."""
    handles, labels = ax.get_legend_handles_labels()
    if len(labels) <= _MOST_INSIDE:
        ax.legend(fontsize="small")
        return
    # The last entry is the target, and the one before it the last series.
    shown = [*np.unique(np.linspace(0, len(labels) - 2, _MOST_BESIDE).round().astype(int)), len(labels) - 1]
    entries = [handles[k] for k in shown], [labels[k] for k in shown]
    ax.legend(*entries, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6.4, 4), layout="constrained")[1]
