"""A setting to check, the simulations behind it, and the rule that decides whether they agree with a limit.

At a finite n a mean is off its limit by about b/n, with an unknown b. So the mean errors at the several n are fitted by
a + b/n, by weighted least squares, and the check passes if

    |a| ≤ z·se(a) + allowance.

z is Student's quantile for a two-sided 5·10⁻⁵, about 4.1, so that a suite of 200 true statements fails at most 1% of
the time. The allowance is two rows of the largest sample, 2/n, for fractions and duals, which move in steps of 1/n.

A distance has the limit 0 and shrinks like 1/√n, so it is fitted by a + b/√n and only a positive a counts against it.
An identity has no limit to take, and passes only if it holds in every trial.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import stdtrit

from qrcoverage._base._arguments import Array, integer, level, real_number
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._stored_laws import HoldsDistributions
from qrcoverage.asymptotics import Prediction, predict
from qrcoverage.model import L1, L2, GaussianMixture, Penalty
from qrcoverage.model._law import Law
from qrcoverage.model._model import Model
from qrcoverage.validation._simulation._runner import Runner, Trial
from qrcoverage.validation._simulation._simulate import check_fit_exists
from qrcoverage.validation._simulation._trials import Design, Sampler, fit_trial

Kind: TypeAlias = Literal["fraction", "length", "distance", "identity"]
_FALSE_ALARM = 5e-5
_THEORY_ACCURACY = 1e-9  # relative
_ZERO_LENGTH, _ZERO_FRACTION = 1e-150, 1e-12  # errors that are only rounding; a length has no natural unit
_WELL_ABOVE = 1e3  # an error has a rate only if it is this many times the theory's own

# (n, trials)
_QUICK = ((200, 200), (400, 120), (800, 70))
_FULL = ((200, 1600), (400, 1000), (800, 500), (1600, 150))
_AT_END = 1e-12  # a dual this near to an end of the window belongs to its atom


@dataclass(frozen=True, eq=False)
class Scenario(HoldsDistributions):
    """A setting at which to hold the theory against simulation.

    Attributes:
        gamma: The aspect ratio d/n.
        tau: The quantile level.
        penalty: As in `predict`.
        noise: As in `predict`.
        signal: As in `predict`.
        intercept: The fixed intercept for the check of Theorem 4.2. By default it lies half of M_u beyond
            the fitted one. The other checks fit the intercept.
        design: As in `simulate`.
        name: A label for the report.
        checks: The checks to run, as "Theorem 4.1" or by their keys in `CHECKS`. All of them by default.
        sizes: At least two sample sizes. By default 200, 400 and 800, and 1,600 too unless the run is quick; divided
            by γ if that is over 1.
        trials: The number of trials at each size. By default that falls with the size.
        theory: What is on trial: `predict`, or a function with the same arguments that returns a `Prediction`.
            The spread and the joint limit are derived from what it returns.
    """

    gamma: float
    tau: float
    _: KW_ONLY
    penalty: Penalty | None = None
    noise: object = None
    signal: object = None
    intercept: float | None = None
    design: str = "gaussian"
    name: str = ""
    checks: Sequence[str] | None = None
    sizes: Sequence[int] | None = None
    trials: int | None = None
    theory: Callable[..., Prediction] = predict

    def __post_init__(self) -> None:
        if real_number("gamma", self.gamma) <= 0:
            raise InvalidValueError(f"must be positive, got {self.gamma}", argument="gamma")
        level("tau", self.tau)
        if self.intercept is not None:
            real_number("intercept", self.intercept)
        if self.sizes is not None and len({integer("each of sizes", n, 10) for n in self.sizes}) < 2:
            raise InvalidValueError(f"sizes must hold at least two different sample sizes, got {self.sizes}")
        if self.trials is not None:
            integer("trials", self.trials, 5)
        if not self.name:
            penalty = "no penalty" if self.penalty is None else self.penalty
            object.__setattr__(self, "name", f"gamma {self.gamma:g}, tau {self.tau:g}, {penalty}")


_LIMITS = (
    "thm:main_asym_consistency", "corr:loo_cov_consistency", "corr:quantile_consistency", "thm:primal_convergence",
    "prop:norm_conv",
)  # fmt: skip
_FIXED, _TWO_ATOMS = "thm:add_adj_high_dim", "prop:M_u_is_0"
_SIGNS, _EQUIVALENCE = "prop:initial_loo_comparison", "thm:loo_equivalence"
_BEYOND = ("spread", "binomial_loo_error", "interval")
_COEFFICIENTS = ("coefficient_law", "correlated_rows")
_ADJUSTED = ("adjusted_level", "adjusted_intercept")


def default_suite() -> list[Scenario]:
    """Return the scenarios that `validate` runs when it is given none."""
    from scipy import stats

    sparse = GaussianMixture([0.9, 0.1], [0, 0], [0, 10**0.5])
    skewed = GaussianMixture([0.7, 0.3], [-0.5, 1.2], [0.5, 1.5])
    return [
        Scenario(
            0.3,
            0.9,
            name="no penalty",
            checks=(*_LIMITS, _FIXED, _TWO_ATOMS, _SIGNS, _EQUIVALENCE, "best_correction", "dual_threshold"),
        ),
        Scenario(0.05, 0.9, name="no penalty, gamma 0.05", checks=_ADJUSTED),
        Scenario(
            0.3, 0.9, penalty=L1(0.3), signal=sparse, name="L1, sparse signal", checks=(*_LIMITS, _SIGNS, _EQUIVALENCE)
        ),
        Scenario(0.3, 0.9, penalty=L2(0.1), name="L2", checks=(*_LIMITS, _FIXED, _SIGNS, *_ADJUSTED, "dual_threshold")),
        Scenario(
            0.2, 0.2, noise=stats.t(5), name="Student noise, tau 0.2", checks=(*_LIMITS, _TWO_ATOMS, _EQUIVALENCE)
        ),
        Scenario(0.8, 0.9, name="gamma 0.8", checks=_LIMITS),
        Scenario(2, 0.9, penalty=L2(0.05), name="L2, gamma 2", checks=_LIMITS),
        Scenario(0.3, 0.9, design="rademacher", name="Rademacher design", checks=_LIMITS),
        Scenario(0.3, 0.9, name="past the paper, no penalty", checks=_BEYOND),
        Scenario(0.2, 0.8, penalty=L2(0.1), noise=skewed, name="past the paper, L2, skewed noise", checks=_BEYOND),
        Scenario(
            2,
            0.9,
            penalty=L1(0.3),
            signal=sparse,
            name="past the paper, L1, gamma 2",
            checks=["interval"],
            sizes=(100, 200),
        ),
        Scenario(0.3, 0.9, penalty=L1(0.3), signal=sparse, name="past the paper, coefficients", checks=_COEFFICIENTS),
        Scenario(0.5, 0.9, noise=skewed, name="past the paper, slopes, gamma 0.5", checks=["slope_pvalues"]),
    ]


@dataclass(frozen=True)
class Finding:
    """One quantity, held against its theory at several sample sizes.

    Attributes:
        quantity: What was measured.
        sizes: The sample sizes n.
        theory: The predicted value at each n. It varies only if γ·n has to be rounded to give d.
        estimates: The mean over trials at each n.
        standard_errors: The standard error of each mean.
        rms_errors: The root mean square distance of a single trial from the theory, at each n.
        rate: The slope of log `rms_errors` against log n, so −0.5 for the usual 1/√n. NaN if an error is zero.
        discrepancy: The difference from the theory, extrapolated to n = ∞.
        tolerance: The most that the rule allows for that difference.
        passed: The verdict.
    """

    quantity: str
    sizes: tuple[int, ...]
    theory: tuple[float, ...]
    estimates: tuple[float, ...]
    standard_errors: tuple[float, ...]
    rms_errors: tuple[float, ...]
    rate: float
    discrepancy: float
    tolerance: float
    passed: bool


def judge(quantity: str, kind: Kind, sizes: tuple[int, ...], samples: list[Array], theory: Array | float) -> Finding:
    """Apply the rule to the values of every trial at each n."""
    n, theory = np.array(sizes, dtype=float), np.broadcast_to(theory, len(sizes))
    trials = np.array([sample.size for sample in samples])
    means = np.array([sample.mean() for sample in samples])
    errors = np.array([sample.std(ddof=1) for sample in samples]) / np.sqrt(trials)
    rms = np.array([np.sqrt(np.mean((sample - limit) ** 2)) for sample, limit in zip(samples, theory, strict=True)])
    rounding = _THEORY_ACCURACY * np.abs(theory).max() + _ZERO_LENGTH
    rate = (
        np.polyfit(np.log(n), np.log(rms), 1)[0]
        if (rms > _WELL_ABOVE * rounding + _ZERO_FRACTION * (kind != "length")).all()
        else np.nan
    )

    if kind == "identity":
        discrepancy, tolerance = np.abs(means - theory).max(), 0.0
    else:
        # The weights come from the usual variance, 1/(n·trials). Estimated ones would be 1/0 for a rare event.
        root_weights = np.sqrt(n * trials)
        columns = np.column_stack([np.ones_like(n), n ** (-0.5 if kind == "distance" else -1)])
        extrapolation = np.linalg.pinv(columns * root_weights[:, None])[0] * root_weights
        discrepancy = extrapolation @ (means - theory)
        z = -stdtrit(trials.min() - 1, _FALSE_ALARM / 2)
        tolerance = z * np.linalg.norm(extrapolation * errors) + (rounding if kind == "length" else 2 / n.max())
    passed = bool((discrepancy if kind == "distance" else abs(discrepancy)) <= tolerance)
    theory_, means_, errors_, rms_ = (tuple(values.tolist()) for values in (theory, means, errors, rms))
    return Finding(
        quantity, sizes, theory_, means_, errors_, rms_, float(rate), float(discrepancy), float(tolerance), passed
    )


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
        self.model = Model.of(scenario.penalty, scenario.noise, scenario.signal)
        plan = [(round(n / max(scenario.gamma, 1)), trials) for n, trials in (_QUICK if quick else _FULL)]
        if scenario.sizes is not None:
            plan = [(int(n), 50 if quick else 400) for n in sorted(set(scenario.sizes))]
        self.trials = [scenario.trials or trials for _, trials in plan]
        self.samplers = [self.sampler(n) for n, _ in plan]
        for sampler in self.samplers:
            check_fit_exists(sampler)
        self.gammas = np.array([sampler.d / sampler.n for sampler in self.samplers])

    def sampler(self, n: int) -> Sampler:
        """Return the sampler of the scenario's model with n rows."""
        d = max(round(self.scenario.gamma * n), 1)
        return Sampler(n, d, self.model, Design.parse(self.scenario.design))

    def smaller(self, divisor: int) -> list[Sampler]:
        """Return the samplers for a costly check, whose sizes are divided unless the scenario chose them."""
        return self.samplers if self.scenario.sizes else [self.sampler(each.n // divisor) for each in self.samplers]

    def theory(self, tau: Any = None, gammas: Array | None = None, **changes: Any) -> Prediction:
        """Return the scenario's theory at each size, with the given departures from the scenario."""
        # The function on trial may be the user's, so it gets the laws as the user gave them.
        given = {name: getattr(self.scenario, name) for name in self.model.keywords}
        gammas, tau = self.gammas if gammas is None else gammas, self.scenario.tau if tau is None else tau
        return self.scenario.theory(gammas, tau, **given | changes)

    @cached_property
    def plain_theory(self) -> Prediction:
        """The theory of the scenario as it stands, with a fitted intercept."""
        return self.theory()

    @cached_property
    def plain(self) -> tuple[Series, Prediction]:
        """The fits with a fitted intercept, and their theory."""
        return self.fits("plain", theory=self.plain_theory), self.plain_theory

    def fits(
        self, label: str, tau: Any = None, theory: Prediction | None = None, **changes: Sequence[Any] | Array
    ) -> Series:
        """Fit at each size, at another `tau` or with `changes` to the model. Those hold one value for each size.

        With a `theory`, the series also holds the distance of each trial's duals from its dual law.
        """
        count = len(self.samplers)
        taus = np.broadcast_to(self.scenario.tau if tau is None else tau, count).tolist()
        laws = [None] * count if theory is None else _tabulated_cdfs(theory)

        def trial(k: int, sampler: Sampler) -> Trial:
            changed = sampler.changed(**{name: values[k] for name, values in changes.items()})
            return partial(_against_law, partial(fit_trial, changed, taus[k], ["duals"]), laws[k])

        return self.series(label, trial)

    def series(
        self,
        label: str,
        trial: Callable[[int, Sampler], Trial],
        samplers: list[Sampler] | None = None,
        trials: list[int] | None = None,
    ) -> Series:
        """Run `trial(k, samplers[k])` at each size. Each label, scenario and size has its own random stream.

        Checks that ask for the same label get the same trials, which are run once.
        """
        samplers, trials = samplers or self.samplers, trials or self.trials
        if label in self._series:
            return self._series[label]
        stream = zlib.crc32(f"{self.scenario.name}/{label}".encode())
        values = []
        for k, (sampler, count) in enumerate(zip(samplers, trials, strict=True)):
            description = f"{self.scenario.name}: {label}, n = {sampler.n}"
            records = self.runner.run(trial(k, sampler), count, (self.seed, stream, sampler.n), description)
            values.append({name: np.array([record[name] for record in records]) for name in records[0]})
        self._series[label] = Series(tuple(sampler.n for sampler in samplers), values, self.model.noise)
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
