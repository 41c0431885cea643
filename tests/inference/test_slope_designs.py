"""The tests of slopes for rare dummies, clusters and weights, against exact laws and their formulas written out."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import fractional_matrix_power

import qrcoverage as qc
from benchmarks import slope_designs
from tests.solvers.references import gaussian, highs


def infer(table, tau, **changes):
    return qc.slope_inference(
        table.X, table.y, tau, **{"groups": table.groups, "sample_weight": table.weights} | changes
    )


def assert_counted(pvalue, exact):
    """The p-value is the exact one but for four standard errors of 9,999 permutations."""
    assert abs(pvalue - exact) < 4 * np.sqrt(exact / 9999) + 1e-4


@pytest.mark.parametrize(("ones", "above"), [(2, 1), (3, 1), (3, 2), (10, 2), (10, 3)])
@pytest.mark.parametrize("is_reference", [False, True])
def test_a_rare_dummy_gets_the_pvalue_of_fishers_exact_test(ones, above, is_reference):
    y = np.random.default_rng(0).permutation(200)
    x = (y >= 200 - above) | (y < ones - above)
    result = qc.slope_inference((x ^ is_reference)[:, None], y, 0.95)
    assert result.permuted.tolist() == [True]
    assert_counted(result.pvalue[0], stats.hypergeom.sf(above - 1, 200, 10, ones))
    assert "9,999 fixed permutations" in " ".join(repr(result).split())


def test_the_other_levels_of_a_factor_stay_out_of_the_permutations():
    """Two levels of three rows are apart in one table of ten. Student's t gives this one 0.015."""
    rng = np.random.default_rng(0)
    levels, y = np.repeat(np.arange(40), 3), rng.normal(size=120) + 10 * (np.arange(120) < 3)
    order = rng.permutation(120)
    assert_counted(qc.slope_inference(np.eye(40)[levels[order], 1:], y[order], 0.5).pvalue[0], 0.1)


def test_an_interaction_with_a_rare_cell_is_permuted():
    rng = np.random.default_rng(0)
    rows = rng.permutation(200)
    a, b = rows < 100, (rows > 2) & (rows < 150)
    result = qc.slope_inference(np.column_stack([a & b, a, b]), rng.normal(size=200) + 10 * (rows == 0), 0.95)
    assert result.permuted[0]
    assert abs(result.statistic[0]) > 2
    assert result.pvalue[0] > 0.1


def test_a_joint_test_counts_the_whole_atom():
    y = np.random.default_rng(0).permutation(200)
    test = qc.slope_inference(np.column_stack([y == 199, y == 7]), y, 0.95).joint_test([0, 1])
    assert test.permuted
    assert_counted(test.pvalue, stats.hypergeom.sf(0, 200, 10, 2))


def test_eight_rows_give_the_evidence_of_eight_rows():
    result = qc.slope_inference(np.repeat([0, 1], 4)[:, None], [1, 2, 3, 4, 11, 12, 17, 18], 0.5)
    assert 2 < result.statistic[0] < 3
    assert 2 / 70 <= result.pvalue[0] < 0.05
    assert np.ravel(result.confidence_interval()).tolist() == [7, 17]
    assert np.isinf(result.confidence_interval(0.99)).all()


@pytest.mark.parametrize(("n", "d", "tau"), [(12, 9, 0.5), (20, 2, 0.95), (200, 30, 0.98)])
def test_gaussian_columns_keep_students_t(n, d, tau):
    for seed in range(10):
        result = qc.slope_inference(*gaussian(n, d, seed), tau)
        assert_allclose(result.pvalue, 2 * stats.t.sf(np.abs(result.statistic), n - d - 1), rtol=1e-9)


def test_so_does_a_common_dummy():
    X, y = gaussian(200, 5)
    assert not qc.slope_inference(X > 0, y, 0.5).permuted.any()


def test_permutations_do_not_depend_on_the_order_the_units_or_the_signs():
    rng = np.random.default_rng(0)
    X, y, k, _, _ = slope_designs.factor(rng, slope_designs.UNEVEN)
    order, first = rng.permutation(200), qc.slope_inference(X, y, 0.95)
    second = qc.slope_inference(3 * X[order] + 1, -2 * y[order], 0.05, n_jobs=2)
    assert first.permuted[2:k].all()
    assert_allclose(second.pvalue, first.pvalue, rtol=1e-7)
    assert_allclose(second.joint_test(range(k)).pvalue, first.joint_test(range(k)).pvalue, rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "tau"),
    [
        ("a dummy with 6 ones", 0.9),
        ("40 clusters of uneven size", 0.5),
        ("10 of 40 clusters treated", 0.8),
        ("lognormal weights, with 60 columns", 0.5),
    ],
)
def test_the_test_changes_its_verdict_at_each_end(name, tau):
    result = pickle.loads(pickle.dumps(infer(slope_designs.DESIGNS[name][0](np.random.default_rng(0)), tau)))
    ends = np.ravel(result.confidence_interval(columns=0))
    assert np.isfinite(ends[0])
    for end, outwards in zip(ends, (-1e-5, 1e-5), strict=True):
        if np.isfinite(end):
            assert result.joint_test(0, end - outwards).pvalue >= 0.05 > result.joint_test(0, end + outwards).pvalue


