"""The commands that take a user's table."""

import io
import json
import os
import re
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from openpyxl import load_workbook
from sklearn.model_selection import TimeSeriesSplit

import qrcoverage as qc
from tests.cli.homes import homes
from tests.solvers.references import gaussian

X, Y = gaussian(200, 4)
TABLE = pd.DataFrame(X, columns=list("abcd")).assign(y=Y)
INTERVALS = "intervals train.csv --target Y --new new.csv"


@pytest.fixture(autouse=True)
def files(run):
    TABLE.assign(family=np.arange(200) // 4).to_csv("train.csv")
    TABLE[:5].iloc[:, 3::-1].assign(code="007", family=0).to_csv("new.csv", index=False)


def test_diagnose_is_the_python_result(run):
    status, out, err = run("diagnose train.csv --target y --drop family --tau 90% --json --plot a.png")
    record, expected = json.loads(out), qc.diagnose(X, Y, 0.9)
    assert status == 0
    assert {name: record[name] for name in asdict(expected)} == json.loads(json.dumps(asdict(expected)))
    assert record["coverage_interval"] == list(expected.coverage_interval())
    theory = qc.predict_sample([row["n"] for row in record["more_rows"]], 4, 0.9).coverage
    assert_allclose([row["coverage"] for row in record["more_rows"]], theory, atol=0.003)
    assert all(words in err for words in ("read 200 rows", "'family': as asked", "the row index", "4 features"))
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_diagnose_with_groups_judges_a_new_group(run):
    TABLE.assign(site_id=np.arange(200) // 4).to_csv("t.csv")
    assert "give --groups site_id" in run("diagnose t.csv --target y")[2]
    _, out, err = run("diagnose t.csv --target y --groups site_id --json --plot a.png")
    expected = qc.diagnose(X, Y, 0.9, groups=np.arange(200) // 4)
    assert (json.loads(out)["loo_coverage"], json.loads(out)["advice"]) == (expected.loo_coverage, expected.advice)
    assert "--groups" not in err


def test_a_lower_bound_is_described_by_what_it_holds(run):
    out = " ".join(run("diagnose train.csv --target y --features a,b --features c,d --tau 0.05")[1].split())
    assert f"holds for about {1 - qc.fit(X, Y, 0.05).loo_coverage:.1%}" in out
    assert "--side lower --confidence 0.95` writes the corrected bound" in out


def test_with_more_rows_a_lower_bound_is_still_described_by_what_it_holds(run):
    out = " ".join(run("diagnose train.csv --target y --drop family --tau 0.1")[1].split())
    held = float(re.search(r"predicted to hold for about (\S+)% with 400,", out)[1]) / 100
    assert held == pytest.approx(0.9 - 5 * 0.4 / 400, abs=0.003)  # each of five columns costs about (τ − ½)/n


def test_rows_in_groups_get_no_forecast_from_a_theory_of_independent_rows(run):
    assert json.loads(run("diagnose train.csv --target y --groups family --json")[1])["more_rows"] == []


def test_more_features_than_rows_still_get_advice(run):
    pd.DataFrame(np.column_stack(gaussian(20, 30))).to_csv("wide.csv")
    status, out, _ = run("diagnose wide.csv --target 30 --json --plot a.png")
    record = json.loads(out)
    assert (status, record["d"], record["loo_coverage"], record["more_rows"][0]["n"]) == (0, 30, None, 62)
    assert {field.name for field in fields(qc.Diagnosis)} <= set(record)
    assert "ResidualQuantileRegressor" in run("diagnose wide.csv --target 30")[1]


def test_copies_do_not_count_as_rows_of_a_table_that_is_too_wide(run):
    pd.DataFrame(np.tile(np.column_stack(gaussian(20, 30)), (2, 1))).to_csv("wide.csv")
    record = json.loads(run("diagnose wide.csv --target 30 --json")[1])
    assert (record["n"], record["gamma"]) == (20, 31 / 20)
    assert "30 features and only 20 rows" in record["advice"]


@pytest.mark.parametrize(
    ("flags", "model", "groups"),
    [
        ("--drop family", qc.IntervalRegressor(qc.ResidualQuantileRegressor()), None),
        ("--groups family", qc.IntervalRegressor(), np.arange(200) // 4),
        ("--drop family --method Level --confidence 80% --assurance 0.9", qc.IntervalRegressor(None, 0.8, 0.9), None),
        ("--drop family --method dual --jobs 2", qc.IntervalRegressor(qc.DualThresholdRegressor()), None),
    ],
)
def test_intervals_are_the_python_result(run, flags, model, groups):
    status, out, _ = run(f"{INTERVALS} {flags}")
    written = pd.read_csv(io.StringIO(out), dtype={"code": str})
    assert (status, list(written), set(written.code)) == (0, [*"dcba", "code", "family", "lower", "upper"], {"007"})
    assert_allclose(written[["lower", "upper"]], model.fit(X, Y, groups=groups).predict_interval(X[:5]), atol=1e-9)


def test_slopes_are_the_python_result_and_a_category_is_tested_as_a_whole(run):
    kind = np.array(list("uuuvvw"))[np.arange(200) % 6]
    y = Y + (kind == "v")
    TABLE.assign(y=y, kind=kind, same=np.char.upper(kind), site_id=np.arange(200) // 4).to_csv("t.csv", index=False)
    status, out, err = run("slopes t.csv --target y --tau 0.75 --confidence 90% --drop same --json --plot a.png")
    record = json.loads(out)
    expected = qc.slope_inference(np.column_stack([X, kind == "v", kind == "w"]), y, 0.75, confidence_level=0.9)
    assert (status, record["terms"], set(record)) == (
        0,
        [*"abcd", "kind is v", "kind is w"],
        {*expected.to_dict(), "joint_tests"},
    )
    for name in ("coef", "pvalue", "low", "high"):
        assert_allclose(record[name], expected.to_dict()[name], rtol=1e-9)
    whole = expected.joint_test([4, 5])
    assert record["joint_tests"]["kind"]["pvalue"] == pytest.approx(whole.pvalue, rel=1e-9)
    assert all(words in err for words in ("difference from 'u'", "'site_id' repeats"))
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert run("slopes t.csv --target y --tau 0.75 --drop same")[1].split()[-4:-1] == [
        "kind",
        "2",
        f"{whole.statistic:.2f}",
    ]


def test_slopes_with_groups_and_weights_are_those_of_the_frame(run):
    rng = np.random.default_rng(0)
    table = TABLE.assign(kind=rng.choice(list("uuvw"), 200), site_id=np.arange(200) // 5, w=rng.integers(0, 9, 200))
    table.to_csv("t.csv", index=False)
    status, out, err = run("slopes t.csv --target y --groups site_id --weights w --json")
    X, record = table.drop(columns=["y", "site_id", "w"]), json.loads(out)
    expected = qc.slope_inference(X, table.y, 0.9, groups=table.site_id, sample_weight=table.w).to_dict()
    assert (status, record["n_groups"], record["weighted"], record["reference_levels"]) == (0, 40, True, {"kind": "u"})
    assert (record["n"], record["terms"]) == (np.count_nonzero(table.w), list(expected["terms"]))
    assert_allclose([record["pvalue"], record["low"]], [expected["pvalue"], expected["low"]], rtol=1e-8)
    assert record["joint_tests"]["kind"]["pvalue"] == pytest.approx(expected["joint_tests"]["kind"]["pvalue"])
    assert ("of weight 0" in err, "repeats" in err) == (True, False)


@pytest.mark.parametrize(("weight", "message"), [(-1, "is negative"), (None, "is missing"), ("heavy", "a weight must")])
def test_a_bad_weight_is_named_by_its_line(run, weight, message):
    TABLE.assign(w=[1, 2, weight, *[1] * 197]).to_csv("t.csv", index=False)
    status, _, err = run("slopes t.csv --target y --weights w")
    assert (status, "line 4" in err, message in err) == (2, True, True)


@pytest.mark.filterwarnings("always::qrcoverage.QRCoverageWarning")
def test_rows_that_are_correlated_in_their_order_get_the_flag_that_helps(run):
    TABLE.assign(y=Y + 5 * np.sin(np.arange(200) / 3)).to_csv("t.csv", index=False)
    assert "give --groups the clusters, or 10 to 20 blocks" in run("slopes t.csv --target y")[2]


@pytest.mark.filterwarnings("always::qrcoverage.RedundantColumnsWarning")
def test_a_category_that_copies_another_gets_no_test(run):
    TABLE.assign(kind=list("uuvw") * 50, same=list("ppqr") * 50).to_csv("t.csv", index=False)
    status, out, err = run("slopes t.csv --target y --json")
    assert (status, list(json.loads(out)["joint_tests"]), "redundant" in err) == (0, ["kind"], True)


def test_standard_input(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(Path("train.csv").read_text().encode("utf-16"))))
    assert run("intervals - --target y --new new.csv")[1] == run(INTERVALS)[1]


@pytest.mark.parametrize("ending", ["csv", "tsv", "xlsx", "parquet"])
def test_each_new_row_is_written_and_text_stays_text(run, ending):
    homes().to_excel("homes.xlsx", index=False)
    notes = ["=1+1", "@SUM(A1)", "-x", 'a "b",\r\nc']
    new = homes(4, seed=1).assign(Town=["Deal", None, "Bath", "Bath"], Chill=[-1.5, 2, None, 0], **{"=note": notes})
    new.to_csv("new.csv", sep=";", decimal=",", index=False, encoding="cp1252", lineterminator="\r\n")
    assert run(f"intervals homes.xlsx --target price --new new.csv --out out.{ending}")[0] == 0
    read_excel = partial(pd.read_excel, engine="calamine")
    readers = {"csv": pd.read_csv, "tsv": pd.read_table, "xlsx": read_excel, "parquet": pd.read_parquet}
    written, mark = readers[ending](f"out.{ending}"), "'" * ending.endswith("sv")
    assert written[f"{mark}=note"].tolist()[:3] == [mark + note for note in notes[:3]]
    assert written.iloc[3, 7] == notes[3]
    assert written.Chill.fillna("").tolist() == ["-1,5", "2,0", "", "0,0"]
    assert (written.lower < written.upper).tolist() == [True] * 4
    if ending == "xlsx":
        assert all(cell.data_type != "f" for row in load_workbook("out.xlsx").active for cell in row)


def test_a_short_new_file_follows_the_training_file(run):
    homes().to_csv("a.csv", sep=";", decimal=",", date_format="%d/%m/%Y", index=False)
    Path("b.csv").write_text("Floor.area;Town;Sold;Chill;Garden\n1.200;Bath;01/02/2024;1;true\n")
    Path("c.csv").write_text("Floor area,Town,Sold,Chill,Garden\n1200,Bath,2024-02-01,1,1\n")
    first, second = (run(f"intervals a.csv --target Price --new {new}")[1] for new in ("b.csv", "c.csv"))
    assert first.split(",")[-2:] == second.split(",")[-2:] != [""]


@pytest.mark.parametrize(
    ("flags", "side", "model"),
    [
        ("--side upper", "upper", qc.ResidualQuantileRegressor(0.9)),
        ("--side Lower --confidence 0.8 --assurance 0.9", "lower", qc.ResidualQuantileRegressor(0.2, assurance=0.9)),
        ("--side lower --method plain", "lower", qc.QuantileRegressor(0.1)),
    ],
)
def test_one_bound_holds_at_the_whole_confidence(run, flags, side, model):
    written = pd.read_csv(io.StringIO(run(f"{INTERVALS} --drop family {flags}")[1]))
    assert list(written)[-2:] == ["family", side]
    assert_allclose(written[side], model.fit(X, Y).predict(X[:5]), atol=1e-9)


def test_rows_in_time_are_sorted_and_judged_by_earlier_ones(run):
    days = pd.date_range("2020-01-01", periods=200).strftime("%d/%m/%Y")
    TABLE.assign(day=days).sample(frac=1, random_state=0).to_csv("train.csv", index=False)
    written = pd.read_csv(io.StringIO(run(f"{INTERVALS} --time day --drop day")[1]))
    model = qc.IntervalRegressor(qc.ResidualQuantileRegressor(cv=TimeSeriesSplit())).fit(X, Y)
    assert_allclose(written[["lower", "upper"]], model.predict_interval(X[:5]), atol=1e-9)


def test_the_flags_for_missing_values_reach_both_files(run):
    table = TABLE.assign(a=TABLE.a.where(TABLE.index % 9 > 0), region=["NA", "EU", "", "EU"] * 50)
    table.replace("NA", "America").to_csv("clean.csv", index=False)
    table.to_csv("coded.csv", index=False, na_rep="-999")
    clean = run("intervals clean.csv --target y --new clean.csv --method plain")[1]
    coded = run("intervals coded.csv --target y --new coded.csv --method plain --missing -999,-1 --not-missing NA")[1]
    assert pd.read_csv(io.StringIO(coded)).upper.equals(pd.read_csv(io.StringIO(clean)).upper)


@pytest.mark.parametrize("ending", ["csv", "tsv", "csv.gz", "xlsx", "parquet"])
def test_a_sweep_follows_the_ending(run, ending):
    assert run(f"sweep --gamma 0.1,0.3 --tau 0.9 --csv s.{ending}")[0] == 0
    readers = {"tsv": pd.read_table, "xlsx": partial(pd.read_excel, engine="openpyxl"), "parquet": pd.read_parquet}
    written, expected = readers.get(ending, pd.read_csv)(f"s.{ending}"), qc.predict([0.1, 0.3], 0.9).to_frame()
    assert list(written) == list(expected)
    assert_allclose(written.coverage, expected.coverage, rtol=1e-14)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{INTERVALS} --out ./new.csv", "must not be an input"),
        (f"{INTERVALS} --out link.csv", "must not be an input"),
        ("diagnose link.png --target y --plot link.png", "must not be an input"),
        (f"{INTERVALS} --out nowhere/a.csv", "a folder that exists"),
        (f"{INTERVALS} --out a.xls", "must end in"),
        (f"{INTERVALS} --method best", "--method must be one of"),
        (f"{INTERVALS} --method dual --groups family", "--groups needs --method residual"),
        (f"{INTERVALS} --method dual --time family", "--time needs --method residual"),
        (f"{INTERVALS} --side left", "--side must be one of"),
        (f"{INTERVALS} --side upper --confidence 0.4 --assurance 0.9", "needs a --confidence above 0.5"),
        (f"{INTERVALS} --first-year 45", "a year of four digits"),
        ("sweep --gamma 0.1 --tau 0.9 --csv s.json", "--csv must end in"),
        (f"{INTERVALS} --method dual --assurance 0.9", "--assurance needs"),
        (f"{INTERVALS} --confidence 0.999 --assurance 0.99", "200 rows are too few"),
        (f"{INTERVALS} --confidence 90", "for 90% write 0.9"),
        (f"{INTERVALS} --features y", "cannot be named in another option"),
        (f"{INTERVALS} --drop famly", "did you mean 'family'"),
        (f"{INTERVALS} --sheet one", "not a workbook"),
        ("intervals - --target y --new -", "only one of"),
        ("intervals new.csv --target a --new train.csv --features code", "has no column to predict"),
        ("intervals train.csv --target a --new new.csv", "lacks the features 'y'"),
        ("slopes new.csv --target a --categories b", "only if n > d + 1"),
        (
            "diagnose new.csv --target a --groups b --drop d --categories c",
            "--groups must leave more rows than features",
        ),
        ("diagnose absent.csv --target y", "absent.csv cannot be read"),
    ],
)
def test_a_mistake_gets_one_line(run, line, words):
    for link in ("link.csv", "link.png"):
        os.link("train.csv", link)
    before = Path("train.csv").read_bytes(), Path("new.csv").read_bytes()
    status, out, err = run(line)
    assert (status, out, err.count("\n"), words in err) == (2, "", 1, True), err
    assert (Path("train.csv").read_bytes(), Path("new.csv").read_bytes()) == before


@pytest.mark.parametrize("side", ["", "--side upper"])
def test_new_rows_that_break_a_relation_between_columns_are_named_by_their_lines(run, side):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(240, 3)), columns=["a", "b", "y"]).round(4)
    table.loc[:229, "b"] = (table.a + 0.001 * rng.normal(size=240)).round(4)
    table[:200].to_csv("train.csv", index=False)
    table[200:].to_csv("new.csv", index=False)
    status, _, said = run(f"intervals train.csv --target y --new new.csv {side}")
    assert status == 0
    assert said.count("far outside") == 1
    assert "warning: 10 of the 40 new rows are far outside the training rows in a combination" in said
    assert "at lines 32, 33," in said


def test_the_crime_file_as_it_is_published(run, data_folder):
    crime = data_folder / "communities.data"
    lines = crime.read_text().splitlines(keepends=True)
    Path("train.csv").write_text("".join(lines[:400]))
    Path("new.csv").write_text("".join(lines[400:]))
    written = pd.read_csv(io.StringIO(run("intervals train.csv --target 128 --new new.csv")[1]))
    assert written.V128.between(written.lower, written.upper).mean() == pytest.approx(0.9, abs=3 * (0.09 / 320) ** 0.5)
