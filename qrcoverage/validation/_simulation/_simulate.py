"""`simulate`: fits to data from the paper's linear model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, TypedDict, Unpack, overload

import numpy as np

from qrcoverage._base._arguments import Array, ArrayLike, integer, levels, real_array, real_number, refuse_disorder
from qrcoverage._base._display import frozen
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError
from qrcoverage._base._tables import as_covariance
from qrcoverage.model._enough_rows import is_determined, undetermined
from qrcoverage.model._model import Model, as_noise, as_signal
from qrcoverage.model._penalties import Penalty, as_penalty, is_absent
from ._checkpoint import array_fingerprint, estimator_fingerprint, law_fingerprint, penalty_fingerprint, short_label
from ._levels import at_levels
from ._results import INTERVAL_SUMMARIES, SUMMARIES, EstimatorSimulation, IntervalSimulation, Simulation
from ._runner import Trial, runner
from ._trials import ENDS, Design, Sampler, estimator_trial, fit_trial, pair_trial

MAX_TRIALS = 10_000_000  # their records then take about 10 GB
MAX_ENTRIES = 500_000_000  # in X, and in the duals that are kept: 4 GB each


class _Options(TypedDict, total=False):
    trials: int
    penalty: Penalty | None
    noise: object
    signal: object
    intercept: float | None
    design: str
    covariance: ArrayLike | None
    coef: ArrayLike | None
    seed: int
    n_jobs: int
    checkpoint: str | os.PathLike[str] | None
    keep_duals: bool
    keep_coef: bool
    scheduler: str | None
    progress: bool | None


class _Estimator(Protocol):
    def fit(self, X: Any, y: Any, /) -> Any: ...


@overload
def simulate(n: int, d: int, tau: float, *, estimator: None = ..., **options: Unpack[_Options]) -> Simulation: ...
@overload
def simulate(
    n: int, d: int, tau: Sequence[float], *, estimator: None = ..., **options: Unpack[_Options]
) -> IntervalSimulation: ...
@overload
def simulate(
    n: int, d: int, tau: float | Sequence[float], *, estimator: _Estimator, **options: Unpack[_Options]
) -> EstimatorSimulation: ...
def simulate(
    n: int,
    d: int,
    tau: float | Sequence[float],
    *,
    trials: int = 100,
    penalty: Penalty | None = None,
    noise: object = None,
    signal: object = None,
    intercept: float | None = None,
    design: str = "gaussian",
    covariance: ArrayLike | None = None,
    coef: ArrayLike | None = None,
    estimator: _Estimator | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    keep_duals: bool = False,
    keep_coef: bool = False,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Simulation | IntervalSimulation | EstimatorSimulation:
    """Draw samples from the linear model of `predict`, and fit quantile regression or another estimator to each.

    Trial k depends only on the settings, `seed` and k, and not on the workers or an interruption. With the same seed,
    every estimator sees the same samples.

    Args:
        n: The number of rows.
        d: The number of features.
        tau: The quantile level, or a pair (lower, upper) for an interval.
        trials: The number of samples.
        penalty: As in `predict`, with a single strength.
        noise: As in `predict`.
        signal: As in `predict`.
        intercept: As in `predict`.
        design: The law of the features: "gaussian", "rademacher", "t" for Student entries with 8 degrees of freedom,
            or "correlated" for Gaussian columns with the correlation 0.5^|j−k|. "t:5" and "correlated:0.9" set those
            numbers.
        covariance: The d × d covariance of the features, as in `Population.gaussian`.
        coef: The d true coefficients, the same in every trial. They replace `signal`.
        estimator: A regressor to fit in place of plain quantile regression, with `fit` and either `predict(X)` or
            `predict_interval(X)`. `tau` replaces its `quantile` or `confidence_level`, if it has one, and is otherwise
            only the target. For an estimator of intervals, a single `tau` is the confidence level.
        seed: A non-negative integer. It also seeds an estimator whose `random_state` is None.
        n_jobs: The number of joblib workers, or -1 for one on each core. Each uses one BLAS thread.
        checkpoint: A file that records each trial as it ends. Run again to resume, or with more `trials` to extend. A
            file that was made with other settings or another estimator is refused, and left as it is.
        keep_duals: Whether to keep every trial's n duals.
        keep_coef: Whether to keep every trial's fitted and true coefficients.
        scheduler: The address of a Dask scheduler on whose workers to run, in place of `n_jobs`.
        progress: Whether to show a bar on standard error. By default a terminal or a notebook gets one.

    Returns:
        A `Simulation`; for a pair of levels an `IntervalSimulation`; with an estimator an `EstimatorSimulation`.

    Examples:
        >>> import qrcoverage as qc
        >>> plain = qc.simulate(200, 60, 0.9, trials=20)
        >>> tuned = qc.simulate(200, 60, 0.9, trials=20, estimator=qc.LevelAdjustedRegressor())
        >>> round(float(plain.coverage.mean()), 1), round(float(tuned.coverage.mean()), 1)
        (0.8, 0.9)

    See also:
        `predict_sample` and `Population.gaussian` predict these figures. `plots.plot_coverage_law` draws them.
    """
    n, d, taus = integer("n", n, 1), integer("d", d, 0), _one_or_two_levels(tau)
    trials, seed = integer("trials", trials, 1, MAX_TRIALS), integer("seed", seed, 0)
    intercept = None if intercept is None else real_number("intercept", intercept)
    if coef is not None and signal is not None:
        raise InvalidValueError("cannot go with signal, which would draw other coefficients", argument="coef")
    model = Model(penalty, as_noise(noise), as_signal(signal), intercept)
    sampler, given_arrays = _with_arrays(Sampler(n, d, model, Design.parse(design)), covariance, coef)
    kept = ["duals"] * bool(keep_duals) + ["coef", "true_coef"] * bool(keep_coef)

    # The settings by which a checkpoint knows its run. Those that version 0.1 lacked appear only if they are used.
    settings: dict[str, Any] = {**given_arrays, **({"keep_coef": True} if keep_coef else {})}
    trial: Trial
    if estimator is None:
        check_fit_exists(sampler)
        _check_memory(len(taus) * trials, "keep_duals", "duals", n * bool(keep_duals))
        _check_memory(len(taus) * trials, "keep_coef", "coefficients", 2 * d * bool(keep_coef))
        fits = partial(pair_trial, sampler, taus) if len(taus) == 2 else partial(fit_trial, sampler, taus[0])
        trial = partial(fits, kept)
    else:
        _refuse_with_estimator(penalty=penalty, intercept=intercept, keep_duals=keep_duals, keep_coef=keep_coef)
        _check_size(sampler)
        templates, taus = at_levels(estimator, taus)
        trial = partial(estimator_trial, sampler, templates, len(taus))
        settings["estimator"] = estimator_fingerprint(templates) if checkpoint is not None else None
    if checkpoint is not None:
        settings = {
            "n": n, "d": d, "tau": taus if len(taus) == 2 else taus[0], "intercept": intercept,
            "design": str(sampler.design), "penalty": penalty_fingerprint(as_penalty(penalty)),
            "noise": law_fingerprint(model.noise), "signal": law_fingerprint(model.signal),
            "keep_duals": bool(keep_duals), **settings,
        }  # fmt: skip
    with runner(n_jobs, scheduler, progress) as run:
        records = run.run(trial, trials, seed, "trials", checkpoint, settings)

    def column(name: str) -> Array:
        return frozen(np.array([record[name] for record in records], dtype=np.float64))

    shared: dict[str, Any] = {"n": n, "d": d, "seed": seed, "design": str(sampler.design), "noise": str(model.noise)}
    shared["signal"] = str(model.signal) if sampler.coef is None else f"coefficients {short_label(sampler.coef)}"
    if estimator is not None:
        return EstimatorSimulation(
            tau=(taus[0], taus[1]) if len(taus) == 2 else taus[0],
            estimator=_described(templates[-1] if len(templates) == 1 else estimator),
            coverage=column("coverage"),
            length=column("length") if len(taus) == 2 else None,
            **shared,
        )

    def one_level(tau: float, prefix: str = "") -> Simulation:
        arrays: dict[str, Any] = {"duals": None} | {name: column(prefix + name) for name in (*SUMMARIES, *kept)}
        return Simulation(tau=tau, penalty=penalty, intercept=intercept, **shared, **arrays)

    if len(taus) == 1:
        return one_level(taus[0])
    lower, upper = (one_level(tau, f"{end}.") for tau, end in zip(taus, ENDS, strict=True))
    return IntervalSimulation(lower=lower, upper=upper, **{name: column(name) for name in INTERVAL_SUMMARIES})


def _with_arrays(sampler: Sampler, covariance: object, coef: object) -> tuple[Sampler, dict[str, str]]:
    """Give the sampler the arrays that the user gave. Return it with a digest of each."""
    d, digests = sampler.d, {}
    if covariance is not None:
        matrix = as_covariance("covariance", covariance)
        if len(matrix) != d:
            raise InvalidValueError(f"must be d × d with d = {d}, got shape {matrix.shape}", argument="covariance")
        sampler = replace(sampler, design=sampler.design.with_covariance(matrix))
        digests["covariance"] = array_fingerprint(matrix)
    if coef is not None:
        if (vector := real_array("coef", coef)).shape != (d,):
            raise InvalidValueError(f"must hold d = {d} numbers, got shape {vector.shape}", argument="coef")
        sampler, digests["coef"] = replace(sampler, coef=vector), array_fingerprint(vector)
    return sampler, digests


def _described(estimator: object) -> str:
    has_own_repr = type(estimator).__repr__ is not object.__repr__
    return " ".join(repr(estimator).split()) if has_own_repr else type(estimator).__name__


def _refuse_with_estimator(**options: object) -> None:
    for name, value in options.items():
        if value is not None and value is not False:
            raise InvalidValueError("is for the plain fit, and cannot go with an estimator", argument=name)


def _check_memory(fits: int, argument: str, noun: str, per_fit: int) -> None:
    if fits * per_fit > MAX_ENTRIES:
        raise InvalidValueError(f"holds at most {MAX_ENTRIES:,} {noun}, got {fits * per_fit:,}", argument=argument)


def _one_or_two_levels(tau: object) -> list[float]:
    taus = levels("tau", tau)
    if taus.shape not in ((), (2,)):
        raise InvalidTypeError(
            f"must be a single number or a pair (lower, upper), got an array of shape {taus.shape}", argument="tau"
        )
    if taus.ndim:
        refuse_disorder(*taus)
    return list(np.ravel(taus).tolist())


def check_fit_exists(sampler: Sampler) -> None:
    """Refuse, before any trial starts, what every trial would refuse."""
    columns = sampler.d if sampler.design.rank is None else sampler.design.rank
    if is_absent(sampler.model.penalty) and not is_determined(sampler.n, columns):
        raise undetermined(sampler.n, sampler.d)
    _check_size(sampler)


def _check_size(sampler: Sampler) -> None:
    if sampler.n * max(sampler.d, 1) > MAX_ENTRIES:
        raise InvalidValueError(f"n·d must be at most {MAX_ENTRIES:,}, got {sampler.n * sampler.d:,}")
