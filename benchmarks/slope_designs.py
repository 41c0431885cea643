"""Designs in which Student's t finds effects that do not exist. The benchmark of slopes and the slow tests share them.

Each function draws a table in which the first `tested` columns have the slope 0.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter


class Table(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    tested: int = 1
    groups: np.ndarray | None = None
    weights: np.ndarray | None = None


def gaussian(rng, d=3, weighted=False):
    weights = rng.lognormal(size=200) if weighted else None
    return Table(rng.normal(size=(200, d)), rng.normal(size=200), weights=weights)


def factor(rng, sizes=None, others=2):
    """Draw 200 rows of a factor with levels of these sizes, or else of 20 levels with frequencies in the ratio 1/k."""
    if sizes is None:
        frequencies = 1 / np.arange(1, 21)
        sizes = [size for size in rng.multinomial(200, frequencies / frequencies.sum()) if size]
    dummies = np.repeat(np.eye(len(sizes)), sizes, axis=0)[:, 1:]
    return Table(np.hstack([dummies, rng.normal(size=(200, others))]), rng.normal(size=200), len(sizes) - 1)


def counts(rng):
    """Draw two groups of Poisson counts whose medians are both 2."""
    x = np.repeat([0.0, 1.0], 100)
    return Table(x[:, None], 1.0 * rng.poisson(1.8 + 0.7 * x))


def clusters(rng, count=40, size=10, d=3, tested=1, treated=None):
    """Draw clusters whose effects are half of the noise's variance. The tested columns are constant in each."""
    groups = np.repeat(np.arange(count), size or np.ceil(rng.lognormal(2, 0.8, count)).astype(int))
    x = rng.normal(size=(count, tested)) if treated is None else np.arange(count)[:, None] < treated
    X = np.hstack([x[groups], rng.normal(size=(groups.size, d - tested))])
    return Table(X, (rng.normal(size=count)[groups] + rng.normal(size=groups.size)) / np.sqrt(2), tested, groups)


def panel(rng):
    """Draw 40 clusters of 10, with a dummy for each and random walks inside."""
    groups, (x, y) = np.arange(400) // 10, rng.normal(size=(2, 40, 10)).cumsum(axis=2).reshape(2, 400)
    return Table(np.column_stack([x, np.eye(40)[groups, 1:]]), y, groups=groups)


def series(rng, n, correlation, block, trend=False):
    """Draw autoregressive noise, with a trend or another such series as the column."""
    x, y = lfilter([1], [1, -correlation], rng.normal(size=(2, n + 50)))[:, 50:]
    return Table((np.arange(n) / n if trend else x)[:, None], y / y.std(), groups=np.arange(n) // block)


UNEVEN = [150, 30, 10, 4, 2, 2, 1, 1]

# How to draw each, its levels, and the slope at which its power is measured.
DESIGNS = {
    "Gaussian columns": (gaussian, (0.5, 0.9), 0.3),
    "a dummy with 3 ones": (partial(factor, sizes=[197, 3]), (0.95,), 2),
    "a dummy with 6 ones": (partial(factor, sizes=[194, 6]), (0.98,), 2),
    "levels of 150, 30, 10, 4, 2, 2, 1 and 1 rows, jointly": (partial(factor, sizes=UNEVEN), (0.95,), 2),
    "20 levels of frequency 1/k, jointly": (factor, (0.95,), 2),
    "the same beside 40 Gaussian columns": (partial(factor, others=40), (0.95,), 2),
    "two groups of counts with one median": (counts, (0.5,), 1),
    "20 clusters of 10": (partial(clusters, count=20), (0.5, 0.9), 0.7),
    "40 clusters of 10": (clusters, (0.5, 0.9), 0.5),
    "the same with 60 columns": (partial(clusters, d=60), (0.5, 0.9), 0.5),
    "12 clusters of 20": (partial(clusters, count=12, size=20), (0.5, 0.9), 1),
    "40 clusters of uneven size": (partial(clusters, size=None), (0.5, 0.9), 0.5),
    "10 of 40 clusters treated": (partial(clusters, treated=10), (0.5, 0.9), 1),
    "three columns in 40 clusters, jointly": (partial(clusters, d=5, tested=3), (0.5, 0.9), 0.5),
    "a dummy for each cluster, with random walks": (panel, (0.5, 0.9), 0.3),
    "lognormal weights, with 60 columns": (partial(gaussian, d=60, weighted=True), (0.5, 0.9), 0.5),
    "a trend under AR(0.6) noise, in 10 blocks": (
        partial(series, n=200, correlation=0.6, block=20, trend=True),
        (0.5, 0.9),
        2,
    ),
    "two AR(0.8) series, in 15 blocks": (partial(series, n=450, correlation=0.8, block=30), (0.5, 0.9), 0.2),
}
