"""Read xlsx, xls and ods workbooks, whose cells each have a type of their own."""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from itertools import chain
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._running import beat
from ._layout import TOP_ROWS, Rows, find_table, is_header
from ._sheet import ReadOptions, Sheet, cell_text, counted, listed, plain_name
from ._source import read_by_library, refuse_size

ZIP_START, XLS_START = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_EXACT_INTEGERS = 2**53  # a float holds every whole number up to this
_DAY_ZERO, _MAC_DAY_ZERO = datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)  # from which dates count
_BOOK, _OPEN_DOCUMENT = "xl/workbook.xml", "content.xml"
_FORMULA_RANGE = re.compile(rb'[<:]f (?=[^>]*\bt="(?:array|dataTable)")[^>]*\bref="([A-Z]+)(\d+):([A-Z]+)(\d+)"')
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?")  # of ISO 8601


def _cell_pattern(condition: str, has_formula: bool, value: str) -> re.Pattern[bytes]:
    """Return a pattern for a cell in the XML of a sheet, up to its value. A program may give every tag a prefix."""
    start = rf'<(?:\w+:)?c (?=[^>]*\br="(?P<column>[A-Z]+)(?P<row>\d+)"){condition}[^>/]*>\s*'
    formula = r"(?:<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[^>]*>)\s*)" + ("" if has_formula else "?")
    return re.compile(rf"{start}{formula}(?:<(?:\w+:)?v\s*/?>)?(?P<value>{value})</".encode())


_ERROR_CELL = _cell_pattern(r'(?=[^>]*\bt="e")', has_formula=False, value="#[^<]*")
_NEGATIVE_CELL = _cell_pattern("", has_formula=False, value="-[^<]*")
# A formula whose result is text has one even if that is empty.
_FORMULA_CELL = _cell_pattern(r'(?![^>]*\bt="(?:str|inlineStr)")', has_formula=True, value=r"[^<]*")


class ErrorValue(str):
    """A cell that shows an error such as #REF!, as opposed to one that holds that text."""


def workbook_sheet(content: bytes, name: str, wanted: list[str], title: str | None, options: ReadOptions) -> Sheet:
    """Return the table on one sheet. A formula gives the result that was saved with it."""
    from python_calamine import CalamineWorkbook

    with read_by_library(name, "a workbook"):
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(ZIP_START) else None
        refuse_size(name, size=sum(member.file_size for member in archive.infolist()) if archive else 0)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        page = _chosen_page(book, name, wanted, title, options)
        refuse_size(name, cells=page.height * page.width)
        cells, merged = page.to_python(skip_empty_area=False), page.merged_cell_ranges or []
        unsaved = _mend_from_xml(cells, archive, page.name) if archive and _BOOK in archive.namelist() else []
        if archive and _OPEN_DOCUMENT in archive.namelist():
            _mend_durations(cells, archive.read(_OPEN_DOCUMENT))
    source = name if len(book.sheet_names) == 1 else f"{name}, sheet {page.name!r}"
    cells = [[_plain_cell(cell) for cell in row] if row.count("") < len(row) else [""] for row in cells]
    ranges = _lower_merged_values(cells, merged, page.width + (page.start or (0, 0))[1])
    sheet, body, kept = find_table(_as_rows(cells), source, None, wanted, options)

    if in_table := [(rows, columns) for rows, columns in ranges if body[0] <= rows[-1] <= body[-1]]:
        sheet.notes.append(f"each cell of {counted(len(in_table), 'merged range')} got the value of its range")
    for rows, columns in in_table:
        value = cells[rows[-1]][columns[0]]
        for i in rows:
            cells[i][columns.start : columns.stop] = [value] * len(columns)
    for k, j in enumerate(kept):
        beat()
        column = [cells[i][j] if j < len(cells[i]) else "" for i in body.tolist()]
        sheet.columns[k], is_whole = _typed_column(column, options)
        if not is_whole:
            sheet.mixed[k] = column
    if unsaved := [(i, j) for i, j in unsaved if i >= body[0] and j in kept]:
        names = listed(repr(sheet.names[kept.index(j)]) for j in sorted({j for _, j in unsaved}))
        sheet.unsaved = (
            f"{counted(len(unsaved), 'formula')} in {names} had no stored result and counted as missing; open the "
            "workbook in a spreadsheet program and save it, which computes them"
        )
        sheet.notes.append(sheet.unsaved)
    return sheet


