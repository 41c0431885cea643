"""The errors and warnings that the package raises."""

from typing import Any

from qrcoverage._base._refusals import Explained, ExplainedWarning, InvalidValueError, Remedy

KEEP_OTHER_POINTS = Remedy("pass {} to keep the other points", "on_error", "nan")


class NoSolutionError(InvalidValueError):
    """The question has no answer, such as an unreachable coverage or an unpenalised fit with d ≥ n."""


class ConvergenceError(Explained, RuntimeError):
    """A solver could not certify its answer."""


class QRCoverageWarning(ExplainedWarning):
    """Base of every warning of the package, for use in warning filters."""


class RedundantColumnsWarning(QRCoverageWarning):
    """Some columns are linear combinations of others, so the coefficients are not unique."""


class CoverageWarning(QRCoverageWarning):
    """The coverage may miss its target. The message gives the cause, such as copied rows or a failed search."""

    _far_rows: Any = None  # the new rows that are far from the training rows, if any. A command names their lines.


class SmallSampleWarning(CoverageWarning):
    """There are too few rows for the level, or for a prediction about them to be trusted."""

    _too_few_rows: int | None = None  # their number, if they are too few for a level. An interval then restates it.


class InfiniteBoundWarning(QRCoverageWarning):
    """The data cannot support a finite bound."""
