"""A user's table, in the coordinates in which the equations of a population are solved."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from qrcoverage._base._arguments import EPSILON, TINY, Array, Mask
from qrcoverage._base._display import frozen
from qrcoverage._base._rank import REDUNDANT
from qrcoverage._base._running import blocks
from qrcoverage._base._summaries import centred_columns
from qrcoverage.asymptotics._sample_size import MOST_ROWS
from qrcoverage.model._law import Law
from qrcoverage.model._mixture import ZERO

MOST_TIMES_PILOT = 10  # how far past its own size a table with an observed y has been seen to predict well
_LEVERAGE_DIGITS = 13  # the digits that survive the singular value decomposition
_RARE = 0.05  # the fraction of rows in which a rare column differs; a commoner one is seldom absent from a training set
_WIDTH = 1e-4  # each y is widened by this fraction of a typical residual, so that a fit can come to rest on a tie
_OUTLYING = 20  # in spreads of y; the first guess, by least squares, takes a y that lies further out as lying there
_WIDEST = 0.5  # independent columns for each row of the table; by then the predicted coverage can be 0.02 too high
_WITHIN_ONE_SD, _ONE_SD_LEVELS = 0.68, np.array([0.16, 0.84])  # of a normal law
# A noise is replaced by a mixture around about so many of its quantiles, since each component costs as much as the
# whole of an observed y. The mixture is fitted to 8 times as many, out to log odds of 9, which are tails of 1e-4.
_MOST_COMPONENTS, _OVERSAMPLING, _LOG_ODDS_REACH = 48, 8, 9.0
_COMPONENT_WIDTHS = (0.5, 1, 2)  # that the fit chooses among, in distances between neighbouring quantiles
_LEAST_WEIGHT = 1e-9  # a lighter component changes no digit that the iteration resolves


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


class Coordinates(NamedTuple):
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


class TableRows:
    """The features and the responses of a population."""

    def __init__(
        self, X: Array, y: Array | None, noise: Law, noise_scale: Array, names: tuple[object, ...] | None
    ) -> None:
        self.X, self.names = frozen(X.copy()), names
        _, self.centre, sd, self.varies = columns = centred_columns(X)
        self.scales, self.is_observed = sd[self.varies], y is not None
        self.standardised = np.column_stack([np.ones(len(X)), columns.standardised()[:, self.varies]])
        location = noise_scale * noise.rough_quantile(np.array([0.5])) if y is None else y
        self._location = location - np.median(location)
        self._noise, self._noise_scale = noise, noise_scale

    def __str__(self) -> str:
        N, d = self.X.shape
        return f"{N:,} rows and {d:,} columns, with {'an observed y' if self.is_observed else 'a noise'}"

    @property
    def most_rows(self) -> float:
        """The largest n of which the table can tell."""
        return MOST_TIMES_PILOT * len(self.X) if self.is_observed else MOST_ROWS

    @property
    def sources(self) -> tuple[object, object]:
        """The noise and the signal, in forms that `predict` takes. An observed y follows no such model."""
        return (None, None) if self.is_observed else (self._noise.source, ZERO.source)

    def model_names(self) -> dict[str, str]:
        """Name the design, the noise and the signal, for a table of results."""
        N, d = self.X.shape
        design = f"a table of {N:,} rows and {d:,} columns"
        if self.is_observed:
            return {"design": design, "noise": "as in the observed y", "signal": "as in the observed y"}
        scaled = "" if (self._noise_scale == 1).all() else ", times noise_scale"
        return {"design": design, "noise": f"{self._noise}{scaled}", "signal": "zero"}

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
        kept = singular > max(REDUNDANT * singular.max(initial=0.0), rounding * np.sqrt(len(U)))
        return np.column_stack([np.ones(len(U)), U[:, kept] * np.sqrt(len(U))])

    @cached_property
    def leverage(self) -> Array:
        """The hat matrix's diagonal. Where that is all ones, the same with the columns taken as uncorrelated."""
        columns = self.basis if self.basis.shape[1] < len(self.basis) else self.standardised
        leverage: Array = np.einsum("ij,ij->i", columns, columns) / len(columns)
        return frozen(np.round(leverage, _LEVERAGE_DIGITS))  # so that copies of a row are equal

    @cached_property
    def unusual_share(self) -> Array:
        """For each column that varies, the fraction of rows in which it differs from its median."""
        columns = self.standardised[:, 1:]
        return np.asarray((columns != np.median(columns, axis=0)).mean(axis=0))

    @cached_property
    def plain(self) -> Coordinates:
        """The coordinates without a penalty, which depend on neither the units nor redundant columns."""
        columns = self.standardised[:, 1:]
        is_rare = self.unusual_share <= _RARE
        common = self._orthogonal(~is_rare) if is_rare.any() else self.basis
        X, guess = np.hstack([common, columns[:, is_rare]]), self._winsorised @ common / len(common)
        unit, rare = self._typical_size(self._location - common @ guess), np.arange(X.shape[1]) >= common.shape[1]
        return Coordinates(X, np.full(X.shape[1], np.inf), np.r_[guess, np.zeros(is_rare.sum())], unit, rare)

    @cached_property
    def penalised(self) -> Coordinates:
        """The coordinates under a penalty, which acts on each column as it is. The guess is 0."""
        X = self.standardised
        return Coordinates(
            X,
            np.r_[np.inf, self.scales],
            np.zeros(X.shape[1]),
            self._typical_size(self._location),
            np.zeros(X.shape[1], bool),
        )

    @cached_property
    def copies(self) -> Array:
        """For each row, how many have the same features and the same observed y. Without a y, 1.

        Unlike `find_copies`, this counts the discrete rows that agree by chance too, since any tie affects a fit.
        """
        if not self.is_observed:
            return np.ones(len(self.X))
        # Irrational weights give different rows different sums.
        key = (self.standardised * np.sqrt(np.arange(2, self.standardised.shape[1] + 2) + np.pi)).sum(axis=1)
        _, kind, count = np.unique(key + 1j * self._location, return_inverse=True, return_counts=True)
        return count[kind].astype(np.float64)

    @cached_property
    def is_noiseless(self) -> bool:
        """Whether y is a linear function of the features, up to rounding."""
        return self.is_observed and not np.abs(self._residuals).max() > REDUNDANT * np.abs(self._location).max()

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
        return _WIDTH * min(self._typical_size(residuals), self._typical_size(self._location)) * self.is_observed

    @cached_property
    def _residuals(self) -> Array:
        return self._location - self.basis @ (self._location @ self.basis) / len(self.basis)

    @cached_property
    def _winsorised(self) -> Array:
        reach = _OUTLYING * self._typical_size(self._location)
        return np.clip(self._location, -reach, reach)

    def _typical_size(self, residuals: Array) -> float:
        """Estimate the sd of the residuals robustly. Unlike `robust_scale` it skips ties, so that it is never 0."""
        if not self.is_observed:
            return float(np.median(self._noise_scale) * np.ptp(self._noise.rough_quantile(_ONE_SD_LEVELS)) / 2)
        sizes = np.abs(residuals - np.median(residuals))
        sizes = sizes[sizes > REDUNDANT * sizes.max()]
        return float(np.quantile(sizes, _WITHIN_ONE_SD)) if sizes.size else 1.0

    @cached_property
    def _mixture(self) -> tuple[Array, Array, Array]:
        """The noise less its median, as a small Gaussian mixture: itself, or else one fitted to its quantiles."""
        noise, (median,) = self._noise, self._noise.rough_quantile(np.array([0.5]))
        if noise.exact_mixture is not None and noise.size <= _MOST_COMPONENTS:
            return noise.as_mixture(median)
        from scipy.optimize import nnls

        levels = expit(np.linspace(-_LOG_ODDS_REACH, _LOG_ODDS_REACH, _OVERSAMPLING * _MOST_COMPONENTS + 1))
        x = noise.rough_quantile(levels) - median
        centres = x[::_OVERSAMPLING]
        gaps = np.maximum(np.gradient(centres), _WIDTH * np.ptp(x[len(x) // 3 : -len(x) // 3]) + TINY)
        means, sds = np.tile(centres, len(_COMPONENT_WIDTHS)), np.outer(_COMPONENT_WIDTHS, gaps).ravel()
        relative = 1 / np.sqrt(levels * (1 - levels))
        weights = nnls(
            ndtr((x[:, None] - means) / sds) * relative[:, None], levels * relative, maxiter=100 * means.size
        )[0]
        kept = weights > _LEAST_WEIGHT
        return weights[kept] / weights[kept].sum(), means[kept], sds[kept]
