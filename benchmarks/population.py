"""Hold `Population` against held-out rows of real tables, and time it.

Run: python benchmarks/population.py DATA_FOLDER
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import timeit
import warnings

import numpy as np
from tables import TABLES, table

import qrcoverage as qc

TAU, ALPHA, SPLITS = 0.9, 0.01, 400


def standardised(X, y):
    X, y = np.asarray(X, dtype=float), np.asarray(y, dtype=float)
    return (X - X.mean(axis=0)) / np.where(X.std(axis=0) > 0, X.std(axis=0), 1), (y - y.mean()) / y.std()


def penalties(n, d):
    l1, l2 = qc.L1.from_alpha(ALPHA, n, d), qc.L2.from_alpha(ALPHA, n, d)
    return {"none": None, "L1": l1, "L2": l2, "both": qc.ElasticNet(l1.lam, l2.lam)}


def held_out(X, y, n, tau, penalty=None, splits=SPLITS):
    rng, covered = np.random.default_rng(0), []
    for _ in range(splits):
        train, test = np.split(rng.permutation(len(y)), [n])
        covered.append(np.mean(y[test] <= qc.fit(X[train], y[train], tau, penalty=penalty).predict(X[test])))
    return np.mean(covered)


def accuracy():
    print("| table, N × d | n | none | L1 | L2 | both |\n|---|---|---|---|---|---|")
    for *source, size in TABLES:
        X, y = standardised(*table(*source))
        population, (N, d) = qc.Population(X, y), X.shape
        for n in (max(size // 2, d + 20), size):
            cells = [
                f"{population.predict(n, TAU, penalty).coverage:.3f} / {held_out(X, y, n, TAU, penalty):.3f}"
                for penalty in penalties(n, d).values()
            ]
            print(f"| {source[1]}, {N} × {d} | {n} | {' | '.join(cells)} |", flush=True)


def pilots(sets):
    """Take the mean over five pilots, and the largest miss of one."""
    print("\n| data, pilot | penalty | n | mean prediction | held out | largest miss |\n|---|---|---|---|---|---|")
    for name, (X, y), N, sizes in sets:
        rng = np.random.default_rng(0)
        populations = [qc.Population(X[rows], y[rows]) for rows in (rng.permutation(len(y))[:N] for _ in range(5))]
        for kind in ("none", "L1", "L2"):
            for n in sizes:
                penalty = penalties(N, X.shape[1])[kind]
                predicted = np.array([population.predict(n, TAU, penalty).coverage for population in populations])
                truth = held_out(X, y, n, TAU, penalty, splits=100)
                cells = f"{predicted.mean():.3f} | {truth:.3f} | {np.abs(predicted - truth).max():.3f}"
                print(f"| {name}, {N} | {kind} | {n} | {cells} |", flush=True)


def speed(X, y):
    ours = min(timeit.repeat(lambda: qc.Population(X, y).predict(400, 0.95), number=1, repeat=7))
    fits = min(timeit.repeat(lambda: held_out(X, y, 400, 0.95, splits=150), number=1, repeat=3))
    print(f"\nCrime, n = 400: {1e3 * ours:.0f} ms, against {1e3 * fits:.0f} ms for 150 fits: {fits / ours:.1f} times.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", qc.RedundantColumnsWarning)
    warnings.simplefilter("ignore", qc.SmallSampleWarning)  # the pilot of 160 rows is that small on purpose
    crime, news = (standardised(*load(sys.argv[1])) for load in (qc.load_communities, qc.load_news))
    accuracy()
    pilots([("crime", crime, 400, (800, 1600)), ("crime", crime, 160, (1600,)), ("news", news, 200, (400, 2000))])
    speed(*crime)
