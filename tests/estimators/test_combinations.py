"""Each estimator in each common wrapper, with copies, groups or weights, covers or says why it cannot."""

import warnings
from itertools import product

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor

import qrcoverage as qc
from tests.estimators.monte_carlo import assert_covers, linear_sample

Residual, Interval = qc.ResidualQuantileRegressor, qc.IntervalRegressor
MEMORISER = ExtraTreeRegressor(random_state=0)
ESTIMATORS = {
    "level": qc.LevelAdjustedRegressor(penalties=[qc.L2(0.1), qc.L2(1)]),
    "additive": qc.AdditiveAdjustedRegressor(penalties=[qc.L2(0.1), qc.L2(1)]),
    "dual": qc.DualThresholdRegressor(penalty=qc.L2(0.1)),
    "conformal": qc.SplitConformalRegressor(calibration_size=79),
    "residual": Residual(cv=4),
    "memorising base": Residual(base=MEMORISER, cv=4),
}
WRAPPERS = {
    "bare": lambda estimator: estimator,
    "pipeline": lambda estimator: make_pipeline(StandardScaler(), estimator),
    "target": lambda estimator: TransformedTargetRegressor(estimator, transformer=StandardScaler()),
    "search": lambda estimator: GridSearchCV(estimator, {}, cv=[(np.arange(150), np.arange(150, 200))]),
    "vote": lambda estimator: VotingRegressor([("bound", estimator), ("mean", Ridge())]),
}


def rows_of_a_kind(kind, rng):
    """Return training rows, the keywords of `fit`, and new rows from the population that is to be covered."""
    features, y, new, y_new = linear_sample(rng, 200, 20, new=300)
    if kind == "copies":
        rows = np.r_[np.arange(200), rng.integers(200, size=150)]
        return features[rows], y[rows], {}, new, y_new
    if kind == "groups":
        rows = np.arange(400) // 2
        near = features[rows] + 0.01 * rng.normal(size=(400, 20)), y[rows] + 0.01 * rng.normal(size=400)
        return *near, {"groups": rows}, new, y_new
    # A quarter of the training rows is noisy, and the weights say that half of the population is.
    noisy = np.arange(300) % 4 == 0
    y, y_new = y + 3 * noisy[:200] * rng.normal(size=200), y_new + 3 * (np.arange(300) % 2) * rng.normal(size=300)
    return features, y, {"sample_weight": 1.0 + 2 * noisy[:200]}, new, y_new


COVERS, WARNS, REFUSES = "covers", "warns", "refuses"
TAKES_GROUPS = ("residual", "memorising base")
TAKES_WEIGHTS = ("level", "additive", *TAKES_GROUPS)


def expected_outcome(name, wrapper, kind):
    """A search keeps the groups for its own splits, and a vote passes on only weights and averages the bound away."""
    if kind == "groups" and (name not in TAKES_GROUPS or wrapper in ("search", "vote")):
        return REFUSES
    if kind == "weights" and name not in TAKES_WEIGHTS:
        return REFUSES
    return WARNS if wrapper == "vote" else COVERS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "wrapper", "kind", "outcome"),
    [(*case, expected_outcome(*case)) for case in product(ESTIMATORS, WRAPPERS, ["copies", "groups", "weights"])],
)
def test_every_combination_covers_or_says_why_not(name, wrapper, kind, outcome):
    model = Interval(WRAPPERS[wrapper](ESTIMATORS[name]))

    def trial(rng):
        features, y, keywords, new, y_new = rows_of_a_kind(kind, rng)
        return qc.empirical_coverage(y_new, clone(model).fit(features, y, **keywords).predict_interval(new))

    rng = np.random.default_rng(0)
    if outcome == REFUSES:
        argument = "groups" if kind == "groups" else "sample_weight"
        with pytest.raises(ValueError, match=f"^{argument} needs an estimator that takes it"):
            trial(rng)
    elif outcome == WARNS:
        with pytest.warns(qc.CoverageWarning, match=f"around {type(ESTIMATORS[name]).__name__} change its bounds"):
            coverage = trial(rng)
        assert coverage < 0.75  # half the width of a normal 90% interval holds 59%
    else:
        trial(rng)
        # A later trial may warn of one group or penalty, and still counts.
        with warnings.catch_warnings(action="ignore", category=qc.CoverageWarning):
            assert_covers(trial, 0.9, 40, ceiling=0.03)
