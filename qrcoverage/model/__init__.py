"""The shared vocabulary: the pinball loss, penalties, noise and signal laws, and errors."""

from ._errors import (
    ConvergenceError,
    CoverageWarning,
    InfiniteBoundWarning,
    NoSolutionError,
    QRCoverageWarning,
    RedundantColumnsWarning,
    SmallSampleWarning,
)
from ._mixture import GaussianMixture
from ._penalties import L1, L2, ElasticNet, Penalty, ScaledPenalty
from ._pinball import pinball_envelope, pinball_loss, pinball_prox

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
