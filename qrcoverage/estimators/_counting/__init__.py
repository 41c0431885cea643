"""What a number of rows can support: effective sample sizes, the rank for an assurance, and the warning of too few."""

from qrcoverage.estimators._counting._assurance import CalibrationRows, assurances_of_ends, gaps_left_out, kish_rows
from qrcoverage.estimators._counting._autocorrelation import autocorrelation_time
from qrcoverage.estimators._counting._distinct_rows import merge_copies, warn_of_near_copies
from qrcoverage.estimators._counting._too_few_rows import collecting_sizes, supported_level, warn_if_too_few

__all__ = [
    "CalibrationRows",
    "assurances_of_ends",
    "autocorrelation_time",
    "collecting_sizes",
    "gaps_left_out",
    "kish_rows",
    "merge_copies",
    "supported_level",
    "warn_if_too_few",
    "warn_of_near_copies",
]
