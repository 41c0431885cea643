"""n = ∞: the min-max program, the dual law, and the theory of the corrections."""

from typing import TYPE_CHECKING

from qrcoverage.asymptotics._adjust import adjusted_intercept, adjusted_level
from qrcoverage.asymptotics._best import Correction, best_correction
from qrcoverage.asymptotics._dual_law import DualLaw
from qrcoverage.asymptotics._objective import objective
from qrcoverage.asymptotics._predict import predict
from qrcoverage.asymptotics._prediction import Prediction
from qrcoverage.asymptotics._reach import coverage_ceiling, critical_gamma, max_gamma
from qrcoverage.model._lazy import lazy_names

if TYPE_CHECKING:
    from qrcoverage.asymptotics._refine import RefinedPrediction, refine
    from qrcoverage.asymptotics._series import coverage_series
else:
    # These load mpmath and SymPy, which `predict` has no need to wait for.
    __getattr__, __dir__ = lazy_names(
        globals(), {"_refine": ["RefinedPrediction", "refine"], "_series": ["coverage_series"]}
    )

__all__ = [
    "Correction",
    "DualLaw",
    "Prediction",
    "RefinedPrediction",
    "adjusted_intercept",
    "adjusted_level",
    "best_correction",
    "coverage_ceiling",
    "coverage_series",
    "critical_gamma",
    "max_gamma",
    "objective",
    "predict",
    "refine",
]
