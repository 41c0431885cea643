"""How many consecutive rows of a time series are worth one independent row."""

import math

import numpy as np

from qrcoverage._base import Array

_NORMAL_POINT = 2.326  # the upper 1% point: an i.i.d. series keeps its full size 99 times in 100, in each of two tests
_LAGS_TESTED = 30  # about the longest memory that a series of a few hundred rows can show


def autocorrelation_time(series: Array) -> float:
    """Return 1 + 2·Σ_k ρ_k for a centred series: the factor by which dependence inflates the variance of its mean.

    The sum is Geyer's (1992) initial monotone sequence estimator. That is too low for a short and persistent series,
    so the value for an AR(1) process, (1 + ρ_1)/(1 − ρ_1), is used if it is larger. The result is 1 unless the
    dependence is significant.
    """
    n = series.size
    covariances = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * n)) ** 2)[:n]
    if n < 3 or not covariances[0] > 0:
        return 1.0
    rho = covariances / covariances[0]
    # Under independence each √n·ρ_k is standard normal, and so is their scaled sum, which shows a weak but long memory.
    lags = min(_LAGS_TESTED, n - 1)
    if math.sqrt(n) * max(rho[1], rho[1 : lags + 1].sum() / math.sqrt(lags)) < _NORMAL_POINT:
        return 1.0
    pairs = rho[0 : n - 1 : 2] + rho[1:n:2]
    initial = np.minimum.accumulate(np.maximum(pairs, 0))
    return float(max(2 * initial.sum() - 1, (1 + rho[1]) / (1 - rho[1]), 1.0))
