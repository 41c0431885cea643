"""The commands, and what becomes of an error."""

import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from qrcoverage import __version__
from qrcoverage.cli._correct import correct
from qrcoverage.cli._experiments import reproduce, validate
from qrcoverage.cli._predict import predict, sweep
from qrcoverage.model import ConvergenceError

app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
for command in (predict, sweep, correct, validate, reproduce):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Predict, measure and correct the coverage bias of linear quantile regression."""
    if version or context.invoked_subcommand is None:
        print(f"qrcoverage {__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Return 0, 1 if a check or a solver failed, or 2 for a mistake in the arguments."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # so that a "±" cannot end a long run on a narrow code page
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            status = typer.main.get_command(app).main(arguments, "qrcoverage", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except ConvergenceError as error:
        _say(f"error: {error}")
        return 1
    except Exception as error:
        # Typer's own usage errors have no public base class in all of its versions.
        if not (isinstance(error, ValueError | TypeError | OSError | MemoryError) or hasattr(error, "format_message")):
            raise
        _say(f"error: {error.format_message() if hasattr(error, 'format_message') else error}")
        return 2
    return status if isinstance(status, int) else 0


def _say(message: str) -> None:
    print("qrcoverage:", *message.split(), file=sys.stderr)
