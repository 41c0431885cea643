"""The search that the tuned estimators share: a grid of penalties, and one parameter to tune at each."""

from qrcoverage.estimators._tuning._balance import Balance
from qrcoverage.estimators._tuning._goal import Attempt, Goal, count_covered
from qrcoverage.estimators._tuning._grid import Grid, Penalties, make_grid
from qrcoverage.estimators._tuning._secant_search import LEVEL_UNIT, highest_level, logit, secant_search
from qrcoverage.estimators._tuning._tuned import Candidate, TunedEstimator

__all__ = [
    "LEVEL_UNIT",
    "Attempt",
    "Balance",
    "Candidate",
    "Goal",
    "Grid",
    "Penalties",
    "TunedEstimator",
    "count_covered",
    "highest_level",
    "logit",
    "make_grid",
    "secant_search",
]
