"""Keeps the distributions of `scipy.stats` what they are when they are pickled or copied.

SciPy leaves two things undone for its newer distributions. `Normal.__new__` returns a `StandardNormal` when it gets no
arguments, which is how pickle and copy call it. The copy still holds its mu and sigma, and ignores them. And a
parameter becomes an attribute of its class only when an instance is initialised, which a new process has not done.
"""

import io
import sys
from contextlib import suppress
from typing import Any

from cloudpickle import Pickler

_KEY = "_qrcoverage_normal_classes"


class HoldsDistributions:
    """Base of a class that keeps distributions as the user gave them."""

    def __getstate__(self) -> dict[str, Any]:
        # The copy of a subclass of Normal keeps no trace of that subclass, so the class travels beside it.
        normals = [(law, type(law)) for law in _distributions_in(vars(self)) if _is_subclass_of_normal(law)]
        return {**vars(self), _KEY: normals} if normals else dict(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for law, kind in vars(self).pop(_KEY, ()):
            law.__class__ = kind
        restore_distributions(vars(self))


def restore_distributions(copy: object) -> None:
    """Put right, in place, each distribution within an object that was just unpickled or copied."""
    laws = _distributions_in(copy)
    for law in filter(_ignores_its_parameters, laws):
        law.__class__ = sys.modules["scipy.stats"].Normal
    for law in reversed(laws):  # the inner ones first
        law.reset_cache()  # it holds methods of the wrong class
        if not all(hasattr(type(law), name) for name in law._parameters):
            law._update_parameters()


def holds_spoilt_normal(source: object) -> bool:
    """Tell whether a distribution is, or is built on, a Normal that an earlier copy has made standard."""
    return any(map(_ignores_its_parameters, _distributions_in(source)))


def _ignores_its_parameters(law: Any) -> bool:
    if type(law).__name__ != "StandardNormal":
        return False
    standard = {"mu": 0, "sigma": 1}
    return any((value != standard.get(name)).any() for name, value in law._parameters.items())


def _is_subclass_of_normal(law: object) -> bool:
    return isinstance(law, sys.modules["scipy.stats"].Normal) and not type(law).__module__.startswith("scipy.")


def _distributions_in(root: object) -> list[Any]:
    """Return the distributions of SciPy's newer kind that would travel to a worker with `root`.

    A pickler visits just those, whether they are in a mixture, a transformation or the code of a user's class.
    """
    if "scipy.stats" not in sys.modules:
        return []
    visitor = _Visitor(io.BytesIO(), protocol=5, buffer_callback=lambda _: None)  # so that no array is copied
    visitor.found = []
    with suppress(Exception):  # what cannot be pickled may still be used in this process
        visitor.dump(root)
    return visitor.found


class _Visitor(Pickler):  # type: ignore[misc]
    found: list[Any]

    def reducer_override(self, part: object) -> Any:
        # SciPy does not export the base class of these distributions.
        is_scipys = any(kind.__module__.startswith("scipy.stats.") for kind in type(part).__mro__)
        if is_scipys and hasattr(part, "_update_parameters"):
            self.found.append(part)
        return super().reducer_override(part)
