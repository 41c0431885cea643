"""Every result of the theory names the model that it is about."""

import pickle

import numpy as np
import pytest
from scipy import stats

import qrcoverage as qc
from tests.own_penalties import Huber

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


def test_a_population_names_its_design_and_noise():
    X = np.random.default_rng(0).normal(size=(50, 2))
    record = qc.Population(X, noise=stats.t(3)).predict(40, 0.9).to_dict()
    assert (record["design"], record["noise"]) == ("a table of 50 rows and 2 columns", "t(3)")


@pytest.mark.parametrize("law", [stats.t(5), SPARSE, stats.poisson(1)], ids=["scipy", "mixture", "discrete"])
def test_the_laws_come_back_as_they_were_given(law):
    p = qc.predict(0.3, 0.9, penalty=qc.L1(0.2), noise=[3.0, 1.0, 2.0], signal=law)
    assert p.signal is law
    assert p.noise.tolist() == [3, 1, 2]


def test_the_default_laws_can_be_passed_on():
    p = qc.predict(0.3, 0.9)
    assert qc.predict(0.3, 0.9, noise=p.noise, signal=p.signal).to_dict() == p.to_dict()


def test_a_penalty_of_ones_own_is_named_with_its_strengths():
    table = qc.predict(0.3, 0.9, penalty=qc.ScaledPenalty(Huber(), [0.5, 2])).to_frame()
    assert (table["penalty"].tolist(), table["strength"].tolist()) == (["Huber()"] * 2, [0.5, 2])
