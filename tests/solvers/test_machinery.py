"""The certificate, the fallbacks, warm starts, and compilation in awkward places."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from joblib import Parallel, delayed
from numpy.testing import assert_allclose, assert_array_equal

import qrcoverage as qc
from qrcoverage.solvers._active_set._basis import Stalled
from qrcoverage.solvers._active_set._compile import compiled
from qrcoverage.solvers._certificate import certify
from qrcoverage.solvers._certified_solve import solve
from qrcoverage.solvers._direct import Direct, Effort
from qrcoverage.solvers._task import Data, make_task
from tests.solvers.references import gaussian, objective

X, Y = gaussian(200, 50)
DATA = Data(X, Y, np.ones(200))
PENALTIES = [None, qc.L1(0.3), qc.L2(0.2), qc.ElasticNet(0.3, 0.05)]


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
def test_the_certificate_rejects_a_slightly_wrong_answer(penalty):
    task = make_task(50, 0.9, penalty, None)
    right = solve(DATA, task).solution
    flipped = right.eta.copy()
    flipped[np.argmin(np.where(right.on_fit, np.inf, np.abs(Y - right.beta0 - X @ right.beta)))] = 0.0
    for change in (
        {"beta0": right.beta0 + 1e-7},
        {"beta": right.beta * (1 + 1e-7)},
        {"beta": right.beta * np.nan},
        {"eta": right.eta + 1e-7 * right.on_fit},
        {"eta": flipped},
    ):
        assert not certify(DATA, task, replace(right, **change)).holds()


def test_the_gap_is_the_primal_less_the_dual_objective():
    task = make_task(50, 0.9, None, None)
    right = solve(DATA, task).solution
    primal = objective(X, Y, 0.9, right.beta0 + 0.1, right.beta)
    certificate = certify(DATA, task, replace(right, beta0=right.beta0 + 0.1))
    assert certificate.gap == pytest.approx((primal - right.eta @ Y) / primal, rel=1e-10)


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
@pytest.mark.parametrize("working", [Effort.ROBUST, Effort.CAREFUL])
def test_a_failed_attempt_falls_back(monkeypatch, working, penalty):
    expected, honest = qc.fit(X, Y, 0.9, penalty=penalty), Direct.solve

    def faulty(self, task, state=None):
        if self.effort is Effort.ROBUST and working is Effort.CAREFUL:
            raise Stalled
        solution = honest(self, task, state)
        return solution if self.effort is working else replace(solution, beta0=solution.beta0 + 1e-6, eta=0 * Y)

    monkeypatch.setattr(Direct, "solve", faulty)
    assert_allclose(qc.fit(X, Y, 0.9, penalty=penalty).predict(X), expected.predict(X), atol=1e-11)


def test_an_answer_that_is_never_certified_raises(monkeypatch):
    honest = Direct.solve
    monkeypatch.setattr(Direct, "solve", lambda *arguments: replace(honest(*arguments), eta=0 * Y))
    with pytest.raises(qc.ConvergenceError, match="could not be certified: the gap is"):
        qc.fit(X, Y, 0.9)


@pytest.mark.parametrize("kind", [qc.L1, qc.L2, lambda lam: qc.ElasticNet(lam, lam)])
@pytest.mark.parametrize("shape", [(200, 50), (30, 100)])
@pytest.mark.parametrize("fixed", [False, True])
def test_a_warm_start_gives_the_cold_answer(fixed, shape, kind):
    data, result = Data(*gaussian(*shape), np.ones(shape[0])), None
    for tau, lam, c in [(0.91, 0.1, 1), (0.93, 0.1, 1), (0.93, 0.15, 1), (0.93, 0.15, 1.4), (0.21, 2.0, -1)]:
        task = make_task(shape[1], tau, kind(lam), float(c) if fixed else None)
        result, cold = solve(data, task, result), solve(data, task)
        assert_allclose(result.solution.beta, cold.solution.beta, atol=1e-11)
        assert_allclose(result.solution.eta, cold.solution.eta, atol=1e-10)


def test_a_start_at_the_optimum_takes_no_step():
    task = make_task(50, 0.9, None, None)
    assert solve(DATA, task, solve(DATA, task)).solution.steps == 0


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_give_the_same_fit(backend):
    expected = qc.fit(X, Y, 0.9).loo_covered
    for fit in Parallel(2, backend=backend)(delayed(qc.fit)(X, Y, 0.9) for _ in range(2)):
        assert_array_equal(fit.loo_covered, expected)


def test_code_still_compiles_when_it_cannot_be_cached():
    # A function with no source file meets the same refusal from Numba as one with no writable cache folder.
    function = eval("lambda x: x + 1")
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(function)
    assert compiled(function)(1) == 2
