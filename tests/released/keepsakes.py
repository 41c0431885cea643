"""One of each kind of object that a user might store, and the numbers that they would later read from it.

With a release of the package on the path, `python -m tests.released.keepsakes FOLDER` stores them as that release does.
"""

import json
import pickle
import sys
from importlib.metadata import version
from pathlib import Path

import joblib
import numpy as np
from scipy import stats
from sklearn.base import clone
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import qrcoverage as qc
from tests.own_penalties import Huber

X, NEW = np.split(np.random.default_rng(0).normal(size=(85, 3)), [80])
Y = X[:, 0] + np.random.default_rng(1).normal(size=80)
SPARSE = qc.GaussianMixture([0.9, 0.1], [0, 0], [0, 3])


def library_versions():
    return {name: version(name).rsplit(".", 1)[0] for name in ("pandas", "scikit-learn", "scipy")}


def make():
    scenario = qc.Scenario(0.2, 0.8, checks=["thm:main_asym_consistency"], sizes=[20, 40], trials=5)
    estimators = {
        "plain": qc.QuantileRegressor(0.8, qc.L1(0.1)),
        "level": qc.LevelAdjustedRegressor(0.1),
        "additive": qc.AdditiveAdjustedRegressor(),
        "penalty": qc.PenaltyAdjustedRegressor(),
        "dual": qc.DualThresholdRegressor(0.2, penalty=Huber()),
        "random dual": qc.DualThresholdRegressor(0.8, "random", qc.ElasticNet(0.1, 0.1), random_state=0),
        "conformal": qc.SplitConformalRegressor(),
        "interval": qc.IntervalRegressor(),
        "pipeline": qc.IntervalRegressor(make_pipeline(StandardScaler(), qc.SplitConformalRegressor()), 0.8),
        "search": GridSearchCV(
            qc.QuantileRegressor(), {"quantile": [0.5, 0.9]}, scoring=make_scorer(qc.empirical_coverage), cv=2
        ),
    }
    return {name: estimator.fit(X, Y) for name, estimator in estimators.items()} | {
        "gaussian": qc.predict(0.3, 0.9),
        "grid": qc.predict([0.3, 2], 0.9, penalty=qc.ElasticNet(0.1, [0.1, 1]), signal=SPARSE, intercept=1.5),
        "scipy noise": qc.predict(0.3, 0.9, noise=stats.t(4), penalty=qc.L1(0.2), signal=stats.poisson(1)),
        "array noise": qc.predict(0.3, 0.9, noise=Y),
        "own penalty": qc.predict(0.3, 0.9, penalty=Huber()),
        "correction": qc.best_correction(0.3, 0.9, method="additive"),
        "own correction": qc.best_correction(0.3, 0.9, penalty=Huber()),
        "refined": qc.refine(qc.predict(0.3, 0.9), 30),
        "fit": qc.fit(X, Y, 0.9, penalty=qc.L2(0.1)),
        "diagnosis": qc.diagnose(X, Y, 0.9),
        "simulation": qc.simulate(30, 3, 0.9, trials=3, keep_duals=True),
        "scenario": scenario,
        "report": qc.validate(scenario, quick=True),
        "experiment": qc.reproduce(1),
    }


def read(thing):
    """Use `thing` as its owner would, and return the numbers."""
    if hasattr(thing, "fit"):
        parts = [thing.predict(NEW), thing.score(X[:5], Y[:5]), clone(thing).fit(X, Y).predict(NEW)]
        parts += [thing.predict_interval(NEW)] if hasattr(thing, "predict_interval") else []
        parts += [thing.search_["loo_coverage"], thing.level_] if hasattr(thing, "search_") else []
    elif isinstance(thing, qc.Prediction):
        law = thing.dual_law
        parts = [thing.to_frame(), law.cdf(0.2), law.ppf(0.8), law.var(), thing.threshold_coverage(0.1)]
        parts += [qc.refine(thing, 20).M_u] if thing.within_theorem is True and thing.penalty is None else []
    elif isinstance(thing, qc.Correction):
        again = qc.predict(0.3, thing.level, penalty=thing.penalty, intercept=thing.intercept)
        parts = [thing.to_frame(), again.coverage, qc.fit(X, Y, 0.9, penalty=thing.penalty).beta]
    elif isinstance(thing, qc.RefinedPrediction):
        parts = [thing.coverage, thing.M_u]
    elif isinstance(thing, qc.Fit):
        parts = [thing.predict(NEW), thing.eta, thing.loo_coverage]
    elif isinstance(thing, qc.Diagnosis):
        parts = [thing.predicted_coverage, thing.loo_coverage, thing.standard_error]
    elif isinstance(thing, qc.Scenario):
        parts = [qc.validate(thing, quick=True).to_frame()["estimate"]]
    elif isinstance(thing, qc.Report):
        parts = [thing.to_frame()[["estimate", "tolerance"]], thing.results[0].histogram.density, thing.passed]
    elif isinstance(thing, qc.Experiment):
        parts = [thing.to_frame()[["mean", "p05", "theory"]]]
    else:
        parts = [thing.to_frame(), thing.duals]
    return np.concatenate([np.asarray(part, dtype=float).ravel() for part in parts]).tolist()


if __name__ == "__main__":
    folder, things = Path(sys.argv[1]), make()
    (folder / "objects.pickle").write_bytes(pickle.dumps(things))
    joblib.dump(things, folder / "objects.joblib", compress=9)
    numbers = {name: read(thing) for name, thing in things.items()}
    (folder / "numbers.json").write_text(json.dumps({"libraries": library_versions(), "numbers": numbers}) + "\n")
