"""What a plain fit covers on a user's table, and what to do about it. It loads no scikit-learn unless given groups."""

from qrcoverage.estimators._diagnosis._advice import BEST_CORRECTION, advice_without_plain_fit, outlook_in_words
from qrcoverage.estimators._diagnosis._diagnose import coverage_with_more_rows, diagnose
from qrcoverage.estimators._diagnosis._diagnosis_result import Diagnosis

__all__ = [
    "BEST_CORRECTION",
    "Diagnosis",
    "advice_without_plain_fit",
    "coverage_with_more_rows",
    "diagnose",
    "outlook_in_words",
]
