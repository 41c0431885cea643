"""What the plots share. Series differ in marker and dash as well as colour, so they stay apart in grey."""

from typing import Any, NamedTuple

from matplotlib.axes import Axes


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
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": ":", "linewidth": 1.2, "zorder": 1}


def style(k: int) -> Style:
    """Return the look of the k-th series."""
    return _STYLES[k % len(_STYLES)]


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6.4, 4), layout="constrained")[1]
