"""Interpolated order statistics, and the exponential weights with which candidate models are averaged."""

import numpy as np

from qrcoverage._base import Array, weighted_quantile

_RANK_DIGITS = 9  # after the point: a rank that is whole but for rounding takes no part of its neighbour
_WINSORISED = 0.99  # losses are capped at this quantile, so that one outlier cannot flatten the weights


def order_statistic(values: Array, weights: Array, rank: float, rows: float) -> float:
    """Return the rank-th smallest of so many rows, between its neighbours if the rank is not whole, or the largest.

    With unequal weights, which sum to 1, it is the mean of the weighted quantiles from (rank − 1)/rows to rank/rows.
    """
    order, rank = np.argsort(values), min(round(rank, _RANK_DIGITS), rows)
    edges = np.round(rows * np.cumsum(np.append(0.0, weights[order])), _RANK_DIGITS)
    parts = np.diff(np.clip(edges, rank - 1, rank))
    near = values[order][parts > 0]
    return float(near[0] + np.average(near - near[0], weights=parts[parts > 0]))


def exponential_weights(losses: Array, row_weights: Array, rate: float) -> Array:
    """Return a weight for each column of held-out losses, in proportion to exp(−rate · its relative excess loss).

    This is aggregation by exponential weights (Leung and Barron, 2006). Keeping only the best candidate would follow
    the noise in a few dozen rows, and flatter its held-out coverage.
    """
    means = row_weights @ losses
    best = losses[:, means.argmin()]
    typical = row_weights @ np.minimum(best, weighted_quantile(best, row_weights, _WINSORISED)) or means.min()
    weights = np.exp(-rate * (means - means.min()) / typical) if typical else means == means.min()
    return np.asarray(weights / weights.sum())
