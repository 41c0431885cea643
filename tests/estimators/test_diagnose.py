"""Theory beside the data, and the advice that follows."""

import pickle

import numpy as np
import pytest

import qrcoverage as qc
from tests.estimators.monte_carlo import assert_covers, linear_sample
from tests.solvers.references import gaussian


@pytest.mark.parametrize(
    ("n", "d", "tau", "correction", "words"),
    [
        (5000, 3, 0.9, None, "negligible"),
        (400, 80, 0.5, None, "negligible"),
        (400, 20, 0.9, "ResidualQuantileRegressor", "penalties=[None] may do"),
        (400, 120, 0.1, "ResidualQuantileRegressor", "Keep its ridge penalties"),
        (50, 5, 0.999, "ResidualQuantileRegressor", "no correction can reach"),
        (20, 19, 0.9, "ResidualQuantileRegressor", "20 rows undecided"),
    ],
)
def test_advice(n, d, tau, correction, words):
    report = pickle.loads(pickle.dumps(qc.diagnose(*gaussian(n, d), tau)))
    assert report.correction == correction
    assert words in report.advice
    assert words in " ".join(repr(report).split())


def test_theory_and_data_agree_within_the_standard_error():
    reports = [qc.diagnose(*gaussian(400, 80, seed), 0.95) for seed in range(30)]
    measured = np.array([report.loo_coverage for report in reports])
    assert reports[0].predicted_coverage == pytest.approx(0.827, abs=5e-4)
    assert abs(measured.mean() - 0.827) < 3.5 * reports[0].standard_error / np.sqrt(30) < 0.015
    assert measured.std() < reports[0].standard_error


def test_redundant_columns_are_not_counted():
    X, y = gaussian(100, 5)
    with pytest.warns(qc.RedundantColumnsWarning):
        assert qc.diagnose(np.hstack([X, X]), y, 0.9).gamma == 0.06


@pytest.mark.slow
def test_communities_and_crime(data_folder):
    X, y = (part.to_numpy(float) for part in qc.validation.load_communities(data_folder))
    measured, held_out = [], []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        rows, Z = rng.permutation(len(y)), X[:, rng.permutation(99)[:80]]
        train, test = rows[:400], rows[400:]
        measured.append(qc.diagnose(Z[train], y[train], 0.95).loo_coverage)
        held_out.append(qc.empirical_coverage(y[test], qc.fit(Z[train], y[train], 0.95).predict(Z[test])))
    assert np.mean(held_out) == pytest.approx(0.83, abs=0.015)
    differences = np.subtract(measured, held_out)
    assert abs(differences.mean()) < 3.5 * differences.std() / np.sqrt(40) < 0.015


def test_more_features_than_rows_points_to_the_estimator_that_works():
    with pytest.raises(qc.NoSolutionError, match="LevelAdjustedRegressor"):
        qc.diagnose(*gaussian(20, 30), 0.9)


def test_coverage_falls_with_leverage_on_the_crime_data(data_folder):
    """Held-out rows give 0.847 and 0.729 for the outer fifths. One sample's figures vary by about 0.015."""
    X, y = (part.to_numpy(float) for part in qc.load_communities(data_folder))
    samples = [np.random.default_rng(seed).permutation(len(y))[:400] for seed in range(8)]
    reports = [qc.diagnose(X[rows], y[rows], 0.95) for rows in samples]
    assert np.mean([r.coverage_by_leverage for r in reports], axis=0)[[0, -1]] == pytest.approx(
        [0.847, 0.729], abs=0.02
    )
    assert f"{reports[0].coverage_by_leverage[-1]:.2f}" in repr(reports[0])


def test_a_table_too_wide_for_the_theory_gets_its_counts_by_leverage():
    X, y = gaussian(100, 60)
    order = np.argsort(np.diag((design := np.column_stack([np.ones(100), X])) @ np.linalg.pinv(design)))
    counts = qc.fit(X, y, 0.9).loo_covered[order].reshape(5, 20).mean(axis=1)
    assert qc.diagnose(X, y, 0.9).to_frame()["coverage_by_leverage"].item() == pytest.approx(counts)


def test_with_groups_the_coverage_is_that_of_a_new_group():
    def error(rng):
        X, y, X_new, y_new = linear_sample(rng, 60, 10)
        groups = np.arange(300) // 5
        X, y = X[groups] + 0.02 * rng.normal(size=(300, 10)), y[groups] + 0.02 * rng.normal(size=300)
        report = qc.diagnose(X, y, 0.9, groups=groups)
        assert report.effective_rows == pytest.approx(60, abs=1)
        return report.loo_coverage - qc.empirical_coverage(y_new, qc.fit(X, y, 0.9).predict(X_new))

    assert_covers(error, 0, 70, ceiling=0.025)
