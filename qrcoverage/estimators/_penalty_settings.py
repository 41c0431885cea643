"""The arguments of a penalty, as the nested settings that a grid search varies."""

import inspect
from typing import Any

from qrcoverage._base import InvalidValueError, brief
from qrcoverage.model import Penalty


def settings_of(penalty: object) -> dict[str, Any]:
    """Return the arguments of a penalty's constructor, or none unless it keeps each one under the same name."""
    if not isinstance(penalty, Penalty):
        return {}
    names = list(inspect.signature(type(penalty)).parameters)
    return {name: getattr(penalty, name) for name in names} if all(hasattr(penalty, name) for name in names) else {}


def with_settings(penalty: object, changes: dict[str, Any]) -> object:
    """Return a penalty of the same kind with some arguments changed."""
    settings = settings_of(penalty)
    if unknown := [name for name in changes if name not in settings]:
        allowed = f"it has {', '.join(settings)}" if settings else "set penalty to one that has it, such as L2(1)"
        raise InvalidValueError(f"penalty__{unknown[0]} is not a setting of penalty={brief(penalty)}; {allowed}")
    if all(value is settings[name] for name, value in changes.items()):
        return penalty
    return type(penalty)(**settings | changes)
