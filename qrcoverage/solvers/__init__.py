"""Finite n: the exact primal-dual fit, with warm starts and tilted fits for the corrections."""

from qrcoverage.solvers._fit import Fit, fit

__all__ = ["Fit", "fit"]
