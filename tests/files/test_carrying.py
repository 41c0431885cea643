"""Each column of new rows reaches the output as it came, as readers that we did not write see it."""

import csv
import datetime
import decimal
import io
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from openpyxl import load_workbook
from openpyxl.utils.escape import unescape
from pyarrow import parquet

from qrcoverage._files._writing import write_table
from tests.files.spreadsheets import open_document, workbook

CODES = ["007", "12E3", "1,2", "1.10", "+5", "-0", "12345678901234567890", "NA", "TRUE", "1/2/03", "5%", "1", "1.0", ""]
PIECES = [*'ab ,;|"\t\né東😀', "\r\n", "_x000D_", "_x005F_", "\uffff", "\x01", "<&>", "1"]
DAY = datetime.datetime(2024, 2, 29)
TEXTS = {
    "codes": lambda rng: rng.choice(CODES),
    "prose": lambda rng: "".join(rng.choices(PIECES, k=rng.randrange(6))),
    "counts": lambda rng: rng.choice(["", str(rng.randrange(-999, 10**9))]),
    "floats": lambda rng: repr(rng.gauss(0, 1) * 10.0 ** rng.randrange(-9, 9)),
    "rounded": lambda rng: f"{rng.random():.2f}",
}
CELLS = {
    "word": lambda rng: rng.choice(CODES[:-1]),
    "count": lambda rng: rng.randrange(10**12),
    "real": lambda rng: round(rng.uniform(0.1, 0.9), 9),
    "truth": lambda rng: rng.random() < 0.5,
    "moment": lambda rng: DAY + datetime.timedelta(seconds=rng.randrange(1, 86_400)),
}
ARROW = {
    pa.float64(): lambda rng: rng.gauss(0, 1),
    pa.int64(): lambda rng: rng.randrange(2**62),
    pa.uint8(): lambda rng: rng.randrange(256),
    pa.decimal128(20, 2): lambda rng: decimal.Decimal(rng.randrange(10 ** rng.choice([4, 19]))) / 100,
    pa.date32(): lambda rng: DAY.date() - datetime.timedelta(rng.randrange(90_000)),
    pa.timestamp("us"): lambda rng: DAY + datetime.timedelta(microseconds=rng.choice([1, 10**6]) * rng.randrange(999)),
    pa.timestamp("ms", "UTC"): lambda rng: DAY.replace(tzinfo=datetime.UTC),
    pa.bool_(): CELLS["truth"],
    pa.large_string(): TEXTS["prose"],
    pa.dictionary(pa.int32(), pa.string()): CELLS["word"],
    pa.list_(pa.int64()): lambda rng: list(range(rng.randrange(3))),
    pa.binary(): lambda rng: b"\xff" + rng.randbytes(2),
}


def outputs(sheet):
    """Write the sheet in each format, and yield the ending and the carried rows, header first."""
    for ending in ("csv", "tsv", "xlsx", "parquet"):
        write_table(sheet, {"upper": np.arange(sheet.lines.size) / 7}, path := Path(f"out.{ending}"))
        if ending == "xlsx":
            rows = [
                [unescape(c) if isinstance(c, str) else c for c in row] for row in load_workbook(path).active.values
            ]
        elif ending == "parquet":
            rows = [
                (table := parquet.read_table(path)).column_names,
                *(list(row.values()) for row in table.to_pylist()),
            ]
        else:
            with path.open(encoding="utf-8-sig", newline="") as file:
                rows = list(csv.reader(file, delimiter="," if ending == "csv" else "\t", strict=True))
        assert [float(row[-1]) for row in rows[1:]] == [k / 7 for k in range(sheet.lines.size)]
        yield ending, [row[:-1] for row in rows]


def is_same(written, cell):
    """Tell whether a cell is the same value, or is a text from which that value can be read back exactly."""
    if cell is None or cell == "":
        return written in (None, "")
    if isinstance(cell, str):
        return str(written) == cell
    if isinstance(written, str):
        parsers = {
            bool: {"True": True, "False": False}.get,
            datetime.date: datetime.date.fromisoformat,
            datetime.datetime: datetime.datetime.fromisoformat,
            list: lambda text: [int(word) for word in text.strip("[]").split(",") if word],
            bytes: lambda text: bytes.fromhex(text[2:]),
        }
        return parsers.get(type(cell), type(cell))(written) == cell
    if isinstance(cell, decimal.Decimal):
        return decimal.Decimal(str(written)) == cell
    return (written.date() if (type(written), type(cell)) == (datetime.datetime, datetime.date) else written) == cell


def assert_same(written, rows):
    pairs = [pair for both in zip(written, rows, strict=True) for pair in zip(*both, strict=True)]
    assert [pair for pair in pairs if not is_same(*pair)] == []


def random_rows(rng, makers):
    chosen = rng.sample(list(makers), rng.randint(1, len(makers)))
    rows = [[k + 0.5, *(makers[name](rng) for name in chosen)] for k in range(rng.randint(1, 8))]
    return [["y", *(f" {name}" for name in chosen)], *rows]


