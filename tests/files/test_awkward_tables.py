"""Tables that a careless reader misreads without a word. Those in `tables/` are made up."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qrcoverage._files._model_matrix import ColumnRoles, model_matrix
from qrcoverage._files._read import read_table
from qrcoverage.cli import main

TABLES = Path(__file__).with_name("tables")


@pytest.fixture
def intervals(capsys):
    def run(name, *options, status=0):
        path = str(TABLES / name)
        assert main(["intervals", path, "--new", path, *(options or ("--target", "y"))]) == status
        out, notes = capsys.readouterr()
        return pd.read_csv(io.StringIO(out), dtype=str) if out else None, notes

    return run


def learn(name):
    return model_matrix(read_table(TABLES / name, ["y"]), ColumnRoles("y"))


def from_frame(read, frame):
    return model_matrix(read(frame.to_csv(index=False)), ColumnRoles("y"))


def test_the_first_of_several_summary_rows_is_named(intervals):
    assert "line 62" in intervals("summary_rows.csv", status=2)[1]


@pytest.mark.parametrize("statistics", [["mean"], ["std", "mean"], ["min", "max"], ["count", "median", "var"]])
@pytest.mark.parametrize("at_top", [False, True])
def test_summary_rows_are_known_by_their_numbers(read, statistics, at_top):
    cases = pd.DataFrame(np.random.default_rng(0).normal(20, 3, (40, 3)).round(2), columns=["a", "b", "y"])
    parts = [cases, cases.agg(statistics).round(2)]
    with pytest.raises(ValueError, match=f"line {2 if at_top else 42}, .* of the other rows"):
        from_frame(read, pd.concat(parts[::-1] if at_top else parts))


@pytest.mark.parametrize("decimals", [0, 1, 3])
def test_ordinary_rows_are_not_taken_for_summaries(read, decimals):
    rng = np.random.default_rng(0)
    for n, d in rng.integers([8, 1], [60, 5], (25, 2)):
        frame = pd.DataFrame(rng.lognormal(size=(n, d + 1)).round(decimals), columns=[*"abcd"[:d], "y"])
        assert from_frame(read, frame.sort_values("y")).y.size == n


def test_any_value_that_repeats_far_outside_gets_a_note(intervals, read):
    assert "give --missing=-200" in intervals("code_200.csv")[1]
    y = np.r_[np.random.default_rng(0).normal(size=30).round(2), [-70.5, -80, 5555] * 2]
    notes = from_frame(read, pd.DataFrame({"x": np.arange(36) % 7, "flag": np.arange(36) % 2, "y": y})).sheet.notes
    assert [note.split("=")[-1] for note in notes if "--missing" in note] == ["-80", "-70.5", "5555"]


def test_a_word_that_starts_like_a_month_is_a_label():
    assert len(learn("cohorts.csv").factors["cohort"].dummies) == 3


@pytest.mark.parametrize("form", ["%Y%m%d", "%Y%m", "%Y%m%d%H%M%S", "%B %Y", "%d %b %Y"])
def test_dates_without_separators_become_days(read, intervals, form):
    dates = pd.date_range("2020-07-01", periods=14, freq="MS")
    matrix = from_frame(read, pd.DataFrame({"when": dates.strftime(form), "y": np.sin(np.arange(14)).round(2)}))
    assert np.diff(matrix.X["when"]).tolist() == np.diff(dates).astype("timedelta64[D]").astype(int).tolist()
    assert "as dates" in intervals("compact_dates.csv")[1]


@pytest.mark.parametrize(
    "labels", [[0, 1], [0.5, 1.5], pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]), pd.date_range("2020", periods=2)]
)
def test_pandas_reads_the_output_whatever_the_labels_were(intervals, tmp_path, labels):
    frame = pd.read_parquet(TABLES / "numbered_columns.parquet")
    frame.set_axis(labels, axis=1).to_parquet(path := tmp_path / "in.parquet")
    intervals(path, "--target", read_table(path).names[1], "--out", str(tmp_path / "out.parquet"))
    written = pd.read_parquet(tmp_path / "out.parquet")
    assert (written.iloc[:, :2].to_numpy() == frame.to_numpy()).all()
    assert list(written.columns[2:]) == ["lower", "upper"]


def test_distant_dates_keep_their_value(intervals):
    assert intervals("int96.parquet")[0]["until"][0].startswith("9999-12-31")
    assert intervals("mac_dates.xlsx")[0]["built"][0] == "1903-06-01"


def test_an_array_formula_without_results_is_missing_throughout(intervals):
    written, notes = intervals("array_formula.xlsx")
    assert written["square"].isna().all()
    assert "60 formulas in 'square' had no stored result" in notes


def test_long_durations_become_hours():
    assert learn("long_durations.ods").X["worked"][0] == pytest.approx(31 + 22 / 60)


def test_an_error_in_an_xls_file_comes_out_empty_as_the_manual_says(intervals):
    assert intervals("errors.xls")[0]["check"].isna().all()
    assert "in an xls file comes out empty" in (Path(__file__).parents[2] / "docs/tables.md").read_text("utf-8")
