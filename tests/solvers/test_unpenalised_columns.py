"""Columns that the penalty leaves alone, on every route, against a general convex solver."""

from dataclasses import replace

import clarabel
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import qrcoverage as qc
from qrcoverage.solvers._certificate import certify
from qrcoverage.solvers._certified_solve import _route, redundant_columns, solve
from qrcoverage.solvers._direct import Effort
from qrcoverage.solvers._task import Data, make_task
from tests.own_penalties import OwnElasticNet
from tests.solvers.references import gaussian, strengths

TAU, FREE = 0.8, [1, 4]
PENALTIES = [qc.L1(0.3), qc.L2(0.2), qc.ElasticNet(0.3, 0.05), qc.ElasticNet(0.002, 0.5), qc.ElasticNet(50, 1)]


def problem(n, d):
    X, y = gaussian(n, d)
    X[:, 1] = X[:, 1] > 0.5
    return Data(X, y + 5 * X[:, 1] - 3 * X[:, 4], np.ones(n))


def least_objective(data, penalty, free, intercept=None, tilt=None):
    """The variables are β0, then the positive and the negative parts of β and of the residuals."""
    X, (n, d) = data.X, data.X.shape
    factor = np.tile(~np.isin(np.arange(d), free), 2)
    l1, l2 = strengths(penalty, d)
    A = sparse.hstack([np.full((n, 1), float(intercept is None)), X, -X, sparse.eye(n), -sparse.eye(n)])
    cost = np.r_[0, l1 * factor, np.full(n, TAU), np.full(n, 1 - TAU)]
    if tilt is not None:
        cost[: 1 + 2 * d] -= np.r_[tilt, -tilt[1:]]
    curvature = sparse.diags(np.r_[intercept is not None, 2 * l2 * factor, np.zeros(2 * n)], format="csc")
    rows = sparse.vstack([A, -sparse.eye(cost.size, format="csr")[1:]], format="csc")
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    cones = [clarabel.ZeroConeT(n), clarabel.NonnegativeConeT(cost.size - 1)]
    targets = np.r_[data.y - (intercept or 0), np.zeros(cost.size - 1)]
    return clarabel.DefaultSolver(curvature, cost, rows, targets, cones, settings).solve().obj_val


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
@pytest.mark.parametrize("shape", [(80, 20), (20, 30), (20, 200)])
@pytest.mark.parametrize("intercept", [None, 0.5])
def test_each_route_reaches_the_optimum_at_its_first_attempt(intercept, shape, penalty):
    data, task = problem(*shape), make_task(shape[1], TAU, penalty, intercept, FREE)
    result = solve(data, task)
    assert result.effort is Effort.STANDARD
    assert result.certificate.objective == pytest.approx(least_objective(data, penalty, FREE, intercept), rel=1e-6)
    for effort in (Effort.ROBUST, Effort.CAREFUL):
        assert_allclose(_route(data, task, effort).solve(task).beta, result.solution.beta, atol=1e-8)


@pytest.mark.parametrize("penalty", PENALTIES[:4], ids=str)
@pytest.mark.parametrize("shape", [(80, 20), (20, 200)])
def test_a_warm_tilted_fit(shape, penalty):
    data, task = problem(*shape), make_task(shape[1], TAU, penalty, None, FREE)
    tilt = 0.1 * np.r_[1, data.X[:3].mean(axis=0)]
    result = solve(data, replace(task, tilt=tilt), solve(data, task))
    value = result.certificate.objective - tilt @ np.r_[result.solution.beta0, result.solution.beta]
    assert value == pytest.approx(least_objective(data, penalty, FREE, tilt=tilt), rel=1e-6)


@pytest.mark.parametrize("shape", [(80, 20), (20, 30)])
def test_a_penalty_of_ones_own(shape):
    data = problem(*shape)
    own, known = (
        solve(data, make_task(shape[1], TAU, r, None, FREE))
        for r in (OwnElasticNet(0.3, 0.05), qc.ElasticNet(0.3, 0.05))
    )
    assert_allclose(own.solution.beta, known.solution.beta, atol=1e-7)
    assert own.certificate.objective == pytest.approx(known.certificate.objective, rel=1e-9)


@pytest.mark.parametrize("penalty", [*PENALTIES[:4], OwnElasticNet(0.3, 0.05)], ids=str)
@pytest.mark.parametrize("shape", [(80, 20), (20, 60)])
def test_a_full_set_of_dummies_and_an_empty_group_get_no_arbitrary_coefficient(shape, penalty):
    data = problem(*shape)
    data.X[:, 2], data.X[:, 3] = 1 - data.X[:, 1], 0
    result = solve(data, make_task(shape[1], TAU, penalty, None, [1, 2, 3, 4]))
    known = qc.ElasticNet(0.3, 0.05) if isinstance(penalty, OwnElasticNet) else penalty
    assert result.certificate.objective == pytest.approx(least_objective(data, known, [1, 2, 3, 4]), rel=1e-6)
    assert_allclose(result.solution.beta[2:4], 0, atol=1e-12)
    assert redundant_columns(result) == ()


@pytest.mark.parametrize("penalty", PENALTIES[:3], ids=str)
def test_the_certificate_and_a_warm_start_tell_the_two_problems_apart(penalty):
    data = problem(80, 20)
    whole, partial = make_task(20, TAU, penalty, None), make_task(20, TAU, penalty, None, FREE)
    assert not certify(data, partial, solve(data, whole).solution).holds()
    assert not certify(data, whole, solve(data, partial).solution).holds()
    assert_allclose(solve(data, partial, solve(data, whole)).solution.beta, solve(data, partial).solution.beta)


def test_a_penalty_on_no_column_is_no_penalty():
    assert make_task(2, TAU, qc.L1(1), None, [1, 0]) == make_task(2, TAU, None, None)
