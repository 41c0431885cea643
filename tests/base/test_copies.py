"""Copied rows are found, and discrete rows that agree by chance are left alone."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from qrcoverage._base._copied_rows import find_copies

FEATURES = {
    "one continuous": lambda rng, n: rng.normal(size=(n, 1)),
    "continuous": lambda rng, n: rng.normal(size=(n, 5)),
    "with gaps": lambda rng, n: np.where(rng.random((n, 8)) < 0.1, np.nan, rng.normal(size=(n, 8))),
    "40 bits": lambda rng, n: rng.integers(2, size=(n, 40)).astype(float),
    "2 bits": lambda rng, n: rng.integers(2, size=(n, 2)).astype(float),
    "8 bits": lambda rng, n: rng.integers(2, size=(n, 8)).astype(float),
    "rare bits": lambda rng, n: (rng.random((n, 20)) < 0.05).astype(float),
    "ratings": lambda rng, n: np.clip(np.round(rng.normal(size=(n, 1)) + 0.5 * rng.normal(size=(n, 4))), -2, 2),
    "one rating": lambda rng, n: rng.integers(5, size=(n, 1)).astype(float),
    "dummies": lambda rng, n: np.eye(12)[rng.integers(12, size=n)],
    "sites": lambda rng, n: rng.normal(size=(20, 3))[rng.integers(20, size=n)],
    "constant": lambda rng, n: np.ones((n, 1)),
}
TARGETS = {
    "continuous": lambda rng, m: m + rng.normal(size=m.size),
    "rounded": lambda rng, m: np.round(m + rng.normal(size=m.size), 1),
    "whole": lambda rng, m: np.round(m + rng.normal(size=m.size)),
    "counts": lambda rng, m: rng.poisson(1, m.size) + np.round(100 * m),
    "log counts": lambda rng, m: np.log1p(rng.poisson(np.exp(np.tanh(m)))),
    "censored": lambda rng, m: np.maximum(m + rng.normal(size=m.size) - np.median(m), 0),
    "mostly zero": lambda rng, m: (rng.random(m.size) < 0.1).astype(float),
}
IDENTIFYING = ["one continuous", "continuous", "with gaps", "40 bits"]


def table(features, target, n, seed):
    rng = np.random.default_rng(seed)
    X = FEATURES[features](rng, n)
    return X, TARGETS[target](rng, np.nan_to_num(X) @ rng.normal(size=X.shape[1]))


@pytest.mark.parametrize("features", FEATURES)
def test_independent_rows_are_not_copies(features):
    found = {
        (target, n, seed): find_copies(*table(features, target, n, seed))
        for target in TARGETS
        for n in (60, 200, 2000)
        for seed in range(5)
    }
    assert not [case for case, copies in found.items() if copies.surplus or copies.near]


@pytest.mark.parametrize(
    ("features", "target"),
    [*((f, t) for f in IDENTIFYING for t in TARGETS), *((f, "continuous") for f in FEATURES if f not in IDENTIFYING)],
)
@pytest.mark.parametrize("how", ["stacked", "in part", "resampled"])
def test_copies_are_found(features, target, how):
    X, y = table(features, target, 200, 0)
    resampled = np.random.default_rng(1).integers(200, size=300)
    rows = {"stacked": np.arange(400) % 200, "in part": np.arange(260) % 200, "resampled": resampled}[how]
    copies = find_copies(X[rows], y[rows])
    assert_array_equal(rows[copies.first][copies.labels], rows)
    assert copies.first.size == np.unique(rows).size


def test_a_changed_entry_frees_only_its_own_row_and_rounding_frees_none():
    X, y = (np.concatenate([part, part]) for part in table("continuous", "continuous", 200, 0))
    X[200:] *= 1 + 2e-16
    X[0, 0], y[1] = np.nan, 7
    assert find_copies(X, y).surplus == 198


@pytest.mark.parametrize("features", ["2 bits", "8 bits", "one rating", "dummies"])
def test_a_target_that_discrete_features_determine_is_no_sign_of_copies(features):
    X, _ = table(features, "continuous", 300, 0)
    assert not find_copies(X, np.sin(X @ np.arange(1, X.shape[1] + 1))).surplus


@pytest.mark.parametrize("sizes", [[8], [80], [50, 20]])
@pytest.mark.parametrize("features", ["continuous", "40 bits", "ratings"])
def test_a_default_record_is_an_atom_and_not_a_copy(features, sizes):
    X, y = table(features, "continuous", 200, 0)
    for value, (start, size) in enumerate(zip((0, 100), sizes, strict=False)):
        X[start : start + size], y[start : start + size] = value, value
    copies = find_copies(X, y)
    assert (copies.surplus, copies.near) == (0, 0)


def test_many_rows_that_a_join_has_repeated_are_copies():
    X, y = table("continuous", "continuous", 200, 0)
    rows = np.r_[np.arange(200), np.arange(200) % 10]
    assert find_copies(X[rows], y[rows]).surplus == 200


SECOND_EXPORTS = {
    "single precision": lambda X, y: (X.astype(np.float32), y.astype(np.float32)),
    "six decimals": lambda X, y: (X.round(6), y.round(6)),
    "another source": lambda X, y: (X + np.eye(5)[0], y),
}


@pytest.mark.parametrize("n", [50, 5000])
@pytest.mark.parametrize("export", SECOND_EXPORTS)
def test_near_copies_are_counted(export, n):
    first = table("continuous", "continuous", n, 0)
    X, y = (np.concatenate(pair) for pair in zip(first, SECOND_EXPORTS[export](*first), strict=True))
    assert find_copies(X, y).near == pytest.approx(n, rel=0.05)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("features", ["8 bits", "ratings", "sites"])
def test_a_sorted_table_with_a_row_number_has_no_near_copies(features, target):
    X, y = table(features, target, 1000, 0)
    order = np.lexsort(X.T)
    assert not find_copies(np.column_stack([X[order], np.arange(1000)]), y[order]).near
