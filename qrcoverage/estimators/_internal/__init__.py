"""What the commands may use of the estimators, beside their public names."""

from qrcoverage.estimators._diagnose import coverage_with_more_rows

__all__ = ["coverage_with_more_rows"]
