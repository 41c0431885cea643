"""Show typed cells as text that loses none of their digits."""

import datetime
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

_MICROSECOND = datetime.timedelta(microseconds=1)


def is_text(column: pa.Array) -> bool:
    """Tell whether a column holds text, and not typed values."""
    return bool(pa.types.is_string(column.type))


def without_encoding(column: pa.Array) -> pa.Array:
    """Return the values of a categorical column, and any other column as it is."""
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def as_text(column: pa.Array) -> pa.Array:
    """Return the text of each cell. An empty cell gives the empty text."""
    column = without_encoding(column)
    kind = column.type
    if pa.types.is_boolean(kind):
        return pc.if_else(column, "True", "False").fill_null("")
    # Arrow shows a duration as a bare count, and has no text for lists, records or bytes that are not UTF-8.
    if not pa.types.is_duration(kind) and not pa.types.is_nested(kind) and not isinstance(kind, pa.BaseExtensionType):
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            text = column.cast(pa.string())
            if pa.types.is_temporal(kind):
                text = pc.replace_substring_regex(text, r"\.0+($|[-+Z])", r"\1")
            # Arrow also gives an exponent to a float of eleven digits, which may be a count or an identifier.
            if not (pa.types.is_floating(kind) and pc.any(pc.match_substring(text, "e+")).as_py()):
                return text.fill_null("") if text.null_count else text
    return pa.array([cell_text(cell) for cell in column.to_pylist()], pa.string())


def cell_text(cell: object) -> str:
    """Return the text of one Python value. Bytes are shown in hexadecimal, and a duration as h:mm:ss."""
    if isinstance(cell, datetime.timedelta):
        seconds, microseconds = divmod(abs(cell) // _MICROSECOND, 10**6)
        fraction = f".{microseconds:06}{getattr(abs(cell), 'nanoseconds', 0):03}".rstrip("0").rstrip(".")
        return f"{'-' * (cell.days < 0)}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"
    if isinstance(cell, bytes):
        return f"0x{cell.hex()}"
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return "" if cell is None else str(cell)
