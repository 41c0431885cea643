"""Many levels on the same rows, and the band of rows on which a warm start walks."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qrcoverage as qc
from qrcoverage.solvers._active_set import _first_basis
from qrcoverage.solvers._certificate import certify
from qrcoverage.solvers._certified_solve import solve
from qrcoverage.solvers._task import Data, make_task
from tests.own_penalties import Huber
from tests.solvers.references import gaussian, highs

LEVELS = [0.9, 0.5, 0.52, 0.54, 0.88, 0.5, 0.01]


@pytest.fixture(params=[2.0, 1.0], ids=["band", "band too narrow"])
def banded(request, monkeypatch):
    monkeypatch.setattr(_first_basis, "_FEWEST_ENTRIES", 0)
    monkeypatch.setattr(_first_basis, "_BAND_PER_COLUMN", request.param)


def test_each_level_against_highs(banded):
    X, y = gaussian(300, 12)
    for tau, fit in zip(LEVELS, qc.fit_path(X, y, LEVELS), strict=True):
        beta0, beta, _ = highs(X, y, tau)
        assert fit.tau == tau
        assert_allclose([fit.beta0, *fit.beta], [beta0, *beta], atol=1e-8)


@pytest.mark.parametrize(
    "keywords",
    [
        {"penalty": qc.L1(0.3)},
        {"penalty": qc.ElasticNet(0.1, 0.1), "intercept": 0.5},
        {"penalty": Huber()},
        {"sample_weight": np.arange(200) % 3},
    ],
    ids=lambda keywords: ", ".join(keywords),
)
@pytest.mark.parametrize("kind", ["continuous", "tied"])
def test_a_path_gives_what_fit_gives(banded, keywords, kind):
    X, y = gaussian(200, 6)
    if kind == "tied":
        X, y = np.round(X), np.round(y)
        X[:5] = 0  # without an intercept, such rows have no direction at all
    for fit in qc.fit_path(X, y, LEVELS, **keywords):
        single = qc.fit(X, y, fit.tau, **keywords)
        assert fit.objective == pytest.approx(single.objective, rel=1e-10)
        assert_allclose(fit.predict(X), single.predict(X), atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*far outside the training rows")
def test_a_tilt_with_no_minimum_is_still_found_out(banded):
    X, y = gaussian(200, 6)
    with pytest.warns(qc.InfiniteBoundWarning):
        bounds = qc.DualThresholdRegressor(threshold=0.5).fit(X, y).predict([X[0], 1e3 * X[0]])
    assert np.isfinite(bounds).tolist() == [True, False]


def test_the_result_is_a_sequence_with_a_table():
    X, y = gaussian(50, 2)
    table = pd.DataFrame(X, columns=["a", "b"]).assign(c=X[:, 0])
    with pytest.warns(qc.RedundantColumnsWarning, match="'c'") as caught:
        path = pickle.loads(pickle.dumps(qc.fit_path(table, y, LEVELS)))
    frame = path.to_frame()
    assert (len(caught), len(path), len(path[1:3]), path[-1].tau, frame.tau.tolist()) == (1, 7, 2, 0.01, LEVELS)
    assert_allclose(path.predict(table), frame.beta0.to_numpy() + table @ frame[["a", "b", "c"]].T)
    assert "7 levels" in repr(path)


@pytest.mark.parametrize("taus", [[], [[0.1, 0.2]], [0.5, 1.0]])
def test_bad_levels(taus):
    with pytest.raises(ValueError, match="taus must be"):
        qc.fit_path(*gaussian(20, 2), taus)


@pytest.mark.parametrize("order", "CF")
def test_the_certificate_over_many_blocks_is_its_definition(order):
    X, y = gaussian(3000, 100)
    data, task = Data(np.asarray(X, order=order), y, 1 + np.arange(3000) % 2.0), make_task(100, 0.8, None, None)
    solution = solve(data, task).solution
    wrong = replace(solution, beta=solution.beta + 1e-3)
    r = y - wrong.beta0 - X @ wrong.beta
    primal, dual = data.weights @ qc.pinball_loss(r, 0.8), (data.weights * solution.eta) @ y
    found = certify(data, task, wrong)
    assert_allclose([found.objective, found.gap], [primal, 1 - dual / primal], rtol=1e-8)
    assert_array_equal([found.holds(), certify(data, task, solution).holds()], [False, True])
