"""Ordinary tables that are easy to misread. Each is read rightly, or refused, or gets a note that names a flag."""

import datetime
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qrcoverage._files._model_matrix import ColumnRoles, model_matrix
from qrcoverage._files._sheet import ReadOptions
from tests.cli.homes import homes
from tests.files.spreadsheets import workbook

X, Y = np.random.default_rng(0).normal([[0], [20]], size=(2, 60)).round(2)
SIZES = np.random.default_rng(1).integers(50, 99, 60)


def frame(**columns):
    return pd.DataFrame({"x": X, "y": Y} | {name: np.resize(np.array(c, object), 60) for name, c in columns.items()})


def table(**columns):
    return frame(**columns).to_csv(index=False)


def book(merged=(), **columns):
    return workbook(merged, a=[["x", "y", *columns], *frame(**columns).astype(object).to_numpy().tolist()])


@pytest.fixture
def learn(read):
    def learn(content, roles=None, **options):
        matrix = model_matrix(read(content, options=ReadOptions(**options)), ColumnRoles("y", **roles or {}))
        matrix.suggest_groups()
        return matrix, "\n".join(matrix.sheet.notes)

    return learn


@pytest.mark.parametrize(
    "write",
    [
        lambda t: t.to_csv(index=False),
        lambda t: t.to_csv(index=False, decimal=","),
        lambda t: t.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%y"),
        lambda t: t.to_parquet(),
        lambda t: workbook(a=[list(t), *t.astype(object).to_numpy().tolist()]),
    ],
)
def test_a_table_in_which_nothing_is_odd_gets_no_advice(learn, write):
    assert "--" not in learn(write(homes().drop(columns="Ref").rename(columns={"Price": "y"})))[1]


@pytest.mark.parametrize("delimiter", "\t,")
@pytest.mark.parametrize("place", range(3))
def test_two_stray_quotes_swallow_no_rows(read, delimiter, place):
    rows = [["1.5", "2.5"] for _ in range(30)]
    for k, row in enumerate(rows):
        row.insert(place, {10: '"big', 20: 'rod 5"'}.get(k, "nail"))
    with pytest.raises(ValueError, match="line 12: a quote joins this row and the next 10"):
        read("\n".join(map(delimiter.join, [["y", "b", "c"], *rows])))


def test_quotes_that_swallow_nothing_are_kept(read):
    sheet = read('x,item,y\n1,rod 5",2\n3,"big" nail,4\n5,"1 High St, Bath\nAvon, UK",6\n7,a,8\n')
    assert sheet.columns[1].to_pylist() == ['rod 5"', '"big" nail', "1 High St, Bath\nAvon, UK", "a"]
    assert sheet.lines.tolist() == [2, 3, 4, 6]


def test_lists_of_answers_are_not_silently_decimals(learn):
    content = table(picked=["1", "2", "1,2", "2,3"])
    assert re.search("'1,2' with a decimal comma, though other columns have a decimal point; --cat", learn(content)[1])
    assert "'1,2' with a decimal comma" in learn(book(picked=[1, 2, "1,2", "2,3"]))[1]
    assert learn(content, {"categories": ["picked"]})[0].X.shape == (60, 4)


@pytest.mark.parametrize("years", [range(1945, 1999), range(1955, 2011), range(1925, 1976)])
def test_years_of_two_digits_form_one_run(learn, read, years):
    born = pd.to_datetime([f"{year}-03-13" for year in years])
    days = (born - pd.Timestamp(0)).days
    matrix, notes = learn(table(born=born.strftime("%d/%m/%y")))
    assert_array_equal(matrix.X.born, np.resize(days, 60))
    assert f"as {years[0]} to {years[-1]}; --first-year" in notes
    assert matrix.new_rows(read(f"x,born\n1,{born[0]:%d/%m/%y}\n", ["x"])).born[0] == days[0]
    earlier = learn(table(born=born.strftime("%d/%m/%y")), first_year=years[0] - 100)[0]
    assert earlier.X.born[0] == (datetime.date(years[0] - 100, 3, 13) - datetime.date(1970, 1, 1)).days


@pytest.mark.parametrize(
    ("form", "new", "message"),
    [
        ("${}", "¥90", r"'¥90' has the sign ¥, but the training rows have the sign \$"),
        ("{}%", "90", "'90' has no unit, but the training rows have a percent sign"),
        ("{}", "90%", "'90%' has a percent sign .* have no unit"),
        ("{}:00:00", "90", "has no unit, but the training rows have the form h:mm:ss"),
        ("{}:00:00", "59:30", "has the form h:mm, but"),
        ("{}", "2024-01-01", "is not a number, as those in the training rows are"),
    ],
)
def test_new_rows_are_held_to_the_unit_of_training(learn, read, form, new, message):
    matrix, _ = learn(table(size=list(map(form.format, SIZES))))
    with pytest.raises(ValueError, match=f"line 2, column 'size': .*{message}"):
        matrix.new_rows(read(f"x,size\n0.1,{new}\n", ["x"]))


