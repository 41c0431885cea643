"""Two fits to the same rows."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import qrcoverage as qc
from qrcoverage.asymptotics._numerics._quadrature import Ramp, below_and_above, ramp_remainder
from tests.asymptotics.cases import BEYOND, NOISES, SPARSE, batches, laws_of, mixture, monte_carlo_error
from tests.asymptotics.plain_quadrature import assert_solves_the_equations, interval_from_correlation
from tests.own_penalties import Huber, NonNegative, OwnElasticNet
from tests.solvers.references import gaussian

NAMES = ("coverage", "unswapped_coverage", "crossing", "length", "correlation")


def pairs(seed, count, size):
    """Yield cases over the range of `predict`. A third have levels 0.001 apart, and a third equal tails."""
    rng = np.random.default_rng(seed)
    for scale, arguments in batches(seed, count, size):
        tau, _ = arguments.pop("tau"), arguments.pop("intercept")
        options = [tau - np.copysign(0.001, tau - 0.5), 1 - tau, rng.uniform(1e-4, 1 - 1e-4, size)]
        other = np.choose(rng.integers(3, size=size), options)
        yield scale, arguments | {"lower": np.minimum(tau, other), "upper": np.maximum(tau, other)}


def assert_consistent(p):
    """The rows in order, less those between crossed ends, are the difference of the one-sided coverages."""
    assert 2 * p.unswapped_coverage - p.coverage == pytest.approx(p.upper.coverage - p.lower.coverage, abs=1e-8)
    assert (p.coverage - p.unswapped_coverage <= p.crossing + 1e-9).all()
    assert np.isfinite(p.length + p.oracle_length + p.correlation).all()


@pytest.mark.parametrize("family", [qc.ElasticNet, OwnElasticNet])
@pytest.mark.parametrize("row", BEYOND["interval"])
def test_eight_digit_intervals(row, family):
    case = row["case"]
    p = qc.predict_interval(case["gamma"], case["lower"], case["upper"], **laws_of(case, family))
    assert [getattr(p, name) for name in NAMES] == pytest.approx([row["expect"][name] for name in NAMES], abs=5e-8)


@pytest.mark.slow
def test_two_thousand_cases_converge():
    for k, (scale, arguments) in enumerate(pairs(0, 40, 50)):
        assert_consistent(qc.predict_interval(noise=mixture(scale, k % 3 == 0), **arguments))


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_awkward_noises_converge_to_a_root_of_the_equations(noise):
    for scale, arguments in pairs(4, 4, 1):
        p = qc.predict_interval(noise=noise(scale), **arguments)
        assert_consistent(p)
        for end in (p.lower, p.upper):
            assert_solves_the_equations(end, noise(scale))
        for name, expected in interval_from_correlation(p, noise(scale)).items():
            unit = p.upper.M_u[0] if name == "length" else 1
            assert getattr(p, name)[0] == pytest.approx(expected, rel=1e-6, abs=1e-6 * unit), name


def test_quadrature_and_own_penalties_match_the_closed_forms():
    for scale, arguments in pairs(3, 12, 1):
        closed = qc.predict_interval(noise=mixture(scale, False), **arguments | {"signal": None})
        own = OwnElasticNet(*(strength.item() for strength in arguments["penalty"].strengths()))
        for changes in (
            {"noise": mixture(scale, False), "signal": None, "penalty": own},
            {"noise": stats.norm(0, scale), "signal": stats.norm()},
        ):
            p = qc.predict_interval(**arguments | changes)
            assert [*p.coverage, *p.correlation] == pytest.approx([*closed.coverage, *closed.correlation], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("angle", [1e-4, 0.3, 1.4, 2.5])
@pytest.mark.parametrize("ends", [(-0.5, 1, 0.2, 3), (0.3, 0.3 + 1e-9, 0.1, 0.1 + 1e-7), (-90, 2, 1.9999, 2.0001)])
def test_the_covariance_of_two_ramps_against_quadrature(ends, angle):
    a, b, c, d = ends
    cosine, sine = np.cos(angle), np.sin(angle)

    def second_given(z):
        """E (clip(z2, c, d) − c)/(d − c), as the mean of P(z2 > x) over the ramp."""
        nodes, weights = np.polynomial.legendre.leggauss(40)
        if d - c < sine:
            return stats.norm.sf((c + (d - c) * (1 + nodes) / 2 - cosine * z) / sine) @ weights / 2
        t = (np.array([c, d]) - cosine * z) / sine
        return sine * -np.diff(stats.norm.pdf(t) - t * stats.norm.sf(t))[0] / (d - c)

    def expect(f):
        knots = np.r_[-9, 9, a, b, (np.add.outer([c, d], sine * np.array([-8, 0, 8])) / cosine).ravel()]
        knots = np.unique(np.clip(knots, -9, 9))
        return sum(
            integrate.quad(lambda z: f(z) * stats.norm.pdf(z), *knots[k : k + 2])[0] for k in range(knots.size - 1)
        )

    def first(z):
        return np.clip((z - a) / (b - a), 0, 1)

    covariance = expect(lambda z: first(z) * second_given(z)) - expect(first) * expect(second_given)
    linear = expect(lambda z: z * first(z)) * expect(lambda z: z * second_given(z))
    ramps = [Ramp(*np.array([[start], [end], [end - start]])) for start, end in ((a, b), (c, d))]
    assert ramp_remainder(*ramps, np.array([angle])) / (b - a) / (d - c) == pytest.approx(
        covariance - linear, abs=1e-10
    )


@pytest.mark.parametrize(("h", "k"), [(0, 0), (0, 1), (-1, 0), (-1.5, 0.4), (2, -0.3), (1, 1)])
@pytest.mark.parametrize("angle", [0.01, 1, 2.9])
def test_orthants_against_quadrature(h, k, angle):
    def integrand(z):
        return stats.norm.pdf(z) * stats.norm.sf((k - np.cos(angle) * z) / np.sin(angle))

    expected = integrate.quad(integrand, -9, h, points=np.clip(k + np.array([-0.1, 0, 0.1]), -9, h), epsabs=1e-13)[0]
    assert below_and_above(*np.array([[h], [k], [angle]], dtype=float)) == pytest.approx(expected, abs=1e-12)


def test_with_no_features_the_fits_are_two_sample_quantiles():
    p = qc.predict_interval([0, 1e-9], 0.2, 0.7, noise=stats.expon())
    assert (p.coverage, p.crossing) == (pytest.approx(0.5), pytest.approx(0))
    assert np.array([p.length, p.oracle_length]) == pytest.approx(np.log(0.8 / 0.3))
    assert p.correlation == pytest.approx(np.sqrt(0.2 * 0.3 / (0.8 * 0.7)))


def test_levels_past_which_the_fit_no_longer_changes_give_no_interval():
    p = qc.predict_interval([0.8, 0.99], 0.9, 0.95)
    assert (p.length, p.coverage, p.correlation) == (pytest.approx(0, abs=1e-6), pytest.approx(0), pytest.approx(1))


@pytest.mark.parametrize(
    ("d", "trials", "laws"),
    [
        pytest.param(60, 240, {"noise": stats.t(3)}, marks=pytest.mark.slow),
        (60, 240, {"noise": stats.expon()}),
        pytest.param(300, 120, {"penalty": qc.L1(0.2), "signal": SPARSE}, marks=pytest.mark.slow),
        pytest.param(60, 180, {"penalty": Huber()}, marks=pytest.mark.slow),
        pytest.param(60, 100, {"penalty": NonNegative()}, marks=pytest.mark.slow),
    ],
    ids=["student", "skewed", "lasso with d > n", "huber", "constraint"],
)
def test_against_simulation(d, trials, laws):
    """The intercept adds about 1/n to γ, and so an error of about that size."""
    s, p = qc.simulate(200, d, (0.15, 0.8), trials=trials, **laws), qc.predict_interval(d / 200, 0.15, 0.8, **laws)
    for name in NAMES:
        values, scale = getattr(s, name), p.length if name == "length" else 1
        assert values.mean() == pytest.approx(
            getattr(p, name), abs=monte_carlo_error(values, 0.04 * scale) + scale / 200
        ), name


def test_the_law_of_the_length_is_that_of_real_intervals():
    p, shares = qc.predict_interval(0.5, 0.1, 0.9), []
    assert p.length_law.mean() == pytest.approx(p.length)
    for seed in range(30):
        X, y = gaussian(1300, 149, seed)
        lengths = np.diff(
            qc.IntervalRegressor(qc.QuantileRegressor(), 0.8).fit(X[:300], y[:300]).predict_interval(X[300:])
        )
        shares.append((lengths <= p.length_law.ppf([0.1, 0.5, 0.9])).mean(axis=0))
    assert (np.abs(np.mean(shares, axis=0) - [0.1, 0.5, 0.9]) < monte_carlo_error(shares, 0.04)).all()


@pytest.mark.parametrize("method", ["level", "additive", pytest.param("dual", marks=pytest.mark.slow)])
def test_a_corrected_interval_against_real_ones(method):
    penalty, scores = qc.L2(0.1), []
    p = qc.corrected_interval(0.4, 0.3, 0.8, method=method, penalty=penalty)
    assert 2 * p.unswapped_coverage - p.coverage == pytest.approx(0.5)
    for seed in range(80):
        X, y = gaussian(450, 120, seed)
        train, new = (X[:300], y[:300]), X[300:]
        lower, upper = (
            qc.DualThresholdRegressor(end.tau, end.threshold, penalty).fit(*train).predict(new)
            if method == "dual"
            else qc.fit(*train, end.tau, penalty=penalty, intercept=end.intercept).predict(new)
            for end in (p.lower, p.upper)
        )
        scores.append(
            [np.abs(upper - lower).mean(), np.mean(upper < lower), np.mean((lower < y[300:]) == (y[300:] <= upper))]
        )
    assert (
        np.abs(np.mean(scores, axis=0) - [p.length, p.crossing, p.coverage])
        < monte_carlo_error(scores, [0.05 * p.length, 0.01, 0.025])
    ).all()


def test_each_end_takes_its_own_best_ridge():
    noise = qc.GaussianMixture([0.7, 0.3], [-0.5, 1.2], [0.5, 1.5])
    p = qc.corrected_interval(0.3, 0.05, 0.95, tune_penalty=True, noise=noise)
    assert p.lower.penalty == qc.best_correction(0.3, 0.05, noise=noise).penalty != p.upper.penalty
    law = stats.Mixture([stats.Normal(mu=-0.5, sigma=0.5), stats.Normal(mu=1.2, sigma=1.5)], weights=[0.7, 0.3])
    assert p.oracle_length == pytest.approx(law.icdf(0.95) - law.icdf(0.05))


def test_the_result_broadcasts_pickles_and_prints():
    p = qc.predict_interval([[0.1], [2]], [0.05, 0.2], 0.9, penalty=qc.L1([[[0]], [[1]]]), on_error="nan")
    p = pickle.loads(pickle.dumps(p))
    assert p.converged.tolist() == np.isfinite(p.length).tolist() == [[[True] * 2, [False] * 2], [[True] * 2] * 2]
    row = p.to_frame().query("gamma == 2 and lower_level == 0.2 and l1 == 1").iloc[0]
    assert row.to_dict() == pytest.approx(qc.predict_interval(2, 0.2, 0.9, penalty=qc.L1(1)).to_dict())
    assert p.lower.coverage[0, 0, 0] == pytest.approx(qc.predict(0.1, 0.05).coverage)
    assert "not proved" in repr(p)
    assert qc.corrected_interval([0.02, 0.3], 0.05, 0.95, on_error="nan").converged.tolist() == [True, False]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: qc.predict_interval(0.3, 0.9, 0.1), ValueError, "lower must be below upper.*swap them"),
        (lambda: qc.predict_interval(0.3, [0.1, 0.5], 0.5), ValueError, "equal levels"),
        (lambda: qc.predict_interval(0.3, 5, 95), ValueError, "lower must be strictly between"),
        (lambda: qc.predict_interval(1, 0.1, 0.9), qc.NoSolutionError, "add a penalty"),
        (lambda: qc.corrected_interval(0.3, 0.05, 0.95), qc.NoSolutionError, "no level gives"),
        (lambda: qc.corrected_interval(0.3, 0.1, 0.9, method="dual", tune_penalty=True), ValueError, "tune_penalty"),
        (lambda: qc.simulate(50, 5, (0.9, 0.1)), ValueError, "swap them"),
        (lambda: qc.simulate(50, 5, (0.1, 0.5, 0.9)), TypeError, "a pair"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("method", ["level", "additive", "dual"])
def test_each_corrected_end_reports_what_it_covers(method):
    p = qc.corrected_interval([0.1, 0.3], 0.05, 0.95, method=method, penalty=qc.L2(0.1))
    assert p.lower.coverage == pytest.approx([0.05] * 2)
    assert p.upper.to_frame()["coverage"].tolist() == pytest.approx([0.95] * 2)
    assert p.upper.bias == pytest.approx(p.upper.coverage - p.upper.tau)


def test_a_cutoff_is_not_refined_as_if_it_were_the_plain_fit():
    with pytest.raises(ValueError, match="dual threshold"):
        qc.refine(qc.corrected_interval(0.3, 0.05, 0.95, method="dual").upper)
