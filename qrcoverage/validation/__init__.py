"""Simulation, one check for each theorem, the paper's experiments, and loaders for its data."""

from qrcoverage.validation._checks import CHECKS
from qrcoverage.validation._datasets import load_communities, load_news
from qrcoverage.validation._experiment import Experiment, Panel
from qrcoverage.validation._report import CheckResult, DualHistogram, Report
from qrcoverage.validation._reproduce import reproduce
from qrcoverage.validation._scenario import Scenario, default_suite
from qrcoverage.validation._simulate import Simulation, simulate
from qrcoverage.validation._validate import validate
from qrcoverage.validation._verdict import Finding

__all__ = [
    "CHECKS",
    "CheckResult",
    "DualHistogram",
    "Experiment",
    "Finding",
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