def test_a_unit_that_is_only_left_out_gets_a_note(learn, read):
    matrix, _ = learn(table(cost=[f"${size}" for size in SIZES], load=[f"{size}%" for size in SIZES]))
    new = read(workbook(a=[["x", "cost", "load"], [0.1, 90, 0.9]]), ["x"])
    assert_array_equal(matrix.new_rows(new), [[90, 0.9, 0.1]])
    assert sum("has no unit" in note for note in new.notes) == 2
    with pytest.raises(ValueError, match="percent sign"):
        matrix.new_rows(read(workbook(a=[["x", "cost", "load"], [0.1, 90, 90]]), ["x"]))


@pytest.mark.parametrize("write", [table, book, lambda **c: frame(**c).astype(np.float32).to_parquet()])
@pytest.mark.parametrize(("code", "scale"), [(-999, 1), (999.9, 1), (-99, 1000)])
def test_a_code_for_a_missing_number(learn, write, code, scale):
    content = write(size=np.where(np.arange(60) % 9, SIZES * scale, code))
    assert f"give --missing={code}" in learn(content)[1]
    matrix, notes = learn(content, missing=(str(code),))
    assert_array_equal(matrix.X["size is missing"], np.arange(60) % 9 == 0)
    assert "--missing" not in notes


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("site_id", range(101, 113)),
        ("Patient", list("abcdefghijkl")),
        ("ShopID", list("abc")),
        ("who", [f"P{k:03}" for k in range(40)]),
    ],
)
def test_an_identifier_that_repeats_suggests_groups(learn, name, labels):
    content = table(**{name: labels})
    assert f"give --groups {name}" in learn(content)[1]
    assert "--groups" not in learn(content, {"groups": name})[1] + learn(table(site_id=range(100, 160)))[1]


def test_spellings_of_one_label_are_one_category(learn):
    content = table(shift=["Day", "Night"] * 28 + ["day", "NIGHT", "Day.", "Ｎｉｇｈｔ"])
    matrix, notes = learn(content)
    assert_array_equal(matrix.X["shift is Night"], np.arange(60) % 2)
    assert re.search("'day' as 'Day'.*--categories", notes)
    assert learn(content, {"categories": ["shift"]})[0].X.shape[1] == 6
    assert learn(table(gene=["AA", "Aa", "aa"], grade=["A", "A+", "A-", "B"]))[0].X.shape[1] == 6


def test_na_can_be_a_region(learn):
    content = table(region=["EMEA", "EMEA", "NA", ""])
    assert "give --not-missing NA" in learn(content)[1]
    assert list(learn(content, not_missing=("NA",))[0].X) == ["region is NA", "region is missing", "x"]


def test_each_cell_of_a_merged_range_has_its_value(learn):
    matrix, _ = learn(book(["C2:C41", "C42:C61"], line=["north"] * 40 + ["south"] * 20))
    assert_array_equal(matrix.X["line is south"], np.arange(60) >= 40)


def test_a_header_of_two_rows_with_merged_cells(read):
    sheet = read(workbook(["A1:B1", "C1:C2"], a=[["Inputs", None, "y"], ["x", "z"], [1, 2, 3], [4, 5, 6]]))
    assert (sheet.names, sheet.lines.tolist()) == (["x", "z", "y"], [3, 4])


def test_a_merged_title_is_no_header(read):
    assert read(workbook(["A1:C1"], a=[["y"], ["x", "y", "z"], [1, 2, 3], [4, 5, 6]])).names == ["x", "y", "z"]


def test_formulas_without_results_are_named(learn):
    assert re.search("60 formulas in 'twice' had no stored result.*save it", learn(book(twice=["=2*A2"]))[1])
    with pytest.raises(ValueError, match="2 formulas in 'y' had no stored result"):
        learn(workbook(a=[["x", "y"], [1, "=A2"], [2, "=A3"]]))