def _chosen_page(book: Any, name: str, wanted: list[str], title: str | None, options: ReadOptions) -> Any:
    """Return the sheet of that title; or else the first with a wanted name, or the one whose top is fullest."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    titles = [page.name for page in sorted(pages, key=lambda page: page.visible != SheetVisibleEnum.Visible)]
    fitting = [own for own in titles if title is None or plain_name(own) == plain_name(title)]
    if not fitting:
        raise InvalidValueError(f"{name} has no sheet {title or 'of cells'!r}; it has {listed(map(repr, titles))}")
    sizes = {}
    for own in fitting:
        page = book.get_sheet_by_name(own)
        top = [[cell_text(_plain_cell(cell)) for cell in row if cell != ""] for row in page.to_python(nrows=TOP_ROWS)]
        if len(fitting) == 1 or any(len(row) > 1 and is_header(row, wanted, options) for row in top):
            return page
        sizes[own] = sum(map(len, top))
    return book.get_sheet_by_name(max(sizes, key=sizes.__getitem__))


def _plain_cell(cell: Any) -> Any:
    """Return a whole number as an integer. A workbook stores every number as a float, and shows 2.0 as 2."""
    return int(cell) if type(cell) is float and cell.is_integer() and abs(cell) <= _EXACT_INTEGERS else cell


def _as_rows(cells: list[list[Any]]) -> Rows:
    text = pa.array(map(cell_text, chain.from_iterable(cells)), pa.string())
    return Rows(text, np.cumsum([0, *map(len, cells)], dtype=np.int32), np.arange(1, len(cells) + 1))


def _typed_column(cells: list[Any], options: ReadOptions) -> tuple[pa.Array, bool]:
    """Return the column in one type, and whether that holds every cell as it is.

    The type is that of the cells which are not missing if they agree, and text otherwise.
    """
    present = [None if isinstance(cell, str) and options.is_missing(cell) else cell for cell in cells]
    types = {type(cell) for cell in present if cell is not None}
    if types == {datetime.date, datetime.datetime}:  # calamine gives a time of midnight as a date
        present = [
            datetime.datetime(*cell.timetuple()[:3]) if type(cell) is datetime.date else cell for cell in present
        ]
        types = {datetime.datetime}
    if types == {int, float} or (len(types) == 1 and not types & {str, ErrorValue}):
        return pa.array(present), present.count(None) == cells.count("")
    # A zero after the three decimals of a number keeps its point from being taken for a mark between thousands.
    texts = [re.sub(r"\.\d{3}$", r"\g<0>0", str(cell)) if type(cell) is float else cell_text(cell) for cell in cells]
    return pa.array(texts, pa.string()), all(type(cell) is str for cell in cells)


def _lower_merged_values(cells: list[list[Any]], merged: list[Any], width: int) -> list[tuple[range, range]]:
    """Move the value of each merged range to its last row, and return the rows and columns of those that have one.

    In a header of two rows, that puts every name into the second. Only ranges within the table are filled, later.
    """
    ranges = []
    for (top, left), (bottom, right) in merged:
        rows, columns = range(top, min(bottom + 1, len(cells))), range(left, min(right + 1, width))
        if rows and columns and left < len(cells[top]) and (value := cells[top][left]) != "":
            for i in rows:
                cells[i] += [""] * (width - len(cells[i]))
            cells[top][left] = ""
            cells[rows[-1]][left] = value
            ranges.append((rows, columns))
    return ranges


def _mend_from_xml(cells: list[list[Any]], archive: zipfile.ZipFile, title: str) -> list[tuple[int, int]]:
    """Put back what calamine loses of an xlsx sheet, and return the places of the formulas with no stored result.

    It gives an error as an empty cell, and a date before 1900 as a time of day.
    """
    book = archive.read(_BOOK)
    xml = _sheet_xml(archive, book, title)
    for (i, j), error in _found(_ERROR_CELL, xml) if b't="e"' in xml else ():
        cells[i][j] = ErrorValue(error)
    if any(type(cell) is datetime.time for cell in chain.from_iterable(cells)):
        zero = _MAC_DAY_ZERO if re.search(rb"""\bdate1904=["'](1|true)""", book) else _DAY_ZERO
        for (i, j), days in _found(_NEGATIVE_CELL, xml):
            if type(cells[i][j]) is datetime.time:
                moment = zero + datetime.timedelta(seconds=round(float(days) * 86_400))
                cells[i][j] = moment.date() if float(days).is_integer() else moment
    results = dict(_found(_FORMULA_CELL, xml)) if re.search(rb"[<:]f\b", xml) else {}
    # An array formula stands in the first cell of its range alone.
    for left, top, right, bottom in _FORMULA_RANGE.findall(xml) if results else ():
        (top, left), (bottom, right) = _place(top, left), _place(bottom, right)
        if (top, left) in results:
            for i, row in enumerate(cells[top : bottom + 1], top):
                own = {(i, j): cell_text(cell) for j, cell in enumerate(row[left : right + 1], left)}
                results |= {place: text for place, text in own.items() if text or not results[top, left]}
    # XlsxWriter stores 0 for every formula, and asks the program that opens the workbook to compute them.
    if b'fullCalcOnLoad="1"' in book and set(results.values()) == {"0"}:
        for i, j in results:
            cells[i][j] = results[i, j] = ""
    return [place for place, result in results.items() if not result]


def _mend_durations(cells: list[list[Any]], xml: bytes) -> None:
    """Read the long and the negative durations of an ods sheet, which calamine gives as text such as PT31H22M."""
    stored = {value.decode() for value in re.findall(rb':time-value="([^"]*)"', xml)}
    for row in cells if stored else ():
        for j, cell in enumerate(row):
            if cell in stored and (found := _DURATION.fullmatch(cell)):
                days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
                row[j] = (-1 if found[1] else 1) * datetime.timedelta(days, seconds, minutes=minutes, hours=hours)


def _sheet_xml(archive: zipfile.ZipFile, book: bytes, title: str) -> bytes:
    pages = ElementTree.fromstring(book).iterfind(".//{*}sheet")
    ids = [value for page in pages if page.get("name") == title for key, value in page.items() if key.endswith("}id")]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = [posixpath.join("/xl", link.get("Target", "")) for link in links if link.get("Id") in ids]
    return b"".join(archive.read(posixpath.normpath(path)[1:]) for path in paths)


def _found(pattern: re.Pattern[bytes], xml: bytes) -> Iterator[tuple[tuple[int, int], str]]:
    """Yield the row and the column, from 0, and the stored value of each cell that matches."""
    for match in pattern.finditer(xml):
        yield _place(match["row"], match["column"]), match["value"].decode().strip()


def _place(row: bytes, column: bytes) -> tuple[int, int]:
    """Return the row and the column, from 0, of a cell such as 12 and AB."""
    return int(row) - 1, sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(column))) - 1
