"""Weighted quantiles, and the weights with which candidates are blended."""

from typing import Any

import numpy as np

from qrcoverage._base import Array

_SUM_ROUNDING = 1e-11  # a sum of shares within this of a level reaches it
_RANK_DIGITS = 9  # after the point: a rank that is whole but for rounding takes no part of its neighbour
_TRIMMED = 0.99  # losses above this quantile are capped when their typical size is taken


def weighted_quantile(values: Array, shares: Array, level: float) -> Any:
    """Return the least value at or below which lies the share `level`, for a vector or for each column."""
    order = np.argsort(values, axis=0)
    place = np.minimum(np.sum(np.cumsum(shares[order], axis=0) < level - _SUM_ROUNDING, axis=0), shares.size - 1)
    return np.take_along_axis(values, np.take_along_axis(order, place[None], axis=0), axis=0)[0]


def order_statistic(values: Array, shares: Array, rank: float, rows: float) -> float:
    """Return the rank-th smallest of so many rows, between its neighbours if the rank is not whole, or the largest.

    With unequal shares, it is the mean of the weighted quantiles over the last 1/rows below rank/rows.
    """
    order, rank = np.argsort(values), min(round(rank, _RANK_DIGITS), rows)
    edges = np.round(rows * np.cumsum(np.append(0.0, shares[order])), _RANK_DIGITS)
    parts = np.diff(np.clip(edges, rank - 1, rank))
    near = values[order][parts > 0]
    return float(near[0] + np.average(near - near[0], weights=parts[parts > 0]))


def blend(losses: Array, shares: Array, evidence: float) -> Array:
    """Return a weight for each column of held-out losses, which falls by e for each 1/`evidence` of relative excess.

    Keeping only the best candidate would follow the noise in a few dozen rows, and flatter its held-out coverage.
    """
    means = shares @ losses
    best = losses[:, means.argmin()]
    typical = shares @ np.minimum(best, weighted_quantile(best, shares, _TRIMMED)) or means.min()
    weights = np.exp(-evidence * (means - means.min()) / typical) if typical else means == means.min()
    return np.asarray(weights / weights.sum())
