"""Normal integrals, quadrature, roots and Newton's method, for many points at once. Nothing here knows of quantiles."""

from qrcoverage.asymptotics._numerics._anderson import Step, anderson
from qrcoverage.asymptotics._numerics._bisection import first_true
from qrcoverage.asymptotics._numerics._bivariate import Ramp, angle_of, below_and_above, ramp_remainder, shared_angle
from qrcoverage.asymptotics._numerics._chandrupatla import Function, bracketed_root, increasing_root
from qrcoverage.asymptotics._numerics._newton import Root, forward_differences, linear_solution, newton
from qrcoverage.asymptotics._numerics._normal import density, log_mean, upper_tail, window
from qrcoverage.asymptotics._numerics._path_search import first_crossing, minimum_near
from qrcoverage.asymptotics._numerics._product_rule import normal_rule, product_expectations
from qrcoverage.asymptotics._numerics._quadrature import normal_expectations, panel_slopes
from qrcoverage.asymptotics._numerics._truncated_moments import ORDERS, interval_moments, linear_moments, tail_moments

__all__ = [
    "ORDERS",
    "Function",
    "Ramp",
    "Root",
    "Step",
    "anderson",
    "angle_of",
    "below_and_above",
    "bracketed_root",
    "density",
    "first_crossing",
    "first_true",
    "forward_differences",
    "increasing_root",
    "interval_moments",
    "linear_moments",
    "linear_solution",
    "log_mean",
    "minimum_near",
    "newton",
    "normal_expectations",
    "normal_rule",
    "panel_slopes",
    "product_expectations",
    "ramp_remainder",
    "shared_angle",
    "tail_moments",
    "upper_tail",
    "window",
]
