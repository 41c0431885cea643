"""Cases that several tests of the theory share.

`beyond.json` comes from a plain solver that shares no code with the package, and its cases read as in `limits.json`.
Its spreads are √n times each standard deviation. `research.json` comes from separate solvers too.
"""

import json
from pathlib import Path

import numpy as np
from scipy import stats

import qrcoverage as qc

BEYOND = json.loads(Path(__file__).with_name("beyond.json").read_text())
RESEARCH = json.loads(Path(__file__).with_name("research.json").read_text())
SPARSE = qc.GaussianMixture([0.8, 0.2], [0, 0], [0, 5**0.5])
SIGNALS = (
    None,
    qc.GaussianMixture([0.9, 0.1], [0, 0], [0, 3]),
    qc.GaussianMixture([1], [0], [0]),
    qc.GaussianMixture([0.5, 0.5], [-1, 1], [0, 0]),
)


def monte_carlo_error(trials, ceiling, standard_errors=4):
    """Return the tolerance for a mean over trials. It must be below `ceiling`, or the test could tell nothing."""
    error = standard_errors * stats.sem(trials)
    assert np.all(error <= ceiling), f"{len(trials)} trials leave a tolerance of {error}"
    return error


def batches(seed, count, size):
    """Yield `count` sets of arguments, each with `size` points that share a noise scale and a kind of penalty."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    for k in range(count):
        scale, coin = 10 ** rng.uniform(-6, 6), rng.random((2, size)) < 0.5
        gamma = spread(1e-6, 100) if k % 4 else np.where(coin[0], spread(1e-6, 0.999), 1 - spread(1e-3, 0.99))
        tail = spread(1e-4, 0.5)
        yield (
            scale,
            {
                "gamma": gamma,
                "tau": np.where(coin[1], tail, 1 - tail),
                "penalty": qc.ElasticNet(spread(1e-6, 1e3) * (k % 2), spread(1e-6, 1e3) * (k % 4 // 2)),
                "signal": SIGNALS[rng.integers(4)],
                "intercept": scale * spread(0.1, 100) * rng.choice([-1, 1], size) if k % 8 >= 4 else None,
            },
        )


def mixture(scale, skewed):
    if skewed:
        return qc.GaussianMixture([0.7, 0.3], [-scale, 3 * scale], [0.3 * scale, scale])
    return qc.GaussianMixture([1], [0], [scale])


NOISES = {
    "cauchy": lambda scale: stats.cauchy(0, scale),
    "uniform": lambda scale: stats.uniform(0, scale),
    "laplace": lambda scale: stats.laplace(0, scale),
    "chi-square": lambda scale: stats.chi2(1, 0, scale),
    "array": lambda scale: scale * np.random.default_rng(0).normal(size=200),
}


def law(description):
    if isinstance(description, dict):
        return getattr(stats, description["scipy"])(**description["args"])
    return description and qc.GaussianMixture(*zip(*description, strict=True))


def laws_of(case, family):
    penalty = family(case.get("l1", 0), case.get("l2", 0))
    return {"penalty": penalty, "noise": law(case.get("noise")), "signal": law(case.get("signal"))}
