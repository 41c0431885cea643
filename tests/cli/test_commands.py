"""The command line, as a user meets it."""

import io
import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qrcoverage as qc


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
        ("--n 300 --d 90 --tau 0.9", "75.6% on average with n = 300 rows: between 71.8% and 79.2%"),
        ("--n 300 --d 90 --tau 0.1", "75.6% on average with n = 300 rows: between 71.8% and 79.2%"),
        ("--n 10 --d 0 --tau 0.95", "should hold for 95% of new data, and it holds for 90.9%"),
        ("--gamma 0.5 --interval 80%", "holds 40.4%. Its ends cross at 20.3%"),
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
    laws = {"noise": stats.t(df=3, scale=2), "signal": qc.GaussianMixture([0.75, 0.25], [0, 0], [0, 2])}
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


def test_correct_gives_a_level_next_to_one_in_full_with_the_error_of_that_fit(run):
    out = run("correct --gamma 0.3 --tau 0.9 --l2 1e-6")[1]
    level, error = re.search(r"Fit at the level (\S+), for M_u = (\S+)\.\n", out).groups()
    p = qc.predict(0.3, float(level), penalty=qc.L2(1e-6))
    assert p.coverage == pytest.approx(0.9, abs=1e-7)
    assert error == f"{p.M_u:.4g}"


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
        ("predict --gamma 0.3 --tau 0.9 --interval 0.9", "either --tau"),
        ("predict --gamma 0.3 --interval 90", "--interval must be strictly between"),
        ("predict --gamma 0.3 --interval 0.9 --intercept 1", "--intercept goes with --tau"),
        ("plan --d 25 --tau 0.9 --coverage 0.95", "fit at a higher level"),
        ("plan --d 25 --tau 0.9 --coverage 0.8 --assurance 2", "--assurance must"),
        ("plan --d 25 --interval 0.9 --coverage 0.9", "only tends to 0.9"),
        ("plan --d 25 --interval 0.9 --coverage 0.8 --assurance 0.9", "--assurance goes with --tau"),
        ("plan --d 25 --coverage 0.8", "either --tau"),
        ("predict --gamma -1 --tau 0.9", "--gamma must be at least 0"),
        ("sweep --gamma 0.3 --tau 0.5,9", "--tau must be strictly between 0 and 1, got 9; for 9%"),
        ("predict --gamma 2 --tau 0.9", "such as --l2 0.1"),
        ("predict --gamma 0.3 --tau 0.9 --l2 1,000", "may mean 1.000 or 1000"),
        ("predict --n 1.000 --d 3 --tau 0.9", "whole number"),
        ("predict --n 10.5 --d 3 --tau 0.9", "whole number"),
        ("predict --gamma 0.3 --tau 0.9 --noise laplase", "did you mean laplace?"),
        ("predict --gamma 0.3 --tau 0.9 --signal sprase:0.1", "did you mean sparse?"),
        ("predict --gamma 0.3 --tau 0.9 --noise norm:1,loc=2", "optionally loc and scale"),
        ("predict --gamma 0.3 --tau 0.9 --noise t:-1", "--noise has invalid"),
        ("predict --gamma 0.3 --tau 0.9 --plot a.docx", "ending of --plot"),
        ("sweep --gamma 0.3 --tau 0.9 --csv - --json", "standard output"),
        ("validate --jobs 0", "--jobs must"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(run, line, words):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("--gamma 30% --tau 90%", "--gamma 0.3 --tau 0.9"),
        ("--gamma 0,3 --tau 97,5% --l2 0,125 --intercept −1,5", "--gamma 0.3 --tau 0.975 --l2 0.125 --intercept -1.5"),
        ("--n 1e4 --d 3,000 --tau 0,9", "--n 10000 --d 3000 --tau 0.9"),
        *(
            (f"--gamma 0.3 --tau 0.9 --noise {typed}", f"--gamma 0.3 --tau 0.9 --noise {plain}")
            for typed, plain in [
                ("Laplace", "laplace"),
                ("student-t:3", "t:df=3"),
                ("lognormal", "lognorm:1"),
                ("GAUSSIAN", "norm"),
                ("Exponential:LOC=-1", "expon:-1"),
            ]
        ),
    ],
)
def test_numbers_and_names_as_people_type_them(run, typed, plain):
    assert run(f"predict {typed}") == run(f"predict {plain}")
    assert run(f"predict {typed}")[0] == 0


@pytest.mark.parametrize("line", ["predict", "predict --json", "sweep", "correct"])
def test_the_parameters_of_a_noise_are_echoed_by_name(run, line):
    _, out, err = run(f"{line} --gamma 0.05 --tau 0.9 --noise normal:2")
    assert "norm(loc=2)" in out + err


def test_csv_on_standard_output(run, tmp_path):
    table = pd.read_csv(io.StringIO(run("sweep --gamma 10%:30%:3 --tau 90% --csv -")[1]))
    assert table["gamma"].tolist() == [0.1, 0.2, 0.3]
    assert not list(tmp_path.iterdir())


def test_correct_chooses_a_ridge_when_it_must(run):
    report = json.loads(run("correct --gamma 2 --tau 0.9 --json")[1])
    assert report["l2"] == pytest.approx(qc.best_correction(2, 0.9).penalty.lam, rel=1e-3)
    level = report["level"]["adjusted_level"]
    assert qc.predict(2, level, penalty=qc.L2(report["l2"])).coverage == pytest.approx(0.9)
    assert f"This takes --l2 {report['l2']:g}" in run("correct --gamma 2 --tau 0.9")[1]


