"""Score 90% intervals on real tables, beside MAPIE and crepes.

Run: python benchmarks/intervals.py [SPLITS]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import logging
import sys
import time
import warnings

import numpy as np
import pandas as pd
from crepes import WrapRegressor
from crepes.extras import DifficultyEstimator
from mapie.regression import ConformalizedQuantileRegressor, CrossConformalRegressor
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from tables import MORE_TABLES, TABLES, table

import qrcoverage as qc

CONFIDENCE, FITTED_SHARE = 0.9, 0.75


def ridge():
    return make_pipeline(StandardScaler(), RidgeCV(np.logspace(-4, 4, 17)))


def residual(X, y):
    return qc.IntervalRegressor(qc.ResidualQuantileRegressor(), CONFIDENCE).fit(X, y).predict_interval


def level_adjusted(X, y):
    return qc.IntervalRegressor(qc.LevelAdjustedRegressor(), CONFIDENCE).fit(X, y).predict_interval


def cv_plus(X, y):
    model = CrossConformalRegressor(ridge(), CONFIDENCE, cv=10, random_state=0).fit_conformalize(X, y)
    return lambda new: model.predict_interval(new)[1][:, :, 0]


def cqr(X, y):
    k = int(FITTED_SHARE * len(y))
    model = ConformalizedQuantileRegressor(GradientBoostingRegressor(loss="quantile", random_state=0), CONFIDENCE)
    model.fit(X[:k], y[:k]).conformalize(X[k:], y[k:])
    return lambda new: model.predict_interval(new)[1][:, :, 0]


def crepes(X, y):
    k, model = int(FITTED_SHARE * len(y)), WrapRegressor(ridge())
    scaler = StandardScaler().fit(X[:k])  # for the nearest neighbours, which judge how hard a row is
    X = scaler.transform(X)
    model.fit(X[:k], y[:k])
    difficulty = DifficultyEstimator().fit(X[:k], residuals=y[:k] - model.predict(X[:k]), scaler=True)
    model.calibrate(X[k:], y[k:], de=difficulty, seed=0)
    return lambda new: model.predict_int(scaler.transform(new), confidence=CONFIDENCE)


METHODS = {
    "ResidualQuantileRegressor": residual,
    "LevelAdjustedRegressor": level_adjusted,
    "MAPIE CV+": cv_plus,
    "MAPIE CQR": cqr,
    "crepes": crepes,
}


def measure(method, X, y, n, seed):
    train, test = np.split(np.random.default_rng(seed).permutation(len(y)), [n])
    start = time.perf_counter()
    predict = method(X[train], y[train])
    seconds = time.perf_counter() - start
    lower, upper = np.sort(predict(X[test]), axis=1).T
    miss = np.maximum(lower - y[test], 0) + np.maximum(y[test] - upper, 0)
    length = np.mean(upper - lower)
    return np.mean(miss == 0), length, length + 2 / (1 - CONFIDENCE) * miss.mean(), seconds


def main(splits):
    results = []
    print("| table | method | coverage | length | score | score / CV+ | fit |\n|---|---|---|---|---|---|---|")
    for *source, n in TABLES + MORE_TABLES:
        X, y = table(*source)
        runs = {
            name: np.array([measure(fit, X, y, n, seed) for seed in range(splits)]) for name, fit in METHODS.items()
        }
        _, _, rival_score, rival_time = runs["MAPIE CV+"].T
        for name, values in runs.items():
            (coverage, length, score, _), seconds = values.mean(axis=0), np.median(values[:, 3])
            ratio = score / rival_score.mean()
            results.append((name, coverage, ratio, seconds / np.median(rival_time)))
            cells = f"{coverage:.3f} | {length:.4g} | {score:.4g} | {ratio:.2f} | {1e3 * seconds:.0f} ms"
            print(f"| {source[1]}, {n} × {X.shape[1]} | {name} | {cells} |", flush=True)

    print("\n| method | mean coverage | score / CV+, geometric mean | worst table | time / CV+, worst table |")
    print("|---|---|---|---|---|")
    for name, own in pd.DataFrame(results, columns=["name", "coverage", "ratio", "time"]).groupby("name", sort=False):
        mean = np.exp(np.log(own.ratio).mean())
        print(f"| {name} | {own.coverage.mean():.3f} | {mean:.2f} | {own.ratio.max():.2f} | {own.time.max():.1f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.INFO)  # MAPIE reports each pair of crossed ends
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 12)
