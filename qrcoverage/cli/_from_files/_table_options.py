"""What the commands that read a table share: their options, and the step from those to X and y."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from qrcoverage._base import choice
from qrcoverage.cli._output import say

if TYPE_CHECKING:
    from qrcoverage._files import Habits, Sheet

File = Annotated[Path, Argument(metavar="FILE", help="CSV, TSV, xlsx or Parquet; - for standard input.")]
Target = Annotated[str, Option(metavar="COLUMN", help="The column to predict, by name or by number from 1.")]
Features = Annotated[list[str] | None, Option(metavar="A,B", help="Use only these columns. May be repeated.")]
Drop = Annotated[list[str] | None, Option(metavar="A,B", help="Leave these columns out. May be repeated.")]
Categories = Annotated[list[str] | None, Option(metavar="A,B", help="Take these as categories, even if numbers.")]
SheetTitle = Annotated[str | None, Option(metavar="TITLE", help="The sheet; by default the first with the target.")]
Decimal = Annotated[str | None, Option(metavar="point|comma", help="The decimal mark, where a file leaves it open.")]
Dates = Annotated[str | None, Option(metavar="dmy|mdy", help="The order in 01/02/2024, where a file leaves it open.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The code page, if neither Unicode nor Windows-1252.")]

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def habits(decimal: str | None, dates: str | None) -> "Habits":
    """Read --decimal and --dates."""
    from qrcoverage._files import Habits

    return Habits(
        None if decimal is None else _MARKS[choice("--decimal", decimal.lower(), _MARKS)],
        None if dates is None else choice("--dates", dates.lower(), ("dmy", "mdy")) == "dmy",
    )


def follow(new: "Sheet", training: "Sheet") -> None:
    """Let the training file decide what a short file of new rows leaves open."""
    from qrcoverage._files import shown_decimal_mark

    is_alike = new.delimiter == training.delimiter
    new.likely = replace(training.likely, decimal=shown_decimal_mark(training) if is_alike else None)


def report(*sheets: "Sheet") -> None:
    """Say what was done with each file. It comes after the work, so that a mistake gets its one line alone."""
    for sheet in sheets:
        for note in sheet.notes:
            say(f"{sheet.source}: {note}")
