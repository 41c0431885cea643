"""`validate`: run the checks."""

from collections.abc import Iterable

import numpy as np

from qrcoverage._base import InvalidTypeError, InvalidValueError, brief, frozen, integer
from qrcoverage.asymptotics import Prediction
from qrcoverage.model import NoSolutionError
from qrcoverage.validation._simulation import runner
from qrcoverage.validation._theorems._claims import CHECKS, RUN, is_proved
from qrcoverage.validation._theorems._report import CheckResult, DualHistogram, Report
from qrcoverage.validation._theorems._scenario import Scenario, default_suite
from qrcoverage.validation._theorems._study import HISTOGRAM_BINS, Series, Study
from qrcoverage.validation._theorems._titles import check_named


def validate(
    scenarios: Scenario | Iterable[Scenario] | None = None,
    *,
    quick: bool = False,
    seed: int = 0,
    n_jobs: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Report:
    """Hold each of the paper's results against exact fits to simulated data.

    A mean passes if its error, extrapolated to n = ∞ along a + b/n, is within about four standard errors of zero.

    Args:
        scenarios: The settings to check. By default, `default_suite()`.
        quick: Whether to use fewer and smaller trials.
        seed: As in `simulate`.
        n_jobs: As in `simulate`.
        scheduler: As in `simulate`.
        progress: As in `simulate`.

    Examples:
        >>> import qrcoverage as qc
        >>> mine = qc.Scenario(0.2, 0.8, penalty=qc.L2(0.3), checks=["Theorem B.1"], sizes=[100, 200])
        >>> qc.validate(mine, quick=True).passed
        True

    See also:
        `CHECKS` lists the checks, and `plots.checks_figure` draws their results.
    """
    seed = integer("seed", seed, 0)
    scenarios = default_suite() if scenarios is None else scenarios
    chosen = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
    if not chosen or not all(isinstance(scenario, Scenario) for scenario in chosen):
        raise InvalidTypeError(f"scenarios must be a Scenario or a list of at least one, got {brief(scenarios)}")
    plan = [(Study(scenario, quick, seed), _check_names(scenario)) for scenario in chosen]
    with runner(n_jobs, scheduler, progress) as run:
        results = []
        for study, names in plan:
            study.runner = run
            results += [_run_check(study, name) for name in names]
    return Report(tuple(results), seed, bool(quick))


def _check_names(scenario: Scenario) -> list[str]:
    if scenario.checks is None:
        return list(CHECKS)
    names = [scenario.checks] if isinstance(scenario.checks, str) else scenario.checks
    if not names:
        raise InvalidValueError("must name at least one check, got none", argument="checks")
    return [check_named(name, list(CHECKS), "each of checks") for name in names]


def _run_check(study: Study, name: str) -> CheckResult:
    try:
        findings, within_theorem, duals, note = RUN[name][1](study)
    except NoSolutionError as error:
        if name not in ("adjusted_level", "adjusted_intercept", "best_correction"):
            raise
        findings, within_theorem, duals, note = [], is_proved(study, study.plain_theory), None, error.statement
    histogram = duals and _histogram(*duals)
    model = {"noise": str(study.noise), "signal": str(study.signal), "design": str(study.models[0].design)}
    return CheckResult(study.scenario.name, name, within_theorem, tuple(findings), note, histogram, **model)


def _histogram(series: Series, theory: Prediction) -> DualHistogram:
    values, tau, law = series.values[-1], theory.tau[-1], theory.dual_law
    t = np.linspace(tau - 1, tau, 400)
    return DualHistogram(
        n=series.sizes[-1],
        edges=frozen(np.linspace(tau - 1, tau, HISTOGRAM_BINS + 1)),
        density=frozen(values["histogram"].mean(axis=0) * HISTOGRAM_BINS),
        atoms=(float(values["atom_lower"].mean()), float(values["atom_upper"].mean())),
        t=frozen(t),
        theory_density=frozen(law.pdf(t[:, None])[:, -1]),
        theory_atoms=(float(law.atom_lower[-1]), float(law.atom_upper[-1])),
    )
