from ._coefficients import (
    CoefficientLaw as CoefficientLaw,
)
from ._corrections import (
    Correction as Correction,
    adjusted_intercept as adjusted_intercept,
    adjusted_level as adjusted_level,
    best_correction as best_correction,
    coverage_ceiling as coverage_ceiling,
    critical_gamma as critical_gamma,
    max_gamma as max_gamma,
)
from ._dual_law import (
    DualLaw as DualLaw,
)
from ._exact import (
    RefinedPrediction as RefinedPrediction,
    coverage_series as coverage_series,
    refine as refine,
)
from ._finite_sample import (
    SamplePrediction as SamplePrediction,
    interval_sample_size as interval_sample_size,
    predict_sample as predict_sample,
    sample_size as sample_size,
)
from ._population import (
    Population as Population,
    PopulationInterval as PopulationInterval,
    PopulationPrediction as PopulationPrediction,
)
from ._predict import (
    predict as predict,
)
from ._prediction import (
    Prediction as Prediction,
)
from ._saddle import (
    objective as objective,
)
from ._two_levels import (
    IntervalPrediction as IntervalPrediction,
    corrected_interval as corrected_interval,
    predict_interval as predict_interval,
)
