"""Several levels from one estimator of a quantile: fitting its clones, checking them, and ordering their bounds."""

from qrcoverage.estimators._wrapping._level_checks import check_direction, check_levels
from qrcoverage.estimators._wrapping._ordering import ordered, restoring_shifts
from qrcoverage.estimators._wrapping._wrapper import Wrapper

__all__ = ["Wrapper", "check_direction", "check_levels", "ordered", "restoring_shifts"]
