"""What the commands that read a table share: their options, and the step from those to X and y."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from qrcoverage._base import InvalidValueError, choice
from qrcoverage.cli._output import say

if TYPE_CHECKING:
    from qrcoverage._files import ColumnRoles, ModelMatrix, ReadOptions, Sheet

File = Annotated[Path, Argument(metavar="FILE", help="CSV, TSV, xlsx, xls, ods or Parquet; - for standard input.")]
Target = Annotated[str, Option(metavar="COLUMN", help="The column to predict, by name or by number from 1.")]
Features = Annotated[list[str] | None, Option(metavar="A,B", help="Use only these columns. May be repeated.")]
Drop = Annotated[list[str] | None, Option(metavar="A,B", help="Leave these columns out. May be repeated.")]
Categories = Annotated[list[str] | None, Option(metavar="A,B", help="Take these as categories, even if numbers.")]
SheetTitle = Annotated[str | None, Option(metavar="TITLE", help="The sheet; by default the first with the target.")]
Decimal = Annotated[str | None, Option(metavar="point|comma", help="The decimal mark, where a file leaves it open.")]
Dates = Annotated[str | None, Option(metavar="dmy|mdy", help="The order in 01/02/2024, where a file leaves it open.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The code page, if neither Unicode nor Windows-1252.")]
FirstYear = Annotated[
    int | None, Option(metavar="YEAR", help="The earliest year that a date such as 13/03/45 can mean.")
]
Missing = Annotated[
    list[str] | None, Option(metavar="A,B", help="More codes for a missing value, as in --missing=-999.")
]
NotMissing = Annotated[list[str] | None, Option(metavar="A,B", help="Codes such as NA that are values in your table.")]
Groups = Annotated[
    str | None, Option(metavar="COLUMN", help="The group of each row, if new rows come from new groups.")
]

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def read_options(
    encoding: str | None,
    decimal: str | None,
    dates: str | None,
    first_year: int | None,
    missing: list[str] | None,
    not_missing: list[str] | None,
) -> "ReadOptions":
    """Check the flags that say how to read a file."""
    from qrcoverage._files import ReadOptions

    if first_year is not None and not 1000 <= first_year <= 9999:
        raise InvalidValueError(f"--first-year must be a year of four digits, such as 1930, got {first_year}")
    return ReadOptions(
        encoding,
        None if decimal is None else _MARKS[choice("--decimal", decimal.lower(), _MARKS)],
        None if dates is None else choice("--dates", dates.lower(), ("dmy", "mdy")) == "dmy",
        first_year,
        _codes(missing),
        _codes(not_missing),
    )


def _codes(items: list[str] | None) -> tuple[str, ...]:
    return tuple(code.strip() for item in items or () for code in item.split(","))


def training_rows(file: Path, sheet: str | None, options: "ReadOptions", roles: "ColumnRoles") -> "ModelMatrix":
    """Read the training file, and turn it into X and y."""
    from qrcoverage._files import model_matrix, read_table, release_memory

    matrix = model_matrix(read_table(file, [roles.target], sheet=sheet, options=options), roles)
    release_memory()
    return matrix


def report(*sheets: "Sheet") -> None:
    """Say what was done with each file. It comes after the work, so that a mistake gets its one line alone."""
    for line in dict.fromkeys(f"{sheet.source}: {note}" for sheet in sheets for note in sheet.notes):  # each once
        say(line)
