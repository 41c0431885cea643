"""Import a package's public names on first use, so that nobody waits for a library that they do not need."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any


def lazy_names(
    namespace: dict[str, Any], submodules: Mapping[str, Sequence[str]]
) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """Return `__getattr__` and `__dir__` for the package with these globals, given the names in each submodule."""
    package = namespace["__name__"]
    home = {name: submodule for submodule, names in submodules.items() for name in names}

    def get(name: str) -> object:
        if name in submodules:
            return import_module(f"{package}.{name}")
        if name not in home:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        namespace[name] = getattr(import_module(f"{package}.{home[name]}"), name)
        return namespace[name]

    return get, lambda: sorted({*namespace["__all__"], *(name for name in namespace if name.startswith("__"))})
