"""Matplotlib views of results. Each `plot_` function takes an `ax`, returns it, and leaves the global style alone."""

from qrcoverage.plots._coverage import (
    plot_coverage,
    plot_coverage_against_n,
    plot_coverage_law,
    plot_interval,
    plot_reach,
    plot_reach_around,
)
from qrcoverage.plots._data_views import plot_diagnosis, plot_row_coverage, plot_slope_against_tau, plot_slopes
from qrcoverage.plots._evidence import checks_figure, experiment_figure, plot_convergence, plot_panel
from qrcoverage.plots._laws import plot_coefficient_law, plot_dual_histogram, plot_dual_law, plot_selection_tradeoff

__all__ = [
    "checks_figure",
    "experiment_figure",
    "plot_coefficient_law",
    "plot_convergence",
    "plot_coverage",
    "plot_coverage_against_n",
    "plot_coverage_law",
    "plot_diagnosis",
    "plot_dual_histogram",
    "plot_dual_law",
    "plot_interval",
    "plot_panel",
    "plot_reach",
    "plot_reach_around",
    "plot_row_coverage",
    "plot_selection_tradeoff",
    "plot_slope_against_tau",
    "plot_slopes",
]
