"""The coverage of a fit to n rows, and the rows that a coverage needs."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from scipy import stats

import qrcoverage as qc
from tests.asymptotics import kac_rice
from tests.asymptotics.cases import BEYOND, NOISES, SPARSE, batches, laws_of, mixture, monte_carlo_error
from tests.asymptotics.plain_quadrature import assert_solves_the_equations
from tests.own_penalties import Huber, NonNegative, OwnElasticNet

NAMES = ("coverage", "loo_coverage", "loo_error", "beta0", "M_u")
HUGE = 1e9


def spreads(s):
    return np.array([getattr(s, f"{name}_sd") * np.sqrt(s.n) for name in NAMES])


def at_huge_n(gamma, **arguments):
    return qc.predict_sample(HUGE, np.round(HUGE * np.asarray(gamma)), **arguments)


@pytest.mark.parametrize("family", [qc.ElasticNet, OwnElasticNet])
@pytest.mark.parametrize("row", BEYOND["spread"])
def test_six_digit_spreads(row, family):
    case = row["case"]
    s = at_huge_n(case["gamma"], tau=case["tau"], intercept=case.get("intercept"), **laws_of(case, family))
    assert spreads(s) == pytest.approx([row["expect"][name] for name in NAMES], abs=5e-6)


@pytest.mark.parametrize("seed", range(24))
def test_the_whole_hessian_gives_the_same_spreads_and_the_binomial_law(seed):
    rng = np.random.default_rng(seed)
    l1, l2 = 10 ** rng.uniform(-2, 0, 2)
    penalty, second_derivative, kinks = [
        (qc.ElasticNet(l1, l2), lambda b: np.where(b == 0, np.inf, 2 * l2), lambda s: s * l1 * np.array([-1, 1])),
        (Huber(), lambda b: 0.3 * (np.abs(b) <= 1), lambda s: (1 + 0.3 * s) * np.array([-1, 1])),
        (qc.L2(l2), lambda b: 2 * l2 + 0 * b, lambda s: np.zeros(1)),
    ][seed % 3]
    intercept = rng.uniform(-2, 2) if seed % 2 else None
    s = at_huge_n(10 ** rng.uniform(-2, 0.7), tau=rng.uniform(0.02, 0.98), penalty=penalty, intercept=intercept)
    expected = kac_rice.spreads(s.limit, second_derivative, kinks)
    assert spreads(s) == pytest.approx(expected, abs=1e-7)
    assert expected[2] ** 2 == pytest.approx(s.limit.coverage * (1 - s.limit.coverage), abs=1e-8)


def test_the_whole_range():
    for k, (scale, arguments) in enumerate(batches(0, 40, 50)):
        s = at_huge_n(noise=mixture(scale, k % 3 == 0), **arguments)
        coverage, loo, error = spreads(s)[:3]
        assert error**2 == pytest.approx(s.limit.coverage * (1 - s.limit.coverage), abs=1e-8)
        # The first two are computed without the third, and the three must be the sides of a triangle.
        assert (np.abs(coverage - loo) <= error + 1e-6).all()
        assert (error <= coverage + loo + 1e-6).all()
        assert s.reliable.all()


def test_quadrature_and_own_penalties_match_the_closed_forms():
    for scale, arguments in batches(3, 16, 1):
        closed = at_huge_n(noise=mixture(scale, False), **arguments | {"signal": None})
        own = OwnElasticNet(*(strength.item() for strength in arguments["penalty"].strengths()))
        for changes in (
            {"noise": mixture(scale, False), "signal": None, "penalty": own},
            {"noise": stats.norm(0, scale), "signal": stats.norm()},
        ):
            assert spreads(at_huge_n(**arguments | changes)) == pytest.approx(spreads(closed), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_awkward_noises_are_reliable_unless_a_tail_is_thin(noise):
    """Every case is reliable with a billion rows. With a thousand, four have fewer than 5 rows in the smaller tail."""
    n, is_thin = np.array([HUGE, 1000]), [True, False, False, True, False, True, False, True]
    for thin, (scale, arguments) in zip(is_thin, batches(4, 8, 1), strict=True):
        d, tau = np.round(n * arguments.pop("gamma")), arguments["tau"].item()
        assert thin == (1000 * min(tau, 1 - tau) < 5)
        with pytest.warns(qc.SmallSampleWarning, match="n = 1000, .* smaller tail") if thin else nullcontext():
            s = qc.predict_sample(n, d, noise=noise(scale), **arguments)
        assert s.reliable.tolist() == [True, not thin]
        assert_solves_the_equations(s.limit, noise(scale))
        assert s.coverage[0] == pytest.approx(s.limit.coverage[0], abs=1e-6)
        coverage, loo, error = spreads(s)[:3, 0]
        assert abs(coverage - loo) - 1e-6 <= error <= coverage + loo + 1e-6
        # Even a rough mean and spread are those of some variable between 0 and 1.
        assert 0 <= s.coverage_sd[1] <= np.sqrt(s.coverage[1] * (1 - s.coverage[1]))


@pytest.mark.slow
@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_awkward_noises_have_the_spreads_of_the_whole_hessian(noise):
    for case, (scale, arguments) in enumerate(batches(4, 8, 1)):
        point = {name: value.item() if isinstance(value, np.ndarray) else value for name, value in arguments.items()}
        point["penalty"] = qc.ElasticNet(*(strength.item() for strength in point["penalty"].strengths()))
        s = at_huge_n(noise=noise(scale), **point)
        c, p = s.limit.coverage, s.limit.interpolated_share
        assert s.reliable
        if case in (1, 2):
            # The penalty leaves next to no slope, and the Hessian is singular. The fit is then a sample quantile, whose
            # coverage varies as a proportion does. Only the few rows on the fit can move its leave-one-out coverage.
            binomial = np.sqrt(c * (1 - c))
            assert spreads(s)[:3] == pytest.approx([binomial, 0, binomial], abs=np.sqrt(p) + 1e-7)
        elif c < 1e-30:  # a fixed intercept far below all of the noise never covers
            assert spreads(s)[:4] == pytest.approx(np.zeros(4), abs=1e-15)
        else:
            assert spreads(s) == pytest.approx(kac_rice.elastic_net_spreads(s.limit, noise(scale)), rel=1e-5)


def assert_matches_simulation(n, d, tau, trials, **laws):
    """The aim is 0.003 for the mean and 0.006 for the 5% and 95% points. The Monte Carlo error comes on top."""
    s, coverage = qc.predict_sample(n, d, tau, **laws), qc.simulate(n, d, tau, trials=trials, **laws).coverage
    assert coverage.mean() == pytest.approx(s.coverage, abs=0.003 + monte_carlo_error(coverage, 0.004, 3))
    for share, point in zip((0.05, 0.95), s.coverage_range(0.9), strict=True):
        error = np.sqrt(0.05 * 0.95 / trials) / s.coverage_law.pdf(point)
        assert 3 * error < 0.01
        assert np.quantile(coverage, share) == pytest.approx(point, abs=0.006 + 3 * error)


def test_against_simulation():
    assert_matches_simulation(80, 16, 0.9, 1500)


@pytest.mark.parametrize(
    ("n", "d", "tau", "laws"),
    [(50, 10, 0.9, {"penalty": qc.L2(0.02)}), (40, 4, 0.8, {"intercept": 4})],
    ids=["beside a penalty", "fixed"],
)
def test_the_mean_allows_for_the_intercept_with_few_rows(n, d, tau, laws):
    """The term of order 1/n is 0.008 in the first case and 0.005 in the second. The aim is 0.003, as above."""
    coverage = qc.simulate(n, d, tau, trials=2500, **laws).coverage
    tolerance = 0.003 + monte_carlo_error(coverage, 0.0035, 3)
    assert qc.predict_sample(n, d, tau, **laws).coverage == pytest.approx(coverage.mean(), abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [None, stats.t(3), stats.expon(-1)], ids=["gaussian", "student", "skewed"])
@pytest.mark.parametrize(
    ("d", "tau", "laws"),
    [
        (24, 0.1, {}),
        (24, 0.9, {"penalty": qc.L2(0.1)}),
        (24, 0.9, {"penalty": qc.L1(0.3), "signal": SPARSE}),
        (24, 0.89, {"penalty": qc.L1(9)}),
        (24, 0.9, {"intercept": 1.5}),
    ],
)
def test_against_simulation_at_eighty_rows(d, tau, laws, noise):
    assert_matches_simulation(80, d, tau, 4000, noise=noise, **laws)


@pytest.mark.parametrize(("n", "tau"), [(10, 0.95), (10, 0.9), (10, 0.1), (7, 0.5), (8, 0.5), (30, 0.1), (1, 0.3)])
def test_with_no_features_the_law_is_that_of_the_order_statistic_which_is_fitted(n, tau):
    k = qc.fit(np.empty((n, 0)), np.arange(1, n + 1), tau).beta0
    s = qc.predict_sample(n, 0, tau, noise=stats.expon())
    assert s.coverage_law.args == pytest.approx((k, n + 1 - k))
    assert s.coverage_range(0.8) == pytest.approx(stats.beta(k, n + 1 - k).interval(0.8))


def test_with_no_features_the_intercept_varies_as_a_sample_quantile():
    expected = 0.3 / stats.norm.pdf(stats.norm.ppf(0.9)) / 10
    assert qc.predict_sample(100, 0, 0.9).beta0_sd == pytest.approx(expected)
    draws = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    assert qc.predict_sample(100, 0, 0.9, noise=draws).beta0_sd == pytest.approx(expected, rel=0.02)
    fixed = qc.predict_sample(100, 0, 0.9, intercept=1)
    assert fixed.coverage_range() == pytest.approx([stats.norm.cdf(1)] * 2, abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((40, 3, 0.9), "smaller tail"), ((400, 3, 0.01), "smaller tail"), ((100, 99, 0.5), "more rows than features")],
)
def test_too_few_rows_are_said_to_be(arguments, words):
    with pytest.warns(qc.SmallSampleWarning, match=words):
        assert not qc.predict_sample(*arguments).reliable


def test_a_coverage_that_varies_too_much_is_rough_and_varies_no_more_than_a_coin():
    """Two coefficients are both 0 in 98% of training sets, and otherwise huge. That is past a first-order theory."""
    rare = qc.GaussianMixture([0.99, 0.01], [0, 0], [0, 10])
    with pytest.warns(qc.SmallSampleWarning, match="varies too much"):
        s = qc.predict_sample(100, 2, 0.9, penalty=qc.L2(10), signal=rare, intercept=1.3)
    assert not s.reliable
    assert s.coverage_sd <= np.sqrt(s.coverage * (1 - s.coverage))


def test_an_error_that_is_nearly_always_zero_varies_by_no_more_than_its_root_mean_square():
    s = qc.predict_sample(100, 20, 0.9, penalty=qc.L1([1, 2, 3, 4]), signal=qc.GaussianMixture([1], [0], [0]))
    assert ((s.M_u_sd > 0) & (s.M_u_sd <= s.limit.M_u)).all()


def test_a_signal_with_heavy_tails_matters_only_under_a_ridge():
    assert qc.predict_sample(200, 60, 0.9, penalty=qc.L1(0.3), signal=stats.cauchy()).reliable
    with pytest.warns(qc.QRCoverageWarning, match="fourth moment"):
        s = qc.predict_sample(200, 60, 0.9, penalty=qc.L2(0.1), signal=stats.t(3))
    coverage = qc.simulate(200, 60, 0.9, penalty=qc.L2(0.1), signal=stats.t(3), trials=800).coverage
    assert coverage.std() == pytest.approx(s.coverage_sd, rel=0.1)  # four standard errors, of 1/√(2·800) each


def test_the_result_broadcasts_pickles_and_prints():
    s = pickle.loads(pickle.dumps(qc.predict_sample([[100], [400]], 30, [0.1, 0.9], penalty=qc.L2([[[0]], [[1]]]))))
    assert s.coverage.shape == s.coverage_law.mean().shape == (2, 2, 2)
    assert (s.coverage_law.mean(), s.coverage_law.std()) == (pytest.approx(s.coverage), pytest.approx(s.coverage_sd))
    row = s.to_frame().query("n == 400 and tau == 0.9 and l2 == 0").iloc[0]
    assert row.to_dict() == pytest.approx(qc.predict_sample(400, 30, 0.9).to_dict())
    assert "not proved" in repr(s)
    partial = qc.predict_sample([20, 200], 30, 0.9, penalty=qc.ScaledPenalty(NonNegative(), 0), on_error="nan")
    assert np.isnan(partial.coverage).tolist() == (~partial.converged).tolist() == [True, False]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((100.5, 3, 0.9), ValueError, "n must be a whole number"),
        ((0, 0, 0.9), ValueError, "n must be at least 1"),
        ((100, -1, 0.9), ValueError, "d must be at least 0"),
        ((100, 100, 0.9), qc.NoSolutionError, "needs a penalty"),
        (([100, 200], [1, 2, 3], 0.9), ValueError, r"n \(2,\), d \(3,\)"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        qc.predict_sample(*arguments)


@pytest.mark.parametrize("assurance", [None, 0.9])
@pytest.mark.parametrize(
    ("d", "tau", "wish", "laws"),
    [(25, 0.95, 0.94, {}), (3, 0.1, 0.11, {}), (500, 0.8, 0.6, {}), (40, 0.9, 0.88, {"penalty": qc.L2(0.1)})],
)
def test_the_sample_size_is_the_least(d, tau, wish, laws, assurance):
    n = qc.sample_size(d, tau, wish, assurance, **laws)
    s, side = qc.predict_sample([n - 1, n], d, tau, **laws), np.sign(tau - 0.5)
    reached = s.coverage if assurance is None else s.coverage_law.ppf(0.5 - side * (assurance - 0.5))
    assert (side * (reached - wish) >= 0).tolist() == [False, True]


def test_a_sample_size_that_leaves_few_rows_in_the_tail_is_rough():
    with pytest.warns(qc.SmallSampleWarning, match="smaller tail"):
        assert qc.sample_size(3, 0.95, 0.9) * 0.05 < 5


def test_the_planned_rows_deliver():
    n = qc.sample_size(5, 0.9, 0.85, assurance=0.8)
    met = qc.simulate(n, 5, 0.9, trials=1500).coverage >= 0.85
    assert met.mean() == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / 1500))


def test_with_no_features_the_sizes_are_those_of_wilks():
    assert qc.sample_size(0, 0.999, [0.9, 0.95, 0.99], assurance=0.95).tolist() == [29, 59, 299]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((25, 0.9, 0.9), qc.NoSolutionError, "only tends to tau, from below; fit at a higher level"),
        ((25, 0.1, 0.05, 0.9), qc.NoSolutionError, "from above"),
        ((25, 0.9, 0.9 - 1e-9, 0.9), qc.NoSolutionError, "more than 1e\\+12 rows"),
        ((25, 0.05, 0.94), ValueError, "write 0.06"),
        ((25, 0.9, 0.8, 95), ValueError, "assurance must be"),
    ],
)
def test_an_impossible_target_gets_the_reason(arguments, error, message):
    with pytest.raises(error, match=message):
        qc.sample_size(*arguments)


def test_a_law_with_hardly_any_spread_still_has_quantiles():
    s = qc.predict_sample([[10**9], [10**11], [10**12]], 0, np.linspace(0.01, 0.99, 99))
    z = stats.norm.ppf(0.95)
    for end, point, sign in zip(s.coverage_range(), (0.05, 0.95), (-1, 1), strict=True):
        assert (end - s.coverage) / s.coverage_sd == pytest.approx(sign * z, abs=1e-3)
        assert s.coverage_law.ppf(point) == pytest.approx(end, abs=3e-6)
