"""The checks of results that go past the paper. None is within a theorem."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qrcoverage._base import Array
from qrcoverage.asymptotics._internal import joined, spread_of
from qrcoverage.validation._simulation import INTERVAL_SUMMARIES, fit_trial, pair_trial
from qrcoverage.validation._theorems._study import Evidence, Study
from qrcoverage.validation._theorems._verdict import Kind, judge

# A standard deviation takes many more trials than a mean, so by default they are made at half the sizes.
_MORE_TRIALS = 6
_SPREADS = ("coverage", "loo_coverage", "beta0", "M_u")
_FEWEST_MOVING = 5  # coefficients that are not zero; with fewer, M_u varies like a small count, not like a normal mean


def spread_check(study: Study) -> Evidence:
    """Hold √n times each standard deviation against the Kac–Rice formula."""
    return _deviations(study, _SPREADS)


def binomial_check(study: Study) -> Evidence:
    """Hold √n times the standard deviation of the leave-one-out error against √(c·(1 − c))."""
    return _deviations(study, ("loo_error",))


def _deviations(study: Study, names: Sequence[str]) -> Evidence:
    scenario = study.scenario
    if not study.models[0].design.is_gaussian:
        return Evidence([], False, note="the coverage of one fit is known exactly only for a Gaussian design")
    models = study.models if scenario.sizes else [study.model(model.n // 2) for model in study.models]
    n, d = np.array([[model.n, model.d] for model in models], dtype=float).T
    limit = scenario.theory(d / n, scenario.tau, **study.laws)
    theory = spread_of(limit, d)
    series = study.series(
        "spread",
        lambda _, model: partial(fit_trial, model, scenario.tau, scenario.penalty, None, ()),
        models,
        [_MORE_TRIALS * trials for trials in study.trials],
    )
    tables = [values | {"loo_error": values["loo_coverage"] - values["coverage"]} for values in series.values]
    if np.any(limit.nonzero_share * d < _FEWEST_MOVING):
        names = [name for name in names if name != "M_u"]
    findings = [
        judge(f"sqrt(n) sd of {name}", "length", series.sizes, _as_means(tables, name, n), getattr(theory, name))
        for name in names
    ]
    return Evidence(findings, False)


def _as_means(tables: list[dict[str, Array]], name: str, n: Array) -> list[Array]:
    """Return values whose mean is √n times the standard deviation, and whose standard error is that of it."""
    samples = []
    for table, size in zip(tables, n, strict=True):
        squares = size * (table[name] - table[name].mean()) ** 2
        sd = np.sqrt(squares.sum() / (squares.size - 1))
        samples.append(sd + (squares - squares.mean()) / (2 * sd or 1))
    return samples


def interval_check(study: Study) -> Evidence:
    """Fit τ and its mirror image to the same rows, and hold the interval against the joint limit."""
    scenario, tail = study.scenario, min(study.scenario.tau, 1 - study.scenario.tau)
    taus = (tail, 1 - tail) if tail < 0.5 else (0.25, 0.75)
    theory = joined(*(study.theory(tau) for tau in taus))
    series = study.series(
        "interval",
        lambda _, model: partial(pair_trial, model, taus, scenario.penalty, None, ()),
        study.models,
        study.trials,
    )
    kinds: dict[str, Kind] = {name: "length" if name == "length" else "fraction" for name in INTERVAL_SUMMARIES}
    return Evidence([series.finding(name, kind, getattr(theory, name)) for name, kind in kinds.items()], False)
