"""The checks of each result against simulation, the rule for their verdicts, and the report."""

from qrcoverage.validation._theorems._claims import CHECKS
from qrcoverage.validation._theorems._report import CheckResult, DualHistogram, Report
from qrcoverage.validation._theorems._scenario import Scenario, default_suite
from qrcoverage.validation._theorems._titles import check_named
from qrcoverage.validation._theorems._validate import validate
from qrcoverage.validation._theorems._verdict import Finding

__all__ = [
    "CHECKS",
    "CheckResult",
    "DualHistogram",
    "Finding",
    "Report",
    "Scenario",
    "check_named",
    "default_suite",
    "validate",
]
