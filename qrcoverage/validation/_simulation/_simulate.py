"""`simulate`: exact fits to data from the paper's linear model."""

import os
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from qrcoverage._base import Array, frozen, integer, levels, real_number, refuse_disorder
from qrcoverage.model import Penalty
from qrcoverage.model._internal import as_noise, as_penalty, as_signal, is_absent, is_determined, undetermined
from qrcoverage.validation._simulation import _fingerprint
from qrcoverage.validation._simulation._designs import Design
from qrcoverage.validation._simulation._fit_trials import ENDS, fit_trial, pair_trial
from qrcoverage.validation._simulation._linear_model import LinearModel
from qrcoverage.validation._simulation._results import INTERVAL_SUMMARIES, SUMMARIES, IntervalSimulation, Simulation
from qrcoverage.validation._simulation._runner import runner

if TYPE_CHECKING:
    pass

MAX_TRIALS = 10_000_000
MAX_ENTRIES = 500_000_000  # in X, and in the duals that are kept: 4 GB each


@overload
def simulate(
    n: int, d: int, tau: float, *, trials: int = ..., penalty: Penalty | None = ..., noise: object = ...,
    signal: object = ..., intercept: float | None = ..., design: str = ..., seed: int = ..., n_jobs: int = ...,
    checkpoint: str | os.PathLike[str] | None = ..., keep_duals: bool = ..., scheduler: str | None = ...,
    progress: bool | None = ...,
) -> Simulation: ...  # fmt: skip
@overload
def simulate(
    n: int, d: int, tau: Sequence[float], *, trials: int = ..., penalty: Penalty | None = ..., noise: object = ...,
    signal: object = ..., intercept: float | None = ..., design: str = ..., seed: int = ..., n_jobs: int = ...,
    checkpoint: str | os.PathLike[str] | None = ..., keep_duals: bool = ..., scheduler: str | None = ...,
    progress: bool | None = ...,
) -> IntervalSimulation: ...  # fmt: skip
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
    seed: int = 0,
    n_jobs: int = 1,
    checkpoint: str | os.PathLike[str] | None = None,
    keep_duals: bool = False,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Simulation | IntervalSimulation:
    """Fit quantile regression exactly to `trials` samples from the model of `predict`.

    Trial k depends only on the settings, `seed` and k: not on the workers, the backend or an interruption.

    Args:
        n: The number of rows.
        d: The number of features.
        tau: The quantile level, or a pair (lower, upper) to fit both to each sample.
        trials: The number of samples.
        penalty: As in `predict`, with a single strength.
        noise: As in `predict`.
        signal: As in `predict`.
        intercept: As in `predict`.
        design: "gaussian", "rademacher", "t" for Student entries with 8 degrees of freedom, or "correlated" for
            Gaussian columns with the correlation 0.5^|j−k|. "t:5" and "correlated:0.9" set those numbers.
        seed: A non-negative integer.
        n_jobs: The number of joblib workers, or -1 for one on each core. Each uses one BLAS thread.
        checkpoint: A file that records each trial as it ends. Run again to resume, or with more `trials` to extend. A
            file made with other settings is refused and left as it is.
        keep_duals: Whether to keep every trial's n duals.
        scheduler: The address of a Dask scheduler on whose workers to run, in place of `n_jobs`.
        progress: Whether to show a bar on standard error. By default a terminal or a notebook gets one.

    Returns:
        A `Simulation`, or for a pair of levels an `IntervalSimulation`.

    Examples:
        >>> import qrcoverage as qc
        >>> s = qc.simulate(200, 60, 0.9, trials=20)
        >>> round(float(s.coverage.mean()), 1), s.to_frame().shape
        (0.8, (20, 12))
    """
    n, d, taus = integer("n", n, 1), integer("d", d, 0), _one_or_two_levels(tau)
    is_pair = len(taus) == 2
    trials, seed = integer("trials", trials, 1, MAX_TRIALS), integer("seed", seed, 0)
    intercept = None if intercept is None else real_number("intercept", intercept)
    model = LinearModel(n, d, as_noise(noise), as_signal(signal), Design.parse(design))
    check_fit_exists(model, penalty)
    if keep_duals and len(taus) * trials * n > MAX_ENTRIES:
        raise ValueError(f"keep_duals holds at most {MAX_ENTRIES:,} duals, got trials·n = {len(taus) * trials * n:,}")
    settings: dict[str, Any] = {}
    if checkpoint is not None:
        settings = {
            "n": n, "d": d, "tau": taus if is_pair else taus[0], "intercept": intercept, "design": str(model.design),
            "penalty": _fingerprint.of_penalty(as_penalty(penalty)), "noise": _fingerprint.of_law(model.noise),
            "signal": _fingerprint.of_law(model.signal), "keep_duals": bool(keep_duals),
        }  # fmt: skip
    with runner(n_jobs, scheduler, progress) as run:
        fits = partial(pair_trial, model, taus) if is_pair else partial(fit_trial, model, taus[0])
        trial = partial(fits, penalty, intercept, bool(keep_duals))
        records = run.run(trial, trials, seed, "trials", checkpoint, settings)

    def column(name: str) -> Array:
        return frozen(np.array([record[name] for record in records], dtype=np.float64))

    def one_level(tau: float, prefix: str = "") -> Simulation:
        return Simulation(
            n=n, d=d, tau=tau, penalty=penalty, intercept=intercept, design=str(model.design), seed=seed,
            duals=column(f"{prefix}duals") if keep_duals else None,
            **{name: column(prefix + name) for name in SUMMARIES},
        )  # fmt: skip

    if not is_pair:
        return one_level(taus[0])
    lower, upper = (one_level(tau, f"{end}.") for tau, end in zip(taus, ENDS, strict=True))
    return IntervalSimulation(lower=lower, upper=upper, **{name: column(name) for name in INTERVAL_SUMMARIES})


def _one_or_two_levels(tau: object) -> list[float]:
    taus = levels("tau", tau)
    if taus.shape not in ((), (2,)):
        raise TypeError(f"tau must be a single number or a pair (lower, upper), got an array of shape {taus.shape}")
    if taus.ndim:
        refuse_disorder(*taus)
    return list(np.ravel(taus).tolist())


def check_fit_exists(model: LinearModel, penalty: Penalty | None) -> None:
    """Refuse, before any trial starts, what every trial would refuse."""
    if is_absent(penalty) and not is_determined(model.n, model.d):
        raise undetermined(model.n, model.d)
    if model.n * max(model.d, 1) > MAX_ENTRIES:
        raise ValueError(f"n·d must be at most {MAX_ENTRIES:,}, got {model.n * model.d:,}")
