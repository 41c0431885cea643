"""Finite n: the exact primal-dual fit, with warm starts and tilted fits for the corrections."""

from ._fit import Fit, FitPath, fit, fit_path

__all__ = ["Fit", "FitPath", "fit", "fit_path"]
