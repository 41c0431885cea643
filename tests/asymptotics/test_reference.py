"""The program against figures that other solvers computed.

`limits.json` holds ten digits from a plain solver that shares no code with the package: adaptive quadrature inside
`scipy.optimize.root`. In a case, a law is standard normal if absent, a list holds the [weight, mean, sd] of a Gaussian
mixture, and {"scipy": name, "args": ...} is a `scipy.stats` distribution.
"""

import json
from pathlib import Path

import pytest
from scipy import stats

import qrcoverage as qc
from tests.asymptotics.cases import laws_of
from tests.own_penalties import OwnElasticNet

ROWS = json.loads(Path(__file__).with_name("limits.json").read_text())


@pytest.mark.parametrize("family", [qc.ElasticNet, OwnElasticNet])
@pytest.mark.parametrize("row", ROWS)
def test_ten_digit_limits(row, family):
    case = row["case"]
    p = qc.predict(case["gamma"], case["tau"], intercept=case.get("intercept"), **laws_of(case, family))
    for name, expected in row["expect"].items():
        assert getattr(p, name) == pytest.approx(expected, rel=1e-9, abs=1e-14 * (name == "beta0")), name


@pytest.mark.parametrize(
    ("gamma", "l2", "squared_error"),
    [(0.1, 0, 0.17284097), (0.3, 0, 0.65276206), (0.1, 0.1, 0.15651791), (0.3, 0.1, 0.44022471)],
)
def test_replica_limits_of_median_regression(gamma, l2, squared_error):
    """The figures come from IdePHICS/RobustRegression, which solves replica equations."""
    assert qc.predict(gamma, 0.5, penalty=qc.L2(l2), intercept=0).M_u ** 2 == pytest.approx(squared_error, abs=1e-8)


@pytest.mark.parametrize("noise", [None, stats.t(3), stats.expon(), stats.uniform()])
def test_first_order_bias_of_bai_et_al(noise):
    assert qc.predict(1e-6, 0.8, noise=noise).bias / 1e-6 == pytest.approx(-0.3, abs=1e-5)
