"""Errors and warnings that carry the argument at fault and the remedies as data, and not only as text.

The command line words them again with its own flags. Any other exception that reaches it is a fault of the package.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple


class Remedy(NamedTuple):
    """Advice that names something of Python's, which the command line replaces by its own word or else leaves out.

    >>> print(Remedy("pass {} to keep the other points", "on_error", "nan"))
    pass on_error='nan' to keep the other points

    Attributes:
        template: The advice, with `{}` where the name goes. Without one, the name only says whom the advice serves.
        name: The argument, function or class that the advice needs.
        value: The value to give to that argument, if the advice has one.
    """

    template: str
    name: str
    value: object = None

    def worded(self, setting: str) -> str:
        """Return the advice with `setting` in the place of the name and its value."""
        return self.template.replace("{}", setting, 1)

    def __str__(self) -> str:
        return self.worded(self.name if self.value is None else f"{self.name}={self.value!r}")


class Explained(Exception):
    """An error or a warning whose message is "ARGUMENT PROBLEM at index INDEX; REMEDY, or REMEDY".

    >>> print(Explained("must be at least 0, got -1", argument="gamma", remedies=["drop the sign"]))
    gamma must be at least 0, got -1; drop the sign

    Attributes:
        problem: What is wrong. If there is an `argument`, this is the rest of a sentence that starts with it.
        argument: The name of the argument at fault, if one is.
        index: The entry of that argument which is at fault, if it is an array.
        remedies: The alternatives that would help. Plain text is advice that every user can follow as it stands.
    """

    def __init__(
        self,
        problem: str = "",
        *,
        argument: str | None = None,
        index: tuple[int, ...] = (),
        remedies: Iterable[Remedy | str] = (),
    ) -> None:
        self.problem, self.argument, self.index, self.remedies = problem, argument, index, tuple(remedies)
        where = f" at index {', '.join(map(str, index))}" if index else ""
        super().__init__(self.worded(argument, str, where))

    @property
    def statement(self) -> str:
        """The message without its remedies."""
        return f"{self.argument} {self.problem}" if self.argument else str(self.problem)

    def worded(self, argument: str | None, advice: Callable[[Remedy], str | None], where: str = "") -> str:
        """Return the message with this name for the argument, and without the remedies for which `advice` is None."""
        statement = f"{argument} {self.problem}" if argument else str(self.problem)
        remedies = [advice(remedy) if isinstance(remedy, Remedy) else remedy for remedy in self.remedies]
        alternatives = ", or ".join(remedy for remedy in remedies if remedy)
        return f"{statement}{where}; {alternatives}" if alternatives else f"{statement}{where}"


class Refusal(Explained):
    """The user's input cannot be used. Each subclass is also the built-in exception that a caller expects."""


class InvalidValueError(Refusal, ValueError):
    """An argument or a file has a value that is not allowed."""


class InvalidTypeError(Refusal, TypeError):
    """An argument has a type that is not allowed."""


class MissingFileError(Refusal, FileNotFoundError):
    """A file that the user must supply is not there."""
