"""Time `Population.gaussian`, and hold it and the other results on coefficients against simulation.

Run: python benchmarks/gaussian.py [speed | accuracy]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys

import numpy as np
from corners import best_times
from run import duration
from scipy import stats

import qrcoverage as qc

TAU, TRIALS = 0.9, 3000
PENALTIES = (None, qc.L2(0.1), qc.L1(0.5), qc.ElasticNet(0.2, 0.05))


def model(d, rho=0.7):
    """Return an AR(1) covariance, and coefficients of which every tenth is not zero."""
    j = np.arange(d)
    return rho ** np.abs(j - j[:, None]), np.sqrt(10 / d) * (j % 10 == 0)


def speed():
    """Each time includes building the population and checking its covariance."""
    large, (cov, coef), rng = model(2000), model(200), np.random.default_rng(0)
    X = rng.normal(size=(600, 200)) @ np.linalg.cholesky(cov).T
    y = X @ coef + rng.normal(size=600)
    print("| work | time | yardstick | ratio |\n|---|---|---|---|")
    for name, call, other, yardstick in (
        (
            "a ridge at 6,000 × 2,000",
            lambda: qc.Population.gaussian(*large).predict(6000, TAU, qc.L2(0.1)),
            "one eigendecomposition",
            lambda: np.linalg.eigh(large[0]),
        ),
        (
            "a lasso at 600 × 200",
            lambda: qc.Population.gaussian(cov, coef).predict(600, TAU, qc.L1(0.5)),
            "one fit of that size",
            lambda: qc.fit(X, y, TAU, penalty=qc.L1(0.5)),
        ),
    ):
        ours, theirs = best_times(call, yardstick)
        print(f"| {name} | {duration(ours)} | {other} | {ours / theirs:.3g} |", flush=True)


def correlated_rows(n=200, d=60):
    cov, coef = model(d)
    print(f"\n| noise | {' | '.join(map(str, PENALTIES))} |\n|---|---|---|---|---|")
    for name, noise in (("normal", None), ("Student, 3 degrees of freedom", stats.t(3))):
        cells = []
        for penalty in PENALTIES:
            p = qc.Population.gaussian(cov, coef, noise).predict(n, TAU, penalty)
            s = qc.simulate(n, d, TAU, penalty=penalty, noise=noise, covariance=cov, coef=coef, trials=TRIALS)
            cells.append(f"{p.coverage:.4f} / {s.coverage.mean():.4f} ± {stats.sem(s.coverage):.4f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def selection(n=400, d=120):
    signal, penalty, rng = qc.GaussianMixture([0.8, 0.2], [0, 0], [0, 5**0.5]), qc.L1(0.3), np.random.default_rng(0)
    law, trials = qc.predict(d / n, TAU, penalty=penalty, signal=signal).coefficient_law, []
    for _ in range(TRIALS // 3):
        X, B = rng.normal(size=(n, d)), signal.rvs(d, rng)
        selected = qc.fit(X, X @ B / d**0.5 + rng.normal(size=n), TAU, penalty=penalty).beta != 0
        trials.append([selected[B != 0].mean(), selected[B == 0].mean(), (B[selected] == 0).mean()])
    print()
    names = ("power", "false_positive_rate", "false_discovery_proportion")
    for name, values in zip(names, np.transpose(trials), strict=True):
        print(f"{name}: {getattr(law, name):.3f} / {values.mean():.3f} ± {stats.sem(values):.3f}")


def interval_sizes(d=20, coverage=0.7):
    for penalty in PENALTIES:
        n = qc.interval_sample_size(d, 0.1, 0.9, coverage, penalty=penalty)
        held = qc.simulate(n, d, (0.1, 0.9), penalty=penalty, trials=TRIALS).coverage
        print(f"{penalty}: {n} rows should hold {coverage}, and hold {held.mean():.4f} ± {stats.sem(held):.4f}")


if __name__ == "__main__":
    if sys.argv[1:] != ["accuracy"]:
        speed()
    if sys.argv[1:] != ["speed"]:
        correlated_rows()
        selection()
        interval_sizes()
