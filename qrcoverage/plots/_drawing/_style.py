"""The look of the plots. Series differ in marker and dash as well as colour, so they stay apart in grey."""

from typing import Any, NamedTuple

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from qrcoverage._base import InvalidTypeError, brief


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
BINS = 40  # of a histogram of thousands of values
POINTS = 400  # along a smooth curve: about one for each pixel
HEADROOM = 1.45  # the top of an axis over the highest density, which leaves room for the legend
BELOW_LEGEND = 0.72  # the fraction of that axis up to which a vertical line is clear of it
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": ":", "linewidth": 1.2, "zorder": 1}
MARK: dict[str, Any] = {
    "marker": "*", "linestyle": "", "color": "black", "mec": "white", "markersize": 15, "clip_on": False, "zorder": 5,
}  # fmt: skip


def style(k: int, count: int = 1) -> Style:
    """Return the look of the k-th of so many series. Past six, the colours run from dark to light in their order."""
    look = _STYLES[k % len(_STYLES)]
    if count <= len(_STYLES):
        return look
    return look._replace(color=to_hex(colormaps["viridis"](_LIGHTEST * k / (count - 1))), dashes="-")


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise InvalidTypeError(f"must be one of matplotlib's Axes, or None, got {brief(ax)}", argument="ax")
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6.4, 4), layout="constrained")[1]
