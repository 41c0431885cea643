"""Normal integrals, quadrature, roots and Newton's method, for many points at once. Nothing here knows of quantiles."""

from qrcoverage.asymptotics._numerics._chandrupatla import bracketed_root, increasing_root
from qrcoverage.asymptotics._numerics._newton import Root, forward_differences, newton
from qrcoverage.asymptotics._numerics._normal import beyond, log_mean, window
from qrcoverage.asymptotics._numerics._path_search import first_crossing, minimum_near
from qrcoverage.asymptotics._numerics._quadrature import normal_expectations

__all__ = [
    "Root",
    "beyond",
    "bracketed_root",
    "first_crossing",
    "forward_differences",
    "increasing_root",
    "log_mean",
    "minimum_near",
    "newton",
    "normal_expectations",
    "window",
]
