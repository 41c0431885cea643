"""The check that the p-values of the rank-score test are uniform under the hypothesis."""

from functools import partial

import numpy as np

from qrcoverage.model._internal import is_absent
from qrcoverage.validation._simulation import LinearModel, Values
from qrcoverage.validation._theorems._study import Evidence, Study

_SMALLER = 4  # the test is exact at any n, and a trial takes several fits, so by default the sizes are divided by this
_COLUMNS = 5  # that each trial tests, one at a time and then jointly
_LEVELS = (0.05, 0.5, 0.9)  # the usual level of a test, and two more points of the distribution function


def slope_check(study: Study) -> Evidence:
    """Test the true slopes, and hold the distribution of the p-values against the uniform one."""
    scenario = study.scenario
    if not is_absent(scenario.penalty):
        return Evidence([], False, note="slopes are tested only without a penalty")
    models = study.models if scenario.sizes else [study.model(model.n // _SMALLER) for model in study.models]
    if any(model.n <= model.d + 1 for model in models):
        return Evidence([], False, note="slopes can be tested only if n > d + 1")
    series = study.series("slopes", lambda _, model: partial(_pvalue_trial, model, scenario.tau), models, study.trials)
    uniform = {f"P(p <= {level:g})": level for level in _LEVELS} | {"mean p of a joint test": 0.5}
    return Evidence([series.finding(name, "fraction", value) for name, value in uniform.items()], False)


def _pvalue_trial(model: LinearModel, tau: float, rng: np.random.Generator) -> Values:
    from qrcoverage.inference._internal import RankScores
    from qrcoverage.solvers._internal import Data

    X, y, beta = model.draw(rng)
    scores = RankScores(Data(X, y, np.ones(model.n)), tau)
    truth = dict(enumerate(beta[:_COLUMNS].tolist()))
    pvalues = np.array([scores.f_test({j: slope})[1] for j, slope in truth.items()])
    rates: Values = {f"P(p <= {level:g})": float(np.mean(pvalues <= level)) for level in _LEVELS}
    return rates | {"mean p of a joint test": scores.f_test(truth)[1]}
