from ._refine import RefinedPrediction as RefinedPrediction, refine as refine
from ._series import coverage_series as coverage_series
