"""A file as people really save it gives the same X and y as a clean one, and a doubtful one names its cell."""

import io
import re
import unicodedata
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qrcoverage._files import _source
from qrcoverage._files._column_kinds import values_of
from qrcoverage._files._model_matrix import ColumnRoles, model_matrix
from qrcoverage._files._read import read_table
from qrcoverage._files._sheet import ReadOptions
from tests.cli.homes import homes
from tests.files.spreadsheets import open_document, workbook

HOMES = homes()
CLEAN = HOMES.to_csv(index=False, lineterminator="\n")
LINES = CLEAN.splitlines(keepends=True)
# The columns in the order of their names, and the towns from the second commonest down.
EXPECTED = np.column_stack(
    [
        HOMES[["Chill", "Floor area", "Garden"]].astype(float),
        (HOMES.Sold - pd.Timestamp("1970-01-01")).dt.days,
        *(HOMES.Town == town for town in HOMES.Town.value_counts().index[1:]),
    ]
)


def written(form, columns=("Floor area", "Chill", "Price"), sep=","):
    return HOMES.assign(**{name: HOMES[name].map(form) for name in columns}).to_csv(index=False, sep=sep)


ROWS = [list(HOMES), *HOMES.astype(object).to_numpy().tolist()]
FORMS = {
    "clean": CLEAN,
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "accents apart": CLEAN.replace("ü", unicodedata.normalize("NFD", "ü"), 3),
    "padded with NUL": "".join([*LINES[:3], LINES[3].replace(",", "\0,", 3), *LINES[4:], "\0\0"]),
    "old Mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": HOMES.to_csv(sep=" ", index_label=False),
    "semicolons and decimal commas": HOMES.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": HOMES.to_csv(index=False, decimal=","),
    "sep line": "sep=;\r\n" + HOMES.to_csv(index=False, sep=";", decimal=","),
    "thousands commas": written("{:,}".format),
    "thousands points": written(lambda x: f"{x:,}".translate(str.maketrans(",.", ".,")), sep=";"),
    "thousands spaces": written(lambda x: f"{x:,}".translate(str.maketrans(",.", "\u202f,")), sep=";"),
    "thousands apostrophes": written(lambda x: f"{x:,}".replace(",", "'"), sep=";"),
    "true minus": written(lambda x: str(x).replace("-", "−")),
    "accounts": written(lambda x: f"${x:,}" if x > 0 else f"(${-x:,})"),
    "percent": written(lambda x: f"{100 * x:.0f} %"),
    "title": f"Homes, as sold\n\nExported,today\n{CLEAN}",
    "padded title": f"Homes,,,,,,\n,,,,,,\n{CLEAN}",
    "empty rows": "".join([*LINES[:5], "\n", ",,,,,,\n", "  \n", *LINES[5:], ",,,,,,\n\n"]),
    "footnote": f"{CLEAN}\nSource: the land registry\n",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "index of pandas": HOMES.set_axis(range(500, 440, -1)).to_csv(),
    "index of pandas, twice": pd.read_csv(io.StringIO(HOMES.to_csv())).to_csv(),
    "index of R": HOMES.set_axis(range(1, 61)).to_csv(quoting=2),
    "other case": CLEAN.replace(LINES[0], LINES[0].upper().replace(",", " , ")),
    "other order": HOMES.iloc[:, ::-1].to_csv(index=False),
    **{
        f"dates {form}": HOMES.to_csv(index=False, date_format=form)
        for form in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%d%b%Y", "%B %d, %Y", "%Y-%m-%dT02:00+02:00")
    },
    "workbook": workbook(homes=ROWS),
    "workbook with notes": workbook(notes=[["Price is in francs"]], homes=[["Homes"], [], *([None, *r] for r in ROWS)]),
    "open document": open_document(ROWS),
    "xls": (Path(__file__).parent / "homes.xls").read_bytes(),
    "spaces before quotes": HOMES.to_csv(index=False, quoting=1).replace('","', '",  "'),
    "row of units": "".join([LINES[0], ",m²,,,°C,,CHF\n", *LINES[1:]]),
    "workbook of text": workbook(homes=[map(str, row) for row in ROWS]),
    "parquet": HOMES.set_axis(range(500, 440, -1)).astype({"Town": "category"}).to_parquet(),
    "parquet with a named index": HOMES.set_index("Sold").to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_numbers(read, form):
    matrix = model_matrix(read(FORMS[form]), ColumnRoles("price"))
    assert_allclose(matrix.X, EXPECTED, rtol=1e-15)
    assert_array_equal(matrix.y, HOMES.Price)
    training = matrix if form == "percent" else model_matrix(read(CLEAN), ColumnRoles("Price"))
    assert_allclose(training.new_rows(read(FORMS[form], ["Town"])), EXPECTED, rtol=1e-15)


def with_cell(column, text, row=3):
    return HOMES.astype(str).assign(**{column: lambda t: t[column].where(t.index != row, text)}).to_csv(index=False)


TOTALS = f",{HOMES['Floor area'].sum():.0f},,,,,{HOMES.Price.sum()}\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_cell("Chill", "cold"), "t, line 5, column 'Chill': 'cold' is not a number"),
        (with_cell("Chill", "1,5"), "line 5, column 'Chill': '1,5' is not a number"),
        (with_cell("Chill", "1_5"), "line 5, column 'Chill': '1_5' is not a number"),
        (with_cell("Chill", "5%"), "line 2, column 'Chill': .* among numbers with %"),
        (with_cell("Chill", "Inf"), "line 5, column 'Chill': 'Inf' is not finite"),
        (with_cell("Price", "ask"), "line 5, column 'Price': 'ask' is not a number, as a target"),
        (with_cell("Sold", "2023-02-30"), "line 5, column 'Sold': '2023-02-30' is not a date"),
        ("Title\n\n" + with_cell("Chill", "cold").replace("Bath", '"Ba\nth"', 1), "line 8, column 'Chill'"),
        (workbook(a=[*ROWS[:4], [*ROWS[4][:4], "cold", True, 1], *ROWS[5:]]), "t, row 5, column 'Chill': 'cold'"),
        (written("{} m²".format, ["Floor area"]), "line 2, column 'Floor area': .* with a unit"),
        (f"{CLEAN}Total{TOTALS}", "line 62, column 'Ref': 'Total' marks a row of totals"),
        (f"{CLEAN}{TOTALS}", "line 62, column 'Price': .* is the sum of the other rows"),
        ("".join([*LINES[:9], "Subtotal,1,,,,,2\n", *LINES[9:]]), "line 10, column 'Ref': 'Subtotal'"),
        (CLEAN + CLEAN, "line 62, column 'Price': 'Price' is not a number"),
        (HOMES.assign(Sold="01/02/2024").to_csv(), "line 2, column 'Sold': '01/02/2024' may have its day or its month"),
        (HOMES.assign(Sold=["13/01/2024"] * 59 + ["01/13/2024"]).to_csv(), "line 61, column 'Sold': .* not a date"),
        ("x;Price\n4;1.234\n2;2.500\n", "line 2, column 'Price': '1.234' may mean 1.234 or 1234"),
        (CLEAN[:-20], "line 61: the table has 7 columns, but this row has 4"),
        (CLEAN.replace("Saint Ives", "Ives, Saint"), "line 4: .* needs quotes"),
        (CLEAN.replace(LINES[9], LINES[9].replace(str(HOMES.Price[8]), '"1')), "line 10: a quote is opened"),
        (CLEAN.replace("Chill", "Town"), "columns 3, 5 could each be 'Town'"),
        (CLEAN.replace("Price", "Prices"), "--target must name a column of t, got 'Price'; did you mean 'Prices'"),
        (LINES[0], "t has a header and no rows"),
        ("\n", "t is empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "t cannot be read as a workbook"),
        (workbook(a=ROWS)[:500], "t cannot be read as a workbook"),
        (b"PAR1" + bytes(99) + b"PAR1", "t cannot be read as a Parquet file"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 80 and "\n" not in value else "",
)
def test_a_doubtful_file_is_refused_at_its_cell(read, content, message):
    with pytest.raises(ValueError, match=message):
        model_matrix(read(content), ColumnRoles("Price"))


@pytest.mark.parametrize(
    ("text", "options", "kind", "expected"),
    [
        ("x;y\n1.234;1\n2.500;2\n", ReadOptions(decimal=","), "number", [1234, 2500]),
        ("x;y\n1.234;1\n2.500;2\n", ReadOptions(decimal="."), "number", [1.234, 2.5]),
        ("x;y\n1.234;0,5\n950;2\n", None, "number", [1234, 950]),
        ("x,y\n1.234,1\n2.500,2\n", None, "number", [1.234, 2.5]),
        ('x,y\n"1,234",1\n"12,34,567",2\n', None, "number", [1234, 1234567]),
        ("x\n1,5\n\n2,25\n", None, "number", [1.5, np.nan, 2.25]),
        ("x,y\nNA,1\nnan,1\n.,1\n,1\n#N/A,1\n1e-3,1\n", None, "number", [np.nan] * 5 + [0.001]),
        ("x,y\n01/02/1970,1\n", ReadOptions(day_first=True), "date", [31]),
        ("x,y\n01/02/1970 6:00 PM,1\n", ReadOptions(day_first=False), "date", [1.75]),
    ],
)
def test_values(read, text, options, kind, expected):
    assert_array_equal(values_of(read(text, ["x"], options=options), 0, kind), expected)


def test_the_rule_for_missing_values_and_unseen_categories(read):
    table = pd.DataFrame({"a": [1, None, 3, 8, 5], "b": ["u", "u", None, "v", "v"], "c": [1, None, None, None, 2]})
    sheet = read(table.assign(Price=[1, 2, 3, 4, None]).to_csv(index=False))
    matrix = model_matrix(sheet, ColumnRoles("Price"))
    assert list(matrix.X) == ["a", "a is missing", "b is missing", "b is v"]
    assert_array_equal(matrix.X, [[1, 0, 0, 0], [3, 1, 0, 0], [3, 0, 1, 0], [8, 0, 0, 1]])
    notes = "\n".join(sheet.notes)
    assert all(
        words in notes for words in ("1 row with no target, at line 6", "'c': more than half", "2 missing values")
    )
    new = read("B,A\nw,NA\nV,99\n", ["a"])
    assert_array_equal(matrix.new_rows(new), [[3, 1, 0.25, 0.25], [99, 0, 0, 1]])
    assert re.search(r"missing value got .* line 2.*never saw 'w'", " ".join(new.notes))


def test_a_gap_among_an_even_number_of_values_gets_the_mean_of_the_middle_two(read):
    matrix = model_matrix(read("a,Price\n1,1\n,2\n2,3\n8,4\n30,5\n"), ColumnRoles("Price"))
    assert matrix.X.a.tolist() == [1, 5, 2, 8, 30]


def test_identifiers_are_left_out_unless_asked_for(read):
    text = HOMES.assign(ShopID=np.arange(60) % 7, case=range(1, 61), day=range(60)).to_csv(index=False)
    assert {"ShopID", "case", "day", "Ref"} & set(model_matrix(read(text), ColumnRoles("Price")).X) == {"day"}
    assert list(model_matrix(read(text), ColumnRoles("Price", ["case,shopid"], drop=["ShopID"])).X) == ["case"]
    assert model_matrix(read(text), ColumnRoles("Price", ["ShopID"], categories=["ShopID"])).X.shape == (60, 6)


def test_a_file_without_a_header_keeps_its_first_row(read):
    matrix = model_matrix(read("".join(LINES[1:]), ["7"]), ColumnRoles("7"))
    assert_array_equal(matrix.y, HOMES.Price)
    with pytest.raises(ValueError, match="no header, so it must have the 7 columns"):
        matrix.new_rows(read("1,2,3\n4,5,6\n", ["V2"]))


def test_another_code_page(read):
    assert read("Цена,x\n1,2\n".encode("cp1251"), options=ReadOptions("cp1251")).names == ["Цена", "x"]


def test_the_limits_are_met_before_any_parsing(read, monkeypatch, tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(_source.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="more than 1 GB"):
        read_table(tmp_path / "huge")
    monkeypatch.setattr(_source, "MOST_CELLS", 100)
    for form in ("clean", "workbook", "parquet"):
        with pytest.raises(ValueError, match="more than 100 cells"):
            read(FORMS[form])
    monkeypatch.setattr(_source, "MOST_BYTES", 5000)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", bytes(10**5))
    with pytest.raises(ValueError, match="which is the limit"):
        read(packed.getvalue())
