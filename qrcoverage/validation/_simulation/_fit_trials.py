"""One trial of `simulate`: draw a sample, fit it at one level or two, and summarise."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qrcoverage.model import Penalty
from qrcoverage.validation._simulation._checkpoint import Values
from qrcoverage.validation._simulation._linear_model import LinearModel, Sample

if TYPE_CHECKING:
    from qrcoverage.solvers import Fit

ENDS = ("lower", "upper")


def fit_trial(
    model: LinearModel, tau: float, penalty: Penalty | None, intercept: float | None, kept: Collection[str],
    rng: np.random.Generator,
) -> Values:  # fmt: skip
    """Draw one sample, fit it and summarise the fit. `kept` names any of the arrays duals, coef and true_coef."""
    from qrcoverage.solvers import fit

    sample = model.draw(rng)
    f = fit(sample.X, sample.y, tau, penalty=penalty, intercept=intercept)
    return _summarise(model, sample, f, kept, rng)


def pair_trial(
    model: LinearModel, taus: Sequence[float], penalty: Penalty | None, intercept: float | None, kept: Collection[str],
    rng: np.random.Generator,
) -> Values:  # fmt: skip
    """Fit one sample at two levels. The values of each fit go under its end's name, as in "lower.M_u"."""
    from qrcoverage.solvers import fit

    sample = model.draw(rng)
    fits = [fit(sample.X, sample.y, tau, penalty=penalty, intercept=intercept) for tau in taus]
    values = model.interval([f.beta0 for f in fits], [f.beta - sample.beta for f in fits], rng)
    for end, f in zip(ENDS, fits, strict=True):
        values |= {f"{end}.{name}": value for name, value in _summarise(model, sample, f, kept, rng).items()}
    return values


def _summarise(model: LinearModel, sample: Sample, f: "Fit", kept: Collection[str], rng: np.random.Generator) -> Values:
    error, eta, tau = f.beta - sample.beta, f.eta, f.tau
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
    arrays = {"duals": eta, "coef": f.beta, "true_coef": sample.beta}
    return values | {name: arrays[name] for name in kept}
