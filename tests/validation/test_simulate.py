"""`simulate`: what it measures, and that the measurement does not depend on who runs it."""

import pickle
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import qrcoverage as qc
from qrcoverage.model._model import Model, as_noise
from qrcoverage.validation._simulation._runner import Runner
from qrcoverage.validation._simulation._trials import Design, Sampler
from tests.own_penalties import Huber


def test_small_sample_coverage_matches_the_published_simulation():
    coverage = qc.simulate(50, 5, 0.9, trials=1500).coverage
    assert abs(coverage.mean() - 0.8487) < 4 * np.hypot(0.001, stats.sem(coverage)) < 0.008


@pytest.mark.parametrize("design", ["gaussian", "correlated:0.8", "rademacher", "t:5"])
def test_coverage_matches_a_large_test_set(design):
    rng, error, count = np.random.default_rng(0), np.array([0.5, 0.4, 0.3, -0.1]), 200_000
    sampler = Sampler(10, 4, Model(noise=as_noise(stats.expon())), Design.parse(design))
    X = sampler.design.rows(count, 4, rng)
    assert (X**2).mean(axis=0) == pytest.approx(1, abs=4 * (X**2).std() / count**0.5)
    rows_used = count if sampler.design.is_gaussian else 4000
    direct = np.mean(rng.exponential(size=count) <= 1 + X @ error)
    assert sampler.coverage(1.0, error, rng) == pytest.approx(direct, abs=4 * 0.5 / rows_used**0.5)


@pytest.mark.parametrize("design", ["gaussian", "correlated:0.8", "rademacher"])
def test_an_interval_matches_a_large_test_set(design):
    rng, errors = np.random.default_rng(0), np.array([[0.5, 0.4, 0.3, -0.1], [0.1, 0.6, -0.4, 0.2]])
    sampler = Sampler(10, 4, Model(noise=as_noise(stats.expon())), Design.parse(design))
    shifts, y = sampler.design.rows(200_000, 4, rng) @ errors.T, rng.exponential(size=200_000)
    lower, upper = (shifts + np.array([0.5, 1.2])).T
    inside = (np.minimum(lower, upper) < y) & (y <= np.maximum(lower, upper))
    direct = [inside, inside & (lower < upper), upper < lower, np.abs(upper - lower)]
    expected = [*np.mean(direct, axis=1), np.corrcoef(shifts.T)[0, 1]]
    rows_used = 200_000 if sampler.design.is_gaussian else 4000
    assert list(sampler.interval([0.5, 1.2], errors, rng).values()) == pytest.approx(expected, abs=4 / rows_used**0.5)


def test_a_pair_of_levels_fits_the_same_samples_and_resumes(tmp_path):
    options = {"keep_duals": True, "checkpoint": tmp_path / "pair.jsonl"}
    qc.simulate(40, 8, (0.1, 0.9), trials=2, **options)
    s = pickle.loads(pickle.dumps(qc.simulate(40, 8, [0.1, 0.9], trials=4, **options)))
    assert np.array_equal(s.upper.duals, qc.simulate(40, 8, 0.9, trials=4, keep_duals=True).duals)
    assert s.lower.to_frame().equals(qc.simulate(40, 8, 0.1, trials=4).to_frame())
    assert s.to_frame().equals(qc.simulate(40, 8, (0.1, 0.9), trials=4).to_frame())
    assert "levels 0.1 and 0.9" in repr(s)


def test_cutoff_coverage_is_unbiased():
    rng, sampler = np.random.default_rng(0), Sampler(60, 12)
    sample = sampler.draw(rng)
    threshold = qc.DualThresholdRegressor(0.9, threshold=0.3).fit(sample.X, sample.y)
    X = rng.normal(size=(2000, 12))
    direct = stats.norm.cdf(threshold.predict(X) - X @ sample.beta)
    reduced = [sampler.cutoff_coverage(sample, 0.9, 0.3, 5, rng)[0] for _ in range(150)]
    assert abs(np.mean(reduced) - direct.mean()) < 4 * np.hypot(stats.sem(direct), stats.sem(reduced)) < 0.02


def test_takes_what_predict_takes():
    laws = {"penalty": Huber(), "noise": stats.logistic(), "signal": [-1, 0, 2], "intercept": 1.5}
    s, p = qc.simulate(200, 60, 0.8, trials=30, **laws), qc.predict(0.3, 0.8, **laws)
    for name in ("coverage", "M_u", "value"):
        values = getattr(s, name)
        assert abs(values.mean() - getattr(p, name)) < 4 * stats.sem(values) < 0.08 * getattr(p, name)


def test_duals_are_kept_on_request():
    s = pickle.loads(pickle.dumps(qc.simulate(40, 8, 0.9, trials=3, keep_duals=True)))
    assert (s.duals <= 0).mean(axis=1).tolist() == s.loo_coverage.tolist()
    assert s.interpolated_share.tolist() == [9 / 40] * 3
    assert "3 trials" in repr(s)
    assert qc.simulate(40, 0, 0.9, trials=1).duals is None


def test_the_threshold_is_the_least_dual_with_a_fraction_tau_at_or_below_it():
    s = qc.simulate(40, 20, 0.75, trials=3, keep_duals=True)
    assert s.threshold.tolist() == np.sort(s.duals)[:, 29].tolist()


def test_the_table_gives_each_mean_with_its_standard_error():
    s = qc.simulate(40, 8, 0.9, trials=9)
    printed = [line.split() for line in repr(s).splitlines()]
    assert ["coverage", f"{s.coverage.mean():.4g}", "±", f"{stats.sem(s.coverage):.2g}"] in printed


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded:DeprecationWarning")
def test_trials_do_not_depend_on_the_workers(backend):
    serial = qc.simulate(60, 15, 0.9, trials=9, seed=3).to_frame()
    with joblib.parallel_config(backend=backend):
        parallel = qc.simulate(60, 15, 0.9, trials=9, seed=3, n_jobs=2).to_frame()
    pd.testing.assert_frame_equal(parallel, serial, check_exact=True)
    assert not serial.equals(qc.simulate(60, 15, 0.9, trials=9, seed=4).to_frame())


def test_a_trial_has_one_blas_thread_and_gives_the_rest_back():
    def threads(_=None):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    qc.simulate(10, 1, 0.5, trials=1)
    with threadpool_limits(2, "blas"), joblib.parallel_config(backend="threading"):
        before = threads()
        assert Runner(2).run(lambda rng: {"threads": threads()}, 6, 0, "") == [{"threads": {1}}] * 6
        assert threads() == before


def test_memory_grows_only_by_the_summaries():
    def peak(trials):
        tracemalloc.start()
        qc.simulate(2000, 5, 0.9, trials=trials)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert (peak(110) - peak(10)) / 100 < 2000 * 8 / 4


def test_progress_goes_to_standard_error(capsys):
    qc.simulate(20, 2, 0.9, trials=3, progress=True)
    out, err = capsys.readouterr()
    assert (out, "/3" in err) == ("", True)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"d": 50}, qc.NoSolutionError, "penalty"),
        ({"n": 50.5}, TypeError, "n must"),
        ({"trials": 0}, ValueError, "trials"),
        ({"seed": -1}, ValueError, "seed"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"design": "t:2"}, ValueError, "design"),
        ({"design": "gaussian:1"}, ValueError, "design"),
        ({"penalty": qc.L2([1, 2])}, TypeError, "single strength"),
        ({"n": 10**6, "d": 10**5}, ValueError, "at most"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        qc.simulate(**{"n": 50, "d": 5, "tau": 0.9} | arguments)
