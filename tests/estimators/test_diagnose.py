"""Theory beside the data, and the advice that follows."""

import pickle

import numpy as np
import pytest
from scipy import stats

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


@pytest.mark.parametrize("tau", [0.1, 0.9])
def test_a_bias_is_judged_against_the_smaller_tail(tau):
    """Each column costs about 0.4/n, so these biases are 0.004 and 0.02, on either side of a tenth of the tail."""
    assert qc.diagnose(*gaussian(1000, 9), tau).correction is None
    assert qc.diagnose(*gaussian(1000, 49), tau).correction == "ResidualQuantileRegressor"


def test_a_measured_bias_within_two_standard_errors_calls_for_no_correction():
    """The median has no bias. Of 10 rows, 3 to 7 are within two standard errors of a half, but only 5 within 0.05."""
    reports = [qc.diagnose(*gaussian(10, 3, seed), 0.5) for seed in range(10)]
    assert all(3 <= round(10 * report.loo_coverage) <= 7 for report in reports)  # only 4 rows are on the fit
    assert any(abs(report.loo_coverage - 0.5) > 0.05 for report in reports)
    assert [report.correction for report in reports] == [None] * 10


def test_a_fit_that_covers_every_row_has_the_standard_error_of_half_a_miss():
    X, y = gaussian(100, 2)
    report = qc.diagnose(X, np.minimum(y, 0), 0.9)
    assert (report.loo_coverage, report.standard_error) == (1, pytest.approx(np.sqrt(0.995 * 0.005 / 100)))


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


def families(count, size, d):
    """Return rows that come in groups of near copies, and the group of each."""
    rng, groups = np.random.default_rng(1), np.arange(count * size) // size
    X, y = gaussian(count, d)
    return X[groups] + 1e-3 * rng.normal(size=(groups.size, d)), y[groups] + 1e-3 * rng.normal(size=groups.size), groups


def test_with_groups_the_interval_is_that_of_jeffreys_for_the_effective_rows():
    X, y, groups = families(60, 5, 3)
    report = qc.diagnose(X, y, 0.9, groups=groups)
    covered = 60 * report.loo_coverage
    # The effective rows are within one of the 60 groups, which moves an end by less than a hundredth of 0.1.
    assert report.coverage_interval() == pytest.approx(
        stats.beta(covered + 0.5, 60 - covered + 0.5).interval(0.95), abs=1e-3
    )


def test_too_few_groups_for_the_level_are_no_negligible_bias():
    X, y, groups = families(12, 100, 1)
    report = qc.diagnose(X, y, 0.95, groups=groups)
    assert abs(report.predicted_coverage - 0.95) < 0.005
    assert abs(report.loo_coverage - 0.95) < 2 * report.standard_error
    assert "With 12 effective rows, though, no correction can reach" in report.advice


def test_a_coverage_far_below_the_theory_is_said_to_disagree_with_it():
    """The theory sees 31 columns for 600 rows, and predicts 0.88. Only 60 are independent, which gives 0.65."""
    X, y, groups = families(60, 10, 30)
    assert "Theory and data disagree" in qc.diagnose(X, y, 0.9, groups=groups).advice
    assert "disagree" not in qc.diagnose(*gaussian(600, 30), 0.9).advice


def test_a_category_seen_once_is_really_left_out():
    rng = np.random.default_rng(0)
    X = np.eye(200)[:, 160:]
    y = X @ rng.normal(0, 100, 40) + rng.normal(size=200)
    report = qc.diagnose(X, y, 0.9)
    alone = np.mean(y[160:] <= np.quantile(y[:160], 0.9))
    assert report.coverage_by_leverage == pytest.approx([0.9, alone], abs=0.01)
    assert report.loo_coverage == pytest.approx(0.8 * 0.9 + 0.2 * alone, abs=1 / 200)
    assert (report.leverage_group_sizes, report.loo_ambiguous) == ((160, 40), 0)
    assert report.leverage_group_errors[1] == pytest.approx(np.sqrt(alone * (1 - alone) / 40))
    assert "160, 40" in repr(report)