def test_validate_fails_when_nothing_was_tested(run):
    assert run("validate --quick --gamma 0.3 --tau 0.9 --check adjusted_level")[0] == 1


def test_a_closed_pipe_is_no_failure():
    command = [sys.executable, "-m", "qrcoverage", "sweep", "--gamma", "0:0.9:5000", "--tau", "0.9", "--csv", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_a_fault_is_not_blamed_on_the_user(run, monkeypatch, kind):
    def faulty(*_, **__):
        raise kind("a fault")

    monkeypatch.setattr("qrcoverage.asymptotics.predict", faulty)
    with pytest.raises(kind):
        run("predict --gamma 0.3 --tau 0.9")


def test_a_sample_keeps_the_fields_of_the_limit_and_adds_its_own(run, tmp_path):
    record = json.loads(run("predict --n 300 --d 90 --tau 0.9 --json --plot law.svg")[1])
    assert record.pop("sample") == pytest.approx(qc.predict_sample(300, 90, 0.9).to_dict())
    assert record == pytest.approx(qc.predict(0.3, 0.9).to_dict())
    assert "90% of training sets" in (tmp_path / "law.svg").read_text()


def test_a_sample_can_have_a_fixed_intercept(run):
    record = json.loads(run("predict --n 100 --d 0 --tau 0.9 --intercept 1 --json")[1])
    assert (record["coverage"], record["sample"]["coverage"]) == pytest.approx([stats.norm.cdf(1)] * 2)


def test_plan(run):
    n = qc.sample_size(25, 0.95, 0.94, assurance=0.9)
    assert f"n = {n} rows" in run("plan --d 25 --tau 95% --coverage 94% --assurance 0.9")[1]
    assert json.loads(run("plan --d 25 --tau 0.95 --coverage 0.94 --json")[1])["n"] == qc.sample_size(25, 0.95, 0.94)


def test_plan_an_interval(run):
    n = qc.interval_sample_size(25, 0.05, 0.95, 0.88, penalty=qc.L2(0.1))
    assert f"n = {n} rows" in run("plan --d 25 --interval 90% --coverage 88% --l2 0.1")[1]
    record = json.loads(run("plan --d 25 --interval 0.9 --coverage 0.88 --l2 0.1 --json")[1])
    assert record["n"] == n
    assert record["upper"]["coverage"] - record["lower"]["coverage"] == pytest.approx(0.88, abs=1e-4)


def test_intervals(run, tmp_path):
    expected = qc.predict_interval(0.3, 0.05, 0.95)
    record = json.loads(run("predict --gamma 0.3 --interval 0.9 --json --plot a.svg")[1])
    assert (record["crossing"], record["upper"]["M_u"]) == pytest.approx((expected.crossing, expected.upper.M_u))
    rows = json.loads(run("sweep --gamma 0.1,0.3 --interval 0.9 --json --plot b.svg")[1])
    assert rows[1] == pytest.approx(expected.to_dict())
    assert all("ends cross" in (tmp_path / name).read_text() for name in ("a.svg", "b.svg"))


def test_correct_an_interval(run):
    report = json.loads(run("correct --gamma 0.3 --interval 0.9 --json")[1])
    assert report["level"]["length"] is None
    for found in (report["dual"], report["level"]["best_correction"], report["additive"]["best_correction"]):
        assert found["coverage"] == pytest.approx(0.9, abs=1e-4)
        assert found["length"] > found["oracle_length"] == pytest.approx(2 * stats.norm.ppf(0.95))
    out = run("correct --gamma 0.3 --interval 0.9")[1]
    assert "No levels are enough" in out
    assert f"{report['dual']['length'] / report['oracle_length']:.3g} times the oracle's" in out


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", ["--gamma 0.95 --tau 0.99", "--gamma 2 --tau 0.9", "--gamma 0.5 --tau 0.1 --l1 0.3"]
)
def test_the_star_is_in_view_and_on_the_side_that_the_text_says(run, monkeypatch, options):
    figures = []
    monkeypatch.setattr("qrcoverage.cli._output.save", lambda figure, _: figures.append(figure))
    report = json.loads(run(f"correct {options} --noise t:5 --json --plot a.png")[1])
    (ax,) = figures[0].axes
    ax.figure.draw_without_rendering()
    additive, level, star = ax.lines
    for edge, value in (
        (additive, report["additive"]["adjusted_intercept"]),
        (level, report["level"]["adjusted_level"]),
    ):
        assert (report["gamma"] < np.interp(report["tau"], *edge.get_data()[::-1])) == (value is not None)
    assert star.get_xdata()[0] < ax.get_xlim()[1]
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())
    assert ("l1 = 0.3" in ax.get_title(), "t(df=5" in ax.get_title()) == ("--l1" in options, True)


def test_an_error_leaves_quoted_names_as_they_are(run, tmp_path):
    assert "'best_correction'" in run("validate --check theorem9")[2]
    (tmp_path / "a.csv").write_text("n_samples,L2(x),y\n1,2,3\n4,5,7\n")
    message = run("diagnose a.csv --target z --tau 0.9")[2]
    assert ("'n_samples'" in message, "'L2(x)'" in message) == (True, True)
