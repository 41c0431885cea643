"""Matplotlib views of results. Each `plot_` function takes an `ax`, returns it, and leaves the global style alone."""

from qrcoverage.plots._coefficient_views import plot_coefficient_law, plot_selection_tradeoff
from qrcoverage.plots._convergence import plot_convergence
from qrcoverage.plots._coverage_curves import plot_coverage, plot_coverage_against_n, plot_interval
from qrcoverage.plots._coverage_law import plot_coverage_law
from qrcoverage.plots._duals import plot_dual_histogram, plot_dual_law
from qrcoverage.plots._panels import plot_panel
from qrcoverage.plots._reach_regions import plot_reach, plot_reach_around
from qrcoverage.plots._sheets import checks_figure, experiment_figure
from qrcoverage.plots._slope_views import plot_slope_against_tau, plot_slopes
from qrcoverage.plots._table_views import plot_diagnosis, plot_row_coverage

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
