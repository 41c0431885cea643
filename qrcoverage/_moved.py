"""What has been moved or renamed since a release, so that the pickles which that release wrote still open.

A pickle names the module, the class and the attributes of each object in it, private ones included.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each module that a release had and this one has not, and the module that holds its names now.
_MODULES = {
    "asymptotics._adjust": "asymptotics",
    "asymptotics._best": "asymptotics",
    "asymptotics._beyond": "asymptotics",
    "asymptotics._beyond._interval_prediction": "asymptotics._two_levels._interval_prediction",
    "asymptotics._beyond._linear_response": "asymptotics._finite_sample._linear_response",
    "asymptotics._beyond._one_row_two_fits": "asymptotics._two_levels._one_row_two_fits",
    "asymptotics._beyond._population": "asymptotics._population._population",
    "asymptotics._beyond._population_path": "asymptotics._population._table_solver",
    "asymptotics._beyond._population_prediction": "asymptotics._population._population_prediction",
    "asymptotics._beyond._population_rows": "asymptotics._population._population_rows",
    "asymptotics._beyond._predict_interval": "asymptotics._two_levels._predict_interval",
    "asymptotics._beyond._predict_sample": "asymptotics._finite_sample._predict_sample",
    "asymptotics._beyond._row_equations": "asymptotics._population._row_equations",
    "asymptotics._beyond._row_pairs": "asymptotics._population._row_pairs",
    "asymptotics._beyond._sample_prediction": "asymptotics._finite_sample._sample_prediction",
    "asymptotics._beyond._sample_size": "asymptotics._finite_sample._sample_size",
    "asymptotics._beyond._two_fits": "asymptotics._two_levels._two_fits",
    "asymptotics._objective": "asymptotics",
    "asymptotics._own_penalty": "model._penalties",
    "asymptotics._penalty_side": "asymptotics._saddle._elastic_side",
    "asymptotics._prox_side": "asymptotics._saddle._prox_side",
    "asymptotics._reach": "asymptotics",
    "asymptotics._refine": "asymptotics",
    "asymptotics._series": "asymptotics",
    "asymptotics._setting": "asymptotics._saddle._setting",
    "asymptotics._solution": "asymptotics._saddle._saddle_point",
    "estimators._cross_fitting._shapes": "estimators._cross_fitting._quantile_models",
    "estimators._diagnose": "estimators",
    "model._laws": "model._mixture_law",
    "plots._beyond_the_limit": "plots",
    "plots._population_views": "plots",
    "plots._simulation": "plots",
    "plots._theory": "plots",
    "validation._datasets": "validation",
    "validation._experiment": "validation",
    "validation._report": "validation",
    "validation._reproduce": "validation",
    "validation._scenario": "validation",
    "validation._simulate": "validation",
    "validation._validate": "validation",
    "validation._verdict": "validation",
}

# The names of those modules that have changed, or have gone somewhere else than the rest of their module.
_NAMES = {
    "asymptotics._beyond._population_rows.Frame": "asymptotics._population._population_rows.Coordinates",
    "asymptotics._beyond._population_rows.Rows": "asymptotics._population._population_rows.TableRows",
    "asymptotics._own_penalty.Scaled": "model._penalties.ScaledPenalty",
    "asymptotics._solution.Solution": "asymptotics._saddle._saddle_point.SaddlePoint",
    "estimators._cross_fitting._shapes.Bends": "estimators._cross_fitting._quantile_models.CentreFeatures",
    "estimators._cross_fitting._shapes.Shape": "estimators._cross_fitting._quantile_models.QuantileModel",
}

# For each class, by its present name, the attributes that pickles of format version 1 have under another name.
_ATTRIBUTES: dict[str, dict[str, str]] = {
    "QuantileModel": {"share": "centre_weight", "bends": "centre_slopes"},
    "ResidualQuantileRegressor": {"_bends": "_centre_features", "_shape": "_quantile_model"},
    "_PopulationResult": {"_rows_of_table": "_population"},
}


def with_present_names(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes that a pickle of format version 1 holds for this class, under their present names."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(f"{__package__}.")]
    renamed = {old: new for base in ours for old, new in _ATTRIBUTES.get(base.__name__, {}).items()}
    return {renamed.get(name, name): value for name, value in state.items()}


class _OldModules:
    """An import hook that stands in for each moved module with one that forwards to its new home."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != __package__ or old not in _MODULES:
            return None
        return ModuleSpec(name, self, loader_state=old, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        old = spec.loader_state

        def forward(name: str) -> object:
            if name.startswith("__"):
                raise AttributeError(name)
            home, _, name = _NAMES.get(f"{old}.{name}", f"{_MODULES[old]}.{name}").rpartition(".")
            return getattr(import_module(f"{__package__}.{home}"), name)

        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = forward
        return module

    def exec_module(self, module: ModuleType) -> None:
        pass


def install() -> None:
    """Add the hook after all others, so that it is asked only for modules that do not exist."""
    sys.meta_path.append(_OldModules())
