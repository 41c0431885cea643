"""Inputs on which other libraries fail, or return a wrong answer in silence."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import qrcoverage as qc
from tests.solvers.references import assert_optimal, degenerate, gaussian, highs, objective


def optimal_loss(X, y, tau):
    return objective(X, y, tau, *highs(X, y, tau)[:2])


@pytest.mark.parametrize("factor", [1e-150, 1e-8, 1e8, 1e150])
def test_scale_of_y(factor):
    X, y = gaussian(120, 8)
    plain, scaled = qc.fit(X, y, 0.9), qc.fit(X, factor * y, 0.9)
    assert_allclose(scaled.beta / factor, plain.beta, rtol=1e-11)
    assert scaled.objective / factor == pytest.approx(plain.objective, rel=1e-12)
    assert_allclose(scaled.eta, plain.eta, atol=1e-11)


@pytest.mark.parametrize("factor", [1e-200, 1e-8, 1e8, 1e200])
def test_scale_of_a_column(factor):
    X, y = gaussian(120, 8)
    units = np.r_[1, factor, np.ones(6)]
    plain, scaled = qc.fit(X, y, 0.9), qc.fit(X * units, y, 0.9)
    assert_allclose(scaled.beta * units, plain.beta, rtol=1e-11)
    assert_allclose(scaled.eta, plain.eta, atol=1e-11)


def test_shift_of_y_and_of_the_columns():
    X, y = gaussian(120, 8)
    plain, shifted = qc.fit(X, y, 0.9), qc.fit(X + 1e6, y + 1e6, 0.9)
    # The shifted data are rounded to about 1e-10.
    assert_allclose(shifted.predict(X + 1e6) - 1e6, plain.predict(X), atol=1e-8)
    assert_array_equal(shifted.loo_covered, plain.loo_covered)


def test_full_set_of_weekday_dummies():
    X, y = gaussian(140, 2)
    days = pd.get_dummies(pd.Series(["mon", "tue", "wed", "thu", "fri", "sat", "sun"] * 20))
    table = pd.concat([pd.DataFrame(X, columns=["a", "b"]), days], axis=1)
    with pytest.warns(qc.RedundantColumnsWarning, match="redundant columns: 'wed'\\.") as caught:
        fit = qc.fit(table, y, 0.9)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert fit.objective == pytest.approx(optimal_loss(table.to_numpy(float), y, 0.9), rel=1e-12)
    assert np.isfinite(fit.predict(table)).all()


def test_duplicated_constant_and_zero_columns():
    X, y = gaussian(80, 3)
    noisy_constant = np.where(X[:, 0] > 0, 0.1 + 0.2, 0.3)
    padded = np.column_stack([X, X[:, 1], np.full(80, 0.1), np.zeros(80), 1e8 * X[:, 0] - X[:, 2], noisy_constant])
    with pytest.warns(qc.RedundantColumnsWarning, match="columns: 3, 4, 5, 6, 7\\.") as caught:
        fit = qc.fit(padded, y, 0.3)
    assert len(caught) == 1
    assert fit.redundant_columns == (3, 4, 5, 6, 7)
    assert_allclose(fit.predict(padded), qc.fit(X, y, 0.3).predict(X), atol=1e-12)


def test_a_column_of_ones_is_needed_when_the_intercept_is_fixed():
    X, y = gaussian(80, 3)
    fit, plain = qc.fit(np.column_stack([np.ones(80), X]), y, 0.3, intercept=0.0), qc.fit(X, y, 0.3)
    assert_allclose(fit.beta, [plain.beta0, *plain.beta], atol=1e-12)


def test_raw_powers_of_time():
    t = np.linspace(1, 12_000, 400)
    y = np.sin(t / 2000) + gaussian(400, 1)[1]
    raw, scaled = (np.column_stack([s, s**2, s**3]) for s in (t, t / 12_000))
    assert_allclose(qc.fit(raw, y, 0.9).predict(raw), qc.fit(scaled, y, 0.9).predict(scaled), atol=1e-11)


def test_nearly_collinear_columns_are_kept():
    X, y = gaussian(100, 3)
    close = np.column_stack([X[:, 0], X[:, 0] + 1e-7 * X[:, 1], X[:, 2]])
    assert qc.fit(close, y, 0.9).objective == pytest.approx(optimal_loss(X, y, 0.9), rel=1e-7)


@pytest.mark.parametrize("penalty", [None, qc.L1(0.1), qc.L2(0.1)], ids=str)
@pytest.mark.parametrize("value", [0.0, 0.3, -1e9])
def test_constant_y(value, penalty):
    fit = qc.fit(gaussian(50, 5)[0], np.full(50, value), 0.9, penalty=penalty)
    assert (fit.beta0, fit.objective, fit.loo_coverage) == (value, 0, 1)
    assert not fit.beta.any()


def test_y_exactly_on_a_line():
    X = gaussian(60, 3)[0]
    fit = qc.fit(X, 1 + X @ [2, -3, 0.5], 0.9)
    assert_allclose([fit.beta0, *fit.beta], [1, 2, -3, 0.5], atol=1e-13)
    assert (fit.loo_coverage, fit.loo_ambiguous) == (1, 60)


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.9])
def test_three_values_and_repeated_rows_give_one_answer_in_any_order(tau):
    X, y = degenerate(300, 5)
    fit, order = qc.fit(X, y, tau), np.random.default_rng(0).permutation(300)
    assert fit.objective == pytest.approx(optimal_loss(X, y, tau), rel=1e-12)
    assert_array_equal(qc.fit(X, y, tau).eta, fit.eta)
    assert_allclose(qc.fit(X[order], y[order], tau).predict(X), fit.predict(X), atol=1e-12)


@pytest.mark.parametrize(("tau", "expected"), [(0.5, 2), (0.75, 3), (0.25, 2), (0.6, 3)])
def test_quantiles_of_four_numbers(tau, expected):
    fit = qc.fit(np.empty((4, 0)), [3, 1, 4, 2], tau)
    assert fit.beta0 == expected
    assert fit.predict(np.empty((2, 0))).tolist() == [expected] * 2


def test_one_row():
    assert qc.fit(np.empty((1, 0)), [7], 0.9).beta0 == 7
    assert qc.fit([[1, 2]], [7], 0.9, penalty=qc.L2(1)).predict([[5, 5]]) == 7


@pytest.mark.parametrize("penalty", [None, qc.L1(0.2), qc.L2(0.2)], ids=str)
@pytest.mark.parametrize("make", [gaussian, degenerate])
def test_integer_weights_repeat_or_drop_rows(make, penalty):
    X, y = make(90, 4)
    counts = np.random.default_rng(2).integers(4, size=90)
    weighted = qc.fit(X, y, 0.75, penalty=penalty, sample_weight=counts)
    repeated = qc.fit(X.repeat(counts, axis=0), y.repeat(counts), 0.75, penalty=penalty)
    assert weighted.objective == pytest.approx(repeated.objective, rel=1e-12)
    assert_allclose(weighted.predict(X), repeated.predict(X), atol=1e-11)
    assert_optimal(weighted, X, y, weights=counts)


@pytest.mark.parametrize("tau", [1e-4, 1 - 1e-4])
@pytest.mark.parametrize("penalty", [None, qc.L1(1e-4), qc.L2(1e-4)], ids=str)
def test_extreme_levels(tau, penalty):
    X, y = gaussian(50, 5)
    assert_optimal(qc.fit(X, y, tau, penalty=penalty), X, y, tolerance=1e-13)


def test_cauchy_noise():
    X, y = gaussian(500, 30)
    y += np.random.default_rng(1).standard_cauchy(500)
    assert qc.fit(X, y, 0.95).objective == pytest.approx(optimal_loss(X, y, 0.95), rel=1e-12)


@pytest.mark.parametrize("penalty", [None, qc.L1(0.1), qc.L2(0.1)], ids=str)
def test_the_size_of_an_outlier_does_not_matter(penalty):
    X, y = gaussian(300, 40)
    mild, wild = (qc.fit(X, np.r_[value, y[1:]], 0.7, penalty=penalty) for value in (100, 1e12))
    assert_allclose(wild.beta, mild.beta, atol=1e-12)
    assert_allclose(wild.eta, mild.eta, atol=1e-11)


def test_an_outlier_with_a_dummy_of_its_own_leaves_the_rest_alone():
    X, y = gaussian(100, 4)
    fit = qc.fit(np.column_stack([X, np.arange(100) == 0]), np.r_[1e12, y[1:]], 0.7)
    assert_allclose(fit.beta[:4], qc.fit(X[1:], y[1:], 0.7).beta, atol=1e-12)


@pytest.mark.parametrize("tau", [0.1, 0.9])
def test_an_outlier_in_a_small_group(tau):
    for rare_row in np.eye(2):
        group = np.vstack([np.tile(rare_row, (2, 1)), np.tile(1 - rare_row, (7, 1))])[:, :1]
        y = np.r_[1e12, gaussian(8, 0)[1]]
        expected = [np.quantile(part, tau, method="inverted_cdf") for part in (y[:2], y[2:])]
        # Where the intercept is 1e12, the other group's value is a difference of two such numbers.
        assert_allclose(qc.fit(group, y, tau).predict(group[[0, 2]]), expected, atol=1e-3 * rare_row[1] + 1e-12)


def test_a_strong_elastic_net_on_tied_targets_at_an_extreme_level():
    for seed in range(150):
        X, y = gaussian(200, 40, seed)[0], np.random.default_rng(seed).integers(3, size=200)
        assert_optimal(qc.fit(X, y, 1e-6, penalty=qc.ElasticNet(1e-6, 1e4)), X, y, tolerance=1e-14)


def test_a_huge_row_of_features_acts_as_a_constraint():
    X, y = gaussian(100, 4)
    fit = qc.fit(np.vstack([1e12 * X[0], X[1:]]), y, 0.7)
    projected = X[1:] @ np.linalg.svd(X[:1])[2][1:].T
    assert_allclose(fit.predict(X[1:]), qc.fit(projected, y[1:], 0.7).predict(projected), atol=1e-9)


@pytest.mark.parametrize("d", [20, 30])
@pytest.mark.parametrize("penalty", [None, qc.L2(0.0)], ids=str)
def test_wide_without_a_penalty_is_refused(d, penalty):
    with pytest.raises(qc.NoSolutionError, match="pass a penalty"):
        qc.fit(*gaussian(20, d), 0.5, penalty=penalty)


def peak_memory(X, y, penalty):
    qc.fit(X[:20, :2], y[:20], 0.5)
    tracemalloc.start()
    try:
        qc.fit(X, y, 0.9, penalty=penalty)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("penalty", [None, qc.L1(1.0)], ids=str)
def test_memory_for_a_million_rows(penalty):
    X, y = gaussian(1_000_000, 10)
    assert peak_memory(X, y, penalty) < 5 * X.nbytes


@pytest.mark.parametrize("penalty", [qc.L1(0.01), qc.L2(0.1), qc.ElasticNet(0.001, 0.1)], ids=str)
def test_memory_for_many_columns(penalty):
    X, y = gaussian(50, 10_000)
    assert peak_memory(X, y, penalty) < 8 * X.nbytes


def test_a_problem_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError, match=r"needs about .* GiB.* the limit is"):
        qc.fit(sparse.csr_array((1_000_000, 1_000_000)), np.zeros(1_000_000), 0.5, penalty=qc.L2(1))


@pytest.mark.parametrize("intercept", [None, 0.0])
def test_more_columns_than_rows_but_a_lower_rank(intercept):
    X, y = gaussian(20, 4)
    wide = np.hstack([X, X @ np.random.default_rng(1).normal(size=(4, 30)), np.zeros((20, 3))])
    with pytest.warns(qc.RedundantColumnsWarning):
        fit = qc.fit(wide, y, 0.7, intercept=intercept)
    assert fit.predict(wide) == pytest.approx(qc.fit(X, y, 0.7, intercept=intercept).predict(X), abs=1e-10)


def test_centring_does_not_lower_the_rank_of_a_wide_table():
    X, y = gaussian(20, 30)
    with pytest.raises(qc.NoSolutionError):
        qc.fit(X - X.mean(axis=0), y, 0.5)


@pytest.mark.parametrize(("n", "degree"), [(200, 15), (2000, 15), (12_000, 15), (500, 17)])
def test_raw_powers_fit_as_orthogonal_polynomials_do(n, degree):
    rng = np.random.default_rng(n)
    t = rng.uniform(0, 12_000, n)
    y = np.sin(t / 2000) + rng.normal(size=n)
    orthogonal = qc.fit(np.polynomial.chebyshev.chebvander(t / 6000 - 1, degree)[:, 1:], y, 0.9)
    raw = qc.fit(t[:, None] ** np.arange(1, degree + 1), y, 0.9)
    # Rounding the powers to floats already moves a fitted value by about ε·6^degree.
    assert raw.objective == pytest.approx(orthogonal.objective, rel=np.finfo(float).eps * 6.0**degree)
