"""Writing JSON and pictures."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def to_json(record: Any) -> str:
    """Return strict JSON, in which a number that is not finite becomes null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(record), indent=2, allow_nan=False)


def save(figure: "Figure", path: Path) -> None:
    """Write a figure in the format that the file's ending names, or as PNG if it has none."""
    figure.savefig(path, dpi=130, format=path.suffix[1:] or "png")


@contextmanager
def picture(path: Path, title: str) -> Iterator["Axes"]:
    """Yield axes to draw on, and then write them to `path`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.8, 4.2), layout="constrained")
    ax = figure.subplots()
    yield ax
    ax.set_title(title)
    save(figure, path)
