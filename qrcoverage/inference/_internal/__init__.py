"""What the validation may use beside `slope_inference`: the test of one hypothesis, without a whole table."""

from qrcoverage.inference._rank_scores import RankScores

__all__ = ["RankScores"]
