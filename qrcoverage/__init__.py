"""Predict, measure and correct the coverage bias of linear quantile regression.

Start with `predict` for the theory, `fit` for an exact fit, `simulate` to compare the two, and `IntervalRegressor` or
`diagnose` for your own data.
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from qrcoverage.model._lazy import lazy_names as _lazy_names

__version__ = "0.1.0"

if _TYPE_CHECKING:
    from qrcoverage import plots
    from qrcoverage.asymptotics import (
        Correction,
        DualLaw,
        Prediction,
        RefinedPrediction,
        adjusted_intercept,
        adjusted_level,
        best_correction,
        coverage_ceiling,
        coverage_series,
        critical_gamma,
        max_gamma,
        objective,
        predict,
        refine,
    )
    from qrcoverage.estimators import (
        AdditiveAdjustedRegressor,
        Diagnosis,
        DualThresholdRegressor,
        IntervalRegressor,
        LevelAdjustedRegressor,
        PenaltyAdjustedRegressor,
        QuantileRegressor,
        SplitConformalRegressor,
        diagnose,
        empirical_coverage,
        interval_length,
        multiaccuracy_error,
    )
    from qrcoverage.model import (
        L1,
        L2,
        ConvergenceError,
        CoverageWarning,
        ElasticNet,
        GaussianMixture,
        InfiniteBoundWarning,
        NoSolutionError,
        Penalty,
        QRCoverageWarning,
        RedundantColumnsWarning,
        pinball_envelope,
        pinball_loss,
        pinball_prox,
    )
    from qrcoverage.solvers import Fit, fit
    from qrcoverage.validation import (
        CHECKS,
        Experiment,
        Report,
        Scenario,
        Simulation,
        default_suite,
        load_communities,
        load_news,
        reproduce,
        simulate,
        validate,
    )
else:
    # Each folder is imported on first use, so that `predict` waits for none of the heavy libraries.
    __getattr__, __dir__ = _lazy_names(
        globals(),
        {
            "model": [
                "L1", "L2", "ConvergenceError", "CoverageWarning", "ElasticNet", "GaussianMixture",
                "InfiniteBoundWarning", "NoSolutionError", "Penalty", "QRCoverageWarning", "RedundantColumnsWarning",
                "pinball_envelope", "pinball_loss", "pinball_prox",
            ],
            "asymptotics": [
                "Correction", "DualLaw", "Prediction", "RefinedPrediction", "adjusted_intercept", "adjusted_level",
                "best_correction", "coverage_ceiling", "coverage_series", "critical_gamma", "max_gamma", "objective",
                "predict", "refine",
            ],
            "solvers": ["Fit", "fit"],
            "estimators": [
                "AdditiveAdjustedRegressor", "Diagnosis", "DualThresholdRegressor", "IntervalRegressor",
                "LevelAdjustedRegressor", "PenaltyAdjustedRegressor", "QuantileRegressor", "SplitConformalRegressor",
                "diagnose", "empirical_coverage", "interval_length", "multiaccuracy_error",
            ],
            "validation": [
                "CHECKS", "Experiment", "Report", "Scenario", "Simulation", "default_suite", "load_communities",
                "load_news", "reproduce", "simulate", "validate",
            ],
            "plots": [],
        },
    )  # fmt: skip

__all__ = [
    "CHECKS", "L1", "L2", "AdditiveAdjustedRegressor", "ConvergenceError", "Correction", "CoverageWarning",
    "Diagnosis", "DualLaw", "DualThresholdRegressor", "ElasticNet", "Experiment", "Fit", "GaussianMixture",
    "InfiniteBoundWarning", "IntervalRegressor", "LevelAdjustedRegressor", "NoSolutionError", "Penalty",
    "PenaltyAdjustedRegressor", "Prediction", "QRCoverageWarning", "QuantileRegressor", "RedundantColumnsWarning",
    "RefinedPrediction", "Report", "Scenario", "Simulation", "SplitConformalRegressor", "adjusted_intercept",
    "adjusted_level", "best_correction", "coverage_ceiling", "coverage_series", "critical_gamma", "default_suite",
    "diagnose", "empirical_coverage", "fit", "interval_length", "load_communities", "load_news", "max_gamma",
    "multiaccuracy_error", "objective", "pinball_envelope", "pinball_loss", "pinball_prox", "plots", "predict",
    "refine", "reproduce", "simulate", "validate",
]  # fmt: skip
