"""Two fits to the same rows, and the interval between them.

These results go past the paper. They are derived heuristically and confirmed by simulation, not proved.
"""

from qrcoverage.asymptotics._two_levels._interval_prediction import IntervalPrediction
from qrcoverage.asymptotics._two_levels._one_row_two_fits import (
    Between,
    Clipped,
    between,
    dual_product,
    either_side,
    product_of_duals,
    spread_of_gap,
)
from qrcoverage.asymptotics._two_levels._predict_interval import corrected_interval, joined, predict_interval
from qrcoverage.asymptotics._two_levels._two_fits import at_new_row

__all__ = [
    "Between",
    "Clipped",
    "IntervalPrediction",
    "at_new_row",
    "between",
    "corrected_interval",
    "dual_product",
    "either_side",
    "joined",
    "predict_interval",
    "product_of_duals",
    "spread_of_gap",
]
