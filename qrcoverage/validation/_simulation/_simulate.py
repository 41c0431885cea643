"""`simulate`: exact fits to data from the paper's linear model."""

import os
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qrcoverage._base import Array, Tabular, frozen, integer, level, real_number
from qrcoverage.model import Penalty
from qrcoverage.model._internal import as_noise, as_penalty, as_signal, is_absent, is_determined, undetermined
from qrcoverage.validation._simulation import _fingerprint
from qrcoverage.validation._simulation._checkpoint import Values
from qrcoverage.validation._simulation._designs import Design
from qrcoverage.validation._simulation._linear_model import LinearModel
from qrcoverage.validation._simulation._runner import runner

if TYPE_CHECKING:
    import pandas as pd

SUMMARIES = (
    "coverage", "loo_coverage", "beta0", "M_u", "M_eta", "value", "atom_lower", "atom_upper", "interpolated_share",
    "nonzero_share", "threshold", "gap",
)  # fmt: skip
MAX_TRIALS = 10_000_000
MAX_ENTRIES = 500_000_000  # in X, and in the duals that are kept: 4 GB each


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Simulation(Tabular):
    """The trials of `simulate`. Each array has one entry for each trial, and is named as in `Prediction`.

    Attributes:
        coverage: The training-conditional coverage: exact for a Gaussian design, and otherwise from 4,000 new rows.
        loo_coverage: The share of duals that are at most 0.
        beta0: The intercept β̂0.
        M_u: The error ‖β̂ − β̃‖; for a correlated design, the standard deviation of X·(β̂ − β̃).
        M_eta: ‖η̂‖/√n.
        value: The fitted objective over n.
        atom_lower: The share of duals at −(1−τ).
        atom_upper: The share of duals at τ.
        interpolated_share: The share of duals in between.
        nonzero_share: The share of coefficients that are not zero.
        threshold: The τ-quantile of the duals.
        gap: The relative duality gap of the fit.
        duals: The duals, a row for each trial, if `keep_duals` was set. Otherwise None.
    """

    n: int
    d: int
    tau: float
    penalty: Penalty | None
    intercept: float | None
    design: str
    seed: int
    coverage: Array
    loo_coverage: Array
    beta0: Array
    M_u: Array
    M_eta: Array
    value: Array
    atom_lower: Array
    atom_upper: Array
    interpolated_share: Array
    nonzero_share: Array
    threshold: Array
    gap: Array
    duals: Array | None

    @property
    def trials(self) -> int:
        """The number of trials."""
        return self.coverage.size

    def to_frame(self) -> "pd.DataFrame":
        """Return a DataFrame with a row for each trial."""
        import pandas as pd

        return pd.DataFrame({name: getattr(self, name) for name in SUMMARIES}).rename_axis("trial")

    def _title(self) -> str:
        return f"{self.trials} trials at n = {self.n}, d = {self.d}, tau = {self.tau:g}: mean ± standard error"

    def _rows(self) -> list[tuple[str, object]]:
        def summary(values: Array) -> str:
            error = f" ± {values.std(ddof=1) / values.size**0.5:.2g}" if values.size > 1 else ""
            return f"{values.mean():.4g}{error}"

        return [(name, summary(getattr(self, name))) for name in SUMMARIES if name != "gap"]


def simulate(
    n: int,
    d: int,
    tau: float,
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
) -> Simulation:
    """Fit quantile regression exactly to `trials` samples from the model of `predict`.

    Trial k depends only on the settings, `seed` and k: not on the workers, the backend or an interruption.

    Args:
        n: The number of rows.
        d: The number of features.
        tau: The quantile level.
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

    Examples:
        >>> import qrcoverage as qc
        >>> s = qc.simulate(200, 60, 0.9, trials=20)
        >>> round(float(s.coverage.mean()), 1), s.to_frame().shape
        (0.8, (20, 12))
    """
    n, d, tau = integer("n", n, 1), integer("d", d, 0), level("tau", tau)
    trials, seed = integer("trials", trials, 1, MAX_TRIALS), integer("seed", seed, 0)
    intercept = None if intercept is None else real_number("intercept", intercept)
    model = LinearModel(n, d, as_noise(noise), as_signal(signal), Design.parse(design))
    check_fit_exists(model, penalty)
    if keep_duals and trials * n > MAX_ENTRIES:
        raise ValueError(f"keep_duals holds at most {MAX_ENTRIES:,} duals, got trials·n = {trials * n:,}")
    settings: dict[str, Any] = {}
    if checkpoint is not None:
        settings = {
            "n": n, "d": d, "tau": tau, "intercept": intercept, "design": str(model.design),
            "penalty": _fingerprint.of_penalty(as_penalty(penalty)), "noise": _fingerprint.of_law(model.noise),
            "signal": _fingerprint.of_law(model.signal), "keep_duals": bool(keep_duals),
        }  # fmt: skip
    with runner(n_jobs, scheduler, progress) as run:
        trial = partial(fit_trial, model, tau, penalty, intercept, bool(keep_duals))
        records = run.run(trial, trials, seed, "trials", checkpoint, settings)

    def column(name: str) -> Array:
        return frozen(np.array([record[name] for record in records], dtype=np.float64))

    return Simulation(
        n=n, d=d, tau=tau, penalty=penalty, intercept=intercept, design=str(model.design), seed=seed,
        duals=column("duals") if keep_duals else None, **{name: column(name) for name in SUMMARIES},
    )  # fmt: skip


def check_fit_exists(model: LinearModel, penalty: Penalty | None) -> None:
    """Refuse, before any trial starts, what every trial would refuse."""
    if is_absent(penalty) and not is_determined(model.n, model.d):
        raise undetermined(model.n, model.d)
    if model.n * max(model.d, 1) > MAX_ENTRIES:
        raise ValueError(f"n·d must be at most {MAX_ENTRIES:,}, got {model.n * model.d:,}")


def fit_trial(
    model: LinearModel, tau: float, penalty: Penalty | None, intercept: float | None, keep_duals: bool,
    rng: np.random.Generator,
) -> Values:  # fmt: skip
    """Draw one sample, fit it and summarise the fit."""
    from qrcoverage.solvers import fit

    sample = model.draw(rng)
    f = fit(sample.X, sample.y, tau, penalty=penalty, intercept=intercept)
    error, eta = f.beta - sample.beta, f.eta
    values: Values = {
        "coverage": model.coverage(f.beta0, error, rng),
        "loo_coverage": f.loo_coverage,
        "beta0": f.beta0,
        "M_u": model.design.norm(error),
        "M_eta": np.sqrt(np.mean(eta**2)),
        "value": f.objective / model.n,
        "atom_lower": np.mean(eta == tau - 1),
        "atom_upper": np.mean(eta == tau),
        "interpolated_share": np.mean((eta > tau - 1) & (eta < tau)),
        "nonzero_share": np.mean(f.beta != 0) if model.d else 1.0,
        "threshold": np.quantile(eta, tau, method="inverted_cdf"),
        "gap": f.gap,
    }
    return values | {"duals": eta} if keep_duals else values
