"""A user's table, in the coordinates in which the equations of a population are solved."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from qrcoverage._base import EPSILON, TINY, Array, Mask, blocks, frozen
from qrcoverage.model._internal import Law, MixtureLaw

_CONSTANT = 1e-14  # a column that varies by less than this share of its mean varies only by rounding
_REDUNDANT = 1e-10  # as in `fit`: a direction with less than this share of the largest spread is no direction
_LEVERAGE_DIGITS = 13
_RARE = 0.05  # the share of rows in which such a column differs; a commoner one is seldom absent from a training set
_WIDTH = 1e-4  # each y is widened by this share of a typical residual, so that a fit can come to rest on a tie
_OUTLYING = 20  # in spreads of y; the first guess, by least squares, takes a y that lies further out as lying there
_MOST_COMPONENTS = 48  # of the noise; each costs as much as the whole of an observed y
_LOG_ODDS_REACH = 9.0  # a larger mixture is matched out to tails of 1e-4
_LEAST_WEIGHT = 1e-9
_WIDEST = 0.5  # independent columns for each row of the table; by then it can be 0.02 too hopeful


class Responses(NamedTuple):
    """Row i has the response location_i + scale_i·ε, where ε is the mixture with these weights, means and sds."""

    location: Array
    scale: Array
    weights: Array
    means: Array
    sds: Array

    def components(self, rows: slice, fitted: Array) -> tuple[Array, Array]:
        """Return the mean of the response less `fitted`, and its sd, for each of these rows and each component."""
        scale = self.scale[rows, None]
        return (self.location - fitted)[rows, None] + scale * self.means, scale * self.sds

    def blocks(self) -> list[slice]:
        """Split the rows into runs whose components can be evaluated at once."""
        return blocks(self.location.size, self.weights.size)


class Frame(NamedTuple):
    """The rows in well-scaled coordinates, in which the first column is the intercept's.

    Attributes:
        scales: What a coefficient of the user's column is multiplied by here, or ∞ if it is never penalised.
        guess: Coefficients by least squares, to start from.
        unit: A typical residual from them.
        rare: The columns that have one value in nearly all rows. Without a penalty they are not mixed with the others.
    """

    X: Array
    scales: Array
    guess: Array
    unit: float
    rare: Mask


class Rows:
    """The features and the responses of a population."""

    def __init__(
        self, X: Array, y: Array | None, noise: Law, noise_scale: Array, names: tuple[object, ...] | None
    ) -> None:
        self.X, self.names = frozen(X.copy()), names
        self.centre = X.mean(axis=0)
        deviations = X - self.centre
        deviations -= deviations.mean(axis=0)  # the first mean is off by rounding, which a small spread magnifies
        largest = np.abs(deviations).max(axis=0)
        self.varies = largest > _CONSTANT * np.abs(self.centre)
        deviations = deviations[:, self.varies] / largest[self.varies]
        spread = np.sqrt(np.einsum("ij,ij->j", deviations, deviations) / len(X))
        self.standardised = np.column_stack([np.ones(len(X)), deviations / spread])
        self.scales, self.is_observed = largest[self.varies] * spread, y is not None
        location = noise_scale * noise.rough_quantile(np.array([0.5])) if y is None else y
        self._location = location - np.median(location)
        self._noise, self._noise_scale = noise, noise_scale

    @cached_property
    def basis(self) -> Array:
        """Orthogonal columns of mean square 1 that span the features, behind the intercept's."""
        return self._orthogonal(np.ones(self.scales.size, dtype=bool))

    @property
    def rank(self) -> int:
        """The number of independent columns, beside the intercept."""
        return int(self.basis.shape[1] - 1)

    @property
    def is_wide(self) -> bool:
        """Whether the observed y are so few for the columns that they can be fitted more closely than new ones."""
        return self.is_observed and self.rank > _WIDEST * len(self.X)

    def _orthogonal(self, chosen: Mask) -> Array:
        U, singular, _ = np.linalg.svd(self.standardised[:, 1:][:, chosen], full_matrices=False)
        rounding = 4 * EPSILON * np.linalg.norm((self.centre[self.varies] / self.scales)[chosen])
        kept = singular > max(_REDUNDANT * singular.max(initial=0.0), rounding * np.sqrt(len(U)))
        return np.column_stack([np.ones(len(U)), U[:, kept] * np.sqrt(len(U))])

    @cached_property
    def leverage(self) -> Array:
        """The hat matrix's diagonal. Where that is all ones, the same with the columns taken as uncorrelated."""
        columns = self.basis if self.basis.shape[1] < len(self.basis) else self.standardised
        leverage: Array = np.einsum("ij,ij->i", columns, columns) / len(columns)
        return frozen(np.round(leverage, _LEVERAGE_DIGITS))  # so that copies of a row are equal

    @cached_property
    def unusual_share(self) -> Array:
        """For each column that varies, the share of rows in which it differs from its median."""
        columns = self.standardised[:, 1:]
        return np.asarray((columns != np.median(columns, axis=0)).mean(axis=0))

    @cached_property
    def plain(self) -> Frame:
        """The coordinates without a penalty, which depend on neither the units nor redundant columns."""
        columns = self.standardised[:, 1:]
        is_rare = self.unusual_share <= _RARE
        common = self._orthogonal(~is_rare) if is_rare.any() else self.basis
        X, guess = np.hstack([common, columns[:, is_rare]]), self._tamed @ common / len(common)
        unit, rare = self._typical(self._location - common @ guess), np.arange(X.shape[1]) >= common.shape[1]
        return Frame(X, np.full(X.shape[1], np.inf), np.r_[guess, np.zeros(is_rare.sum())], unit, rare)

    @cached_property
    def penalised(self) -> Frame:
        """The coordinates under a penalty, which acts on each column as it is. The guess is 0."""
        X = self.standardised
        return Frame(
            X,
            np.r_[np.inf, self.scales],
            np.zeros(X.shape[1]),
            self._typical(self._location),
            np.zeros(X.shape[1], bool),
        )

    @cached_property
    def copies(self) -> Array:
        """For each row, how many have the same features and the same observed y. Without a y, 1."""
        if not self.is_observed:
            return np.ones(len(self.X))
        key = (self.standardised * np.sqrt(np.arange(2, self.standardised.shape[1] + 2) + np.pi)).sum(axis=1)
        _, kind, count = np.unique(key + 1j * self._location, return_inverse=True, return_counts=True)
        return count[kind].astype(np.float64)

    @cached_property
    def is_noiseless(self) -> bool:
        """Whether y is a linear function of the features, up to rounding."""
        return self.is_observed and not np.abs(self._residuals).max() > _REDUNDANT * np.abs(self._location).max()

    def responses(self, smoothing: Array | float = 0.0) -> Responses:
        """Return the responses. An observed y is blurred by a normal noise with the variance `smoothing`."""
        if not self.is_observed:
            return Responses(self._location, self._noise_scale, *self._mixture)
        scale = np.sqrt(self.width**2 + smoothing + 0 * self._location)
        return Responses(self._location, scale, np.ones(1), np.zeros(1), np.ones(1))

    @cached_property
    def width(self) -> float:
        """The distance within which a prediction equals an observed y."""
        residuals = self._location if self.is_noiseless else self._residuals
        return _WIDTH * min(self._typical(residuals), self._typical(self._location)) * self.is_observed

    @cached_property
    def _residuals(self) -> Array:
        return self._location - self.basis @ (self._location @ self.basis) / len(self.basis)

    @cached_property
    def _tamed(self) -> Array:
        reach = _OUTLYING * self._typical(self._location)
        return np.clip(self._location, -reach, reach)

    def _typical(self, residuals: Array) -> float:
        if not self.is_observed:
            return float(np.median(self._noise_scale) * np.ptp(self._noise.rough_quantile(np.array([0.16, 0.84]))) / 2)
        sizes = np.abs(residuals - np.median(residuals))
        sizes = sizes[sizes > _REDUNDANT * sizes.max()]
        return float(np.quantile(sizes, 0.68)) if sizes.size else 1.0

    @cached_property
    def _mixture(self) -> tuple[Array, Array, Array]:
        """The noise less its median, as a small Gaussian mixture: itself, or else one fitted to its quantiles."""
        noise = self._noise
        if isinstance(noise, MixtureLaw) and noise.size <= _MOST_COMPONENTS:
            return noise.weights, noise.means - noise.rough_quantile(np.array([0.5])), noise.sds
        from scipy.optimize import nnls

        levels = expit(np.linspace(-_LOG_ODDS_REACH, _LOG_ODDS_REACH, 8 * _MOST_COMPONENTS + 1))
        x = noise.rough_quantile(levels) - noise.rough_quantile(np.array([0.5]))
        gaps = np.maximum(np.gradient(x[::8]), _WIDTH * np.ptp(x[len(x) // 3 : -len(x) // 3]) + TINY)
        means, sds = np.tile(x[::8], 3), np.concatenate([gaps * factor for factor in (0.5, 1, 2)])
        relative = 1 / np.sqrt(levels * (1 - levels))
        weights = nnls(
            ndtr((x[:, None] - means) / sds) * relative[:, None], levels * relative, maxiter=100 * means.size
        )[0]
        kept = weights > _LEAST_WEIGHT
        return weights[kept] / weights[kept].sum(), means[kept], sds[kept]
