"""Simulation, one check for each theorem, the paper's experiments, and loaders for its data."""

from qrcoverage.validation._figures import Experiment, Panel, load_communities, load_news, reproduce
from qrcoverage.validation._simulation import EstimatorSimulation, IntervalSimulation, Simulation, simulate
from qrcoverage.validation._theorems import (
    CHECKS,
    CheckResult,
    DualHistogram,
    Finding,
    Report,
    Scenario,
    default_suite,
    validate,
)

__all__ = [
    "CHECKS",
    "CheckResult",
    "DualHistogram",
    "EstimatorSimulation",
    "Experiment",
    "Finding",
    "IntervalSimulation",
    "Panel",
    "Report",
    "Scenario",
    "Simulation",
    "default_suite",
    "load_communities",
    "load_news",
    "reproduce",
    "simulate",
    "validate",
]
