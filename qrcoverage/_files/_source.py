"""The bytes of a user's file, their limit, and their text."""

import codecs
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qrcoverage._base._refusals import InvalidValueError

# A cell takes up to 100 bytes while it is read, so the largest table needs up to 5 GB.
MOST_BYTES, MOST_CELLS = 10**9, 50_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_KINDS = {
    b"\x1f\x8b": "compressed",
    b"<stata_dta>": "a Stata file",
    b"$FL2": "an SPSS file",
    b"%PDF": "a PDF",
}
_SAVE_AGAIN = "save it as CSV, TSV, xlsx or Parquet"
_SAMPLE = 2000  # bytes, enough for UTF-16 to show by its zeros: half of them in Latin script, and none in UTF-8


def name_of(path: Path) -> str:
    """Return what messages call a file."""
    return "standard input" if str(path) == "-" else str(path)


def refuse_size(name: str, size: int = 0, cells: int = 0) -> None:
    """Raise if a file is past either limit."""
    if size > MOST_BYTES or cells > MOST_CELLS:
        found = f"more than {MOST_BYTES / 1e9:g} GB" if size > MOST_BYTES else f"more than {MOST_CELLS:,} cells"
        raise InvalidValueError(
            f"{name} holds {found}, which is the limit", remedies=["use a sample of its rows", "fewer columns"]
        )


def read_bytes(path: Path) -> bytes:
    """Return the content of a file, or of standard input for "-"."""
    name = name_of(path)
    if str(path) == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InvalidValueError("- stands for standard input, but nothing is piped in")
        content = sys.stdin.buffer.read(MOST_BYTES + 1)
    else:
        try:
            refuse_size(name, size=path.stat().st_size)
            with path.open("rb") as file:
                content = file.read() if path.is_file() else file.read(MOST_BYTES + 1)
        except OSError as error:
            raise type(error)(f"{name} cannot be read: {error.strerror}") from None
    refuse_size(name, size=len(content))
    if kind := next((kind for start, kind in _OTHER_KINDS.items() if content.startswith(start)), None):
        raise InvalidValueError(f"{name} is {kind}", remedies=[_SAVE_AGAIN])
    return content


@contextmanager
def read_by_library(name: str, kind: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into one line."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit, MemoryError, ImportError, InvalidValueError):
        raise
    except BaseException as error:  # a panic in Rust is no `Exception`
        raise InvalidValueError(f"{name} cannot be read as {kind}: {' '.join(str(error).split())}") from None


def as_utf8(content: bytes, name: str, encoding: str | None, notes: list[str]) -> bytes:
    """Return the text in UTF-8, without a byte-order mark at its start or padding at its end."""
    if not content.isascii() or b"\0" in content[:_SAMPLE]:
        content = _decoded(content, name, encoding, notes).removeprefix("\ufeff").encode(errors="replace")
        refuse_size(name, size=len(content))
    return content.rstrip(b"\0\x1a")


def _decoded(content: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """Return the text. What is neither marked nor UTF-8 is read as Windows-1252, unless `encoding` says otherwise."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    start = content[:_SAMPLE]
    if not marked and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InvalidValueError(
                f"{name} is neither a workbook nor whole text: it breaks at byte {error.start}"
            ) from None
        text = _in_code_page(content, name, encoding, error.start, notes)
    return text


def _in_code_page(content: bytes, name: str, encoding: str | None, first: int, notes: list[str]) -> str:
    line = content.count(b"\n", 0, first) + 1
    if encoding is not None:
        try:
            return content.decode(encoding)
        except LookupError:
            raise InvalidValueError(f"--encoding must be a name such as cp1251 or gbk, got {encoding!r}") from None
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
            raise InvalidValueError(f"{name}, line {line}: the text is not {encoding}") from None
    if b"\0" in content[:_SAMPLE]:
        raise InvalidValueError(f"{name} is not a table that can be read", remedies=[_SAVE_AGAIN])
    notes.append(f"line {line} is not UTF-8, so such letters are read as Windows-1252; --encoding names another")
    # A file that was edited on two systems holds both, so only the bytes that are not UTF-8 are taken one by one.
    letters = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)}
    return content.decode("utf-8", "surrogateescape").translate(letters)