@pytest.mark.filterwarnings("ignore::qrcoverage.QRCoverageWarning")
@pytest.mark.parametrize("is_discrete", [False, True])
def test_an_interval_holds_zero_exactly_when_its_pvalue_keeps_it(is_discrete):
    """Few clusters and ties both make the p-value waver near an end."""
    rng = np.random.default_rng(0)
    for _ in range(100):
        X, y, _, groups, _ = slope_designs.clusters(rng, count=12, d=3, tested=3)
        if is_discrete:
            X = 1.0 * (rng.random(X.shape) < [0.5, 0.2, 0.3])
        y = rng.poisson(3 + X.sum(axis=1)) if is_discrete else y + X.sum(axis=1)
        result = qc.slope_inference(X, y, 0.75 if is_discrete else 0.9, groups=groups)
        low, high = result.confidence_interval()
        assert_array_equal((low <= 0) & (high >= 0), result.pvalue >= 0.05)


@pytest.mark.parametrize("k", [1, 3])
def test_clusters_against_the_formula_with_dense_matrices(k):
    X, y, _, groups, _ = table = slope_designs.clusters(np.random.default_rng(0), 25, None, d=6, tested=k)
    X[:, :k] += np.random.default_rng(1).normal(size=(y.size, k))
    eta, Z = highs(X[:, k:], y, 0.6)[2], np.column_stack([np.ones(y.size), X[:, k:]])
    M = np.eye(y.size) - Z @ np.linalg.pinv(Z)
    r, members = M @ X[:, :k], [groups == g for g in range(25)]
    s = np.array([eta[g] @ fractional_matrix_power(M[np.ix_(g, g)], -0.5) @ r[g] for g in members])
    share = eta @ r @ np.linalg.solve(s.T @ s, eta @ r) / 25
    test = infer(table, 0.6).joint_test(range(k))
    assert test.df == (k, 25 - k)
    assert test.pvalue == pytest.approx(stats.beta.sf(share, k / 2, (25 - k) / 2), rel=1e-7)


def test_weights_against_the_formula_with_dense_matrices():
    X, y, _, _, w = table = slope_designs.gaussian(np.random.default_rng(0), d=20, weighted=True)
    eta, Z = w * qc.fit(X[:, 1:], y, 0.6, sample_weight=w).eta, np.column_stack([np.ones(200), X[:, 1:]])
    M = np.eye(200) - Z @ np.linalg.solve(Z.T * w @ Z, Z.T * w)
    terms, result = eta * (M @ X[:, 0]), infer(table, 0.6)
    share = terms.sum() ** 2 / (200 * np.sum(terms**2 / np.sum(M**2, axis=1)))
    assert result.pvalue[0] == pytest.approx(stats.beta.sf(share, 0.5, 199 / 2), rel=1e-7)
    assert_allclose(result.coef, qc.fit(X, y, 0.6, sample_weight=w).beta)


def test_labels_the_scale_of_weights_and_rows_of_weight_zero_do_not_matter():
    rng = np.random.default_rng(0)
    X, y, _, groups, _ = slope_designs.clusters(rng)
    w, order = rng.uniform(1, 3, 400) * (groups != 7) * (rng.random(400) > 0.1), rng.permutation(400)
    used = order[w[order] > 0]
    first = qc.slope_inference(X, y, 0.7, groups=groups, sample_weight=1e-200 * w)
    second = qc.slope_inference(X[used], y[used], 0.7, groups=[f"s{g}" for g in groups[used]], sample_weight=w[used])
    assert (first.n, first.n_groups, first.df) == (used.size, 39, 38)
    assert_allclose([first.pvalue, *first.confidence_interval()], [second.pvalue, *second.confidence_interval()])
    assert "weighted rows in 39 clusters" in repr(first)


def test_a_rare_dummy_whose_rows_all_lie_below_is_no_finding_with_weights():
    rng = np.random.default_rng(0)
    y = rng.permutation(200)
    assert qc.slope_inference((y < 15)[:, None], y, 0.95, sample_weight=rng.uniform(1, 2, 200)).pvalue[0] > 0.2


