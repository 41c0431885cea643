from ._adjusted import (
    AdditiveAdjustedRegressor as AdditiveAdjustedRegressor,
    LevelAdjustedRegressor as LevelAdjustedRegressor,
    PenaltyAdjustedRegressor as PenaltyAdjustedRegressor,
)
from ._conformal import (
    DualThresholdRegressor as DualThresholdRegressor,
    SplitConformalRegressor as SplitConformalRegressor,
)
from ._diagnose import Diagnosis as Diagnosis, diagnose as diagnose
from ._metrics import (
    empirical_coverage as empirical_coverage,
    interval_length as interval_length,
    multiaccuracy_error as multiaccuracy_error,
)
from ._regressor import QuantileRegressor as QuantileRegressor
from ._residual import ResidualQuantileRegressor as ResidualQuantileRegressor
from ._several_levels import IntervalRegressor as IntervalRegressor, MultiQuantileRegressor as MultiQuantileRegressor
