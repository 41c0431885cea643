"""The errors and warnings that the package raises."""


class NoSolutionError(ValueError):
    """The question has no answer, such as an unreachable coverage or an unpenalised fit with d ≥ n."""


class ConvergenceError(RuntimeError):
    """A solver could not certify its answer."""


class QRCoverageWarning(UserWarning):
    """Base of every warning of the package, for use in warning filters."""


class RedundantColumnsWarning(QRCoverageWarning):
    """Some columns are linear combinations of others, so the coefficients are not unique."""


class CoverageWarning(QRCoverageWarning):
    """A correction could not reach its target coverage and kept the closest setting."""


class SmallSampleWarning(CoverageWarning):
    """There are too few rows for the level, or for a prediction about them to be trusted."""


class InfiniteBoundWarning(QRCoverageWarning):
    """The data cannot support a finite bound."""
