"""Put an output in its place without harming what is there."""

import io
import os
import secrets
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from qrcoverage._base import InvalidValueError

_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_STANDARD_STREAMS = (1, 2)  # the file descriptors of standard output and standard error


def refuse_bad_output(path: Path, option: str, inputs: Sequence[Path] = ()) -> None:
    """Raise now if `path` is one of the inputs, or could not be written later."""
    if path.is_dir() or not (path.exists() or Path(os.path.realpath(path)).parent.is_dir()):
        raise InvalidValueError(f"{option} must be a file in a folder that exists, got {str(path)!r}")
    for source in inputs if path.is_file() else ():
        with suppress(OSError, AttributeError):  # a file that is not there is no input
            if os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()) if str(source) == "-" else source.stat()):
                raise InvalidValueError(f"{option} must not be an input, which it would overwrite, got {str(path)!r}")
    # The system lets an administrator write to any file, so the mode is looked at too.
    if path.is_file() and not (path.stat().st_mode & _WRITABLE and os.access(path, os.W_OK)):
        raise InvalidValueError(
            f"{option} must not be a read-only file, got {str(path)!r}",
            remedies=["choose another name", "make that file writable"],
        )


@contextmanager
def whole_file(path: Path) -> Iterator[io.BytesIO]:
    """Yield a buffer, whose content goes to `path` only if all goes well.

    A file is replaced in one step, so that a full disk leaves the old one. What cannot be replaced without changing
    its nature is written through: a pipe, a device, a file with a second name, or somebody else's file.
    """
    buffer = io.BytesIO()
    yield buffer
    try:
        stream = _standard_stream(path)
        if stream is not None or not _replaced(path, buffer.getbuffer()):
            with open(path if stream is None else os.dup(stream), "wb") as file:
                file.write(buffer.getbuffer())
    except BrokenPipeError:
        pass  # a reader such as `head` has seen enough
    except OSError as error:
        raise type(error)(f"{path} cannot be written: {error.strerror or error}") from None


def _standard_stream(path: Path) -> int | None:
    """Return the stream that a path such as /dev/stdout stands for. Opening it anew would empty a file behind it."""
    for stream in _STANDARD_STREAMS:
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(stream)):
                return stream
    return None


def _replaced(path: Path, content: memoryview) -> bool:
    """Replace the file that `path` is or links to, and tell whether that could be done."""
    old, final = path.stat() if path.exists() else None, Path(os.path.realpath(path))
    is_descriptor = path.parent.resolve().name == "fd" and path.name.isdecimal()  # such as /dev/fd/3
    if old and (is_descriptor or not path.is_file() or old.st_nlink != 1 or not os.access(final.parent, os.W_OK)):
        return False
    partial = final.with_name(f".{secrets.token_hex(8)}.partial")
    # Until it has the owner and the mode of the old file, only we can read it. A new file gets the usual mode.
    mode = old.st_mode & 0o600 if old else 0o666
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if old and (old.st_uid, old.st_gid) != ((new := partial.stat()).st_uid, new.st_gid):
                return False
            file.write(content)
        if old:
            partial.chmod(stat.S_IMODE(old.st_mode))
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)
    return True
