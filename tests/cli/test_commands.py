"""The command line, as a user meets it."""

import json
import shlex
from dataclasses import replace

import pandas as pd
import pytest
from scipy import stats

import qrcoverage as qc
from qrcoverage.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QRCOVERAGE_CACHE", str(tmp_path / "cache"))
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            "--gamma 0.3 --tau 0.9",
            "undercovers: this upper bound should hold for 90% of new data, and it holds for 75.7%",
        ),
        ("--n 300 --d 90 --tau 0.9", "0.757424"),
        ("--gamma 0.3 --tau 0.1", "undercovers: this lower bound should hold for 90%"),
        ("--gamma 0.3 --tau 0.1 --l2 1 --intercept -3", "overcovers"),
        ("--gamma 0.3 --tau 0.5", "no bias"),
        ("--gamma 0.0001 --tau 0.9", "89.996%"),
    ],
)
def test_predict_explains_itself(run, options, words):
    status, out, err = run(f"predict {options}")
    assert (status, words in out, err) == (0, True, "")


def test_predict_json_is_the_python_result(run, tmp_path):
    _, out, _ = run(
        "predict --gamma 0.3 --tau 0.9 --l1 0.2 --l2 0.1 --noise t:3,scale=2 --signal sparse:0.25 --json --plot a.png"
    )
    laws = {"noise": stats.t(3, scale=2), "signal": qc.GaussianMixture([0.75, 0.25], [0, 0], [0, 2])}
    assert json.loads(out) == qc.predict(0.3, 0.9, penalty=qc.ElasticNet(0.2, 0.1), **laws).to_dict()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(run("predict --gamma 0.3 --tau 0.9 --noise cauchy --json")[1])["value"] is None


def test_sweep(run, tmp_path):
    assert run("sweep --gamma 0.01:0.6:60 --tau 0.8,0.9 --csv a.csv --plot a.svg")[0] == 0
    table = pd.read_csv(tmp_path / "a.csv")
    assert len(table) == 120
    assert table.query("gamma == 0.3 and tau == 0.9")["coverage"].item() == pytest.approx(0.7574244233)
    assert "<svg" in (tmp_path / "a.svg").read_text()
    assert [row["converged"] for row in json.loads(run("sweep --gamma 0.5,2 --tau 0.9 --keep-going --json")[1])] == [
        True,
        False,
    ]


def test_correct(run, tmp_path):
    _, out, _ = run("correct --gamma 0.15 --tau 0.9 --plot a.png")
    assert "No level is enough" in out
    assert f"Fix the intercept at {qc.adjusted_intercept(0.15, 0.9):.6g}" in out
    assert (tmp_path / "a.png").exists()
    report = json.loads(run("correct --gamma 2 --tau 0.1 --l2 0.5 --json")[1])
    assert qc.predict(2, report["level"]["adjusted_level"], penalty=qc.L2(0.5)).coverage == pytest.approx(0.1)
    assert report["dual"]["threshold_coverage"] == pytest.approx(0.1)


def test_validate_writes_its_report(run, tmp_path):
    status, out, _ = run("validate --quick --jobs 1 --gamma 0.02 --tau 0.8 --check thm:main_asym_consistency --out o")
    assert (status, "1 passed" in out) == (0, True)
    assert json.loads((tmp_path / "o" / "report.json").read_text())["passed"]
    assert len(list((tmp_path / "o").glob("*.png"))) == 1


def test_validate_exits_with_1_on_a_failed_check(run, monkeypatch):
    small = qc.Scenario(0.3, 0.9, checks=["prop:norm_conv"], sizes=[50, 100])
    wrong = replace(small, theory=lambda gamma, tau, **laws: qc.predict(2 * gamma, tau, **laws))
    monkeypatch.setattr("qrcoverage.validation.default_suite", lambda: [wrong])
    status, out, _ = run("validate --quick --jobs 1")
    assert (status, "FAIL" in out) == (1, True)


def test_reproduce(run, tmp_path):
    assert run("reproduce 1 --quick --jobs 1 --out o")[0] == 0
    assert pd.read_csv(tmp_path / "o" / "figure1.csv")["x"].tolist() == [1, 15, 30, 60, 90]
    assert (tmp_path / "o" / "figure1.png").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("predict --gamma 0.3 --tau 90", "write 0.9"),
        ("predict --gamma 0.3", "--tau"),
        ("predict --gamma abc --tau 0.9", "--gamma"),
        ("predict --gamma nan --tau 0.9", "finite"),
        ("predict --gamma 1.5 --tau 0.9", "penalty"),
        ("predict --gamma 0.3 --n 5 --tau 0.9", "either"),
        ("predict --n 0 --d 1 --tau 0.9", "--n"),
        ("predict --gamma 0.3 --tau 0.9 --l1 -1", "at least 0"),
        ("predict --gamma 0.3 --tau 0.9 --noise t", "df"),
        ("predict --gamma 0.3 --tau 0.9 --noise poisson:3", "continuous"),
        ("predict --gamma 0.3 --tau 0.9 --noise describe", "scipy.stats"),
        ("predict --gamma 0.3 --tau 0.9 --plot nowhere/a.png", "nowhere"),
        ("sweep --gamma 0:1 --tau 0.9", "START:STOP:COUNT"),
        ("sweep --gamma 0:0.5:99999999999 --tau 0.9", "COUNT"),
        ("validate --l1 1", "--gamma"),
        ("reproduce 8", "from 1 to 7"),
        ("reproduce 7", "communities.data"),
        ("forecast", "forecast"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(run, line, words):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err
