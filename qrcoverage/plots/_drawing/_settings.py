"""The words with which a plot names the model of a result."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qrcoverage.plots._drawing._shared_axes import Setting

if TYPE_CHECKING:
    import pandas as pd

STRENGTHS = ("l1", "l2", "strength")
AXIS_LABELS = {
    "n": "training rows, n",
    "d": "features, d",
    "gamma": "$\\gamma = d/n$",
    "tau": "level $\\tau$",
    "l1": "lasso strength $\\lambda_1$",
    "l2": "ridge strength $\\lambda_2$",
    "strength": "strength of the penalty",
    "intercept": "fixed intercept",
}
COVERAGE_LABEL = "coverage, $P(Y \\leq$ prediction$)$"

_SYMBOLS = {"gamma": "$\\gamma$", "tau": "$\\tau$"}
_ARGUMENTS = ("lower_level", "upper_level", *AXIS_LABELS)


def arguments_in(frame: "pd.DataFrame") -> list[str]:
    """Return the columns of a result's frame that are numeric arguments, and not answers."""
    return [name for name in _ARGUMENTS if name in frame]


def setting_of(fields: dict[str, Any], frame: "pd.DataFrame | None" = None, without: tuple[str, ...] = ()) -> Setting:
    """Describe the model of a single point, or what some points of a grid have in common.

    Args:
        fields: The `to_dict` of a result.
        frame: Some rows of its frame, if it is a grid.
        without: Arguments to leave out, because an axis shows them.
    """
    unused = [name for name in ("l1", "l2") if not np.any(fields.get(name, 0))]
    numbers = {name: fields[name] for name in _ARGUMENTS if name in fields}
    if frame is not None:
        numbers = {name: frame[name].iloc[0] for name in arguments_in(frame) if frame[name].nunique() == 1}

    setting = {}
    if "lower_level" in numbers and "upper_level" in numbers:
        setting["levels"] = f"{numbers['lower_level']:.10g} to {numbers['upper_level']:.10g}"
    for name, value in numbers.items():
        if name in AXIS_LABELS and name not in (*without, *unused):
            digits = f"{int(value):,}" if name in ("n", "d") else f"{value:.4g}" if name != "tau" else f"{value:.10g}"
            setting[name] = f"{_SYMBOLS.get(name, name)} = {digits}"
    has_own_penalty = "penalty" in fields and "l1" not in fields
    is_penalised = has_own_penalty or len(unused) < 2
    # Plain quantile regression does not depend on the signal unless it is penalised.
    named = {"penalty": has_own_penalty, "noise": True, "signal": is_penalised or "estimator" in fields, "design": True}
    return setting | {
        name: f"{name}: {fields[name]}" for name, matters in named.items() if matters and fields.get(name)
    }
