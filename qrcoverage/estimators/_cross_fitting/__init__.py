"""Cross-fitting: each row is judged by models that were fitted without it."""

from qrcoverage.estimators._cross_fitting._aggregation import order_statistic
from qrcoverage.estimators._cross_fitting._centre import LinearCentre, OwnCentre, linear_centre, own_centre
from qrcoverage.estimators._cross_fitting._features import Standardiser, copies_in, numbers_in
from qrcoverage.estimators._cross_fitting._folds import Folds, make_folds
from qrcoverage.estimators._cross_fitting._quantile_models import CentreFeatures, HeldOutRows, fit_quantile_model
from qrcoverage.estimators._cross_fitting._shared_centre import CentreFit, shared_centre, sharing_centres

__all__ = [
    "CentreFeatures",
    "CentreFit",
    "Folds",
    "HeldOutRows",
    "LinearCentre",
    "OwnCentre",
    "Standardiser",
    "copies_in",
    "fit_quantile_model",
    "linear_centre",
    "make_folds",
    "numbers_in",
    "order_statistic",
    "own_centre",
    "shared_centre",
    "sharing_centres",
]
