"""The commands, and what becomes of an error."""

import io
import sys
import traceback
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Annotated

import typer

from qrcoverage import __version__
from qrcoverage._base import ProgressBar
from qrcoverage.cli._correct import correct
from qrcoverage.cli._experiments import reproduce, validate
from qrcoverage.cli._flag_wording import in_flags
from qrcoverage.cli._from_files import diagnose, intervals
from qrcoverage.cli._output import say, show
from qrcoverage.cli._plan import plan
from qrcoverage.cli._predict import predict
from qrcoverage.cli._sweep import sweep
from qrcoverage.model import ConvergenceError

_NO_PROGRESS = "--no-progress"
app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
for command in (diagnose, intervals, predict, plan, sweep, correct, validate, reproduce):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    no_progress: Annotated[bool, typer.Option(_NO_PROGRESS, help="Show no progress bar, in any command.")] = False,
) -> None:
    """Predict, measure and correct the coverage bias of linear quantile regression."""
    if version or context.invoked_subcommand is None:
        show(f"qrcoverage {__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Return 0, 1 if a check, a solver or a worker failed, or 2 for a mistake in the arguments."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # so that a "±" cannot end a long run on a narrow code page
    words = list(sys.argv[1:] if arguments is None else arguments)
    progress = False if _NO_PROGRESS in words else None
    words = [word for word in words if word != _NO_PROGRESS]  # so that it may stand after the command too
    command = next(iter(words), None)
    try:
        with warnings.catch_warnings(), ProgressBar(None, command or "", progress):
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {in_flags(str(message), command)}")
            status = typer.main.get_command(app).main(words, "qrcoverage", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except (ConvergenceError, BrokenExecutor) as error:
        say(f"error: {in_flags(str(error), command)}")
        return 1
    except Exception as error:
        # Typer's own usage errors have no public base class in all of its versions.
        if hasattr(error, "format_message"):
            say(f"error: {error.format_message()}")
        elif isinstance(error, OSError | MemoryError) or _is_our_refusal(error):
            say(f"error: {in_flags(str(error), command)}")
        else:
            raise
        return 2
    return status if isinstance(status, int) else 0


def _is_our_refusal(error: Exception) -> bool:
    """Tell a value that the package refused from a fault. The commands pass no wrong types, so those are faults."""
    frame, _ = list(traceback.walk_tb(error.__traceback__))[-1]
    return isinstance(error, ValueError) and frame.f_globals.get("__name__", "").startswith("qrcoverage.")