@pytest.mark.parametrize("seed", range(12))
def test_text_keeps_its_characters(read, seed):
    rng, file = random.Random(seed), io.StringIO()
    rows = [list(map(str, row)) for row in random_rows(rng, TEXTS)]
    csv.writer(file, delimiter=",;\t|"[seed % 4], quoting=rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])).writerows(
        rows
    )
    for _, written in outputs(read(file.getvalue().encode(rng.choice(["utf-8", "utf-16"])))):
        assert_same(written, rows)


@pytest.mark.parametrize("seed", range(12))
def test_the_cells_of_a_workbook_keep_their_values_and_types(read, seed):
    rng = random.Random(seed)
    rows = random_rows(rng, CELLS | {"mixed": lambda rng: rng.choice(list(CELLS.values()))(rng)})
    rows[0] = [name.strip() for name in rows[0]]
    for ending, written in outputs(read(workbook(a=rows) if seed % 3 else open_document(rows))):
        assert_same(written, rows)
        assert ending != "xlsx" or [list(map(type, row)) for row in written] == [list(map(type, row)) for row in rows]


@pytest.mark.parametrize("seed", range(12))
def test_arrow_columns_keep_their_values_and_types(read, seed):
    rng = random.Random(seed)
    table = pa.table(
        {
            f"c{j}": pa.array([ARROW[kind](rng) if rng.random() < 0.8 else None for _ in range(6)], kind)
            for j, kind in enumerate(rng.sample(list(ARROW), 7))
        }
    )
    parquet.write_table(table, "in.parquet", row_group_size=4)
    for _, written in outputs(read(Path("in.parquet").read_bytes())):
        assert_same(written, [table.column_names, *(list(row.values()) for row in table.to_pylist())])
    assert parquet.read_schema("out.parquet").types[:-1] == parquet.read_schema("in.parquet").types


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([9, 4, 7]),
        pd.RangeIndex(5, 11, 2),
        pd.RangeIndex(3, name="case"),
        pd.MultiIndex.from_arrays([list("aab"), [1, 2, 1]], names=["site", "visit"]),
    ],
)
def test_a_stored_index_and_a_category_survive(read, index):
    frame = pd.DataFrame({"y": [1.5, 2, 3], "ward": pd.Categorical([7, 30, 7])}, index=index)
    frame.to_parquet("in.parquet")
    written = dict(outputs(read(Path("in.parquet").read_bytes())))
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet").drop(columns="upper"), pd.read_parquet("in.parquet"))
    assert pa.types.is_dictionary(read(Path("out.parquet").read_bytes()).stored["ward"].type)
    assert tuple(index.get_level_values(-1)) in [column[1:] for column in zip(*written["xlsx"], strict=True)]


def test_numbers_in_text_become_numbers_only_if_no_character_is_lost(read):
    sheet = read("y,count,code,version\n0.25,7,12E3,1.1\n-3.0,,10E1,1.10\n")
    assert dict(outputs(sheet))["parquet"][1:] == [[0.25, 7, "12E3", "1.1"], [-3.0, None, "10E1", "1.10"]]


def test_an_error_stays_an_error_and_a_formula_stays_text(read):
    write_table(read(workbook(a=[["y", "z"], [1, "#REF!"], [2, 5]])), {}, Path("a.xlsx"))
    write_table(read("y,z\n1,#REF!\n2,=1+1\n"), {}, Path("b.xlsx"))
    cells = [(c.value, c.data_type) for name in ("a.xlsx", "b.xlsx") for c in load_workbook(name).active["B"][1:]]
    assert cells == [("#REF!", "e"), (5, "n"), ("#REF!", "s"), ("=1+1", "s")]


def test_text_that_a_workbook_would_decode_can_be_read_again(read):
    texts = ["_x000D_", "_x005F_x0041_", "_x0041\x01", "\uffff", "a\rb", "  "]
    write_table(read("y,z\n" + "".join(f'1,"{text}"\n' for text in texts)), {}, Path("a.xlsx"))
    assert read(Path("a.xlsx").read_bytes()).columns[1].to_pylist() == texts


def test_a_very_long_cell(read):
    sheet = read(content := f'y,z\n1,a\n2,"{"long, " * 30_000}"\n')
    write_table(sheet, {}, Path("a.csv"))
    assert Path("a.csv").read_text() == content
    with pytest.raises(ValueError, match=r"line 3, column 'z': .* longer than the 32,767"):
        write_table(sheet, {}, Path("a.xlsx"))


def test_repeated_names(read):
    sheet = read("y,z,z\n1,a,b\n")
    write_table(sheet, {}, Path("a.xlsx"))
    assert list(load_workbook("a.xlsx").active.values) == [("y", "z", "z"), (1, "a", "b")]
    with pytest.raises(ValueError, match="several columns named 'z'"):
        write_table(sheet, {}, Path("a.parquet"))
