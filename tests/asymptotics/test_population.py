"""The theory for a table of rows, against the limit, a separate solver, and real fits to held-out rows."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.datasets import load_diabetes
from sklearn.preprocessing import scale

import qrcoverage as qc
from tests.asymptotics.cases import BEYOND, monte_carlo_error
from tests.own_penalties import Huber
from tests.solvers.references import gaussian

pytestmark = pytest.mark.filterwarnings("ignore::qrcoverage.RedundantColumnsWarning")
DIABETES = [scale(part) for part in load_diabetes(return_X_y=True)]
X, Y = gaussian(1000, 8)


def per_sample(alpha1, alpha2, n, d):
    return qc.ElasticNet(qc.L1.from_alpha(alpha1, n, d).lam, qc.L2.from_alpha(alpha2, n, d).lam)


def held_out(X, y, n, taus, penalty, splits=150):
    """Return the upper coverage, the interval's coverage, crossing and length, and the non-zero share by split."""
    rng, scores, slack = np.random.default_rng(0), [], 1e-9 * stats.iqr(y) + 1e-12
    for _ in range(splits):
        train, test = np.split(rng.permutation(len(y)), [n])
        fits = [qc.fit(X[train], y[train], tau, penalty=penalty) for tau in taus]
        lower, upper = (fit.predict(X[test]) for fit in fits)
        inside = (np.minimum(lower, upper) - slack <= y[test]) & (y[test] <= np.maximum(lower, upper) + slack)
        by_row = [y[test] <= upper + slack, inside, upper < lower - slack, np.abs(upper - lower)]
        scores.append([*np.mean(by_row, axis=1), np.mean(fits[1].beta != 0)])
    return np.array(scores)


def assert_matches_held_out(X, y, n, penalty=None, taus=(0.1, 0.9), pilot=slice(None), splits=150):
    """The aim is 0.012 for a share, and 3% for a length or the non-zero share. The Monte Carlo error comes on top."""
    population, scores = qc.Population(X[pilot], y[pilot]), held_out(X, y, n, taus, penalty, splits)
    bound, interval = population.predict(n, taus[1], penalty), population.predict_interval(n, *taus, penalty)
    predicted = np.array([bound.coverage, interval.coverage, interval.crossing, interval.length, bound.nonzero_share])
    allowed = np.array([0.012, 0.012, 0.012, 0.03 * interval.length, 0.03])
    allowed += monte_carlo_error(scores, [0.015, 0.02, 0.015, 0.06 * interval.length, 0.04], 3)
    # In a category that a training set holds once or never, the theory takes fits for normal that are not.
    allowed[2] += np.mean((X != 0)[:, (X != 0).mean(axis=0) * n < 1].any(axis=1)) / 2
    checked = slice(None) if pilot == slice(None) else slice(3)
    assert (np.abs(predicted - scores.mean(axis=0)) <= allowed)[checked].all(), (predicted, scores.mean(axis=0))


@pytest.mark.parametrize("row", BEYOND["population"])
def test_four_digit_coverages(row):
    case = row["case"]
    population = qc.Population(*DIABETES) if case["with_y"] else qc.Population(DIABETES[0])
    p = population.predict(case["n"], case["tau"], per_sample(case["alpha1"], case["alpha2"], case["n"], 10))
    assert p.coverage == pytest.approx(row["expect"]["coverage"], abs=1e-4)


@pytest.mark.parametrize("noise", [None, stats.t(3), stats.expon(5), np.random.default_rng(0).gumbel(size=3000)])
def test_standard_normal_rows_give_the_limit(noise):
    """The leverages of 41 columns still vary by a fifth, which moves the answer by about 1/d of its bias."""
    population = qc.Population(gaussian(1500, 40)[0], noise=noise)
    assert population.predict(205, 0.9).coverage == pytest.approx(
        qc.predict(0.2, 0.9, noise=noise).coverage, abs=0.1 / 40
    )


