"""What the commands may use of the estimators, beside their public names."""

from qrcoverage.estimators._diagnosis import (
    BEST_CORRECTION,
    advice_without_plain_fit,
    coverage_with_more_rows,
    outlook_in_words,
)

__all__ = ["BEST_CORRECTION", "advice_without_plain_fit", "coverage_with_more_rows", "outlook_in_words"]
