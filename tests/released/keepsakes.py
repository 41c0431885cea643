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
import pandas as pd
from scipy import stats
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import qrcoverage as qc
from tests.own_penalties import Huber

X, NEW = np.split(np.random.default_rng(0).normal(size=(85, 3)), [80])
Y = X[:, 0] + np.random.default_rng(1).normal(size=80)
SPARSE = qc.GaussianMixture([0.9, 0.1], [0, 0], [0, 3])
TABLE = pd.DataFrame(X, columns=["a", "b", "c"]).assign(kind=np.where(X[:, 1] > 0, "high", "low"))


def library_versions():
    return {name: version(name).rsplit(".", 1)[0] for name in ("pandas", "scikit-learn", "scipy")}


def make():
    """Return the objects that the release on the path can make."""
    return first_release() | (second_release() if hasattr(qc, "Population") else {})


def first_release():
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


def second_release():
    Residual = qc.ResidualQuantileRegressor
    estimators = {
        "residual": Residual(0.8),
        "residual, lower and assured": Residual(0.2, assurance=0.8),
        "residual, no base": Residual(base=None, cv=4),
        "residual, own base": Residual(base=Ridge()),
        "residual interval": qc.IntervalRegressor(Residual(), 0.8, 0.7),
        "many levels": qc.MultiQuantileRegressor(),
        "many plain levels": qc.MultiQuantileRegressor(qc.QuantileRegressor(), [0.7, 0.3]),
        "assured": qc.LevelAdjustedRegressor(0.8, assurance=0.8),
    }
    encoded = make_pipeline(make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough"), Ridge())
    observed, planned = (
        qc.Population(TABLE.drop(columns="kind"), Y),
        qc.Population(X, None, stats.t(4), 1 + X[:, 0] ** 2),
    )
    return {name: estimator.fit(X, Y) for name, estimator in estimators.items()} | {
        "residual, weights and groups": Residual().fit(X, Y, np.arange(80) // 2, 1 + np.arange(80) % 3),
        "residual, text": Residual(base=encoded).fit(TABLE, Y),
        "balanced": qc.LevelAdjustedRegressor(0.8, balance=[1]).fit(X > 0, Y),
        "residual, ties": Residual().fit(X, Y.round()),
        "sample": qc.predict_sample([100, 300], 20, 0.9, penalty=qc.L2(0.1), noise=stats.t(4)),
        "two levels": qc.predict_interval([0.1, 0.3], 0.1, 0.9, penalty=qc.L1(0.1), signal=SPARSE),
        "corrected levels": qc.corrected_interval(0.05, 0.1, 0.9),
        "dual interval": qc.corrected_interval(0.3, 0.1, 0.9, method="dual"),
        "unused population": qc.Population(X, Y),
        "population": observed,
        "planned population": planned,
        "population prediction": observed.predict(60, 0.9, qc.ElasticNet(0.1, 0.1)),
        "plain population prediction": observed.predict(60, 0.9),
        "population interval": planned.predict_interval(50, 0.1, 0.9),
        "path": qc.fit_path(X, Y, [0.2, 0.8], penalty=qc.L1(0.1)),
        "dual law": qc.predict(0.3, 0.9, penalty=qc.ScaledPenalty(Huber(), 2)).dual_law,
        "interval simulation": qc.simulate(30, 3, (0.1, 0.9), trials=3, design="t"),
    }


def read(thing):
    """Use `thing` as its owner would, and return the numbers."""
    parts = SECOND_READERS.get(type(thing).__name__, first_reader)(thing)
    numeric = [part.select_dtypes(["number", "bool"]) if isinstance(part, pd.DataFrame) else part for part in parts]
    return np.concatenate([np.asarray(part, dtype=float).ravel() for part in numeric]).tolist()


def attributes(thing, names):
    return [getattr(thing, name) for name in names.split()]


def residual_reader(model):
    new = TABLE[:5] if hasattr(model, "feature_names_in_") else NEW
    return [model.predict(new), model.search_, *attributes(model, "cv_coverage_ effective_rows_")]


def population_reader(population):
    return [
        population.predict([40, 90], 0.8).coverage,
        population.predict(40, 0.8, qc.L1(0.2)).row_coverage,
        population.predict_interval(40, 0.1, 0.9).length,
        population.sample_size(0.9, 0.88),
    ]


def by_row_reader(names):
    return lambda p: [*attributes(p, f"n coverage row_coverage leverage {names}"), p.coverage_by(), p.coverage_by(1)]


SECOND_READERS = {
    "ResidualQuantileRegressor": residual_reader,
    "MultiQuantileRegressor": lambda model: [model.predict(NEW), model.score(X, Y), clone(model).fit(X, Y).shifts_],
    "SamplePrediction": lambda s: [s.to_frame(), s.coverage_range(0.5), s.coverage_law.cdf(0.8), s.limit.coverage],
    "IntervalPrediction": lambda p: [p.to_frame(), p.length_law.cdf(2), p.lower.M_u, p.upper.threshold],
    "Population": population_reader,
    "PopulationPrediction": by_row_reader("tau nonzero_share"),
    "PopulationInterval": by_row_reader("lower_level upper_level crossing length"),
    "FitPath": lambda path: [path.predict(NEW), path.to_frame(), path[1].eta],
    "DualLaw": lambda law: [law.to_frame(), law.cdf(0.2), law.ppf(0.8), law.rvs(3, 0)],
    "IntervalSimulation": lambda s: [s.to_frame(), s.lower.to_frame(), s.upper.M_u],
}


def first_reader(thing):
    if getattr(thing, "balance", None):
        parts = [thing.predict(NEW > 0), thing.coef_, thing.loo_coverage_]
    elif hasattr(thing, "fit"):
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
    return parts


if __name__ == "__main__":
    folder, things = Path(sys.argv[1]), make()
    (folder / "objects.pickle").write_bytes(pickle.dumps(things))
    joblib.dump(things, folder / "objects.joblib", compress=9)
    numbers = {name: read(thing) for name, thing in things.items()}
    (folder / "numbers.json").write_text(json.dumps({"libraries": library_versions(), "numbers": numbers}) + "\n")
