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
import pytest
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
    things = first_release() | (second_release() if hasattr(qc, "Population") else {})
    return things | (third_release() if hasattr(qc, "slope_inference") else {})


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


def third_release():
    covariance, coef = 0.6 ** abs(np.arange(6) - np.arange(6)[:, None]), np.array([1, 0, 0, -0.5, 0, 0])
    gaussian = qc.Population.gaussian(covariance, coef, stats.t(4))
    slopes = qc.slope_inference(TABLE.drop(columns="kind"), Y, 0.7)
    lasso = qc.predict([0.3, 2], 0.9, penalty=qc.L1([0.3, 0.5]), signal=SPARSE, intercept=1.5)
    own = qc.predict(0.3, 0.9, penalty=qc.ScaledPenalty(Huber(), [1, 2]), noise=stats.t(4))
    with pytest.raises(qc.NoSolutionError) as refusal:
        qc.predict(2, 0.9)
    return {
        "coefficient law": lasso.coefficient_law,
        "own coefficient law": own.coefficient_law,
        "lasso dual law": lasso.dual_law,
        "own strengths": own,
        "condensed noise": qc.predict(np.linspace(0.1, 0.5, 20), 0.9, noise=stats.t(4)),
        "tuned interval": qc.corrected_interval(0.3, 0.05, 0.8, method="additive", tune_penalty=True),
        "fixed intercept sample": qc.predict_sample(300, 20, 0.9, intercept=1.3),
        "refined lasso": qc.refine(qc.predict(0.3, 0.9, penalty=qc.L1(0.3), signal=SPARSE), 20),
        "unused gaussian population": qc.Population.gaussian(covariance, coef),
        "gaussian population": gaussian,
        "gaussian plain": gaussian.predict(60, 0.9),
        "gaussian ridge": gaussian.predict([40, 60], 0.9, qc.L2(0.1)),
        "gaussian lasso": gaussian.predict(60, 0.9, qc.L1(0.3)),
        "gaussian interval": gaussian.predict_interval(60, 0.1, 0.9),
        "unprinted slopes": qc.slope_inference(X, Y, 0.9),
        "slopes": slopes,
        "slope intervals": slopes.confidence_interval(0.9),
        "joint test": slopes.joint_test(["a", "c"], [1, 0]),
        "given coefficients": qc.simulate(30, 6, 0.9, trials=3, covariance=covariance, coef=coef, keep_coef=True),
        "estimator simulation": qc.simulate(40, 3, 0.8, trials=2, estimator=qc.IntervalRegressor()),
        "through the origin": qc.QuantileRegressor(0.8, fit_intercept=False).fit(X, Y),
        "refusal": refusal.value,
    }


def read(thing):
    """Use `thing` as its owner would, and return the numbers."""
    parts = READERS.get(type(thing).__name__, first_reader)(thing)
    numeric = [part.select_dtypes(["number", "bool"]) if isinstance(part, pd.DataFrame) else part for part in parts]
    return np.concatenate([np.asarray(part, dtype=float).ravel() for part in numeric]).tolist()


def attributes(thing, names):
    return [getattr(thing, name) for name in names.split()]


def residual_reader(model):
    new = TABLE[:5] if hasattr(model, "feature_names_in_") else NEW
    return [model.predict(new), model.search_, *attributes(model, "cv_coverage_ effective_rows_")]


def population_reader(population):
    lasso = population.predict(40, 0.8, qc.L1(0.2))
    return [
        population.predict([40, 90], 0.8).coverage,
        lasso.coef_mean if lasso.row_coverage is None else lasso.row_coverage,
        population.predict_interval(40, 0.1, 0.9).length,
        population.sample_size(0.9, 0.88),
    ]


def by_row_reader(names):
    def reader(p):
        if p.row_coverage is None:  # Gaussian rows
            vectors = "M_u coef_mean coef_sd nonzero_probability" if hasattr(p, "M_u") else ""
            return attributes(p, f"n coverage {names} {vectors}")
        return [*attributes(p, f"n coverage row_coverage leverage {names}"), p.coverage_by(), p.coverage_by(1)]

    return reader


