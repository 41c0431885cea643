"""Where released classes and functions have gone, so that pickles which name their old modules still open."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each module that a release had and this one has not, and where its names are now.
_MOVED = {
    "asymptotics._adjust": "asymptotics",
    "asymptotics._best": "asymptotics",
    "asymptotics._objective": "asymptotics",
    "asymptotics._own_penalty": "model._penalties",
    "asymptotics._penalty_side": "asymptotics._saddle._elastic_side",
    "asymptotics._prox_side": "asymptotics._saddle._prox_side",
    "asymptotics._reach": "asymptotics",
    "asymptotics._refine": "asymptotics",
    "asymptotics._series": "asymptotics",
    "asymptotics._setting": "asymptotics._saddle._setting",
    "asymptotics._solution": "asymptotics._saddle._saddle_point",
    "model._laws": "model._mixture_law",
    "plots._simulation": "plots",
    "validation._datasets": "validation",
    "validation._experiment": "validation",
    "validation._report": "validation",
    "validation._reproduce": "validation",
    "validation._scenario": "validation",
    "validation._simulate": "validation",
    "validation._validate": "validation",
    "validation._verdict": "validation",
}
_RENAMED = {"Scaled": "ScaledPenalty", "Solution": "SaddlePoint"}


class _OldModules:
    """An import hook that stands in for each moved module with one that forwards to its new home."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != __package__ or rest not in _MOVED:
            return None
        return ModuleSpec(name, self, loader_state=f"{package}.{_MOVED[rest]}")  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        def forward(name: str) -> object:
            if name.startswith("__"):
                raise AttributeError(name)
            return getattr(import_module(spec.loader_state), _RENAMED.get(name, name))

        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = forward
        return module

    def exec_module(self, module: ModuleType) -> None:
        pass


def install() -> None:
    """Add the hook after all others, so that it is asked only for modules that do not exist."""
    sys.meta_path.append(_OldModules())
