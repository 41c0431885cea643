"""Write CSV and TSV. Arrow's own writer would put every text in quotes, and so every number that came as text."""

import codecs

import pyarrow as pa
import pyarrow.compute as pc

from qrcoverage._base import Array, beat
from qrcoverage._files._cell_text import as_text, cell_text
from qrcoverage._files._number_text import as_floats, is_number
from qrcoverage._files._sheet import Sheet, counted

_LIKE_A_FORMULA = r"^[\s\pZ]*[-=+@][\s\pZ]*[^\s\pZ]"
_BATCH_ROWS = 2**16  # rows that are joined at a time, which keeps the copies small


def delimited_text(sheet: Sheet, added: dict[str, Array], delimiter: str = ",", for_excel: bool = False) -> bytes:
    """Return the sheet and some more columns in UTF-8. A text that a spreadsheet would run gets a ' before it.

    Excel takes UTF-8 for what it is only after a byte-order mark, which `for_excel` adds where it matters.
    """
    header, guarded = _escaped(pa.array([*sheet.headers, *added], pa.string()), delimiter)
    columns = []
    for j, column in enumerate([*sheet.columns, *map(pa.array, added.values())]):
        text, count = _escaped(carried_text(sheet, j) if j in sheet.mixed else as_text(column), delimiter)
        columns.append(text)
        guarded += count
    if guarded:
        sheet.notes.append(f"put a ' before {counted(guarded, 'cell')} that a spreadsheet would run as a formula")
    parts = [delimiter.join(header.to_pylist()).encode()]
    for start in range(0, sheet.lines.size, _BATCH_ROWS):
        beat()
        lines = pc.binary_join_element_wise(*(column.slice(start, _BATCH_ROWS) for column in columns), delimiter)
        parts.append(pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer().to_pybytes())
    if for_excel and not all(part.isascii() for part in parts):
        parts[0] = codecs.BOM_UTF8 + parts[0]
    return b"\n".join([*parts, b""])


def carried_text(sheet: Sheet, j: int) -> pa.Array:
    """Return the text of each cell of a workbook's column that holds several types."""
    return pa.array(map(cell_text, sheet.mixed[j]), pa.string())


def _escaped(cells: pa.Array, delimiter: str) -> tuple[pa.Array, int]:
    """Return the cells with quotes and guards where they need them, and the number of guards."""
    if as_floats(cells) is not None:
        return cells, 0
    suspects = cells.filter(pc.match_substring_regex(cells, _LIKE_A_FORMULA)).unique().to_pylist()
    is_formula = pc.is_in(cells, pa.array([cell for cell in suspects if not is_number(cell)], pa.string()))
    cells = pc.if_else(is_formula, pc.binary_join_element_wise("'", cells, ""), cells)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(cells, f'[{delimiter}"\r\n]'), quoted, cells), is_formula.true_count
