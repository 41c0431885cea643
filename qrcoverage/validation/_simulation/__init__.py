"""Trials: the model that they draw from, the workers that run them, and the checkpoints that keep them."""

from qrcoverage.validation._simulation._checkpoint import Values
from qrcoverage.validation._simulation._designs import Design
from qrcoverage.validation._simulation._fingerprint import digest
from qrcoverage.validation._simulation._fit_trials import fit_trial, pair_trial
from qrcoverage.validation._simulation._linear_model import LinearModel, Sample
from qrcoverage.validation._simulation._results import (
    INTERVAL_SUMMARIES,
    NOT_STORED,
    EstimatorSimulation,
    IntervalSimulation,
    Simulation,
)
from qrcoverage.validation._simulation._runner import Runner, Trial, runner
from qrcoverage.validation._simulation._simulate import check_fit_exists, simulate

__all__ = [
    "INTERVAL_SUMMARIES",
    "NOT_STORED",
    "Design",
    "EstimatorSimulation",
    "IntervalSimulation",
    "LinearModel",
    "Runner",
    "Sample",
    "Simulation",
    "Trial",
    "Values",
    "check_fit_exists",
    "digest",
    "fit_trial",
    "pair_trial",
    "runner",
    "simulate",
]
