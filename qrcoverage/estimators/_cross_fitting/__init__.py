"""Bounds fitted without some rows and judged on them: folds, a centre, and the shape of a quantile around it."""

from qrcoverage.estimators._cross_fitting._centre import LinearCentre, OwnCentre, Runner, linear_centre, own_centre
from qrcoverage.estimators._cross_fitting._features import Standardiser, numbers_in
from qrcoverage.estimators._cross_fitting._folds import Folds, make_folds
from qrcoverage.estimators._cross_fitting._shapes import Bends, Entries, Shape, fit_shape, spread
from qrcoverage.estimators._cross_fitting._weighing import order_statistic

__all__ = [
    "Bends",
    "Entries",
    "Folds",
    "LinearCentre",
    "OwnCentre",
    "Runner",
    "Shape",
    "Standardiser",
    "fit_shape",
    "linear_centre",
    "make_folds",
    "numbers_in",
    "order_statistic",
    "own_centre",
    "spread",
]