def dual_law_reader(law):
    summaries = law.to_frame()[["lower_end", "atom_lower", "upper_end", "atom_upper", "mean", "std"]]
    return [summaries, law.cdf(0.2), law.ppf(0.8), law.rvs((3, *np.shape(law.atom_lower)), 0)]


READERS = {
    "ResidualQuantileRegressor": residual_reader,
    "MultiQuantileRegressor": lambda model: [model.predict(NEW), model.score(X, Y), clone(model).fit(X, Y).shifts_],
    "SamplePrediction": lambda s: [s.to_frame(), s.coverage_range(0.5), s.coverage_law.cdf(0.8), s.limit.coverage],
    "IntervalPrediction": lambda p: [p.to_frame(), p.length_law.cdf(2), p.lower.M_u, p.upper.threshold],
    "Population": population_reader,
    "PopulationPrediction": by_row_reader("tau nonzero_share"),
    "PopulationInterval": by_row_reader("lower_level upper_level crossing length"),
    "FitPath": lambda path: [path.predict(NEW), path.to_frame(), path[1].eta],
    "DualLaw": dual_law_reader,
    "IntervalSimulation": lambda s: [s.to_frame(), s.lower.to_frame(), s.upper.M_u],
    "CoefficientLaw": lambda law: [law.to_frame(), law.cdf(0.2), law.ppf(0.8), law.rvs(None, 0)],
    "SlopeInference": lambda s: [s.to_frame(), s.confidence_interval(0.8), s.joint_test([0, 1]).pvalue],
    "ConfidenceInterval": lambda ends: [ends.low, ends.high],
    "JointTest": lambda test: [test.to_frame()],
    "EstimatorSimulation": lambda s: [s.to_frame()],
    "NoSolutionError": lambda error: [len(error.remedies), "below 1 without a penalty" in str(error)],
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
        parts = [thing.to_frame(), thing.coef if thing.duals is None else thing.duals]
    return parts


def labels(thing):
    """Return the text by which a result names its model."""
    fields = thing.to_dict() if hasattr(thing, "to_dict") else {}
    return {
        name: fields[name] for name in ("noise", "signal", "penalty", "design") if isinstance(fields.get(name), str)
    }


def checkpointed_runs(folder):
    """Run each kind of simulation with its checkpoint in `folder`, and return the coverage of every trial."""
    covariance, level = 0.5 ** abs(np.arange(3) - np.arange(3)[:, None]), qc.LevelAdjustedRegressor()
    options = {
        "plain": {},
        "laws": {"penalty": qc.ElasticNet(0.1, 0.2), "noise": stats.t(4), "signal": SPARSE, "intercept": 1},
        "array": {"noise": Y, "penalty": Huber(), "keep_duals": True, "design": "t:5"},
        "pair": {"tau": (0.1, 0.9), "penalty": qc.L2(0.1)},
        "given": {"covariance": covariance, "coef": [1, 0, -1], "keep_coef": True},
        "bound": {"estimator": qc.DualThresholdRegressor(threshold=0.3, penalty=qc.L2(0.1))},
        "interval": {"estimator": qc.IntervalRegressor(level), "tau": 0.8},
        "residual": {"estimator": qc.IntervalRegressor(qc.ResidualQuantileRegressor(cv=3)), "tau": 0.8},
    }
    common = {"n": 30, "d": 3, "tau": 0.9, "trials": 2}
    return {
        name: qc.simulate(**common | own, checkpoint=folder / f"{name}.jsonl").coverage for name, own in options.items()
    }


if __name__ == "__main__":
    folder, things = Path(sys.argv[1]), make()
    (folder / "objects.pickle").write_bytes(pickle.dumps(things))
    joblib.dump(things, folder / "objects.joblib", compress=9)
    record = {"libraries": library_versions(), "numbers": {name: read(thing) for name, thing in things.items()}}
    (folder / "used.pickle").write_bytes(pickle.dumps(things))  # reading has filled their caches
    record["labels"] = {name: found for name, thing in things.items() if (found := labels(thing))}
    (folder / "numbers.json").write_text(json.dumps(record) + "\n")
    if hasattr(qc, "EstimatorSimulation"):
        checkpointed_runs(folder / "checkpoints")