@pytest.mark.parametrize("penalty", [None, qc.L2(0.1), qc.L1(0.3)], ids=str)
def test_standard_normal_rows_give_the_joint_limit(penalty):
    rng, signal = np.random.default_rng(0), stats.norm.ppf((np.arange(120) + 0.5) / 120)
    rows = rng.normal(size=(4000, 120))
    population = qc.Population(rows, rows @ signal / 120**0.5 + rng.normal(size=4000))
    p, limit = population.predict_interval(400, 0.1, 0.9, penalty), qc.predict_interval(0.3, 0.1, 0.9, penalty=penalty)
    assert (p.coverage, p.crossing) == pytest.approx((limit.coverage, limit.crossing), abs=2 / 400)
    assert p.length == pytest.approx(limit.length, rel=4 / np.sqrt(2 * 4000))
    assert population.predict(400, 0.9, penalty).nonzero_share == pytest.approx(limit.upper.nonzero_share, abs=0.01)


def test_a_noise_with_a_scale_for_each_row_against_fits():
    rng, noise, sizes = np.random.default_rng(0), stats.expon(), np.exp(X[:, 0] / 2)
    p, covered = qc.Population(X, noise=noise, noise_scale=sizes).predict(80, 0.9), []
    for _ in range(400):
        rows = rng.integers(len(X), size=80)
        fit = qc.fit(X[rows], sizes[rows] * rng.exponential(size=80), 0.9)
        covered.append(noise.cdf(fit.predict(X) / sizes))
    table = p.coverage_by(0, groups=3)
    for group in table.itertuples():
        means = np.array(covered)[:, (X[:, 0] >= group.lowest) & (X[:, 0] <= group.highest)].mean(axis=1)
        assert group.coverage == pytest.approx(means.mean(), abs=0.012 + monte_carlo_error(means, 0.01, 3))
    assert np.ptp(table["coverage"]) > 0.03


