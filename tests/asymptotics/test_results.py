"""Every result of the theory names the model that it is about."""

import pickle

import numpy as np
import pytest
from scipy import stats

import qrcoverage as qc
from tests.own_penalties import Huber, OwnElasticNet

SPARSE = qc.GaussianMixture([0.9, 0.1], [0, 0], [0, 3])
NOISE = qc.GaussianMixture([0.5, 0.5], [0, 0], [1, 2])
MODEL = {"penalty": qc.L2(0.1), "noise": NOISE, "signal": SPARSE}
RESULTS = {
    "limit": lambda: qc.predict([0.1, 0.3], 0.9, **MODEL),
    "dual law": lambda: qc.predict(0.3, 0.9, **MODEL).dual_law,
    "coefficient law": lambda: qc.predict(0.3, 0.9, **MODEL).coefficient_law,
    "sample": lambda: qc.predict_sample(300, 90, 0.9, **MODEL),
    "interval": lambda: qc.predict_interval(0.3, 0.1, 0.9, **MODEL),
    "corrected": lambda: qc.corrected_interval(0.3, 0.1, 0.9, method="dual", **MODEL),
    "correction": lambda: qc.best_correction(0.3, 0.9, **MODEL),
    "refined": lambda: qc.refine(qc.predict(0.3, 0.9, **MODEL), 20),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_stored_result_names_its_noise_and_signal(kind):
    result = pickle.loads(pickle.dumps(RESULTS[kind]()))
    record, table = result.to_dict(), result.to_frame()
    assert list(table) == list(record)
    assert (record["noise"], record["signal"]) == (repr(NOISE), repr(SPARSE))
    assert set(table["noise"]) == {repr(NOISE)}


@pytest.mark.parametrize("kind", RESULTS)
def test_every_result_names_its_model_in_the_same_way(kind):
    result = pickle.loads(pickle.dumps(RESULTS[kind]()))
    assert (type(result.penalty), result.noise, result.signal) == (qc.L2, NOISE, SPARSE)
    printed = [line.split(maxsplit=1) for line in repr(result).splitlines()]
    model = [row for row in printed if row and row[0] in MODEL]
    assert model == [["noise", repr(NOISE)], ["penalty", repr(result.penalty)], ["signal", repr(SPARSE)]]
    if kind != "corrected":  # whose two ends may differ, and have their own fields
        assert set(result.to_frame()["l2"]) == {result.penalty.lam}


@pytest.mark.parametrize("part", [lambda p: p, lambda p: p.dual_law, lambda p: p.coefficient_law, qc.refine])
def test_a_fixed_intercept_is_named_in_the_shape_of_the_grid(part):
    result = part(qc.predict([[0.1], [0.3]], 0.9, intercept=[1, 2]))
    assert result.to_dict()["intercept"].tolist() == [[1, 2], [1, 2]]
    assert "  intercept  " in repr(result)


def test_the_laws_of_a_population_can_be_passed_to_predict():
    X, coef = np.random.default_rng(0).normal(size=(50, 2)), np.linspace(-0.1, 0.1, 200)
    gaussian = qc.Population.gaussian(np.eye(200), coef, NOISE).predict(1000, 0.9, qc.L2(0.1))
    limit = qc.predict(0.2, 0.9, penalty=gaussian.penalty, noise=gaussian.noise, signal=gaussian.signal)
    assert limit.coverage == pytest.approx(gaussian.coverage, abs=1 / 1000)  # the intercept costs less than one row
    planned, observed = (qc.Population(X, **given).predict(40, 0.9) for given in ({"noise": NOISE}, {"y": X[::-1, 0]}))
    assert (planned.noise, planned.signal.var(), observed.noise, observed.signal) == (NOISE, 0, None, None)


def test_a_population_names_its_design_and_noise():
    X = np.random.default_rng(0).normal(size=(50, 2))
    record = qc.Population(X, noise=stats.t(3)).predict(40, 0.9).to_dict()
    assert (record["design"], record["noise"]) == ("a table of 50 rows and 2 columns", "t(3)")


@pytest.mark.parametrize("law", [stats.t(5), SPARSE, stats.poisson(1)], ids=["scipy", "mixture", "discrete"])
def test_the_laws_come_back_as_they_were_given(law):
    p = qc.predict(0.3, 0.9, penalty=qc.L1(0.2), noise=[3.0, 1.0, 2.0], signal=law)
    assert p.signal is law
    assert p.noise.tolist() == [3, 1, 2]


def test_a_result_keeps_the_strengths_that_it_was_solved_for():
    class Declared(OwnElasticNet):
        def strengths(self):
            return np.array([self.l1, self.l2])

    penalty = Declared(0.0, 0.1)
    p = qc.predict(0.3, 0.9, penalty=penalty)
    assert "penalty" in repr(qc.best_correction(0.3, 0.9, penalty=penalty))
    penalty.l2 = 5.0
    assert [part.to_dict()["l2"] for part in (p, p.dual_law, p.coefficient_law)] == [0.1] * 3


def test_the_default_laws_can_be_passed_on():
    p = qc.predict(0.3, 0.9)
    assert qc.predict(0.3, 0.9, noise=p.noise, signal=p.signal).to_dict() == p.to_dict()


def test_a_penalty_of_ones_own_is_named_with_its_strengths():
    table = qc.predict(0.3, 0.9, penalty=qc.ScaledPenalty(Huber(), [0.5, 2])).to_frame()
    assert (table["penalty"].tolist(), table["strength"].tolist()) == (["Huber()"] * 2, [0.5, 2])


def test_a_coverage_next_to_one_is_not_written_as_100_percent():
    assert f"holds for {stats.norm.cdf(4):.3%}" in " ".join(repr(qc.predict(0, 0.9, intercept=4)).split())


def test_a_long_array_is_printed_by_the_range_of_the_answers_that_it_has():
    p = qc.predict([0, 0.1, 0.2, 0.3, 0.4, 0.5, 2], 0.9, on_error="nan")
    assert f" coverage 7 values from {p.coverage[5]:.6g} to 0.9 " in " ".join(repr(p).split())


def test_an_interval_is_compared_in_words_with_the_oracle():
    p = qc.predict_interval(0.5, 0.1, 0.9)
    assert f"{p.length / (2 * stats.norm.ppf(0.9)):.3g} times the oracle's" in " ".join(repr(p).split())
