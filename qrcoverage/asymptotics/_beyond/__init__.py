"""Results that go past the paper. They are derived heuristically and confirmed by simulation, not proved."""

from qrcoverage.asymptotics._beyond._interval_prediction import IntervalPrediction
from qrcoverage.asymptotics._beyond._predict_interval import corrected_interval, joined, predict_interval
from qrcoverage.asymptotics._beyond._predict_sample import predict_sample, spread_of
from qrcoverage.asymptotics._beyond._sample_prediction import SamplePrediction
from qrcoverage.asymptotics._beyond._sample_size import sample_size
from qrcoverage.asymptotics._beyond._two_fits import between

__all__ = [
    "IntervalPrediction",
    "SamplePrediction",
    "between",
    "corrected_interval",
    "joined",
    "predict_interval",
    "predict_sample",
    "sample_size",
    "spread_of",
]
