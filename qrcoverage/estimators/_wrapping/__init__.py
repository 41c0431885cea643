"""Several levels from one estimator of a quantile: fitting its copies, checking them, and ordering their bounds."""

from qrcoverage.estimators._wrapping._ignored_level import refuse_ignored_level
from qrcoverage.estimators._wrapping._ordering import ordered, restoring_shifts
from qrcoverage.estimators._wrapping._wrapper import Levels, Wrapper

__all__ = ["Levels", "Wrapper", "ordered", "refuse_ignored_level", "restoring_shifts"]
