"""scikit-learn estimators: plain quantile regression, the corrections, their baselines, and intervals."""

from qrcoverage.estimators._additive import AdditiveAdjustedRegressor
from qrcoverage.estimators._conformal import SplitConformalRegressor
from qrcoverage.estimators._diagnose import Diagnosis, diagnose
from qrcoverage.estimators._dual import DualThresholdRegressor
from qrcoverage.estimators._interval import IntervalRegressor
from qrcoverage.estimators._level import LevelAdjustedRegressor
from qrcoverage.estimators._metrics import empirical_coverage, interval_length, multiaccuracy_error
from qrcoverage.estimators._multi import MultiQuantileRegressor
from qrcoverage.estimators._penalty_only import PenaltyAdjustedRegressor
from qrcoverage.estimators._plain import QuantileRegressor
from qrcoverage.estimators._residual import ResidualQuantileRegressor

__all__ = [
    "AdditiveAdjustedRegressor",
    "Diagnosis",
    "DualThresholdRegressor",
    "IntervalRegressor",
    "LevelAdjustedRegressor",
    "MultiQuantileRegressor",
    "PenaltyAdjustedRegressor",
    "QuantileRegressor",
    "ResidualQuantileRegressor",
    "SplitConformalRegressor",
    "diagnose",
    "empirical_coverage",
    "interval_length",
    "multiaccuracy_error",
]