def test_an_absurd_slope_is_rejected_with_few_clusters_at_an_extreme_level():
    rng = np.random.default_rng(0)
    results = [infer(slope_designs.clusters(rng, 20), 0.9) for _ in range(10)]
    assert sum(result.joint_test(0, 50).pvalue < 0.05 for result in results) >= 8


def test_copies_within_their_own_clusters_change_nothing():
    table = slope_designs.clusters(np.random.default_rng(0))
    doubled = qc.slope_inference(
        *(np.repeat(part, 2, axis=0) for part in table[:2]), 0.5, groups=table.groups.repeat(2)
    )
    assert doubled.copied_rows == 0
    assert_allclose(doubled.pvalue, infer(table, 0.5).pvalue, rtol=1e-6)


def test_few_clusters_get_a_warning_or_a_refusal():
    table = slope_designs.clusters(np.random.default_rng(0), treated=3, d=6)
    with pytest.warns(qc.QRCoverageWarning, match="only a few of the 40 clusters: 'x0'\\. "):
        assert "only a few of the 40" in " ".join(repr(infer(table, 0.5)).split())
    with pytest.warns(qc.QRCoverageWarning, match="only 4 clusters"):
        result = infer(table, 0.5, groups=table.groups % 4)
    with pytest.raises(qc.NoSolutionError, match="4 slopes needs more clusters than that, got 4"):
        result.joint_test(range(4))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"groups": np.zeros(400)}, "groups must have at least two"),
        ({"groups": "school"}, "groups must hold one label for each"),
        ({"groups": [None, *range(399)]}, "no missing label"),
        ({"sample_weight": -np.ones(400)}, "sample_weight must be at least 0"),
        ({"sample_weight": np.arange(400) < 4}, "got n = 4"),
    ],
)
def test_bad_groups_and_weights(changes, message):
    with pytest.raises((ValueError, qc.NoSolutionError), match=message):
        infer(slope_designs.clusters(np.random.default_rng(0)), 0.5, **changes)


@pytest.mark.parametrize("name", ["20 clusters of 10", "two AR(0.8) series, in 15 blocks"])
@pytest.mark.parametrize("tau", [0.5, 0.98])
def test_rows_that_are_correlated_in_their_order_get_a_warning(name, tau):
    table = slope_designs.DESIGNS[name][0](np.random.default_rng(0))
    with pytest.warns(qc.QRCoverageWarning, match="neighbouring rows are correlated.*groups.*blocks"):
        infer(table, tau, groups=None)


def test_so_does_a_steep_trend():
    X, y, *_ = slope_designs.series(np.random.default_rng(0), 200, 0.8, 1, trend=True)
    with pytest.warns(qc.QRCoverageWarning, match="neighbouring rows"):
        qc.slope_inference(X, y + 1e4 * X[:, 0], 0.5)


def test_a_sorted_table_gets_none():
    X, y = gaussian(300, 3)
    expected = qc.slope_inference(X, y, 0.9).pvalue
    for key in (y, -y, X[:, 0]):
        assert_allclose(qc.slope_inference(X[key.argsort()], y[key.argsort()], 0.9).pvalue, expected)


def test_counts_beside_many_columns_get_a_warning():
    rng = np.random.default_rng(0)
    with pytest.warns(qc.QRCoverageWarning, match="the fit does not stay on them"):
        result = qc.slope_inference(rng.normal(size=(200, 30)), rng.poisson(2, 200), 0.5)
    assert "does not stay on them" in " ".join(repr(result).split())


def test_small_and_degenerate_tables_give_finite_statistics():
    rng = np.random.default_rng(0)
    for _ in range(150):
        n = rng.choice([6, 10, 25])
        X = np.column_stack([np.arange(n) == 0, np.eye(3)[np.arange(n) % 3, 1:], rng.random(n) < 0.3])
        y, weights = rng.poisson(rng.choice([0.2, 2]), n), rng.choice([None, "weights"]) and rng.lognormal(size=n)
        with warnings.catch_warnings(action="ignore", category=qc.QRCoverageWarning):
            result = qc.slope_inference(X, y, rng.choice([0.25, 0.5, 0.9]), sample_weight=weights)
        table = result.to_frame().query("not redundant")
        assert (table.statistic.abs() < 100).all()
        assert ((table.low <= table.coef) & (table.coef <= table.high)).all()


def test_later_changes_to_the_groups_and_weights_change_nothing():
    table = slope_designs.clusters(np.random.default_rng(0))._replace(weights=np.linspace(1, 2, 400))
    expected, late = infer(table, 0.5).confidence_interval(), infer(table, 0.5)
    table.groups[:], table.weights[:] = 0, 1
    assert_array_equal(late.confidence_interval(), expected)
