"""The shared vocabulary: the pinball loss, penalties, noise and signal laws, and errors."""

from qrcoverage.model._errors import (
    ConvergenceError,
    CoverageWarning,
    InfiniteBoundWarning,
    NoSolutionError,
    QRCoverageWarning,
    RedundantColumnsWarning,
    SmallSampleWarning,
)
from qrcoverage.model._mixture import GaussianMixture
from qrcoverage.model._penalties import L1, L2, ElasticNet, Penalty, ScaledPenalty
from qrcoverage.model._pinball import pinball_envelope, pinball_loss, pinball_prox

__all__ = [
    "L1",
    "L2",
    "ConvergenceError",
    "CoverageWarning",
    "ElasticNet",
    "GaussianMixture",
    "InfiniteBoundWarning",
    "NoSolutionError",
    "Penalty",
    "QRCoverageWarning",
    "RedundantColumnsWarning",
    "ScaledPenalty",
    "SmallSampleWarning",
    "pinball_envelope",
    "pinball_loss",
    "pinball_prox",
]
