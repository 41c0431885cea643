from ._additive import AdditiveAdjustedRegressor as AdditiveAdjustedRegressor
from ._conformal import SplitConformalRegressor as SplitConformalRegressor
from ._diagnosis import Diagnosis as Diagnosis, diagnose as diagnose
from ._dual import DualThresholdRegressor as DualThresholdRegressor
from ._interval import IntervalRegressor as IntervalRegressor
from ._level import LevelAdjustedRegressor as LevelAdjustedRegressor
from ._metrics import (
    empirical_coverage as empirical_coverage,
    interval_length as interval_length,
    multiaccuracy_error as multiaccuracy_error,
)
from ._multi import MultiQuantileRegressor as MultiQuantileRegressor
from ._penalty_only import PenaltyAdjustedRegressor as PenaltyAdjustedRegressor
from ._plain import QuantileRegressor as QuantileRegressor
from ._residual import ResidualQuantileRegressor as ResidualQuantileRegressor
