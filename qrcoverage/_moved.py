"""What has been moved or renamed since a release, so that the pickles which that release wrote still open.

A pickle names the module, the class and the attributes of each object in it, private ones included.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# The modules that a release had, that a pickle can name, and that this release has not, by the folder that held them.
_GONE = {
    "_base": "_progress",
    "asymptotics": "_objective _own_penalty _penalty_side _prediction _prox_side _reach _setting _solution",
    "asymptotics._beyond": "_interval_prediction _population _population_prediction _population_rows "
    "_predict_interval _predict_sample _sample_prediction _sample_size",
    "asymptotics._coefficients": "_coefficient _coefficient_law",
    "asymptotics._corrections": "_adjust _best _reach",
    "asymptotics._exact": "_refine _series",
    "asymptotics._finite_sample": "_predict_sample _sample_prediction _sample_size",
    "asymptotics._two_levels": "_interval_prediction _predict_interval",
    "estimators": "_additive _dual _interval _level _multi _penalty_only _plain",
    "estimators._cross_fitting": "_centre _features _quantile_models _shapes",
    "estimators._diagnosis": "_diagnose _diagnosis_result",
    "model": "_density_table _gauss_panels _laws _mixture_law _scipy _tabulated_law",
    "plots": "_beyond_the_limit _coefficient_views _convergence _coverage_curves _coverage_law _duals _panels "
    "_population_views _reach_regions _sheets _simulation _slope_views _table_views _theory",
    "solvers": "_path",
    "validation": "_datasets _experiment _report _reproduce _scenario _simulate _validate _verdict",
    "validation._theorems": "_scenario _validate _verdict",
}

# The present home of each private name of those modules. A public one is found in its layer, wherever its file is.
_HOMES = {
    "_base._running": "show_progress",
    "asymptotics._coefficient_law": "Coefficient",
    "asymptotics._population._population_rows": "Coordinates TableRows",
    "asymptotics._saddle._elastic_side": "ElasticSide",
    "asymptotics._saddle._prox_side": "ProxSide",
    "asymptotics._saddle._saddle_point": "SaddlePoint",
    "asymptotics._saddle._setting": "Setting",
    "estimators._folds": "Standardiser",
    "estimators._residual_stages": "CentreFeatures LinearCentre OwnCentre QuantileModel",
    "model._law": "Accuracy Rung",
    "model._mixture": "MixtureLaw SampleLaw",
    "model._penalties": "ScaledPenalty",
    "model._scipy_law": "DensityTable Distribution TabulatedLaw Tail",
}

# The classes of those modules that have another name now.
_RENAMED = {
    "Bends": "CentreFeatures",
    "Frame": "Coordinates",
    "Rows": "TableRows",
    "Scaled": "ScaledPenalty",
    "Shape": "QuantileModel",
    "Solution": "SaddlePoint",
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
        folder, _, file = old.rpartition(".")
        if package != __package__ or not (old in _GONE or file in _GONE.get(folder, "").split()):
            return None
        return ModuleSpec(name, self, loader_state=old, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        layer = spec.loader_state.partition(".")[0]

        def forward(name: str) -> object:
            if name.startswith("__"):
                raise AttributeError(name)
            name = _RENAMED.get(name, name)
            home = next((home for home, names in _HOMES.items() if name in names.split()), layer)
            return getattr(import_module(f"{__package__}.{home}"), name)

        module = ModuleType(spec.name)
        vars(module)["__getattr__"] = forward
        return module

    def exec_module(self, module: ModuleType) -> None:
        pass


def install() -> None:
    """Add the hook after all others, so that it is asked only for modules that do not exist."""
    sys.meta_path.append(_OldModules())
