"""Writing messages, JSON and pictures. Errors and warnings are worded with the flags of the command that was typed."""

import io
import json
import math
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qrcoverage._base._arguments import choice
from qrcoverage._base._pipes import reader_may_leave
from qrcoverage._base._refusals import Explained, Remedy
from qrcoverage._base._running import clear_bar
from qrcoverage.model import Penalty
from qrcoverage.model._penalties import closed_form

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Every other argument has the flag of its own name.
_FLAGS = {"confidence_level": "--confidence", "folder": "--data", "n_jobs": "--jobs", "on_error": "--keep-going"}
_SWITCHES = ("--download", "--keep-going")  # flags that take no value
_COMMANDS = {"best_correction": "qrcoverage correct"}


def say(message: str) -> None:
    """Print one line on standard error, if there is one."""
    clear_bar()
    if sys.stderr is not None:
        with reader_may_leave(sys.stderr):
            print("qrcoverage:", *message.split(), file=sys.stderr, flush=True)


def show(*lines: object) -> None:
    """Print results. A reader that has seen enough, such as `head`, may close the pipe, and the work goes on."""
    clear_bar()
    with reader_may_leave(sys.stdout):
        print(*lines, sep="\n", flush=True)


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

    from qrcoverage._files._writing import refuse_bad_output

    refuse_bad_output(path, "--plot", inputs)
    return choice("the ending of --plot", path.suffix[1:].lower() or "png", FigureCanvasBase.get_supported_filetypes())


def save(figure: "Figure", path: Path) -> None:
    """Write a figure, whole or not at all."""
    from qrcoverage._files._writing import whole_file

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


def in_flags(message: BaseException | str, flags: Collection[str]) -> str:
    """Return the message with flags in place of Python's names, and without advice that the command cannot follow.

    Args:
        message: An error or a warning. One that is not ours is left as it is.
        flags: The flags that the command has.
    """
    if not isinstance(message, Explained):
        return str(message)

    def advice(remedy: Remedy) -> str | None:
        setting = _COMMANDS.get(remedy.name) or _setting(remedy, flags)
        return remedy.worded(setting) if setting else None

    argument = message.argument
    return message.worded(_flag(argument) if argument and _flag(argument) in flags else argument, advice)


def _flag(argument: str) -> str:
    return _FLAGS.get(argument, "--" + argument.replace("_", "-"))


def _setting(remedy: Remedy, flags: Collection[str]) -> str | None:
    """Return what to type in order to follow a remedy, or None if the command has no flag for it."""
    if isinstance(remedy.value, Penalty):
        strengths = zip(("--l1", "--l2"), closed_form(remedy.value) or (0, 0), strict=True)
        return " ".join(f"{flag} {value:g}" for flag, value in strengths if value and flag in flags)
    flag = _flag(remedy.name)
    if flag not in flags:
        return None
    return flag if remedy.value is None or flag in _SWITCHES else f"{flag} {remedy.value}"
