"""Time the work that users wait for, each beside the simplest job of its kind.

Run: python benchmarks/corners.py [TEXT IN THE NAME OF A ROW]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
import timeit
import tracemalloc
from functools import partial

import numpy as np
from run import duration
from scipy import stats
from workloads import Workload

import qrcoverage as qc

GAMMAS, LEVELS = np.linspace(0.01, 0.6, 100), np.arange(1, 100) / 100


class Huber(qc.Penalty):
    def value(self, b):
        return np.where(np.abs(b) <= 1, b**2 / 2, np.abs(b) - 0.5)

    def prox(self, x, step):
        return np.where(np.abs(x) <= 1 + step, x / (1 + step), x - step * np.sign(x))


def best_times(*calls):
    """Return the best CPU time of each call. They take at least five turns, so that both meet the same machine."""
    times, end = [], time.perf_counter() + 2
    while len(times) < 5 or time.perf_counter() < end:
        times.append([timeit.timeit(call, timer=time.process_time, number=1) for call in calls])
    return np.min(times, axis=0)


def rows():
    """Yield the name of each job, its call, and the name and the call of its yardstick."""
    grid, best = partial(qc.predict, GAMMAS, 0.9), partial(qc.best_correction, 0.3, 0.9)
    point, residuals = partial(qc.predict, 0.3, 0.9), np.random.default_rng(0).normal(size=5000)
    for name, noise in (("Student", stats.t(3)), ("Laplace", stats.laplace()), ("5,000 residuals as the", residuals)):
        yield f"a 100-point grid, {name} noise", partial(grid, noise=noise), "the Gaussian grid", grid
    yield "`best_correction`, Gaussian", best, "`predict`", point
    yield "`best_correction`, Student noise", partial(best, noise=stats.t(3)), "`predict`", point
    for name, signal in (("normal", None), ("Laplace", stats.laplace())):
        own, its_point = (partial(call, penalty=Huber(), signal=signal) for call in (best, point))
        yield f"`best_correction`, Huber penalty and {name} signal", own, "its `predict`", its_point

    X, y, new = Workload("cutoffs", 2000, 200, count=20).data()
    cold = partial(qc.fit, X, y, 0.9)
    path, each = lambda: qc.fit_path(X, y, LEVELS), lambda: [qc.fit(X, y, tau) for tau in LEVELS]
    yield "`fit_path`, 99 levels at 2,000 × 200", path, "99 cold fits", each
    dual = qc.DualThresholdRegressor().fit(X, y)
    singly, fits = lambda: [dual.predict(row[None]) for row in new], lambda: [cold() for _ in new]
    yield "20 dual thresholds at 2,000 × 200, one at a time", singly, "20 fits", fits

    X, y, _ = Workload("fit", 20_000, 500).data()
    qc.fit(X, y, 0.9)
    interval = partial(qc.IntervalRegressor(progress=False).fit, X, y)
    yield "`IntervalRegressor()` at 20,000 × 500", interval, "a cold fit", partial(qc.fit, X, y, 0.9)


def peak_memory():
    for n, d in ((20_000, 50), (200_000, 50), (20_000, 500), (1_000_000, 10)):
        X, y, _ = Workload("fit", n, d).data()
        qc.fit(X[: 3 * d], y[: 3 * d], 0.9)
        tracemalloc.start()
        qc.fit(X, y, 0.9)
        print(f"A fit at {n:,} × {d} takes {tracemalloc.get_traced_memory()[1] / X.nbytes:.1f} times the memory of X.")
        tracemalloc.stop()


if __name__ == "__main__":
    only = "".join(sys.argv[1:])
    print("| work | time | yardstick | its time | ratio |\n|---|---|---|---|---|")
    for name, call, other, yardstick in rows():
        if only in name:
            ours, theirs = best_times(call, yardstick)
            print(f"| {name} | {duration(ours)} | {other} | {duration(theirs)} | {ours / theirs:.3g} |", flush=True)
    if only in "memory":
        peak_memory()
