"""Find the columns that drive the spread of the noise, for which the rank-score test is not valid.

This is Glejser's (1969) test, a regression of the absolute residuals on a column, made robust so that skewed or
heavy-tailed noise of constant spread does not set it off.
"""

import numpy as np
from scipy.special import stdtrit

from qrcoverage._base._arguments import Array, Mask
from qrcoverage._base._summaries import robust_scale
from qrcoverage.inference._rank_scores import RankScores

_FALSE_ALARMS = 0.04  # for a whole table. It leaves a little room below one in twenty, since the test is approximate.
_OUTLIER = 4.0  # mean absolute deviations from the median fit, which is 3.2 standard deviations of Gaussian noise
_TAIL = 0.05  # the fraction of residuals winsorised on each side, so that a few rows cannot flag a rare dummy
_NEGLIGIBLE = 1e-8  # of a sum of squares: what is left of it after an exact fit


def spread_drivers(scores: RankScores, residuals: Array) -> Mask:
    """Return for each column whether the spread of the noise depends on it, given the residuals of the median fit.

    The spread may rise or fall with a column, or with its distance from its median. The most significant of these 2d
    terms is taken if it passes a Bonferroni threshold. It is then partialled out and the search is repeated, so that a
    column is not flagged only for being correlated with a driver.
    """
    columns = scores.design[:, 1:]
    n, d = columns.shape
    drivers = np.zeros(d, dtype=bool)
    if not residuals.any():
        return drivers
    sizes = _residual_sizes(scores.Q, residuals)
    terms = np.hstack([columns, np.abs(columns - np.median(columns, axis=0))])
    terms -= terms.mean(axis=0)
    sizes -= sizes.mean()
    for df in range(n - 2, max(n - 2 - 2 * d, 0), -1):
        squares = np.einsum("ij,ij->j", terms, terms)
        explained = (sizes @ terms) ** 2 / np.where(squares > _NEGLIGIBLE * n, squares, np.inf)
        best, critical = explained.argmax(), stdtrit(df, _FALSE_ALARMS / (4 * d))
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

    variance = 1 - np.einsum("ij,ij->i", Q, Q)
    informative = variance > _NEGLIGIBLE  # a row that has a dummy to itself has no residual
    studentised = residuals[informative] / np.sqrt(variance[informative])
    least, median, most = np.quantile(studentised, [_TAIL, 0.5, 1 - _TAIL])
    distances = np.abs(np.clip(studentised, least, most) - median)
    sizes = np.full(residuals.size, distances.mean())
    sizes[informative] = distances
    return sizes
