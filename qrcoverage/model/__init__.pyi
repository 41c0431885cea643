from ._errors import (
    ConvergenceError as ConvergenceError,
    CoverageWarning as CoverageWarning,
    InfiniteBoundWarning as InfiniteBoundWarning,
    NoSolutionError as NoSolutionError,
    QRCoverageWarning as QRCoverageWarning,
    RedundantColumnsWarning as RedundantColumnsWarning,
    SmallSampleWarning as SmallSampleWarning,
)
from ._mixture import GaussianMixture as GaussianMixture
from ._penalties import L1 as L1, L2 as L2, ElasticNet as ElasticNet, Penalty as Penalty, ScaledPenalty as ScaledPenalty
from ._pinball import pinball_envelope as pinball_envelope, pinball_loss as pinball_loss, pinball_prox as pinball_prox
