"""The paper's experiments, against the theory and against values model-read from the authors' plots."""

import numpy as np
import pytest

import qrcoverage as qc
from tests.made_up_data import communities_text, news_text

READING_ERROR = 0.005


def assert_medians_match(panel, published):
    """Both medians carry the Monte Carlo error of 100 trials, which is 1.25 times that of a mean."""
    rows = panel.summary
    error = 1.25 * rows["ci95"] / 1.96 * np.sqrt(1 + rows["trials"] / 100)
    assert (np.abs(rows["median"] - published) <= 4 * error + READING_ERROR).all()
    assert (4 * error < 0.04).all()


def test_figure_1_and_its_checkpoints(tmp_path):
    experiment = qc.reproduce(1, checkpoints=tmp_path)
    assert_medians_match(experiment.panels[0], [0.105, 0.118, 0.140, 0.191, 0.243])
    table = experiment.to_frame()
    assert (np.abs(table["mean"] - table["theory"]) <= 2 * table["ci95"]).all()
    # A 5% point of 100 trials has 2.1 times the error of their mean.
    for point in ("p05", "p95"):
        assert (np.abs(table[point] - table[f"theory_{point}"]) <= 4 * 2.1 * table["ci95"] / 1.96).all()
    assert qc.reproduce(1, checkpoints=tmp_path).trials.equals(experiment.trials)


@pytest.mark.slow
def test_figures_2_and_4():
    assert_medians_match(qc.reproduce(2).panels[1], [0.098, 0.104, 0.098, 0.128, 0.169, 0.207])
    assert_medians_match(qc.reproduce(4).panels[1], [0.100, 0.095, 0.102, 0.141, 0.174])


@pytest.mark.slow
def test_figure_3_orders_the_methods():
    means = qc.reproduce(3, quick=True).to_frame().query("x >= 30").groupby("method")["mean"].mean()
    assert means.idxmin() == "level and ridge"


@pytest.mark.slow
def test_figure_5_follows_the_theory_at_low_thresholds():
    table = qc.reproduce(5, quick=True).to_frame().query("x < 0.3")
    assert (np.abs(table["mean"] - table["theory"]) <= 2 * table["ci95"]).all()


@pytest.mark.slow
def test_figure_6_corrections_cover():
    misses = qc.reproduce(6, quick=True, n_jobs=2).trials.query("method != 'plain'").groupby("method")["miscoverage"]
    assert (np.abs(misses.mean() - 0.1) <= 4 * misses.sem() + 1 / 200).all()
    assert (4 * misses.sem() < 0.025).all()


@pytest.mark.slow
def test_figure_7_labels_partial_data(tmp_path):
    (tmp_path / "communities.data").write_text(communities_text(500))
    (tmp_path / "OnlineNewsPopularity_part.csv").write_text(news_text(300))
    experiment = qc.reproduce(7, quick=True, data=tmp_path, n_jobs=2)
    assert experiment.trials["method"].nunique() == len(experiment.panels) == 6
    assert experiment.to_frame()["title"].str.contains("not a random sample").all()
    plain = experiment.to_frame().query("method == 'plain' and y_label == 'miscoverage'")
    assert (plain["mean"] - plain["theory"]).mean() == pytest.approx(0, abs=2 * np.hypot.reduce(plain["ci95"]) / 6)
