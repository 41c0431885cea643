"""`reproduce`, and the one figure of the paper that is of real data: 90% intervals from six methods on two tables."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from qrcoverage._base._arguments import Array, integer
from qrcoverage._base._refusals import InvalidValueError, ignored
from qrcoverage._base._summaries import centred_columns
from qrcoverage.asymptotics import Population
from qrcoverage.estimators import (
    DualThresholdRegressor,
    IntervalRegressor,
    QuantileRegressor,
    SplitConformalRegressor,
    empirical_coverage,
    interval_length,
    multiaccuracy_error,
)
from qrcoverage.model import QRCoverageWarning
from qrcoverage.validation._simulation._checkpoint import digest
from qrcoverage.validation._simulation._runner import runner
from . import _simulated_figures as paper
from ._datasets import load_communities, load_news
from ._experiment import Experiment, Laboratory, Measurements, Panel, PapersAdditiveAdjustment, PapersLevelAdjustment

_CONFIDENCE = 0.9
_COLUMN_CHOICES = 6  # they differ by about 0.005, so their mean is far steadier than that of the trials
# For each data set: the training rows, the most test rows, and the numbers of features.
_PLANS: dict[str, tuple[int, int, tuple[int, ...]]] = {
    "communities": (400, 1594, (20, 40, 60, 80, 99)),
    "news": (200, 2000, (10, 20, 30, 40, 55)),
}


def reproduce(
    figure: int,
    *,
    quick: bool = False,
    data: str | os.PathLike[str] | None = None,
    download: bool = False,
    checkpoints: str | os.PathLike[str] | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Experiment:
    """Rerun the experiment behind a figure of the paper, and add what the theory predicts.

    Args:
        figure: From 1 to 7.
        quick: Whether to run fewer trials and test rows than the paper.
        data: For Figure 7, the folder with the data, as in `load_communities`.
        download: For Figure 7, whether to fetch files that are missing.
        checkpoints: A folder in which to record each trial, so that an interrupted run resumes.
        seed: As in `simulate`.
        n_jobs: As in `simulate`.
        scheduler: As in `simulate`.
        progress: As in `simulate`.

    Examples:
        >>> import qrcoverage as qc
        >>> qc.reproduce(1).to_frame()["theory"].round(3).tolist()
        [0.103, 0.122, 0.144, 0.192, 0.244]

    See also:
        `plots.experiment_figure` draws the result.
    """
    figure, seed = integer("figure", figure, 1, 7), integer("seed", seed, 0)
    sets = {}
    if figure == 7:
        sets = {"communities": load_communities(data, download=download), "news": load_news(data, download=download)}
    experiment = figure_7 if figure == 7 else getattr(paper, f"figure_{figure}")
    with runner(n_jobs, scheduler, progress) as run:
        folder = None if checkpoints is None else Path(checkpoints)
        return experiment(Laboratory(figure, bool(quick), seed, run, folder, sets))


def figure_7(lab: Laboratory) -> Experiment:
    """The miscoverage, length and multiaccuracy error of each method."""
    frames, columns = [], []
    for name, (n, test_rows, dimensions) in _PLANS.items():
        features, target = lab.data[name]
        title = features.attrs["title"]
        if len(features) < n + 100:
            raise InvalidValueError(f"Figure 7 needs at least {n + 100} rows of {title}")
        # As in the paper, the whole data set is standardised before it is split.
        X = centred_columns(features.to_numpy()).standardised()
        y = centred_columns(np.asarray(target, dtype=np.float64)[:, None]).standardised()[:, 0]
        data = f"{name}{digest(features.to_numpy().tobytes() + target.to_numpy().tobytes())[:6]}"
        count, test_rows, dimensions = (3, 300, dimensions[::2]) if lab.quick else (20, test_rows, dimensions)
        runs = {d: partial(_trial, X, y, n, test_rows, d) for d in dimensions}
        trials = pd.concat([lab.trials(run, count, data=data, n=n, d=d) for d, run in runs.items()], ignore_index=True)
        frames.append(trials.assign(data=title))

        predicted = partial(
            np.interp, xp=dimensions, fp=[_predicted_miscoverage(X, y, n, d, lab.quick) for d in dimensions]
        )
        panel = partial(Panel.of, trials, "d", kind="mean", title=f"{title}, n = {n}")
        columns.append((
            panel("miscoverage", target=round(1 - _CONFIDENCE, 12), theory={paper.PLAIN: predicted}),
            panel("length", y_label="median length"),
            panel("multiaccuracy", y_label="multiaccuracy error"),
        ))  # fmt: skip
    panels = tuple(panel for row in zip(*columns, strict=True) for panel in row)
    return Experiment(7, "90% intervals on real data", panels, 2, pd.concat(frames, ignore_index=True))


def _predicted_miscoverage(X: Array, y: Array, n: int, d: int, quick: bool) -> float:
    """Return the plain interval's miscoverage by `Population`, averaged over random choices of d columns."""
    rng, tail = np.random.default_rng(d), (1 - _CONFIDENCE) / 2
    choices = [rng.permutation(X.shape[1])[:d] for _ in range(1 if quick or d == X.shape[1] else _COLUMN_CHOICES)]
    with ignored(QRCoverageWarning):  # of a small part of the data, as the title says
        covered = [Population(X[:, j], y).predict_interval(n, tail, 1 - tail, progress=False).coverage for j in choices]
    return 1 - float(np.mean(covered))


def _trial(X: Array, y: Array, n: int, test_rows: int, d: int, rng: np.random.Generator) -> Measurements:
    rows, features = rng.permutation(y.size), rng.permutation(X.shape[1])[:d]
    train, test = rows[:n], rows[n : n + test_rows]
    X_train, X_test = X[np.ix_(train, features)], X[np.ix_(test, features)]
    grid, seed = paper.ridge_grid(n, d, 0.2), int(rng.integers(2**31))
    estimators = {
        paper.PLAIN: QuantileRegressor(),
        paper.LEVEL: PapersLevelAdjustment(penalties=grid),
        paper.ADDITIVE: PapersAdditiveAdjustment(penalties=grid, intercept_range=paper.INTERCEPT_RANGE),
        paper.DUAL: DualThresholdRegressor(),
        paper.RANDOM: DualThresholdRegressor(threshold="random", random_state=seed),
        paper.CONFORMAL: SplitConformalRegressor(random_state=seed),
    }
    measured = {}
    for name, estimator in estimators.items():
        intervals = IntervalRegressor(estimator, _CONFIDENCE).fit(X_train, y[train]).predict_interval(X_test)
        measured[name] = {
            "miscoverage": 1 - empirical_coverage(y[test], intervals),
            "length": interval_length(intervals),
            "multiaccuracy": multiaccuracy_error(X_test, y[test], intervals, _CONFIDENCE),
            "unbounded": float(np.isinf(intervals).any(axis=1).mean()),
        }
    return measured
