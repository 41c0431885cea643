"""Writing messages, JSON and pictures."""

import io
import json
import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qrcoverage._base import choice, clear_bar

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def say(message: str) -> None:
    """Print one line on standard error, if there is one."""
    clear_bar()
    if sys.stderr is not None:
        print("qrcoverage:", *message.split(), file=sys.stderr)


def show(*lines: object) -> None:
    """Print results. A reader that has seen enough, such as `head`, may close the pipe, and the work goes on."""
    clear_bar()
    try:
        print(*lines, sep="\n", flush=True)
    except BrokenPipeError:
        # Python flushes once more as it exits, which must not fail either.
        with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


def show_data(text: str) -> None:
    """Print a table of users' text. If it goes to a file or a pipe it is UTF-8, which loses no letter."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    show(text.removesuffix("\n"))


def to_json(record: Any) -> str:
    """Return strict JSON, in which a number that is not finite becomes null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(record), indent=2, allow_nan=False)


def refuse_bad_picture(path: Path, inputs: Sequence[Path] = ()) -> str:
    """Raise if a picture could not be written there. Return the format that its ending names, or PNG if it has none."""
    from matplotlib.backend_bases import FigureCanvasBase

    from qrcoverage._files import refuse_bad_output

    refuse_bad_output(path, "--plot", inputs)
    return choice("the ending of --plot", path.suffix[1:].lower() or "png", FigureCanvasBase.get_supported_filetypes())


def save(figure: "Figure", path: Path) -> None:
    """Write a figure, whole or not at all."""
    from qrcoverage._files import whole_file

    kind = refuse_bad_picture(path)
    with whole_file(path) as file:
        figure.savefig(file, dpi=130, format=kind)


@contextmanager
def picture(path: Path, title: str) -> Iterator["Axes"]:
    """Yield axes to draw on, and then write them to `path`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.8, 4.5), layout="constrained")
    ax = figure.subplots()
    yield ax
    figure.suptitle(title)
    save(figure, path)
