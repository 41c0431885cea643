"""One trial of `simulate`: draw a sample from the model, fit it, and score the fit against the truth."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from qrcoverage import solvers
from qrcoverage._base._arguments import Array, brief
from qrcoverage._base._rank import spectrum
from qrcoverage._base._refusals import InvalidValueError
from qrcoverage._base._stored_laws import restore_distributions
from qrcoverage._base._summaries import correlations
from qrcoverage._base._tables import as_vector
from qrcoverage.asymptotics._two_fits import between
from qrcoverage.model._model import Model
from qrcoverage.solvers import Fit
from ._checkpoint import Values, short_label
from ._results import INTERVAL_SUMMARIES

_DEFAULTS = {"gaussian": None, "rademacher": None, "t": 8.0, "correlated": 0.5}

# New rows for a design that is not Gaussian, in blocks that fit in the cache. They leave an error of about 0.005.
_TEST_BLOCKS, _TEST_ROWS = 8, 500
_PILOT_ROWS = 3  # they choose the constant, and are then set aside so that the estimate stays unbiased
_ENDLESS = 1e100  # stands in for an infinite cutoff

ENDS = ("lower", "upper")

# New rows for an estimator. Their noise is integrated out, so they leave an error of about 0.003 in one trial's
# coverage. More would be slow for an estimator that solves a problem for each row.
_NEW_ROWS = 2000
_SAME = 1e-9  # relative: predictions this close to intercept_ + X·coef_ are that line


@dataclass(frozen=True, eq=False)
class Design:
    """A law of the rows.

    Attributes:
        kind: The law of the entries.
        parameter: The degrees of freedom of "t", or the correlation of neighbouring columns in "correlated".
        root: With a covariance Σ, the matrix A with AᵀA = Σ by which rows of independent entries are multiplied.
        label: With a covariance, a few characters that tell it from others.
        rank: With a covariance, its rank.
    """

    kind: str
    parameter: float | None
    root: Array | None = None
    label: str = ""
    rank: int | None = None

    @classmethod
    def parse(cls, design: object) -> Self:
        """Read "gaussian", "rademacher", "t[:df]" or "correlated[:rho]"."""
        kind, colon, text = design.partition(":") if isinstance(design, str) else ("", "", "")
        try:
            parameter = float(text) if colon else _DEFAULTS[kind]
            lower, upper = {"t": (2, np.inf), "correlated": (-1, 1)}.get(kind, (0, 0))
            if parameter is None or lower < parameter < upper:
                return cls(kind, parameter)
        except (KeyError, ValueError):
            pass
        raise InvalidValueError(
            "must be 'gaussian', 'rademacher', 't' or 't:df' with df > 2, or 'correlated' or 'correlated:rho' "
            f"with |rho| < 1, got {brief(design)}",
            argument="design",
        )

    def with_covariance(self, covariance: Array) -> Self:
        """Return the same design with this covariance of the columns."""
        if self.kind == "correlated":
            raise InvalidValueError("cannot go with design='correlated', which has its own", argument="covariance")
        # The symmetric root of the correlations is unique, so every machine draws the same rows.
        correlation, sd = correlations(covariance)
        values, vectors = spectrum(correlation)
        root = (vectors * np.sqrt(values)) @ vectors.T * sd
        return replace(self, root=root, label=short_label(covariance), rank=values.size)

    @property
    def is_gaussian(self) -> bool:
        """Whether X·u is exactly normal for every u."""
        return self.kind in ("gaussian", "correlated")

    def rows(self, n: int, d: int, rng: np.random.Generator) -> Array:
        """Draw an n × d matrix."""
        X = self._unit_rows(n, d, rng)
        return X if self.root is None else X @ self.root

    def _unit_rows(self, n: int, d: int, rng: np.random.Generator) -> Array:
        if self.kind == "rademacher":
            return 2.0 * rng.integers(2, size=(n, d), dtype=np.int8) - 1
        if self.parameter is None:
            return rng.standard_normal((n, d))
        if self.kind == "t":
            return rng.standard_t(self.parameter, (n, d)) * float(np.sqrt(1 - 2 / self.parameter))
        X = rng.standard_normal((n, d))
        for j in range(1, d):
            X[:, j] = self.parameter * X[:, j - 1] + np.sqrt(1 - self.parameter**2) * X[:, j]
        return X

    def norm(self, u: Array) -> float:
        """Return the standard deviation of X·u."""
        if self.root is not None:
            return float(np.linalg.norm(self.root @ u))
        if self.kind != "correlated" or self.parameter is None or not u.size:
            return float(np.linalg.norm(u))
        from scipy.linalg import matmul_toeplitz

        return float(np.sqrt(max(u @ matmul_toeplitz(self.parameter ** np.arange(u.size), u), 0)))

    def __str__(self) -> str:
        name = self.kind if self.parameter is None else f"{self.kind}:{self.parameter!r}"
        return f"{name}, covariance {self.label}" if self.label else name


class Sample(NamedTuple):
    """Training data, and the coefficients β̃ that made them."""

    X: Array
    y: Array
    beta: Array


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws n × d samples from a model. β̃ is `coef`, or else √d·β̃ is drawn from the signal anew for each sample."""

    n: int
    d: int
    model: Model = Model()  # noqa: RUF009  (it is frozen)
    design: Design = Design("gaussian", None)
    coef: Array | None = None

    def changed(self, **changes: Any) -> Self:
        """Return the same with some parts of the model replaced."""
        return replace(self, model=replace(self.model, **changes))

    def draw(self, rng: np.random.Generator) -> Sample:
        """Draw one training set."""
        beta = self.model.signal.rvs(self.d, rng) / np.sqrt(max(self.d, 1)) if self.coef is None else self.coef
        X = self.design.rows(self.n, self.d, rng)
        return Sample(X, X @ beta + self.model.noise.rvs(self.n, rng), beta)

    def fit(self, sample: Sample, tau: float) -> solvers.Fit:
        """Fit a sample with the model's penalty and intercept."""
        return solvers.fit(sample.X, sample.y, tau, penalty=self.model.penalty, intercept=self.model.intercept)

    def coverage(self, beta0: float, error: Array, rng: np.random.Generator) -> float:
        """Return P(ε ≤ β0 + X·error): exactly for a Gaussian design, and otherwise on 4,000 new rows."""
        if self.design.is_gaussian:
            return float(self.noise_cdf(np.array([beta0]), self.design.norm(error))[0])
        bounds = np.concatenate([self.design.rows(_TEST_ROWS, self.d, rng) @ error for _ in range(_TEST_BLOCKS)])
        return float(np.mean(self.model.noise.rvs(bounds.size, rng) <= beta0 + bounds))

    def interval(self, beta0: Sequence[float], errors: Sequence[Array], rng: np.random.Generator) -> dict[str, float]:
        """Score the interval between two fits with these intercepts and errors, in the same two ways as `coverage`."""
        norms = np.array([self.design.norm(error) for error in errors])
        angle = np.pi / 2
        if norms.all():
            first, second = (error / norm for error, norm in zip(errors, norms, strict=True))
            angle = 2 * math.atan2(self.design.norm(first - second), self.design.norm(first + second))
        if self.design.is_gaussian:
            row = between(
                self.model.noise, np.array(beta0)[:, None], np.zeros((2, 1)), norms[:, None], np.array([angle])
            )
            scores = [row.in_order + row.reversed, row.in_order, row.crossing, row.length]
        else:
            blocks = [self.design.rows(_TEST_ROWS, self.d, rng) @ np.transpose(errors) for _ in range(_TEST_BLOCKS)]
            lower, upper = (np.vstack(blocks) + beta0).T
            y = self.model.noise.rvs(lower.size, rng)
            scores = [(lower < y) == (y <= upper), (lower < y) & (y <= upper), upper < lower, np.abs(upper - lower)]
        means = [*(float(np.mean(score)) for score in scores), math.sin(np.pi / 2 - angle)]
        return dict(zip(INTERVAL_SUMMARIES, means, strict=True))

    def cutoff_coverage(
        self, sample: Sample, tau: float, t: float | str, rows: int, rng: np.random.Generator
    ) -> tuple[float, float]:
        """Return the coverage of the cutoffs at the dual threshold t, and their mean, from `rows` new rows.

        A cutoff is close to the plain fit plus a constant, whose coverage is known. So the new rows estimate only the
        small difference between the two, and a hundred of them do the work of thousands.
        """
        from qrcoverage.estimators import DualThresholdRegressor

        threshold = DualThresholdRegressor(tau, t, self.model.penalty).fit(sample.X, sample.y)
        plain, X = self.fit(sample, tau), self.design.rows(_PILOT_ROWS + rows, self.d, rng)
        cutoffs, linear, truth = threshold.predict(X), plain.predict(X), X @ sample.beta
        shift = float(np.nan_to_num(np.median((cutoffs - linear)[:_PILOT_ROWS]), posinf=0, neginf=0))
        difference = self.noise_cdf(cutoffs - truth, 0) - self.noise_cdf(linear + shift - truth, 0)
        of_shifted = self.coverage(plain.beta0 + shift, plain.beta - sample.beta, rng)
        return of_shifted + float(difference[_PILOT_ROWS:].mean()), plain.beta0 + float(np.mean(cutoffs - linear))

    def noise_cdf(self, x: Array, blur: float = 0.0) -> Array:
        """Return P(ε + blur·g ≤ x), where g is standard normal."""
        x = np.clip(x, -_ENDLESS, _ENDLESS)
        return self.model.noise.blurred(x, np.zeros_like(x), np.full_like(x, blur))[0]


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


def _seeded(template: Any, rng: np.random.Generator) -> Any:
    """Return a clone in which each `random_state` that was left open comes from the trial's own stream."""
    from sklearn.base import clone

    copy = clone(template, safe=False)
    restore_distributions(copy)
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
