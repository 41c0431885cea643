"""The corrections of the paper's Section 2, in the limit: what each one chooses, and how far it can reach."""

from qrcoverage.asymptotics._corrections._adjust import (
    METHODS,
    SETTING_NAMES,
    adjusted_intercept,
    adjusted_level,
    adjusted_prediction,
)
from qrcoverage.asymptotics._corrections._best import Correction, best_correction, searched_penalty
from qrcoverage.asymptotics._corrections._reach import coverage_ceiling, critical_gamma, max_gamma

__all__ = [
    "METHODS",
    "SETTING_NAMES",
    "Correction",
    "adjusted_intercept",
    "adjusted_level",
    "adjusted_prediction",
    "best_correction",
    "coverage_ceiling",
    "critical_gamma",
    "max_gamma",
    "searched_penalty",
]
