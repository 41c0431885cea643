from ._figures._datasets import load_communities as load_communities, load_news as load_news
from ._figures._experiment import Experiment as Experiment, Panel as Panel
from ._figures._reproduce import reproduce as reproduce
from ._simulation._results import (
    EstimatorSimulation as EstimatorSimulation,
    IntervalSimulation as IntervalSimulation,
    Simulation as Simulation,
)
from ._simulation._simulate import simulate as simulate
from ._theorems._checks import CHECKS as CHECKS, validate as validate
from ._theorems._report import CheckResult as CheckResult, DualHistogram as DualHistogram, Report as Report
from ._theorems._study import Finding as Finding, Scenario as Scenario, default_suite as default_suite