def tables():
    rng = np.random.default_rng(1)
    category = np.minimum(rng.zipf(1.6, 1000), 30)
    rare, wide = np.column_stack([X, np.eye(31)[category]]), rng.normal(size=(1500, 120))
    redundant = np.column_stack([X, 5 * X[:, :3], np.ones(1000), X[:, 0] + X[:, 1]])
    return {
        "rare categories": (rare, Y + np.sin(category), 150, None),
        "rare categories, L1": (rare, Y + np.sin(category), 150, qc.L1(0.1)),
        "redundant": (redundant, Y, 100, None),
        "redundant, L1": (redundant, Y, 100, qc.L1(0.3)),
        "raw units, both": (X * 10.0 ** np.arange(-4, 4) + 1000, 300 * Y, 100, qc.ElasticNet(0.1, 0.001)),
        "rounded y": (X, np.round(Y), 100, None),
        "wrong model": (X, np.abs(X[:, 0]) * (1 + Y), 100, qc.L2(0.3)),
        "d > n": (wide, wide[:, :5].sum(axis=1) + rng.normal(size=1500), 100, qc.L1(0.2)),
        "a signal far above the noise": (X, Y + 1e4 * X[:, 0], 100, qc.L1(0.3)),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", tables())
def test_the_tables_that_people_have(name):
    assert_matches_held_out(*tables()[name])


def test_a_bound_that_rests_on_tied_targets_covers_them():
    z = np.maximum(Y - 1.5, 0)
    population, scores = qc.Population(X, z), held_out(X, z, 100, (0.1, 0.9), None)
    bound = population.predict(100, 0.1)
    assert (bound.coverage, bound.nonzero_share) == (pytest.approx(np.mean(z == 0), abs=0.002), 0)
    interval = population.predict_interval(100, 0.1, 0.9)
    assert interval.coverage == pytest.approx(
        scores[:, 1].mean(), abs=0.012 + monte_carlo_error(scores[:, 1], 0.015, 3)
    )


def test_two_ends_that_rest_on_the_same_tied_target_do_not_cross():
    z = np.maximum(Y - 2.5, 0)
    assert not held_out(X, z, 200, (0.1, 0.3), None, splits=10)[:, 2].any()
    assert qc.Population(X, z).predict_interval(200, 0.1, 0.3).crossing == pytest.approx(0, abs=1e-6)


def test_a_rare_dummy_has_no_slope_in_the_training_sets_that_lack_it():
    table = np.column_stack([X[:, :2], np.eye(100)[np.arange(1000) % 100, :6]])
    lacking = stats.binom.pmf(0, 60, 0.01)
    assert qc.Population(table, Y).predict(60, 0.8).nonzero_share == pytest.approx(1 - 6 * lacking / 8)


def test_tables_that_the_theory_does_not_suit_are_said_to_be():
    group = np.arange(1000) % 4
    with pytest.warns(qc.QRCoverageWarning, match="rows repeat with the same y"):
        qc.Population(np.eye(4)[group], np.random.default_rng(0).poisson(2 + group)).predict(100, 0.9)
    with pytest.warns(qc.SmallSampleWarning, match="60 rows are few for 100 columns"):
        qc.Population(*gaussian(60, 100)).predict(40, 0.9, qc.L2(0.1))


def test_a_sample_size_from_a_table_that_the_theory_does_not_suit_comes_with_the_warning():
    with pytest.warns(qc.SmallSampleWarning, match="60 rows are few for 40 columns"):
        qc.Population(*gaussian(60, 40)).sample_size(0.9, 0.8)


def test_without_a_penalty_nothing_depends_on_units_or_redundant_columns():
    plain = qc.Population(X, Y).predict_interval(60, 0.1, 0.8)
    mixed = X @ np.random.default_rng(0).normal(size=(8, 12)) * 10.0 ** np.linspace(-8, 8, 12)
    moved = qc.Population(np.column_stack([mixed + 50 * mixed.std(axis=0), np.ones(1000)]), 1e6 + 1e-3 * Y)
    p = moved.predict_interval(60, 0.1, 0.8)
    assert p.row_coverage == pytest.approx(plain.row_coverage, abs=1e-4)
    assert (p.coverage, 1e3 * p.length) == pytest.approx((plain.coverage, plain.length), abs=1e-6)


@pytest.mark.parametrize("penalty", [None, qc.L2(1)], ids=str)
def test_a_pilot_tells_of_ten_times_its_rows(penalty):
    rng = np.random.default_rng(0)
    rows = rng.standard_t(5, size=(6000, 30))
    y = rows[:, 0] + (1 + np.abs(rows[:, 1])) * rng.normal(size=6000)
    assert_matches_held_out(rows, y, 1200, penalty, pilot=slice(120), splits=40)


def test_a_path_gives_what_its_points_give_alone(capsys):
    population, n = qc.Population(*DIABETES), np.array([3000, 40, 442, 900])
    p = pickle.loads(pickle.dumps(population.predict(n, 0.9, qc.L1([[0], [0.5]]), progress=True)))
    assert p.row_coverage.shape == (2, 4, 442)
    for row in p.to_frame().itertuples():
        assert population.predict(row.n, 0.9, qc.L1(row.l1)).coverage == pytest.approx(row.coverage, abs=1e-6)
    assert "not proved" in repr(p)
    assert "/8" in capsys.readouterr().err


@pytest.mark.parametrize(("tau", "wish"), [(0.9, 0.88), (0.05, 0.055), (0.8, 0.55)])
@pytest.mark.parametrize("y", [DIABETES[1], None], ids=["observed", "planned"])
def test_the_sample_size_is_the_least(y, tau, wish):
    population = qc.Population(DIABETES[0], y)
    n = population.sample_size(tau, wish)
    assert (np.sign(tau - 0.5) * (population.predict([n - 1, n], tau).coverage - wish) >= 0).tolist() == [False, True]


def test_groups_of_rows():
    table = pd.DataFrame(X).add_prefix("x").assign(flag=X[:, 0] > 1)
    p = qc.Population(table, Y).predict(60, 0.9)
    design = np.column_stack([np.ones(1000), table.to_numpy(float)])
    assert p.leverage == pytest.approx(np.diag(design @ np.linalg.pinv(design)))
    assert p.coverage_by()["rows"].tolist() == [200] * 5
    assert p.coverage_by("flag")["coverage"].tolist() == [p.row_coverage[table.flag == k].mean() for k in (0, 1)]
    assert p.coverage_by("x3").equals(p.coverage_by(X[:, 3]))
    with pytest.raises(ValueError, match="by must be"):
        p.coverage_by("height")


def test_an_iteration_that_has_not_converged_raises_or_is_marked(monkeypatch):
    monkeypatch.setattr("qrcoverage.asymptotics._numerics._systems._ATTEMPTS", ((1.0, 12, 3),))
    with pytest.raises(qc.ConvergenceError, match=r"n = 100, tau = 0\.9"):
        qc.Population(X, Y).predict(100, 0.9)
    p = qc.Population(X, Y).predict(100, 0.9, on_error="nan")
    assert (p.converged, np.isnan(p.coverage)) == (False, True)


def test_memory_grows_like_the_table():
    rows, y = gaussian(20_000, 20)
    tracemalloc.start()
    qc.Population(rows, y).predict(200, 0.9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * (10 * 20 + 300)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: qc.Population(X, Y, noise=stats.norm()), ValueError, "not both"),
        (lambda: qc.Population(X, Y[1:]), ValueError, "each of the 1000 rows"),
        (lambda: qc.Population(X, 0 * Y), ValueError, "y must vary"),
        (lambda: qc.Population(X, noise_scale=Y), ValueError, "noise_scale must be positive"),
        (lambda: qc.Population(sparse.csr_array((10**6, 10**3))), ValueError, "at most 2,000 columns and 50,000,000"),
        (lambda: qc.Population(X, Y).predict(9, 0.9), qc.NoSolutionError, "n must be above 9"),
        (lambda: qc.Population(X, X[:, 0]).predict(90, 0.9), qc.NoSolutionError, "exact linear function"),
        (lambda: qc.Population(X, Y).predict(10_001, 0.9), ValueError, "up to 10 times its rows"),
        (lambda: qc.Population(X, Y).predict(90, 0.9, Huber()), ValueError, "None, L1, L2 or ElasticNet"),
        (lambda: qc.Population(X, Y).predict_interval(90, 0.9, 0.1), ValueError, "swap them"),
        (lambda: qc.Population(X, Y).sample_size(0.9, 0.9), qc.NoSolutionError, "higher level"),
        (lambda: qc.Population(X[:99], Y[:99]).sample_size(0.9, 0.8995), qc.NoSolutionError, "more than 990 rows"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.slow
def test_the_figures_of_a_separate_solver_on_the_real_data(data_folder):
    crime, news = (qc.Population(*map(scale, load(data_folder))) for load in (qc.load_communities, qc.load_news))
    plain = crime.predict(400, 0.95)
    found = [
        plain.coverage,
        *crime.predict(400, 0.95, per_sample(0, [0.005, 0.02], 400, 99)).coverage,
        crime.predict(400, 0.9, per_sample(0.01, 0, 400, 99)).coverage,
        news.predict(200, 0.9, per_sample(0.01, 0, 200, 55)).coverage,
        crime.predict_interval(400, 0.05, 0.95).coverage,
        news.predict_interval(200, 0.05, 0.95).coverage,
        *plain.coverage_by()["coverage"].iloc[[0, -1]],
    ]
    assert found == pytest.approx([0.800, 0.874, 0.902, 0.873, 0.844, 0.631, 0.622, 0.846, 0.738], abs=1e-3)


@pytest.mark.parametrize("count", [51, 400])
def test_a_mixture_of_many_components_keeps_their_sds(count):
    def mixture(count):
        return qc.GaussianMixture(np.full(count, 1 / count), (np.arange(count) + 0.5) / count - 0.5, np.ones(count))

    X = np.random.default_rng(0).normal(size=(300, 10))
    few, many = (qc.Population(X, noise=mixture(k)).predict_interval(100, 0.05, 0.95) for k in (40, count))
    assert many.length == pytest.approx(few.length, rel=1e-3)  # the two laws are all but equal
