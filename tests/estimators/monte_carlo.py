"""Coverage over many training sets, held to its Monte Carlo error."""

import numpy as np
from scipy import stats

CEILING = 0.02  # on the tolerance of a mean coverage, so that a 90% bound that covers 87% fails


def linear_sample(rng, n, d, new=2000):
    """Return X, y and as many new rows from one Gaussian linear model."""
    X = rng.normal(size=(n + new, d))
    y = X @ rng.normal(size=d) / d**0.5 + rng.normal(size=n + new)
    return X[:n], y[:n], X[n:], y[n:]


def assert_covers(trial, wanted, trials, allowance=0.0, ceiling=CEILING):
    """The mean of `trial(rng)` is within `allowance` of `wanted`, but for an error that chance gives once in 1,000.

    That error must itself be below `ceiling`, or the test has too few trials to tell anything.
    """
    values = np.array([trial(np.random.default_rng(seed)) for seed in range(trials)])
    error = stats.t.isf(0.0005 / values[0].size, trials - 1) * values.std(axis=0, ddof=1) / np.sqrt(trials)
    assert (error <= ceiling).all(), f"{trials} trials leave a tolerance of {error}"
    assert (np.abs(values.mean(axis=0) - wanted) <= allowance + error).all(), (values.mean(axis=0), error)
