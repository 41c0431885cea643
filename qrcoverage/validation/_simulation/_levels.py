"""Hand the levels of `simulate` to copies of a user's estimator, which need not follow scikit-learn's conventions."""

import inspect
import math
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from numbers import Real
from typing import Any

from qrcoverage._base._arguments import brief, quantile_switch
from qrcoverage._base._refusals import InvalidTypeError, InvalidValueError, warn
from qrcoverage.model import CoverageWarning

_LEVEL_DIGITS = 12  # so that 0.95 − 0.05 is 0.9


def at_levels(estimator: Any, taus: list[float]) -> tuple[list[Any], list[float]]:
    """Return unfitted clones that aim at the levels of `simulate`, and the levels of the bound or the interval."""
    if isinstance(estimator, type) or not hasattr(estimator, "fit"):
        raise InvalidTypeError(
            f"must be a regressor with fit and predict, such as LevelAdjustedRegressor(), got {brief(estimator)}",
            argument="estimator",
        )
    if hasattr(estimator, "predict_interval"):
        tail = round((1 - taus[0]) / 2, _LEVEL_DIGITS)
        taus = taus if len(taus) == 2 else [tail, 1 - tail]
        if not _owners(estimator, "confidence_level"):
            return [_copy_at(estimator, "quantiles", taus)], taus
        if not math.isclose(taus[0], 1 - taus[1]):
            raise InvalidValueError(f"must have equal tails for {brief(estimator)}, got {taus}", argument="tau")
        return [_copy_at(estimator, "confidence_level", round(taus[1] - taus[0], _LEVEL_DIGITS))], taus
    if _hides_an_interval(estimator):
        raise InvalidValueError(
            f"must have predict_interval itself, but {brief(estimator)} hides that of the interval within it",
            argument="estimator",
            remedies=["put IntervalRegressor outermost, around the pipeline or the search"],
        )
    if _owners(estimator, "quantiles"):
        return [_copy_at(estimator, "quantiles", taus)], taus
    switches = [quantile_switch(owner) for owner in _owners(estimator, "quantile")]
    if not switches:
        _warn_of_another_level(estimator, taus)
        return [_copy(estimator)], taus
    if all(switches):
        raise InvalidValueError(
            f"must follow its 'quantile' parameter, but {brief(estimator)} ignores it",
            argument="estimator",
            remedies=[f"set {switches[0]}='quantile'"],
        )
    return [_copy_at(estimator, "quantile", tau) for tau in taus], taus


def _parameters(part: Any) -> dict[str, Any]:
    return dict(part.get_params(deep=False)) if hasattr(part, "get_params") else {}


def _regressors_in(value: Any) -> Iterator[Any]:
    """Yield the regressors in a value or in its lists. A transformer's `quantile` is no level, so it is left out."""
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _regressors_in(item)
    elif not isinstance(value, type) and (hasattr(value, "predict") or hasattr(value, "predict_interval")):
        yield value


def _hides_an_interval(part: Any) -> bool:
    return any(hasattr(p, "predict_interval") or _hides_an_interval(p) for p in _regressors_in(_parameters(part)))


def _arguments(part: Any) -> list[str]:
    """Return the names that the constructor takes."""
    parameters = list(inspect.signature(type(part).__init__).parameters.values())[1:]
    return [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def _owners(part: Any, name: str) -> list[Any]:
    """Return the estimator if it has this level, and otherwise the outermost of its parts that do."""
    value = _parameters(part).get(name, getattr(part, name, None))
    is_named = name in _parameters(part) or name in _arguments(part) or value is not None
    if is_named and not callable(value) and not hasattr(value, "fit"):
        return [part]
    return [owner for inner in _regressors_in(_parameters(part)) for owner in _owners(inner, name)]


def _copy(estimator: Any) -> Any:
    """Return an unfitted copy. `clone` alone would share a part that is frozen."""
    from sklearn.base import clone

    return deepcopy(clone(estimator, safe=False))


def _copy_at(estimator: Any, name: str, level: float | list[float]) -> Any:
    """Return a copy in which every owner of the level `name` has this value, or refuse."""
    from sklearn.base import clone

    copy = _copy(estimator)
    is_set = all(_set_level(owner, name, level) for owner in _owners(copy, name))
    # Each trial fits a clone, which forgets whatever is not a parameter.
    if not is_set or not all(_is_at(getattr(o, name, level), level) for o in _owners(clone(copy, safe=False), name)):
        raise InvalidValueError(
            f"must take its {name!r} from tau, but that of {brief(estimator)} cannot be changed",
            argument="estimator",
            remedies=[f"build it with {name}={level}", "store each argument of its constructor under the same name"],
        )
    return copy


def _is_at(value: Any, level: float | list[float]) -> bool:
    if isinstance(level, list):
        return hasattr(value, "__len__") and len(value) == len(level) and all(map(_is_at, value, level))
    return isinstance(value, Real) and math.isclose(value, level)


def _set_level(owner: Any, name: str, level: float | list[float]) -> bool:
    """Give the level to one estimator, in place. Return whether that was possible."""
    if _is_at(getattr(owner, name, None), level):
        return True
    with suppress(AttributeError, TypeError):
        if name in _parameters(owner) and hasattr(owner, "set_params"):
            owner.set_params(**{name: level})
        elif name in _arguments(owner) and hasattr(owner, "__dict__"):
            return _construct_again(owner, name, level)
        else:
            setattr(owner, name, level)
        return True
    return False


def _construct_again(owner: Any, name: str, level: float | list[float]) -> bool:
    """Replace each attribute that the constructor derives from the level, such as a model within.

    They are found by constructing at two levels. Return False if the owner's own are those of neither.
    """
    from qrcoverage.estimators._composition import are_same

    arguments = {key: getattr(owner, key) for key in _arguments(owner) if hasattr(owner, key)}
    another = [tau / 2 for tau in level] if isinstance(level, list) else level / 2
    old, new = vars(type(owner)(**{name: another} | arguments)), vars(type(owner)(**arguments | {name: level}))
    for key, value in new.items():
        if not are_same(value, old.get(key)):
            own = vars(owner).get(key)
            if not (_is_at(value, level) or are_same(own, old.get(key)) or are_same(own, value)):
                return False
            vars(owner)[key] = value
    return True


def _own_levels(part: Any, seen: set[int]) -> Iterator[tuple[str, float]]:
    """Yield each level that an estimator or a regressor within it holds, under the names that libraries use."""
    seen.add(id(part))
    settings = getattr(part, "__dict__", {}) | _parameters(part)
    names = ["tau", "quantile_alpha"] + ["quantile"] * (not quantile_switch(part))
    if any(isinstance(loss := settings.get(key), str) and loss == "quantile" for key in ("loss", "objective")):
        names.append("alpha")
    for name in names:
        if isinstance(value := settings.get(name), Real) and 0 < float(value) < 1:
            yield name, float(value)
    for inner in _regressors_in(settings):
        if id(inner) not in seen:
            yield from _own_levels(inner, seen)


def _warn_of_another_level(estimator: Any, taus: list[float]) -> None:
    """Warn if an estimator that cannot be given τ seems to aim elsewhere."""
    found = list(_own_levels(estimator, set()))
    if found and not any(math.isclose(value, tau) for _, value in found for tau in taus):
        name, value = found[0]
        warn(
            f"has no 'quantile' of its own for tau to replace, so it runs with {name}={value:g}, and tau is only the "
            "target",
            CoverageWarning,
            argument="estimator",
            remedies=[f"set {name} yourself"],
        )
