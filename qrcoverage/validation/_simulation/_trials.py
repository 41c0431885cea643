"""One trial of `simulate`: draw a sample, fit it at one level or two or with an estimator, and score the fit."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from qrcoverage._base._arguments import Array, brief, quantile_switch
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError
from qrcoverage._base._tables import as_vector
from qrcoverage.solvers import Fit
from qrcoverage.validation._simulation._checkpoint import Values
from qrcoverage.validation._simulation._sampler import Sample, Sampler

ENDS = ("lower", "upper")

# The noise of a new row is integrated out, so these leave an error of about 0.003 in one trial's coverage. More would
# be slow for an estimator that solves a problem for each row.
_NEW_ROWS = 2000
_SAME = 1e-9  # relative: predictions this close to intercept_ + X·coef_ are that line
_LEVEL_DIGITS = 12  # so that 0.95 − 0.05 is 0.9


def fit_trial(sampler: Sampler, tau: float, kept: Collection[str], rng: np.random.Generator) -> Values:
    """Draw one sample, fit it and summarise the fit. `kept` names any of the arrays duals, coef and true_coef."""
    sample = sampler.draw(rng)
    return _summarise(sampler, sample, sampler.fit(sample, tau), kept, rng)


def pair_trial(sampler: Sampler, taus: Sequence[float], kept: Collection[str], rng: np.random.Generator) -> Values:
    """Fit one sample at two levels. The values of each fit go under its end's name, as in "lower.M_u"."""
    sample = sampler.draw(rng)
    fits = [sampler.fit(sample, tau) for tau in taus]
    values = sampler.interval([f.beta0 for f in fits], [f.beta - sample.beta for f in fits], rng)
    for end, f in zip(ENDS, fits, strict=True):
        values |= {f"{end}.{name}": value for name, value in _summarise(sampler, sample, f, kept, rng).items()}
    return values


def _summarise(sampler: Sampler, sample: Sample, f: Fit, kept: Collection[str], rng: np.random.Generator) -> Values:
    error, eta, tau = f.beta - sample.beta, f.eta, f.tau
    values: Values = {
        "coverage": sampler.coverage(f.beta0, error, rng),
        "loo_coverage": f.loo_coverage,
        "beta0": f.beta0,
        "M_u": sampler.design.norm(error),
        "M_eta": np.sqrt(np.mean(eta**2)),
        "value": f.objective / sampler.n,
        "atom_lower": np.mean(eta == tau - 1),
        "atom_upper": np.mean(eta == tau),
        "interpolated_share": np.mean((eta > tau - 1) & (eta < tau)),
        "nonzero_share": np.mean(f.beta != 0) if sampler.d else 1.0,
        "threshold": np.quantile(eta, tau, method="inverted_cdf"),
        "gap": f.gap,
    }
    arrays = {"duals": eta, "coef": f.beta, "true_coef": sample.beta}
    return values | {name: arrays[name] for name in kept}


def at_levels(estimator: Any, taus: list[float]) -> tuple[list[Any], list[float]]:
    """Return unfitted clones that aim at the levels of `simulate`, and the levels of the bound or the interval."""
    from sklearn.base import clone

    if isinstance(estimator, type) or not hasattr(estimator, "fit"):
        raise InvalidTypeError(
            f"must be a regressor with fit and predict, such as LevelAdjustedRegressor(), got {brief(estimator)}",
            argument="estimator",
        )

    def with_setting(name: str | None, value: object) -> Any:
        copy = clone(estimator, safe=False)
        return copy.set_params(**{name: value}) if name else copy

    if hasattr(estimator, "predict_interval"):
        tail = round((1 - taus[0]) / 2, _LEVEL_DIGITS)
        taus = taus if len(taus) == 2 else [tail, 1 - tail]
        name = _outermost(estimator, "confidence_level")
        if name and not math.isclose(taus[0], 1 - taus[1]):
            raise InvalidValueError(f"must have equal tails for {brief(estimator)}, got {taus}", argument="tau")
        return [with_setting(name, round(taus[1] - taus[0], _LEVEL_DIGITS))], taus
    if any(hasattr(part, "predict_interval") for part in _settings(estimator).values()):
        raise InvalidValueError(
            f"must have predict_interval itself, but {brief(estimator)} hides that of the interval within it",
            argument="estimator",
            remedies=["put IntervalRegressor outermost, around the pipeline or the search"],
        )
    if name := _outermost(estimator, "quantiles"):
        return [with_setting(name, taus)], taus
    if name := _outermost(estimator, "quantile"):
        owner = _settings(estimator).get(name.rpartition("__")[0], estimator)
        if switch := quantile_switch(owner):
            raise InvalidValueError(
                f"must follow its 'quantile' parameter, but {brief(estimator)} ignores it",
                argument="estimator",
                remedies=[f"set {switch}='quantile'"],
            )
        return [with_setting(name, tau) for tau in taus], taus
    return [with_setting(None, None)], taus


