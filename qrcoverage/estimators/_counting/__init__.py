"""What a count of rows can support: the rank for an assurance, and the words for too few rows."""

from qrcoverage.estimators._counting._assurance import Counted, assurances_of_ends, gaps_left_out, kish_rows
from qrcoverage.estimators._counting._too_few_rows import reach, said_by_the_caller, warn_if_too_few

__all__ = [
    "Counted",
    "assurances_of_ends",
    "gaps_left_out",
    "kish_rows",
    "reach",
    "said_by_the_caller",
    "warn_if_too_few",
]
