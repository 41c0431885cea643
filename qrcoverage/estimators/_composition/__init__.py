"""How estimators combine: what ours declare to a wrapper, and how settings and arguments reach a nested one."""

from qrcoverage.estimators._composition._nesting import (
    fit_clone,
    fit_keyword,
    last_step,
    nested_estimators,
    quantile_part,
)
from qrcoverage.estimators._composition._tags import QuantileTags, quantile_tags

__all__ = [
    "QuantileTags",
    "fit_clone",
    "fit_keyword",
    "last_step",
    "nested_estimators",
    "quantile_part",
    "quantile_tags",
]
