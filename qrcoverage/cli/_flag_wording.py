"""Word the library's errors and warnings with the flags of the command that was typed."""

from collections.abc import Collection

from qrcoverage._base import Explained, Remedy
from qrcoverage.model import Penalty

# Every other argument has the flag of its own name.
_FLAGS = {"confidence_level": "--confidence", "folder": "--data", "n_jobs": "--jobs", "on_error": "--keep-going"}
_SWITCHES = ("--download", "--keep-going")  # flags that take no value
_COMMANDS = {"best_correction": "qrcoverage correct"}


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
        strengths = zip(("--l1", "--l2"), remedy.value.strengths() or (0, 0), strict=True)
        return " ".join(f"{flag} {value:g}" for flag, value in strengths if value and flag in flags)
    flag = _flag(remedy.name)
    if flag not in flags:
        return None
    return flag if remedy.value is None or flag in _SWITCHES else f"{flag} {remedy.value}"
