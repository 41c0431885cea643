"""The simulations behind one scenario. Checks that look at the same fits share them."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from qrcoverage._base import Array
from qrcoverage.asymptotics import Prediction
from qrcoverage.model import Penalty
from qrcoverage.model._internal import Law, as_noise, as_signal
from qrcoverage.validation._simulation import Design, LinearModel, Runner, Trial, check_fit_exists, fit_trial
from qrcoverage.validation._theorems._scenario import Scenario
from qrcoverage.validation._theorems._verdict import Finding, Kind, judge

# (n, trials)
_QUICK = ((200, 200), (400, 120), (800, 70))
_FULL = ((200, 1600), (400, 1000), (800, 500), (1600, 150))
_AT_END = 1e-12  # a dual this near to an end of the window belongs to its atom


@dataclass(frozen=True)
class Series:
    """The values of every trial, by name, at each of several sample sizes."""

    sizes: tuple[int, ...]
    values: list[dict[str, Array]]
    noise: Law

    def finding(self, name: str, kind: Kind, theory: Any) -> Finding:
        """Judge the quantity `name`."""
        return judge(name, kind, self.sizes, [values[name] for values in self.values], np.asarray(theory))


class Evidence(NamedTuple):
    """What a check found, and whether the paper proves what it tested.

    `duals` is what a histogram is drawn from, and `note` says why there are no findings, if there are none.
    """

    findings: list[Finding]
    within_theorem: bool
    duals: tuple[Series, Prediction] | None = None
    note: str = ""


class Study:
    """One scenario, ready to be simulated."""

    def __init__(self, scenario: Scenario, quick: bool, seed: int) -> None:
        self.scenario, self.quick, self.seed, self.runner = scenario, quick, seed, Runner()
        self._series: dict[str, Series] = {}
        self.noise, self.signal = as_noise(scenario.noise), as_signal(scenario.signal)
        plan = [(round(n / max(scenario.gamma, 1)), trials) for n, trials in (_QUICK if quick else _FULL)]
        if scenario.sizes is not None:
            plan = [(int(n), 50 if quick else 400) for n in sorted(set(scenario.sizes))]
        self.trials = [scenario.trials or trials for _, trials in plan]
        self.models = [self.model(n) for n, _ in plan]
        for model in self.models:
            check_fit_exists(model, scenario.penalty)
        self.gammas = np.array([model.d / model.n for model in self.models])

    def model(self, n: int) -> LinearModel:
        """Return the scenario's model with n rows."""
        d = max(round(self.scenario.gamma * n), 1)
        return LinearModel(n, d, self.noise, self.signal, Design.parse(self.scenario.design))

    @property
    def laws(self) -> dict[str, Any]:
        """The penalty, noise and signal, as keyword arguments for the theory."""
        return {"penalty": self.scenario.penalty, "noise": self.scenario.noise, "signal": self.scenario.signal}

    def theory(self, tau: Any = None, **changes: Any) -> Prediction:
        """Return the scenario's theory at each size, with the given departures from the scenario."""
        return self.scenario.theory(self.gammas, self.scenario.tau if tau is None else tau, **self.laws | changes)

    @cached_property
    def plain_theory(self) -> Prediction:
        """The theory of the scenario as it stands, with a fitted intercept."""
        return self.theory()

    @cached_property
    def plain(self) -> tuple[Series, Prediction]:
        """The fits with a fitted intercept, and their theory."""
        return self.fits("plain", theory=self.plain_theory), self.plain_theory

    def fits(
        self, label: str, *, tau: Any = None, penalty: Callable[[int], Penalty | None] | None = None,
        intercept: Any = None, signal: object = None, theory: Prediction | None = None,
    ) -> Series:  # fmt: skip
        """Fit at each size, with the given departures from the scenario. Arrays hold one value for each size.

        With a `theory`, the series also holds the distance of each trial's duals from its dual law.
        """
        count = len(self.models)
        taus = np.broadcast_to(self.scenario.tau if tau is None else tau, count).tolist()
        intercepts = np.broadcast_to(intercept, count).tolist()
        laws = [None] * count if theory is None else _tabulated_cdfs(theory)

        def trial(k: int, model: LinearModel) -> Trial:
            model = model if signal is None else replace(model, signal=as_signal(signal))
            chosen = self.scenario.penalty if penalty is None else penalty(k)
            return partial(_against_law, partial(fit_trial, model, taus[k], chosen, intercepts[k], ["duals"]), laws[k])

        return self.series(label, trial, self.models, self.trials)

    def series(
        self, label: str, trial: Callable[[int, LinearModel], Trial], models: list[LinearModel], trials: list[int]
    ) -> Series:
        """Run `trial(k, models[k])` at each size. Each label, scenario and size has its own random stream.

        Checks that ask for the same label get the same trials, which are run once.
        """
        if label in self._series:
            return self._series[label]
        stream = zlib.crc32(f"{self.scenario.name}/{label}".encode())
        values = []
        for k, (model, count) in enumerate(zip(models, trials, strict=True)):
            description = f"{self.scenario.name}: {label}, n = {model.n}"
            records = self.runner.run(trial(k, model), count, (self.seed, stream, model.n), description)
            values.append({name: np.array([record[name] for record in records]) for name in records[0]})
        self._series[label] = Series(tuple(model.n for model in models), values, self.noise)
        return self._series[label]


HISTOGRAM_BINS = 40


def _tabulated_cdfs(theory: Prediction) -> list[tuple[Array, Array] | None]:
    """Return the cdf of P_η at each size, on a grid that is dense both across the window and where the mass is."""
    law = theory.dual_law
    lower, upper = law.support()
    even = np.linspace(0, 1, 200)[:, None]
    inner = law.atom_lower + np.linspace(0.002, 0.998, 100)[:, None] * theory.interpolated_share
    t = np.sort(np.vstack([lower + even * (upper - lower), law.ppf(np.minimum(inner, 1))]), axis=0)
    return list(zip(t.T, theory.threshold_coverage(np.clip(t, lower, upper)).T, strict=True))


def _against_law(trial: Trial, law: tuple[Array, Array] | None, rng: np.random.Generator) -> dict[str, Any]:
    """Run a trial that keeps its duals, and boil them down to a histogram and a distance from the tabulated law."""
    values = trial(rng)
    eta = np.sort(values.pop("duals"))
    values["|loo_coverage - coverage|"] = abs(values["loo_coverage"] - values["coverage"])
    if law is not None:
        t, cdf = law
        # W₁ = ∫ |F_n − F|, by the midpoint rule between the jumps of F_n and the knots of F.
        knots = np.sort(np.r_[t, eta])
        middle = (knots[1:] + knots[:-1]) / 2
        gaps = np.abs(np.searchsorted(eta, middle) / eta.size - np.interp(middle, t, cdf))
        values["Wasserstein distance"] = gaps @ np.diff(knots)
        inside = eta[(eta > t[0] + _AT_END) & (eta < t[-1] - _AT_END)]
        values["histogram"] = np.histogram(inside, HISTOGRAM_BINS, (t[0], t[-1]))[0] / eta.size
    return values
