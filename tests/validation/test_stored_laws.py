"""Workers and stored results get the distribution that the user gave."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import qrcoverage as qc

pytestmark = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs the newer distributions of SciPy")
LAWS = {
    "plain": lambda: stats.Normal(mu=3, sigma=5),
    "truncated": lambda: stats.truncate(stats.Normal(mu=3, sigma=5), lb=-9, ub=12),
    "mixed": lambda: stats.Mixture([stats.Normal(mu=3, sigma=5), 2 * stats.Normal(mu=1, sigma=2)], weights=[0.4, 0.6]),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_a_stored_result_keeps_its_law(law):
    p, q = qc.predict(0.3, 0.9, noise=law()), np.array([0.1, 0.7])
    for again in (copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))):
        assert_array_equal(again(p).noise.icdf(q), law().icdf(q))
        assert_array_equal(again(qc.validation.Scenario(0.3, 0.9, noise=law())).noise.icdf(q), law().icdf(q))


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_workers_draw_from_the_same_law(law):
    one, two = (qc.simulate(100, 20, 0.9, trials=4, noise=law(), signal=law(), n_jobs=jobs) for jobs in (1, 2))
    assert_array_equal(one.coverage, two.coverage)


def test_a_law_that_scipy_has_already_spoilt_is_refused():
    spoilt = copy.deepcopy(LAWS["plain"]())
    if spoilt.mean() == 3:
        pytest.skip("this SciPy copies a Normal correctly")
    with pytest.raises(ValueError, match="pickled or copied"):
        qc.predict(0.3, 0.9, noise=spoilt)


def test_an_estimator_keeps_a_law_of_its_own():
    class Oracle:
        def __init__(self):
            self.noise = LAWS["plain"]()

        def fit(self, X, y):
            return self

        def predict(self, X):
            return np.full(len(X), self.noise.icdf(0.9))

    found = qc.simulate(9, 0, 0.9, trials=1, noise=LAWS["plain"](), estimator=Oracle())
    assert found.coverage == pytest.approx(0.9)
