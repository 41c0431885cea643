from . import (
    asymptotics as asymptotics,
    estimators as estimators,
    model as model,
    plots as plots,
    solvers as solvers,
    validation as validation,
)
from .asymptotics import (
    Correction as Correction,
    DualLaw as DualLaw,
    Prediction as Prediction,
    RefinedPrediction as RefinedPrediction,
    adjusted_intercept as adjusted_intercept,
    adjusted_level as adjusted_level,
    best_correction as best_correction,
    coverage_ceiling as coverage_ceiling,
    coverage_series as coverage_series,
    critical_gamma as critical_gamma,
    max_gamma as max_gamma,
    objective as objective,
    predict as predict,
    refine as refine,
)
from .estimators import (
    AdditiveAdjustedRegressor as AdditiveAdjustedRegressor,
    Diagnosis as Diagnosis,
    DualThresholdRegressor as DualThresholdRegressor,
    IntervalRegressor as IntervalRegressor,
    LevelAdjustedRegressor as LevelAdjustedRegressor,
    PenaltyAdjustedRegressor as PenaltyAdjustedRegressor,
    QuantileRegressor as QuantileRegressor,
    SplitConformalRegressor as SplitConformalRegressor,
    diagnose as diagnose,
    empirical_coverage as empirical_coverage,
    interval_length as interval_length,
    multiaccuracy_error as multiaccuracy_error,
)
from .model import (
    L1 as L1,
    L2 as L2,
    ConvergenceError as ConvergenceError,
    CoverageWarning as CoverageWarning,
    ElasticNet as ElasticNet,
    GaussianMixture as GaussianMixture,
    InfiniteBoundWarning as InfiniteBoundWarning,
    NoSolutionError as NoSolutionError,
    Penalty as Penalty,
    QRCoverageWarning as QRCoverageWarning,
    RedundantColumnsWarning as RedundantColumnsWarning,
    pinball_envelope as pinball_envelope,
    pinball_loss as pinball_loss,
    pinball_prox as pinball_prox,
)
from .solvers import (
    Fit as Fit,
    fit as fit,
)
from .validation import (
    CHECKS as CHECKS,
    Experiment as Experiment,
    Report as Report,
    Scenario as Scenario,
    Simulation as Simulation,
    default_suite as default_suite,
    load_communities as load_communities,
    load_news as load_news,
    reproduce as reproduce,
    simulate as simulate,
    validate as validate,
)

__version__: str
