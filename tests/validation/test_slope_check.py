"""The check of the p-values of slopes passes on the test as it is, and fails on the textbook one."""

import pytest
from scipy import stats

import qrcoverage as qc
from qrcoverage.inference._design import Student

SCENARIO = qc.Scenario(0.5, 0.8, noise=stats.expon(), checks=["slope_pvalues"], sizes=[40, 120], trials=200)


def test_the_pvalues_are_uniform():
    (result,) = qc.validate(SCENARIO).results
    assert (result.verdict, result.within_theorem) == ("pass", False)
    assert max(finding.tolerance for finding in result.findings[:3]) < 0.14


def test_the_classical_variance_of_the_rank_scores_is_rejected(monkeypatch):
    def classical(self, score, eta):
        """Divide by τ·(1 − τ), which is the variance of a dual only when d/n is small."""
        statistic = score @ score / score.size / (0.95 * 0.05)
        return statistic, stats.f.sf(statistic, score.size, self.df)

    monkeypatch.setattr(Student, "test", classical)
    assert qc.validate(qc.Scenario(0.5, 0.95, checks=["slope_pvalues"], sizes=[40, 120], trials=60)).passed is False


@pytest.mark.parametrize(("gamma", "penalty", "note"), [(0.3, qc.L2(1), "penalty"), (0.95, None, "n > d + 1")])
def test_it_is_skipped_where_there_is_no_test(gamma, penalty, note):
    (result,) = qc.validate(qc.Scenario(gamma, 0.9, penalty=penalty, checks=["slope_pvalues"], sizes=[20, 40])).results
    assert result.verdict == "skipped"
    assert note in result.note
