from ._adjust import (
    adjusted_intercept as adjusted_intercept,
    adjusted_level as adjusted_level,
    coverage_ceiling as coverage_ceiling,
    critical_gamma as critical_gamma,
    max_gamma as max_gamma,
)
from ._best import Correction as Correction, best_correction as best_correction
from ._coefficient_law import CoefficientLaw as CoefficientLaw
from ._dual_law import DualLaw as DualLaw
from ._population._population import Population as Population
from ._population._population_prediction import (
    PopulationInterval as PopulationInterval,
    PopulationPrediction as PopulationPrediction,
)
from ._predict import Prediction as Prediction, predict as predict
from ._predict_interval import (
    IntervalPrediction as IntervalPrediction,
    corrected_interval as corrected_interval,
    predict_interval as predict_interval,
)
from ._predict_sample import SamplePrediction as SamplePrediction, predict_sample as predict_sample
from ._refine import RefinedPrediction as RefinedPrediction, refine as refine
from ._saddle._objective import objective as objective
from ._sample_size import interval_sample_size as interval_sample_size, sample_size as sample_size
from ._series import coverage_series as coverage_series
