"""The commands, and what becomes of an error."""

import io
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Annotated, Any

import typer

from qrcoverage import __version__
from qrcoverage._base._refusals import Refusal
from qrcoverage._base._running import ProgressBar
from qrcoverage.model import ConvergenceError
from ._experiments import reproduce, validate
from ._from_files import diagnose, intervals, slopes
from ._options import with_flag_groups
from ._output import in_flags, say, show
from ._theory import correct, plan, predict, sweep

_NO_PROGRESS = "--no-progress"
app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
for command in (diagnose, intervals, slopes, predict, plan, sweep, correct, validate, reproduce):
    app.command()(with_flag_groups(command))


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
    root, command = typer.main.get_command(app), next(iter(words), "")
    flags = _flags_of(root, command)
    try:
        with warnings.catch_warnings(), ProgressBar(None, command, progress):
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {in_flags(message, flags)}")
            status = root.main(words, "qrcoverage", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except (ConvergenceError, BrokenExecutor) as error:
        say(f"error: {in_flags(error, flags)}")
        return 1
    except (Refusal, OSError, MemoryError) as error:
        say(f"error: {in_flags(error, flags)}")
        return 2
    except Exception as error:
        # Typer's own usage errors have no public base class in all of its versions. Anything else is a fault of ours.
        if not hasattr(error, "format_message"):
            raise
        say(f"error: {error.format_message()}")
        return 2
    return status if isinstance(status, int) else 0


def _flags_of(root: Any, command: str) -> set[str]:
    """Return the flags of a command, or none if there is no such command."""
    parameters = root.commands[command].params if command in root.commands else []
    return {flag for parameter in parameters for flag in parameter.opts}
