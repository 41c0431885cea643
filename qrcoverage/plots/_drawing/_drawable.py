"""Which plot draws which result, so that a plot that is given another can point to the right one."""

import numpy as np

from qrcoverage._base import InvalidTypeError, InvalidValueError, Number, brief

# The classes go by name, so that a plot of the theory loads neither the estimators nor the simulations.
_DRAWS = {
    "plot_coverage": ("Prediction", "SamplePrediction", "PopulationPrediction"),
    "plot_dual_law": ("Prediction", "DualLaw"),
    "plot_coefficient_law": ("Prediction", "CoefficientLaw", "Simulation"),
    "plot_selection_tradeoff": ("Prediction", "CoefficientLaw"),
    "plot_reach_around": ("Prediction",),
    "plot_interval": ("IntervalPrediction", "PopulationInterval"),
    "plot_coverage_law": ("SamplePrediction", "Simulation", "IntervalSimulation", "EstimatorSimulation"),
    "plot_coverage_against_n": ("SamplePrediction", "PopulationPrediction", "PopulationInterval"),
    "plot_row_coverage": ("PopulationPrediction", "PopulationInterval"),
    "plot_slopes": ("SlopeInference",),
    "plot_slope_against_tau": ("SlopeInference",),
    "plot_diagnosis": ("Diagnosis",),
    "plot_dual_histogram": ("Simulation", "DualHistogram"),
    "plot_convergence": ("CheckResult",),
    "checks_figure": ("CheckResult",),
    "plot_panel": ("Panel",),
    "experiment_figure": ("Experiment",),
}
# Results that no plot takes whole, and what to draw of them.
_PARTS = {
    "Correction": "plot_dual_law draws its .prediction",
    "Population": "plot_coverage_against_n draws the result of its .predict",
    "Report": "checks_figure draws its .results",
}


def require_drawable(plot: str, result: object) -> None:
    """Refuse a result that this plot cannot draw, and name the plots that can."""
    kinds = {kind.__name__ for kind in type(result).__mro__ if kind.__module__.startswith("qrcoverage.")}
    if kinds.intersection(_DRAWS[plot]):
        return
    others = [name for name, drawn in _DRAWS.items() if kinds.intersection(drawn)]
    remedies = [f"draw that with {' or '.join(others)}"] if others else [_PARTS[kind] for kind in kinds & _PARTS.keys()]
    given = type(result).__name__ if kinds else brief(result)
    raise InvalidTypeError(f"{plot} draws a result of type {' or '.join(_DRAWS[plot])}, got {given}", remedies=remedies)


def require_one_point(argument: str, value: Number) -> None:
    """Refuse a result that is a grid or has no answer, as told by one `value` of it."""
    if shape := np.shape(value):
        raise InvalidValueError(f"must be for a single point, got the shape {shape}", argument=argument)
    if np.isnan(value):
        raise InvalidValueError("has no answer to draw, since it did not converge", argument=argument)
