"""What later layers may use beside `slope_inference`: the test of one hypothesis, and how a p-value is written."""

from qrcoverage.inference._rank_scores import RankScores
from qrcoverage.inference._slope_table import pvalue_text

__all__ = ["RankScores", "pvalue_text"]
