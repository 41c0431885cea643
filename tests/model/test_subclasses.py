"""A subclass is what its own methods say, and not what its built-in parent is."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qrcoverage as qc
from tests.solvers.references import gaussian


class Positive:
    """The lasso with λ = 0.3 on non-negative coefficients."""

    def value(self, b):
        return np.where(b >= 0, 0.3 * b, np.inf)

    def prox(self, x, step):
        return np.maximum(x - 0.3 * step, 0)


class Own(Positive, qc.Penalty):
    pass


class FromL1(Positive, qc.L1):
    pass


class FromScaled(Positive, qc.ScaledPenalty):
    pass


class UsesItsParent(qc.ElasticNet):
    def __init__(self, floor):
        super().__init__(0.3, 0)
        self.floor = floor

    def value(self, b):
        return np.where(b >= self.floor, self.strengths()[0] * np.abs(b), np.inf)

    def prox(self, x, step):
        return np.maximum(super().prox(x, step), self.floor)


class Contaminated(qc.GaussianMixture):
    def __init__(self, share):
        super().__init__([1 - share, share], [0, 0], [1, 3])


@pytest.mark.parametrize("penalty", [FromL1(0.3), FromL1(0), FromScaled(qc.L2(1), 2), UsesItsParent(0)], ids=repr)
def test_overriding_a_built_in_penalty(penalty):
    X, y = gaussian(40, 6)
    for same in (penalty, qc.ScaledPenalty(penalty, 1), pickle.loads(pickle.dumps(penalty))):
        assert qc.predict(0.3, 0.9, penalty=same).coverage == pytest.approx(0.85881, abs=5e-6)
    slopes = qc.fit(X, y, 0.9, penalty=penalty).beta
    assert slopes.min() == 0
    assert_allclose(slopes, qc.fit(X, y, 0.9, penalty=Own()).beta, atol=1e-6)
    with pytest.raises((TypeError, ValueError), match="penalty"):
        qc.Population(X).predict(30, 0.9, penalty)


def test_an_overridden_penalty_is_scaled_as_a_whole_and_takes_no_array():
    found, expected = (qc.best_correction(0.3, 0.9, penalty=penalty).penalty for penalty in (FromL1(0.3), Own()))
    assert found.factor == pytest.approx(expected.factor)
    with pytest.raises(TypeError, match="ScaledPenalty"):
        qc.predict(0.3, 0.9, penalty=FromL1([0.1, 0.3]))


def test_a_subclass_keeps_its_own_state():
    assert copy.deepcopy(UsesItsParent(0)) == UsesItsParent(0) != UsesItsParent(-1)
    stored = pickle.loads(pickle.dumps(Contaminated(0.1)))
    assert (type(stored), stored.var(), stored.sds.flags.writeable) == (Contaminated, pytest.approx(1.8), False)


def test_a_mixture_that_draws_from_another_law_is_refused():
    class Folded(qc.GaussianMixture):
        def rvs(self, size=1, random_state=None):
            return np.abs(super().rvs(size, random_state))

    for argument in ("noise", "signal"):
        with pytest.raises(TypeError, match=f"{argument} must be the law .* Folded overrides rvs"):
            qc.predict(0.3, 0.9, **{argument: Folded([1], [0], [1])})
    same = qc.GaussianMixture([0.9, 0.1], [0, 0], [1, 3])
    assert qc.predict(0.3, 0.9, noise=Contaminated(0.1)).coverage == qc.predict(0.3, 0.9, noise=same).coverage
