"""Tests and confidence intervals for the slopes of a quantile regression, which hold when d/n is large."""

from qrcoverage.inference._slope_inference import slope_inference
from qrcoverage.inference._slope_results import JointTest, SlopeInference

__all__ = ["JointTest", "SlopeInference", "slope_inference"]
