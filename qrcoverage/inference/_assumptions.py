"""Checks of what the tests of slopes assume: independent rows, enough clusters, and noise of a constant spread.

Columns that drive the spread are found by Glejser's (1969) test, a regression of the absolute residuals on a column,
made robust so that skewed or heavy-tailed noise of constant spread does not set it off.
"""

import math

import numpy as np
from scipy.special import stdtrit

from qrcoverage._base._arguments import Array, Index, Mask
from qrcoverage._base._copied_rows import find_copies
from qrcoverage._base._summaries import robust_scale, squared_norms
from qrcoverage.solvers._task import Data
from ._clusters import Clusters
from ._design import Design

FEWEST_CLUSTERS = 10
# With five, the chance that all lie on one side of the median is above 5%. The second is a count like Kish's.
_FEWEST_VARYING, _FEWEST_EFFECTIVE = 6, 2.5

_NEARLY_ALL = 0.9  # of the steps from one row to the next
_LAGS = {1: 1.0, 2: 0.5}  # the weight of each autocorrelation
_PLAIN, _HARMLESS = 3.7, 0.05  # standard errors, which chance gives once in 10,000 tables; and a size of their sum

_FALSE_ALARMS = 0.04  # for a whole table. It leaves a little room below one in twenty, since the test is approximate.
_OUTLIER = 4.0  # mean absolute deviations from the median fit, which is 3.2 standard deviations of Gaussian noise
_TAIL = 0.05  # the fraction of residuals winsorised on each side, so that a few rows cannot flag a rare dummy
_NEGLIGIBLE = 1e-8  # of a sum of squares: what is left of it after an exact fit


def count_copies(data: Data, groups: Index | None) -> int:
    """Return the number of rows that copy an earlier one, exactly or nearly. Copies within one group do no harm."""
    copies = find_copies(data.X, data.y)
    if groups is None:
        return copies.surplus + copies.near
    return np.unique(copies.labels * groups.size + groups).size - copies.first.size


def is_serial(design: Design, y: Array, residuals: Array) -> bool:
    """Tell whether rows tend to lie on the same side of the median fit as the rows just before them.

    The signs are the duals of that fit. Those of an extreme τ are too skewed to show it.
    """
    Q, signs = design.Q, np.sign(residuals)
    signs -= Q @ (signs @ Q)
    variance = signs @ signs / design.df
    if variance <= _NEGLIGIBLE or _is_sorted(y, y - residuals):
        return False
    # The projection alone gives two rows the covariance −variance·Q_i·Q_j, which is taken out.
    products = np.concatenate(
        [w * (signs[lag:] * signs[:-lag] / variance + np.vecdot(Q[lag:], Q[:-lag])) for lag, w in _LAGS.items()]
    )
    error = math.sqrt(max(products @ products, design.df * sum(w * w for w in _LAGS.values())))
    return bool(products.sum() > max(_PLAIN * error, _HARMLESS * design.df))


def _is_sorted(y: Array, fitted: Array) -> bool:
    """Tell whether the rows were sorted by y, perhaps within groups. In a steep trend, the fit would rise with y."""
    steps, fitted_steps = np.diff(y), np.diff(fitted)
    return any(np.mean(side * steps >= 0) > _NEARLY_ALL > np.mean(side * fitted_steps > 0) for side in (1, -1))


def in_few_clusters(design: Design, clusters: Clusters) -> Mask:
    """Mark the columns that leave their median in only a few clusters, or whose residuals lie in only a few."""
    varying = np.count_nonzero(clusters.sums(1.0 * (design.medians != design.X)), axis=0)
    shares = clusters.sums(design.unit_residuals() ** 2)
    return np.asarray((varying < _FEWEST_VARYING) | (np.sum(shares**2, axis=0) > 1 / _FEWEST_EFFECTIVE))


def spread_drivers(design: Design, residuals: Array, clusters: Clusters | None) -> Mask:
    """Return for each column whether the spread of the noise depends on it, given the residuals of the median fit.

    The spread may rise or fall with a column, or with its distance from its median. The most significant of these 2d
    terms is taken if it passes a Bonferroni threshold. It is then partialled out and the search is repeated, so that a
    column is not flagged only for being correlated with a driver. With clusters, it must pass with their variance too.
    """
    columns = design.standardised
    n, d = columns.shape
    drivers = np.zeros(d, dtype=bool)
    if not residuals.any():
        return drivers
    sizes = _residual_sizes(design.Q, residuals)
    terms = np.hstack([columns, np.abs(columns - np.median(columns, axis=0))])
    terms -= terms.mean(axis=0)
    sizes -= sizes.mean()
    chance = _FALSE_ALARMS / (4 * d)
    for df in range(n - 2, max(n - 2 - 2 * d, 0), -1):
        squares = np.einsum("ij,ij->j", terms, terms)
        explained = (sizes @ terms) ** 2 / np.where(squares > _NEGLIGIBLE * n, squares, np.inf)
        if clusters is not None:
            products = sizes @ terms
            scores = clusters.sums(terms * (sizes[:, None] - terms * products / np.maximum(squares, _NEGLIGIBLE)))
            explained *= products**2 > stdtrit(clusters.count - 1, chance) ** 2 * np.sum(scores**2, axis=0)
        best, critical = explained.argmax(), stdtrit(df, chance)
        if explained[best] * df <= critical**2 * max(sizes @ sizes - explained[best], _NEGLIGIBLE * n):
            break
        drivers[best % d] = True
        unit = terms[:, best] / np.sqrt(squares[best])
        terms -= np.outer(unit, unit @ terms)
        sizes -= unit * (unit @ sizes)
    return drivers


def _residual_sizes(Q: Array, residuals: Array) -> Array:
    """Return the distance of each studentised least-squares residual from their median, on a scale near 1.

    Least squares would spread one outlier over all the residuals, in a pattern that follows the columns. So y is first
    pulled in towards the median regression. Distances are from the median, with as many winsorised on each side,
    because then an error in the slopes does not change their mean to first order, even for skewed noise (Machado and
    Santos Silva, 2000).
    """
    off_fit = residuals[residuals != 0]
    limit = _OUTLIER * robust_scale(np.append(off_fit, -off_fit), np.full(2 * off_fit.size, 0.5 / off_fit.size))
    residuals = np.clip(residuals / limit, -1, 1)
    residuals -= Q @ (residuals @ Q)

    variance = 1 - squared_norms(Q)
    informative = variance > _NEGLIGIBLE  # a row that has a dummy to itself has no residual
    studentised = residuals[informative] / np.sqrt(variance[informative])
    least, median, most = np.quantile(studentised, [_TAIL, 0.5, 1 - _TAIL])
    distances = np.abs(np.clip(studentised, least, most) - median)
    sizes = np.full(residuals.size, distances.mean())
    sizes[informative] = distances
    return sizes
