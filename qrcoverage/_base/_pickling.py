"""The version that stored results and estimators carry."""

import pickle
from typing import Any

import numpy as np

from qrcoverage._moved import with_present_names

# Raise it when a release stores something that the one before would misread. A pickle with no version has version 1.
PICKLE_VERSION = 3
_KEY = "_qrcoverage_pickle_version"


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of an object with the version added."""
    return {**state, _KEY: PICKLE_VERSION}


def unstamped(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a stored object of this class, under their present names and without the version."""
    if (version := state.get(_KEY, 1)) > PICKLE_VERSION:
        raise pickle.UnpicklingError(
            f"this object was stored in format version {version}, and this release reads up to {PICKLE_VERSION}; "
            "upgrade qrcoverage"
        )
    attributes = {name: value for name, value in state.items() if name != _KEY}
    return with_present_names(kind, attributes) if version == 1 else attributes


class Storable:
    """Base of the results. It stores the version with them, and keeps their arrays read-only through pickle."""

    def __getstate__(self) -> dict[str, Any]:
        return stamped(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in unstamped(type(self), state).items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            vars(self)[name] = value
