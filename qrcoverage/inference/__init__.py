"""Tests and confidence intervals for the slopes of a quantile regression, which hold when d/n is large."""

from ._slope_inference import slope_inference
from ._slope_results import JointTest, SlopeInference

__all__ = ["JointTest", "SlopeInference", "slope_inference"]
