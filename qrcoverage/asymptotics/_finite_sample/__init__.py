"""How the coverage of a fit to n rows varies, and how many rows a coverage needs.

These results go past the paper. They are derived heuristically and confirmed by simulation, not proved. Read
`_predict_sample.py`, then `_coverage_moments.py`, and then `_linear_response.py`.
"""

from qrcoverage.asymptotics._finite_sample._predict_sample import predict_sample, spread_of
from qrcoverage.asymptotics._finite_sample._sample_prediction import SamplePrediction
from qrcoverage.asymptotics._finite_sample._sample_size import interval_sample_size, sample_size
from qrcoverage.asymptotics._finite_sample._size_search import (
    MOST_ROWS,
    each_size,
    least_size,
    refuse_unreachable,
)

__all__ = [
    "MOST_ROWS",
    "SamplePrediction",
    "each_size",
    "interval_sample_size",
    "least_size",
    "predict_sample",
    "refuse_unreachable",
    "sample_size",
    "spread_of",
]