def test_zeros_that_stand_for_formulas_not_yet_computed(learn):
    with zipfile.ZipFile(io.BytesIO(book(twice=["=2*A2"]))) as old, zipfile.ZipFile(file := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", old.read(name)))
    assert "60 formulas in 'twice' had no stored result" in learn(file.getvalue())[1]


def test_codes_in_the_target_and_among_dates(learn):
    content = frame(end=["9999-12-31", "2020-01-01", "2020-05-01"]).assign(y=[-1, *Y[1:]]).to_csv()
    assert re.search("(?s)'y': -1 stands apart.*--missing=9999-12-31", learn(content)[1])
    matrix, _ = learn(content, missing=("-1", "9999-12-31"))
    assert (matrix.y.size, matrix.X["end is missing"].sum()) == (59, 19)


def test_one_column_that_ends_in_a_missing_value(read):
    assert read(pd.DataFrame({"y": [1, 2, None]}).to_csv(index=False) + "\n").lines.size == 3


def test_the_months_of_pandas_are_dates(learn):
    months = pd.period_range("1970-01", periods=60, freq="M")
    assert learn(frame().assign(m=months).to_parquet())[0].X.m[:3].tolist() == [0, 31, 59]


@pytest.mark.parametrize("write", [table, book])
@pytest.mark.parametrize("error", ["#REF!", "#NAME?", "#DIV/0!", "#N/A"])
def test_an_error_of_a_spreadsheet_is_missing(learn, write, error):
    assert learn(write(size=[error, *SIZES[1:]]))[0].X["size is missing"].tolist() == [1] + [0] * 59


@pytest.mark.parametrize(
    "content",
    [
        table(wait=["7:35:00", "31:00:36", "-0:30:00"]),
        table(wait=["0 days 07:35:00", "1 days 07:00:36", "-1 days +23:30:00"]),
        book(wait=[datetime.time(7, 35), datetime.timedelta(hours=31.01), datetime.timedelta(hours=-0.5)]),
        frame().assign(wait=pd.to_timedelta([27300, 111636, -1800] * 20, "s")).to_parquet(),
    ],
    ids=["clock", "pandas", "workbook", "parquet"],
)
def test_a_duration_is_a_number_of_hours(learn, content):
    assert_allclose(learn(content)[0].X.wait[:3], [7 + 35 / 60, 31.01, -0.5], rtol=1e-14)


def test_a_workbook_with_dates_before_1900(learn):
    dates = [datetime.date(1850, 1, 1), datetime.date(1950, 1, 1)]
    assert learn(book(born=dates))[0].X.born[:2].tolist() == [(d - datetime.date(1970, 1, 1)).days for d in dates]


def test_a_row_of_units_is_skipped_and_new_rows_are_held_to_it(learn, read):
    matrix, notes = learn(table().replace("x,y", "x,y\nmm,kg"))
    assert_array_equal(matrix.y, Y)
    assert "skipped line 2 as a row of units ('mm', 'kg')" in notes
    with pytest.raises(ValueError, match="is in cm, but the training rows are in mm"):
        matrix.new_rows(read("x\ncm\n1.5\n", ["x"]))
    assert read("x,town\nten,Bath\n1,Ayr\n2,Ayr\n", ["x"]).lines.size == 3


def test_total_can_be_a_category(learn, read):
    content = table(kind=["Partial", "Half"] * 29 + ["Half", "Total"], remark=["", "late"])
    matrix, _ = learn(content)
    assert len(matrix.new_rows(read(content))) == matrix.y.size == 60
    for last in (f"{X.mean():.3f},{Y.mean():.3f},Mean", "40,900,Total", ",21,Total"):
        with pytest.raises(ValueError, match=r"line 62, column 'kind': .* marks a row of totals"):
            learn(f"{table(kind=['Partial', 'Half'])}{last}\n")


@pytest.mark.parametrize(("row", "line"), [(0, 2), (59, 61)])
def test_a_total_of_the_only_column_of_numbers_is_refused_at_either_end(learn, row, line):
    y = np.insert(SIZES[1:], row, SIZES[1:].sum())
    with pytest.raises(ValueError, match=f"line {line}, column 'y': .* is the sum of the other rows"):
        learn(pd.DataFrame({"kind": ["u", "v"] * 30, "y": y}).to_csv(index=False))


def test_rows_that_are_put_in_time_order_keep_their_groups(learn):
    matrix, _ = learn(table(day=range(60, 0, -1), site=list("aaabbc")), {"time": "day", "groups": "site"})
    assert (matrix.y.tolist(), matrix.groups.tolist()) == (Y[::-1].tolist(), list("cbbaaa") * 10)


def test_a_parquet_category_of_numbers_is_a_category(learn):
    matrix, _ = learn(frame().assign(ward=pd.Categorical([7, 7, 30, 4] * 15)).to_parquet())
    assert list(matrix.X) == ["ward is 30", "ward is 4", "x"]
