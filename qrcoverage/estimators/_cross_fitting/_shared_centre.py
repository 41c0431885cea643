"""Lets fits at several levels reuse one cross-fitted centre, however deeply they are nested in other estimators.

A wrapper calls the public `fit` of each level in turn, within `sharing_centres`. The first fit that reaches the centre
computes it, and the others get it back if their data and settings are the same.
"""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import joblib

from qrcoverage._base import Array
from qrcoverage.estimators._cross_fitting._centre import LinearCentre, OwnCentre
from qrcoverage.estimators._cross_fitting._features import Standardiser
from qrcoverage.estimators._cross_fitting._quantile_models import CentreFeatures, HeldOutRows


class CentreFit(NamedTuple):
    """The part of a `ResidualQuantileRegressor` that does not depend on its level.

    Attributes:
        held_out_bounds: For each level that has used this fit, the bounds that it gave the held-out rows.
    """

    standardiser: Standardiser
    centre: LinearCentre | OwnCentre
    y_mean: float
    centre_features: CentreFeatures
    held_out: HeldOutRows
    held_out_bounds: list[Array]


@dataclass
class _Latest:
    """The latest centre, and a fingerprint of what it was fitted from."""

    fit: CentreFit | None = None
    key: object = None


_latest: ContextVar[_Latest | None] = ContextVar("latest", default=None)


@contextmanager
def sharing_centres(is_on: bool = True) -> Iterator[_Latest]:
    """Keep the latest centre for the next fit, within this block."""
    latest = _Latest()
    token = _latest.set(latest if is_on else None)
    try:
        yield latest
    finally:
        _latest.reset(token)


def shared_centre(fit_centre: Callable[[], CentreFit], settings: dict[str, Any], *data: object) -> CentreFit:
    """Return the latest centre if it had these settings and data, and otherwise call `fit_centre`."""
    if (latest := _latest.get()) is None:
        return fit_centre()
    key = _fingerprint(settings, data)
    if latest.fit is None or key != latest.key:
        with sharing_centres(is_on=False):  # `base` may be such an estimator itself
            latest.fit, latest.key = fit_centre(), key
    return latest.fit


def _fingerprint(settings: dict[str, Any], data: tuple[object, ...]) -> object:
    """Return a value that is equal for equal data and for clones of the same settings."""

    def digest(value: object) -> object:
        if hasattr(value, "fit") and hasattr(value, "get_params"):
            return type(value)  # its own settings are listed too
        if isinstance(value, list | tuple):
            return [digest(item) for item in value]
        return _hash(value)

    return [_hash(item) for item in data], {name: digest(value) for name, value in settings.items()}


def _hash(value: object) -> object:
    try:
        return joblib.hash(value)
    except (pickle.PicklingError, TypeError, AttributeError):  # a lambda, say, which clones have in common
        return id(value)