def estimator_trial(sampler: Sampler, templates: Sequence[Any], ends: int, rng: np.random.Generator) -> Values:
    """Fit clones of the templates to the same sample as a plain trial draws, and score their `ends` bounds."""
    sample = sampler.draw(rng)
    X = sampler.design.rows(_NEW_ROWS, sampler.d, rng)
    fitted = [_seeded(template, rng) for template in templates]
    for estimator in fitted:
        estimator.fit(sample.X, sample.y)
    bounds = np.column_stack([_bounds(estimator, X) for estimator in fitted])
    if bounds.shape[1] != ends:
        wanted = "one bound" if ends == 1 else "two bounds, since tau is a pair"
        raise InvalidValueError(f"must give each row {wanted}, but it gives {bounds.shape[1]}", argument="estimator")

    if ends == 1 and sampler.design.is_gaussian and (line := _as_line(fitted[0], X, bounds[:, 0])):
        return {"coverage": sampler.coverage(line[0], line[1] - sample.beta, rng)}
    bounds.sort(axis=1)
    below = [sampler.noise_cdf(bound - X @ sample.beta).mean() for bound in bounds.T]
    if ends == 1:
        return {"coverage": below[0]}
    lengths = np.subtract(bounds[:, 1], bounds[:, 0], out=np.zeros(len(X)), where=bounds[:, 1] > bounds[:, 0])
    return {"coverage": below[1] - below[0], "length": lengths.mean()}


def _settings(estimator: Any) -> dict[str, Any]:
    return dict(estimator.get_params()) if hasattr(estimator, "get_params") else {}


def _outermost(estimator: Any, name: str) -> str | None:
    """Return the key under which `set_params` takes this setting, of the estimator or else of a part of it."""
    keys = [
        key for key, value in _settings(estimator).items() if key.split("__")[-1] == name and not hasattr(value, "fit")
    ]
    return min(keys, key=lambda key: key.count("__"), default=None)


def _seeded(template: Any, rng: np.random.Generator) -> Any:
    """Return a clone in which each `random_state` that was left open comes from the trial's own stream."""
    from sklearn.base import clone

    copy = clone(template, safe=False)
    unset = [key for key, value in _settings(copy).items() if key.split("__")[-1] == "random_state" and value is None]
    return copy.set_params(**{key: int(rng.integers(2**31)) for key in unset}) if unset else copy


def _bounds(estimator: Any, X: Array) -> Array:
    values = estimator.predict_interval(X) if hasattr(estimator, "predict_interval") else estimator.predict(X)
    columns = np.asarray(values).T if np.ndim(values) == 2 else [values]
    return np.column_stack([as_vector("the prediction of estimator", c, len(X), finite=False) for c in columns])


def _as_line(estimator: Any, X: Array, bound: Array) -> tuple[float, Array] | None:
    """Return the intercept and the slopes of an estimator that is linear, whose coverage is then known exactly."""
    intercept, coef = getattr(estimator, "intercept_", None), np.asarray(getattr(estimator, "coef_", None))
    if intercept is None or np.ndim(intercept) or coef.shape != X.shape[1:] or not np.isfinite(bound).all():
        return None
    is_line = np.abs(intercept + X @ coef - bound).max() <= _SAME * np.abs(bound).max()
    return (float(intercept), coef) if is_line else None
