"""Describe all that a user's program can rely on: names, arguments, attributes, flags and the fields of outputs.

`surface_COMMIT.json` is what this prints with that release of the package on the path.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import numpy as np

import qrcoverage as qc
from qrcoverage.cli import main
from tests.own_penalties import Huber

FOLDERS = ("", ".model", ".asymptotics", ".solvers", ".estimators", ".validation", ".plots", ".cli")
FOLDERS += (".inference",) * hasattr(qc, "slope_inference")
COMMANDS = (
    "predict --gamma 0.3 --tau 0.9 --intercept 1 --json",
    "predict --n 300 --d 90 --tau 0.9 --json",
    "sweep --gamma 0.1,0.3 --tau 0.9 --json",
    "correct --gamma 0.05 --tau 0.9 --json",
)
SECOND_COMMANDS = (
    "predict --gamma 0.3 --interval 0.9 --json",
    "sweep --gamma 0.1,0.3 --interval 0.9 --json",
    "correct --gamma 0.05 --interval 0.9 --json",
    "plan --d 5 --tau 0.9 --coverage 0.85 --json",
)
THIRD_COMMANDS = (
    "correct --gamma 0.3 --tau 0.9 --l2 0.1 --noise t:4 --json",
    "plan --d 5 --interval 0.9 --coverage 0.85 --json",
)


def arguments(function):
    """Return the arguments as they are written, with a * before the first that is only a keyword."""
    written = []
    for p in inspect.signature(function).parameters.values():
        if p.kind is p.KEYWORD_ONLY and "*" not in written:
            written.append("*")
        if p.kind is p.VAR_KEYWORD:
            written.append(f"{p.name}={{}}")  # no call needs to give any
        elif not p.name.startswith("_"):
            default = p.default.__name__ if inspect.isfunction(p.default) else repr(p.default)
            written.append(p.name if p.default is p.empty else f"{p.name}={default}")
    return written


def is_ours(thing):
    return inspect.isfunction(thing) and thing.__module__.startswith("qrcoverage")


def signatures():
    found = {}
    for folder in FOLDERS:
        module = importlib.import_module(f"qrcoverage{folder}")
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing):
                found[name] = arguments(thing)
            elif inspect.isclass(thing):
                for member in dir(thing):
                    method = getattr(getattr(thing, member, None), "__func__", getattr(thing, member, None))
                    if is_ours(method) and (member == "__init__" or not member.startswith("_")):
                        found[f"{name}.{member}"] = arguments(method)
    return found


def fields(record, prefix=""):
    if isinstance(record, list | tuple):
        return fields(record[0], prefix) if record else []
    if not isinstance(record, dict):
        return []
    return [path for key, value in record.items() for path in (prefix + key, *fields(value, f"{prefix}{key}."))]


def printed(line):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(line.split()) == 0
    return out.getvalue()


def names():
    """Return each set of names that may grow and must never shrink."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(80, 3)), rng.normal(size=80)
    found = {"CHECKS": list(qc.CHECKS)}
    for folder in FOLDERS:
        module = importlib.import_module(f"qrcoverage{folder}")
        found[module.__name__] = list(module.__all__)
        for name in module.__all__:
            if inspect.isclass(thing := getattr(module, name)):
                ours = [base for base in thing.__mro__ if base.__module__.startswith("qrcoverage")]
                members = {member for base in ours for member in vars(base)}
                members |= (
                    {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
                )
                if name.endswith("Regressor"):
                    members |= set(vars(thing().fit(X, y)))
                found[name] = sorted(member for member in members if not member.startswith("_"))
                found[f"bases of {name}"] = [b.__name__ for b in thing.__mro__ if issubclass(b, Exception)]
    for command in [line.split()[0] for line in printed("--help").partition("Commands:\n")[2].splitlines()]:
        lines = printed(f"{command} --help").splitlines()
        found[f"flags of {command}"] = [line.split()[0] for line in lines if line.startswith("  --")]
    found |= {line: fields(json.loads(printed(line))) for line in COMMANDS}
    report = qc.validate(qc.Scenario(0.2, 0.8, checks=["prop:norm_conv"], sizes=[20, 40], trials=5), quick=True)
    found["report.json"] = fields(report.to_dict())
    frames = {
        "Prediction": qc.predict(0.3, 0.9).to_frame(),
        "Correction": qc.best_correction(0.3, 0.9).to_frame(),
        "Simulation": qc.simulate(20, 2, 0.9, trials=2).to_frame(),
        "Report": report.to_frame(),
        "Experiment": qc.reproduce(1).to_frame(),
        "search_": qc.LevelAdjustedRegressor().fit(X, y).search_,
    }
    found |= {f"columns of {name}": list(frame.columns) for name, frame in frames.items()}
    if hasattr(qc, "Population"):
        found |= names_of_the_second_release(X, y)
    if hasattr(qc, "slope_inference"):
        found |= names_of_the_third_release(X, y)
    return {key: value for key, value in found.items() if value}


def names_of_the_second_release(X, y):
    found = {line: fields(json.loads(printed(line))) for line in SECOND_COMMANDS}
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in {"tall": 80, "wide": 3}.items():
            table = Path(folder, f"{name}.csv")
            np.savetxt(table, np.column_stack([X, y])[:rows], delimiter=",", header="a,b,c,y", comments="")
            found[f"diagnose {name}.csv --json"] = fields(json.loads(printed(f"diagnose {table} --target y --json")))
        tall = Path(folder, "tall.csv")
        found["columns of intervals"] = printed(f"intervals {tall} --target y --new {tall}").split()[0].split(",")
    population = qc.Population(X, y)
    frames = {
        "SamplePrediction": qc.predict_sample(300, 90, 0.9).to_frame(),
        "IntervalPrediction": qc.predict_interval(0.3, 0.1, 0.9).to_frame(),
        "corrected IntervalPrediction": qc.corrected_interval(0.05, 0.1, 0.9).to_frame(),
        "PopulationPrediction": population.predict(40, 0.9).to_frame(),
        "PopulationInterval": population.predict_interval(40, 0.1, 0.9).to_frame(),
        "coverage_by": population.predict(40, 0.9).coverage_by(),
        "DualLaw": qc.predict(0.3, 0.9).dual_law.to_frame(),
        "Fit": qc.fit(X, y, 0.9).to_frame(),
        "FitPath": qc.fit_path(X, y, [0.9]).to_frame(),
        "Diagnosis": qc.diagnose(X, y, 0.9).to_frame(),
        "IntervalSimulation": qc.simulate(20, 2, (0.1, 0.9), trials=2).to_frame(),
        "residual search_": qc.ResidualQuantileRegressor().fit(X, y).search_,
    }
    return found | {f"columns of {name}": list(frame.columns) for name, frame in frames.items()}


def names_of_the_third_release(X, y):
    found = {line: fields(json.loads(printed(line))) for line in THIRD_COMMANDS}
    with tempfile.TemporaryDirectory() as folder:
        table, rows = Path(folder, "table.csv"), np.column_stack([X, np.arange(y.size) % 3, y])
        np.savetxt(table, rows, delimiter=",", header="a,b,c,kind,y", comments="")
        found["slopes --json"] = fields(json.loads(printed(f"slopes {table} --target y --categories kind --json")))
    slopes, gaussian = qc.slope_inference(X, y, 0.9), qc.Population.gaussian(np.eye(3), [1, 0, 0])
    lasso = qc.predict(0.3, 0.9, penalty=qc.L1(0.3), intercept=1)
    results = {
        "CoefficientLaw": lasso.coefficient_law,
        "RefinedPrediction": qc.refine(lasso, 10),
        "Prediction with a penalty of one's own": qc.predict(0.3, 0.9, penalty=qc.ScaledPenalty(Huber(), [1, 2])),
        "Gaussian PopulationPrediction": gaussian.predict(40, 0.9),
        "Gaussian PopulationInterval": gaussian.predict_interval(40, 0.1, 0.9),
        "SlopeInference": slopes,
        "JointTest": slopes.joint_test([0, 1]),
        "penalised Simulation": qc.simulate(20, 2, 0.9, trials=2, penalty=qc.L2(0.1), intercept=1),
        "EstimatorSimulation": qc.simulate(40, 2, 0.8, trials=2, estimator=qc.IntervalRegressor()),
    }
    for name, result in results.items():
        found |= {f"columns of {name}": list(result.to_frame().columns), f"keys of {name}": list(result.to_dict())}
    return found | {"ConfidenceInterval": list(slopes.confidence_interval()._fields)}


def homes():
    """Return the module under which pickle stores each public class and function."""
    modules = [importlib.import_module(f"qrcoverage{folder}") for folder in FOLDERS]
    things = {name: getattr(module, name) for module in modules for name in module.__all__}
    return {name: thing.__module__ for name, thing in things.items() if callable(thing)}


if __name__ == "__main__":
    parts = {"signatures": signatures(), "names": names(), "homes": homes()}
    lines = {
        k: ",\n".join(f"  {json.dumps(key)}: {json.dumps(v)}" for key, v in part.items()) for k, part in parts.items()
    }
    print("{\n" + ",\n".join(f' "{part}": {{\n{text}\n }}' for part, text in lines.items()) + "\n}")
