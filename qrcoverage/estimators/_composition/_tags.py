"""What an estimator of a quantile tells a wrapper about itself, in the manner of scikit-learn's tags.

A wrapper reads these tags, and otherwise uses only `set_params`, `fit` and `predict`. So a subclass inherits the
tags, and none of its own methods is skipped.
"""

from collections.abc import Callable
from typing import NamedTuple

from qrcoverage.estimators._counting import CalibrationRows


class QuantileTags(NamedTuple):
    """The result of `__qrcoverage_tags__`. Having that method promises that `fit` follows `quantile`.

    Attributes:
        is_calibrated: Whether `fit` tunes or calibrates the coverage on its own rows, allowing for copies among them.
        shares_centre: Whether fits at several levels reuse work when they run in turn within `sharing_centres`.
        calibration_rows: If it takes `assurance`, the rows on which it judges its coverage, given n training rows.
    """

    is_calibrated: bool = True
    shares_centre: bool = False
    calibration_rows: Callable[[int], CalibrationRows] | None = None


def quantile_tags(estimator: object) -> QuantileTags | None:
    """Return the tags of an estimator, or None if it declares none."""
    declared = getattr(estimator, "__qrcoverage_tags__", None)
    return None if declared is None else declared()
