"""`interval_sample_size`, against the limit that it rests on, exact order statistics and real fits."""

import numpy as np
import pytest
from scipy import stats

import qrcoverage as qc


@pytest.mark.parametrize(("lower", "upper", "coverage"), [(0.05, 0.95, 0.88), (0.2, 0.7, 0.35), (0.6, 0.9, 0.29)])
def test_it_is_the_first_size_at_which_the_limit_reaches_the_coverage(lower, upper, coverage):
    n = qc.interval_sample_size(25, lower, upper, coverage, noise=stats.t(4))
    before, at = qc.predict_interval(26 / np.array([n - 1, n]), lower, upper, noise=stats.t(4)).coverage
    assert before < coverage <= at


def test_without_features_it_counts_the_gaps_between_two_order_statistics():
    def held(n):
        ends = [qc.fit(np.empty((n, 0)), np.arange(n), tau).beta0 for tau in (0.1, 0.9)]
        return (ends[1] - ends[0]) / (n + 1)

    n = qc.interval_sample_size(0, 0.1, 0.9, 0.77)
    assert max(map(held, range(2, n))) < 0.77 <= held(n)


def test_sizes_broadcast_and_may_be_nan():
    sizes = qc.interval_sample_size([10, 20], 0.1, 0.9, [[0.78], [0.8]], penalty=qc.L2(0.1), on_error="nan")
    assert sizes[0, 1] == qc.interval_sample_size(20, 0.1, 0.9, 0.78, penalty=qc.L2(0.1))
    assert np.isnan(sizes[1]).all()
    assert qc.sample_size(25, 0.95, [0.94, 0.96], on_error="nan") == pytest.approx([1222, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("levels", "message"), [((0.1, 0.8, 0.7), "only tends to 0.7"), ((0.9, 0.1, 0.7), "swap"), ((0.1, 0.9, 70), "0.7")]
)
def test_bad_arguments(levels, message):
    with pytest.raises(ValueError, match=message):
        qc.interval_sample_size(5, *levels)


def test_a_size_that_leaves_few_rows_in_a_tail_is_rough():
    with pytest.warns(qc.SmallSampleWarning, match="smaller tail"):
        qc.interval_sample_size(3, 0.05, 0.95, 0.8)


@pytest.mark.parametrize(("lower", "upper", "extreme"), [(0.02, 0.7, 0.02), (0.3, 0.98, 0.98)])
def test_it_is_the_thinner_tail_that_makes_a_size_rough(lower, upper, extreme):
    with pytest.warns(qc.SmallSampleWarning, match=f"tau = {extreme} is only rough"):
        assert 5 / 0.3 < qc.interval_sample_size(3, lower, upper, 0.64) < 5 / 0.02


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [None, qc.L2(0.1), qc.L1(0.3)])
def test_fits_of_that_size_cover_that_much(penalty):
    n = qc.interval_sample_size(20, 0.1, 0.9, 0.7, penalty=penalty)
    covered = qc.simulate(n, 20, (0.1, 0.9), penalty=penalty, trials=3000, seed=0).coverage
    tolerance = 3 * stats.sem(covered) + 0.2 / n  # a whole row adds about 0.1/n, and the mean is right to order 1/n
    assert abs(covered.mean() - 0.7) < tolerance < 0.005


@pytest.mark.parametrize("coverage", [0.18, 0.18642, 0.1875])
def test_a_narrow_interval_gets_the_size_from_which_it_holds_for_good(coverage):
    n = qc.interval_sample_size(100, 0.4, 0.6, coverage)
    limit = qc.predict_interval(101 / np.r_[n - 1, np.geomspace(n, 1e5, 100)], 0.4, 0.6).coverage
    assert limit[1:].min() >= coverage
    assert limit[0] < coverage or n == 110
    covered = qc.simulate(n, 100, (0.4, 0.6), trials=20).coverage
    assert covered.mean() > coverage - 3 * stats.sem(covered) > coverage / 2
