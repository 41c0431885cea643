"""Writing to a reader that may have left, as `head` does once it has seen enough."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any


@contextmanager
def reader_may_leave(stream: IO[Any]) -> Iterator[None]:
    """Carry on if a write in this block finds the pipe closed. Any other failure is raised."""
    try:
        yield
    except OSError as error:
        # Windows reports a closed pipe as an invalid argument.
        if not (isinstance(error, BrokenPipeError) or (error.errno == errno.EINVAL and not _is_file(stream))):
            raise
        # The stream is flushed once more when it is closed, which must not fail either.
        with suppress(AttributeError, OSError, ValueError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def _is_file(stream: IO[Any]) -> bool:
    try:
        return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except (AttributeError, OSError, ValueError):
        return False
