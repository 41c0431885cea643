"""Results that go past the paper. They are derived heuristically and confirmed by simulation, not proved."""

from qrcoverage.asymptotics._beyond._interval_prediction import IntervalPrediction
from qrcoverage.asymptotics._beyond._one_row_two_fits import between
from qrcoverage.asymptotics._beyond._population import Population
from qrcoverage.asymptotics._beyond._population_path import leverage_and_coverage
from qrcoverage.asymptotics._beyond._population_prediction import PopulationInterval, PopulationPrediction, equal_groups
from qrcoverage.asymptotics._beyond._predict_interval import corrected_interval, joined, predict_interval
from qrcoverage.asymptotics._beyond._predict_sample import predict_sample, spread_of
from qrcoverage.asymptotics._beyond._sample_prediction import SamplePrediction
from qrcoverage.asymptotics._beyond._sample_size import sample_size

__all__ = [
    "IntervalPrediction",
    "Population",
    "PopulationInterval",
    "PopulationPrediction",
    "SamplePrediction",
    "between",
    "corrected_interval",
    "equal_groups",
    "joined",
    "leverage_and_coverage",
    "predict_interval",
    "predict_sample",
    "sample_size",
    "spread_of",
]
